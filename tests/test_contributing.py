"""The contributors' page is right that an experiment costs one file and one line."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROGRAM = """
from instrument.cli.app import main
from instrument.console.steps import STEPS
from instrument.experiments.plans import PlanFile

assert "height" in [step.key for step in STEPS]
PlanFile(step=[{"experiment": "height"}])
main("tune height --emulate decane --out height --json".split())
"""


def test_its_example_reaches_the_command_line_plans_and_the_console(tmp_path):
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    experiments = shutil.copytree(ROOT / "instrument", tmp_path / "instrument") / "experiments"
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    (experiments / "height.py").write_text(example, "utf-8")
    line = re.search(r"Then add `(.*?)`", page)[1]
    registry = (experiments / "registry.py").read_text("utf-8")
    registry = registry.replace("_PLACES = {", f"_PLACES = {{{line},")
    (experiments / "registry.py").write_text(registry, "utf-8")

    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["height_uv"] > 0
    assert (tmp_path / "height" / "temperature.csv").exists()
