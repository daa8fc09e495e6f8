"""What only Windows can show: its Ctrl-C, and a PC without the C++ runtime."""

import subprocess
import sys
import time

import pytest

from instrument.bench.emulator import start_emulator
from instrument.store.folder import RunFolder
from sequences.user_files.toml_files import format_toml

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows: see .ci/windows")

PATIENCE_S = 300  # only ever spent by a failing test, or on a very busy machine

# A console sends Ctrl-C to all its programs, so `tieta` gets one of its own, and a helper joins it.
PRESS_CTRL_C = """
import ctypes, sys, time
windows = ctypes.windll.kernel32
windows.FreeConsole()
assert windows.AttachConsole(int(sys.argv[1])), ctypes.WinError()
windows.SetConsoleCtrlHandler(None, True)
print(time.time())
assert windows.GenerateConsoleCtrlEvent(0, 0), ctypes.WinError()
"""
# A test runner may have been started deaf to Ctrl-C, and its children would inherit that.
TIETA_HEARING_CTRL_C = """
import ctypes
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
from instrument.cli.app import main
main()
"""
TIETA_WITHOUT_CPP_RUNTIME = """
from sequences import cpp_runtime
cpp_runtime.LIBRARY = "absent140.dll"
from instrument.cli.app import main
main()
"""


def python(code, *arguments):
    return [sys.executable, "-X", "utf8", "-c", code, *map(str, arguments)]


def wait_for(condition, process):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.poll() is None or condition(), process.stderr.read()
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.02)


def test_ctrl_c_is_heard_within_a_second_of_a_long_interval(tmp_path):
    folder, setup = tmp_path / "my run", tmp_path / "setup.toml"
    flags = ["--setup", setup, "--scans", 2, "--repetitions", 2, "--interval-s", 3600]
    command = python(TIETA_HEARING_CTRL_C, "run", "paper", *flags, "--out", folder)
    with start_emulator("water") as bench:
        setup.write_text(format_toml(bench.setup), "utf-8")
        with subprocess.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            creationflags=subprocess.CREATE_NO_WINDOW,
        ) as tieta:
            try:
                wait_for((folder / "series.csv").exists, tieta)  # from now on it only waits
                helper = subprocess.run(python(PRESS_CTRL_C, tieta.pid), capture_output=True)
                assert helper.returncode == 0, helper.stderr
                errors = tieta.communicate(timeout=PATIENCE_S)[1].decode()
            finally:
                tieta.kill()
    assert (tieta.returncode, RunFolder(folder).record.status) == (130, "aborted"), errors
    heard_after_s = (folder / "run.json").stat().st_mtime - float(helper.stdout)
    print(f"The run was recorded as aborted {heard_after_s:.2f} s after Ctrl-C.")
    assert 0 < heard_after_s < 1
    assert "Traceback" not in errors


@pytest.mark.parametrize("command", ["demo", "doctor"])
def test_a_missing_cpp_runtime_is_named_with_its_remedy(tmp_path, command):
    outcome = subprocess.run(
        python(TIETA_WITHOUT_CPP_RUNTIME, command, "--out", tmp_path / "out"), capture_output=True
    )
    said = " ".join((outcome.stdout + outcome.stderr).decode().split())
    assert outcome.returncode == 3, said
    assert "lacks Microsoft's C++ runtime" in said
    assert "pip install msvc-runtime" in said
    assert "Traceback" not in said
