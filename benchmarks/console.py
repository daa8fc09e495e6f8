"""How soon the console shows a repetition, in a new run and in one of 10,000 repetitions.

    python -m benchmarks.console [REPETITIONS]

The emulator runs in real time, with one scan every half second. A delay runs from the moment the
driver has a repetition's data to the browser's first painted frame that shows it. The long run is
made by copying the short one's repetitions, and is then resumed in the console.
"""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
from playwright.sync_api import Locator, Page, expect, sync_playwright

from benchmarks.figures import show, skip
from instrument.bench.emulator import start_emulator
from instrument.console.data_folder import DataFolder
from instrument.experiments.sg_tieta import RunRequest, start_run
from instrument.results.calibrating import calibrate_from
from instrument.results.measurement import load_measurement
from instrument.store.folder import RunFolder
from instrument.store.record import Schedule, new_id
from sequences.protocol import Protocol

WATCHED = 40
PERIOD_S = 0.5
PATIENCE_MS = 300_000

# A timeout set from an animation frame runs once that frame is painted.
RECORDER = """() => {
    const plot = document.querySelector('[data-testid=d-inst]');
    window.painted = [];
    window.freezes = [0];
    new MutationObserver(() => {
        const number = plot.textContent.match(/repetition (\\d+)/)?.[1];
        const note = () => painted.push([+number, Date.now()]);
        if (number) requestAnimationFrame(() => setTimeout(note));
    }).observe(plot, {subtree: true, childList: true, characterData: true});
    new PerformanceObserver(tasks => freezes.push(...tasks.getEntries().map(task => task.duration)))
        .observe({type: 'longtask'});
}"""


def prepare(data: DataFolder) -> None:
    with start_emulator("octanol") as bench:
        request = RunRequest(Protocol(), Schedule(repetitions=5))
        run = start_run(bench, request, data.path / "calibrant")
    data.save_calibration(calibrate_from([load_measurement(run.path)]).calibration)
    acquisition = {"scans": 1, "repetition_time_ms": 1000 * PERIOD_S}
    data.save_protocol(Protocol(name="quick", acquisition=acquisition))


def lengthened(run: RunFolder, path: Path, repetitions: int) -> RunFolder:
    shutil.copytree(run.path, path)
    header, *rows = run.series_file.read_text().splitlines()
    lines = [header]
    for index in range(repetitions):
        cells = rows[index % len(rows)].split(",")
        cells[0], cells[2] = f"{index + 1}", f"{index * PERIOD_S:g}"
        lines.append(",".join(cells))
        if index >= len(rows):
            shutil.copytree(run.path / str(index % len(rows) + 1), path / str(index + 1))
    longer = RunFolder(path)
    longer.series_file.write_text("\n".join(lines) + "\n")
    created = run.record.created - timedelta(seconds=repetitions * PERIOD_S)
    longer.update(id=new_id(), created=created)
    for index in range(repetitions):  # a row whose time is not its repetition's is analysed anew
        started = created + timedelta(seconds=index * PERIOD_S)
        record = longer.repetition(index + 1).changed(started=started)
        (path / str(index + 1) / "repetition.json").write_text(record.model_dump_json())
    return longer


@contextlib.contextmanager
def console(data: Path) -> Iterator[str]:
    command = [sys.executable, "-m", "instrument", "console", "--emulate", "yeast2", "--real-time"]
    command += ["--no-browser", "--port", "0", "--data", str(data)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


def visit(page: Page, address: str) -> Page:
    page.goto(address)
    page.wait_for_function("() => window.did_handshake")
    return page


def button(page: Page, name: str) -> Locator:
    return page.get_by_role("button", name=name, exact=True)


@contextlib.contextmanager
def timed(name: str) -> Iterator[None]:
    started_s = time.perf_counter()
    yield
    show(name, time.perf_counter() - started_s, "s")


def wait_until_painted(page: Page, number: int) -> None:
    page.wait_for_function(f"() => painted.some(([n]) => n >= {number})", polling=500)


def show_delays(page: Page, run: RunFolder, numbers: range, name: str) -> None:
    painted = page.evaluate("painted")
    delays_s = [
        min(at_ms for shown, at_ms in painted if shown >= number) / 1000
        - run.repetition(number).ended.timestamp()
        for number in numbers
    ]
    show(f"{name}: repetition on screen, median", np.median(delays_s), "s", at_most=0.5)
    show(f"{name}: repetition on screen, slowest", max(delays_s), "s", at_most=0.5)
    show(f"{name}: longest freeze of the page", max(page.evaluate("freezes")) / 1000, "s")


def new_run(page: Page, data: DataFolder) -> RunFolder:
    page.get_by_label("Protocol", exact=True).click()
    page.get_by_role("option", name="quick").click()
    page.get_by_label("Repetitions").fill(str(WATCHED + 1))
    expect(page.get_by_test_id("forecast")).to_contain_text(f"{WATCHED + 1} × 1 scans")
    page.evaluate(RECORDER)
    button(page, "Start").click()
    wait_until_painted(page, WATCHED)
    expect(page.get_by_test_id("outcome")).to_be_visible()
    run = data.run(data.runs()[0].name)
    show_delays(page, run, range(1, WATCHED + 1), "New run")
    return run


def long_run(page: Page, address: str, run: RunFolder, count: int) -> None:
    name = f"{count:,} repetitions"
    with timed(f"{name}: listing the runs"):
        page.goto(f"{address}/runs")
        page.get_by_role("cell", name=str(count), exact=True).wait_for()
    with timed(f"{name}: opening the run, which analyses them all"):
        visit(page, f"{address}/run?name={run.path.name}").get_by_test_id("verdict").wait_for()
    button(page, "Measure more").click()
    watcher = visit(page.context.new_page(), address)
    watcher.evaluate(RECORDER)
    button(page, "Go on").click()
    page.wait_for_url(f"{address}/")  # closing a page in mid-navigation can hang Playwright
    page.close()
    wait_until_painted(watcher, count + WATCHED)
    show_delays(watcher, run, range(count + 1, count + WATCHED + 1), name)
    with timed(f"{name}: reloading the page in mid-run"):
        visit(watcher, address).get_by_test_id("d-inst").get_by_text("repetition").wait_for()
    with timed(f"{name}: from Abort to the page's answer"):
        button(watcher, "Abort").click()
        watcher.wait_for_function("() => /Stopp(ing|ed)/.test(document.body.textContent)")
    with timed(f"{name}: from there to the saved result and report"):
        watcher.get_by_test_id("outcome").wait_for()


def main(repetitions: int = 10_000) -> None:
    if (executable := shutil.which("chromium") or shutil.which("chromium-headless-shell")) is None:
        return skip("Console", "chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        data = DataFolder(Path(folder))
        prepare(data)
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        window = browser.new_context(viewport={"width": 1366, "height": 768})
        window.set_default_timeout(PATIENCE_MS)
        with console(data.path) as address:
            page = visit(window.new_page(), address)
            long = lengthened(new_run(page, data), data.path / "long", repetitions)
            return long_run(page, address, long, repetitions)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
