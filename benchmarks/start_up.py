"""`tieta --help`, and the demo on its first run: with nothing compiled or cached."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import median_seconds, show


def tieta(*arguments: str, **environment: str) -> None:
    command = [sys.executable, "-m", "instrument", *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def main() -> None:
    show("tieta --help", median_seconds(lambda: tieta("--help"), repeats=9), "s", at_most=0.2)
    with tempfile.TemporaryDirectory() as name:
        caches = {"NUMBA_CACHE_DIR": f"{name}/numba", "MPLCONFIGDIR": f"{name}/matplotlib"}
        for run, target_s in (("first", 30), ("second", None)):
            started_s = time.perf_counter()
            tieta("demo", "--out", str(Path(name) / run), **caches)
            show(f"tieta demo, {run} run", time.perf_counter() - started_s, "s", at_most=target_s)


if __name__ == "__main__":
    main()
