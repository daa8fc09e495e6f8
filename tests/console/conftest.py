import contextlib
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from instrument.bench.emulator import start_emulator
from instrument.console.bench_source import Emulator
from instrument.console.data_folder import DataFolder
from instrument.console.station import Station

PATIENCE_S = 180  # only ever spent by a failing test, or on a very busy machine
# The first is Chromium without its own windows, which take as long to draw as our pages.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")


def _wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.02)
    return value


@pytest.fixture
def wait_for():
    return _wait_for


@dataclass
class RunningConsole:
    process: subprocess.Popen
    folder: Path
    address: str = ""

    @property
    def data(self):
        return self.folder / "data"

    @property
    def output(self):
        return (self.folder / "output.txt").read_text("utf-8", "replace")

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE_S)


@contextlib.contextmanager
def _running_console(folder, *arguments):
    """It must leave no traceback, and nothing in its working directory."""
    (working := folder / "working").mkdir()
    command = [sys.executable, "-P", "-m", "instrument", "console", "--no-browser", "--port", "0"]
    command += ["--data", str(folder / "data"), *map(str, arguments)]
    with (
        (folder / "output.txt").open("wb") as output,
        subprocess.Popen(command, cwd=working, stdout=output, stderr=output) as process,
    ):
        console = RunningConsole(process, folder)

        def announced():
            assert process.poll() is None, console.output
            return re.search(r"(http://\S+) until", console.output)

        try:
            console.address = _wait_for(announced)[1]
            yield console
            process.terminate()
            process.wait(PATIENCE_S)
        finally:
            process.kill()
    assert "Traceback" not in console.output, console.output
    assert not list(working.iterdir())


@pytest.fixture(scope="session")
def running_console():
    return _running_console


@pytest.fixture
def station(tmp_path):
    """The console's state on an emulator, without any page."""
    with start_emulator("yeast2") as bench:
        station = Station(Emulator(bench, "yeast2"), DataFolder(tmp_path / "data"))
        station.choose_protocol("interleaved-20")  # a few scans of it are quickly analysed
        station.form.fields.update({"schedule.repetitions": "2", "acquisition.scans": "4"})
        yield station
        station.close()


@pytest.fixture
def outcome(station):
    """Waits for the station's task, and gives its notice."""

    def ended():
        _wait_for(lambda: not station.busy)
        return station.task.outcome

    return ended


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip(f"no browser: none of {', '.join(BROWSERS)} is on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    api.expect.set_options(timeout=1000 * PATIENCE_S)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])


@pytest.fixture
def window(browser):
    """A laptop's browser. Its pages may raise no error, and ask nothing of the internet."""
    context = browser.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
    context.set_default_timeout(1000 * PATIENCE_S)
    addresses, errors = [], []
    context.on("request", lambda request: addresses.append(request.url))
    context.on("weberror", lambda error: errors.append(error.error))
    context.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    yield context
    context.close()
    assert not errors
    assert [url for url in addresses if not re.match(r"data:|(blob:)?http://127.0.0.1:", url)] == []
