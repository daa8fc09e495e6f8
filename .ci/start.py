"""Set up .venv from a fresh clone, then run the tests or a `tieta` command in it.

    python .ci/start.py demo     any `tieta` command, with its arguments
    python .ci/start.py test     the test suite, with any pytest arguments

It needs only Python and pip, on Windows, macOS or Linux.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

WHOLE_FILES_IN_ORDER = ("--dist=loadfile", "--no-loadscope-reorder")  # so fixtures are made once
TEST_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "",  # or each process that a test starts would compile the source
    # Linux: use freed arrays' memory again, instead of giving it back and clearing it anew.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
MEMORY_DISK = Path("/dev/shm")  # Linux
TEST_FILES_BYTES = 2 * 2**30  # several times what a run of the tests writes


def environment_for_tests() -> dict[str, str]:
    """The tests' many small files go to memory if there is room, unless TMPDIR names a place."""
    roomy = (
        os.access(MEMORY_DISK, os.W_OK) and shutil.disk_usage(MEMORY_DISK).free > TEST_FILES_BYTES
    )
    return ({"TMPDIR": str(MEMORY_DISK)} if roomy else {}) | os.environ | TEST_ENVIRONMENT


def install(extras: str) -> None:
    """Install the project, unless this pyproject.toml has been installed already."""
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    stamp = VENV / f"installed{extras}.sha256"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing sg-tieta into {VENV}; this takes a minute or two.", file=sys.stderr)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".{extras}"], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's messages above say why.")
    stamp.write_text(digest)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("sg-tieta needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("[test]")
        workers = min((os.cpu_count() or 1) + 1, 8)  # more than the cores: many tests wait
        pytest = [str(PYTHON), "-m", "pytest", f"--numprocesses={workers}", *WHOLE_FILES_IN_ORDER]
        return subprocess.call([*pytest, *arguments[1:]], cwd=ROOT, env=environment_for_tests())
    install("")
    command = subprocess.Popen([str(PYTHON), "-m", "instrument", *arguments])
    while True:
        try:
            return command.wait()
        except KeyboardInterrupt:
            continue  # the command got the same Ctrl-C, and needs time to stop cleanly


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
