"""The console as an operator meets it. Tests wait for what the page shows, never for a time."""

import csv
import io
import json
import re
import sys
import zipfile

import pytest

from instrument.bench.emulator import start_emulator
from instrument.store.folder import RunFolder
from sequences.bench_setup import load_setup
from sequences.user_files.toml_files import format_toml
from tests.console.browsing import (
    button,
    choose_the_train,
    confirm_sample,
    connected,
    download,
    expect,
    field,
    open_step,
    pick,
    visit,
)

NAME = "<b id=markup>`${7*7}` {{7*7}} $x^$ ../yeast"
NOTES = "</script><i id=markup>notes</i> \\"


def shown_repetition(page):
    plot = page.get_by_test_id("shapes")
    expect(plot).to_contain_text("repetition")
    return int(re.search(r"repetition (\d+)", plot.get_by_text("repetition").text_content())[1])


def see_the_plots_change(page):
    number = shown_repetition(page)
    curves = "plot => [...plot.querySelectorAll('path')].map(path => path.getAttribute('d')).join()"
    before = page.get_by_test_id("d-inst").evaluate(curves)
    changed = f"before => ({curves})(document.querySelector('[data-testid=d-inst]')) != before"
    page.wait_for_function(changed, arg=before)
    expect(
        page.get_by_test_id("shapes").get_by_text(re.compile(rf"repetition {number}$"))
    ).to_have_count(0)


def assert_fits_and_stays_text(page):
    size = page.evaluate("[document.documentElement.scrollWidth, document.body.scrollHeight]")
    assert size == [1366, 768]
    expect(page.locator("#markup")).to_have_count(0)


def calibrate(page, console):
    choose_the_train(page, console)
    visit(page, f"{console.address}/set-up")
    expect(page.get_by_text("SIMULATED BENCH")).to_be_visible()
    expect(page.get_by_test_id("prospa")).to_contain_text("ready")
    expect(page.get_by_test_id("calibration")).to_contain_text("none")
    open_step(page, "Calibrate the pulses")
    button(page, "Go to step 2").click()
    button(page, "Put it in the coil").click()
    expect(page.get_by_test_id("step-result")).to_contain_text("Loaded: octanol")
    open_step(page, "Calibrate the pulses")
    field(page, "Repetitions").fill("3")
    button(page, "Measure and calibrate").click()
    expect(page.get_by_test_id("step-result")).to_contain_text("now in use")
    expect(page.get_by_test_id("calibration")).to_contain_text("octanol (simulated)")
    assert_fits_and_stays_text(page)


def measure_reload_and_abort(page, console):
    visit(page, console.address)
    pick(page, "In the emulated coil", "cells")
    field(page, "Name").fill(NAME)
    field(page, "Notes").fill(NOTES)
    field(page, "Repetitions").fill("90000")
    expect(page.get_by_test_id("forecast")).to_contain_text("90,000 × 32 scans take 1600 h")
    button(page, "Start").click()
    expect(page.get_by_test_id("caption")).to_contain_text(NAME)
    see_the_plots_change(page)
    expect(page.get_by_test_id("d-inst")).to_contain_text(re.compile(r"repetition \d.* together"))

    page.reload()
    connected(page)
    see_the_plots_change(page)
    expect(field(page, "Name")).to_have_value(NAME)

    second = visit(page.context.new_page(), console.address)
    expect(second.get_by_text(f"Measuring {NAME}")).to_be_visible()
    expect(button(second, "Start")).to_be_disabled()
    expect(field(page, "Scans in each")).to_be_disabled()
    second.evaluate("() => { window.socket.disconnect() }")  # as a PC that is too busy does
    button(second, "Abort").click()
    expect(page.get_by_test_id("outcome")).to_contain_text("Stopped by the operator")
    second.reload()
    for tab in (page, second):
        expect(tab.get_by_test_id("outcome")).to_contain_text("Stopped by the operator")
        assert_fits_and_stays_text(tab)
    second.close()


def test_calibrate_measure_reload_abort_open_and_download(window, running_console, tmp_path, tieta):
    with running_console(tmp_path, "--emulate", "water") as console:
        page = window.new_page()
        calibrate(page, console)
        measure_reload_and_abort(page, console)
        _, path = sorted((console.data / "runs").iterdir(), key=lambda path: "yeast" in path.name)
        record = RunFolder(path).record
        assert (record.status, record.sample.name, record.sample.notes) == ("aborted", NAME, NOTES)

        visit(page, f"{console.address}/runs")
        expect(page.get_by_role("cell", name=NOTES)).to_be_visible()
        page.get_by_role("checkbox").first.click()
        expect(page.get_by_alt_text("Overlay")).to_be_visible()
        assert_fits_and_stays_text(page)
        page.get_by_role("cell", name=NAME).click()
        expect(page.get_by_test_id("verdict")).to_contain_text("restricted")
        assert_fits_and_stays_text(page)

        field(page, "Bin widths (µs)").fill("100, 200")
        button(page, "Analyse").click()
        expect(page.get_by_role("cell", name="100-300")).to_be_visible()
        tables = zipfile.ZipFile(io.BytesIO(download(page, "Tables (CSV)")))
        text = tables.read(min(tables.namelist(), key=len)).decode("utf-8-sig")
        values = [float(row["d_inst_um2_per_ms"]) for row in csv.DictReader(io.StringIO(text))]
        by_command = tieta("analyze", path, "--bins-us", "100,200", "--json").json["results"][0]
        assert values == pytest.approx(by_command["d_inst"]["value"])

        macros = zipfile.ZipFile(io.BytesIO(download(page, "Macros for Prospa 3")))
        assert any(name.endswith("_pp.mac") for name in macros.namelist())
        whole = zipfile.ZipFile(io.BytesIO(download(page, "Whole run")))
        assert json.loads(whole.read(f"{path.name}/result.json"))["simulated"] is True
        page.close()


def test_a_bench_from_a_setup_file_through_tuning_a_fault_and_ctrl_c(
    window, running_console, tmp_path, wait_for
):
    file = tmp_path / "bench.toml"
    with start_emulator("water") as bench:
        true_phase_deg = bench.setup.receiver.phase_deg
        file.write_text(format_toml(bench.setup.changed(receiver={"phase_deg": 10})), "utf-8")
        with running_console(tmp_path, "--setup", file) as console:
            page = visit(window.new_page(), f"{console.address}/set-up")
            open_step(page, "Load the calibrant")
            button(page, "It is in the coil").click()
            open_step(page, "Receiver phase")
            button(page, "Run").click()
            button(page, "Apply to the setup").click()
            expect(page.get_by_test_id("step-result")).to_contain_text("Written to")
            assert load_setup(file).receiver.phase_deg == pytest.approx(true_phase_deg, abs=3)

            choose_the_train(page, console)
            field(page, "Name").fill("Tap water")
            field(page, "Scans in each").fill("0")
            expect(page.get_by_test_id("refusal")).to_contain_text("“Scans” = 0")
            expect(button(page, "Start")).to_be_disabled()
            button(page, "Edit").click()
            field(page, "Scans").fill("32")
            expect(page.get_by_test_id("review")).to_contain_text("64 s a repetition")
            expect(page.get_by_alt_text("Timing diagram in detail")).to_be_visible()
            button(page, "Close").click()
            field(page, "Repetitions").fill("90000")
            bench.hardware.faults.macro_error(after_scans=70)
            button(page, "Start").click()
            confirm_sample(page, "Tap water")
            expect(page.get_by_test_id("outcome")).to_have_attribute("role", "alert")
            expect(page.get_by_test_id("outcome")).to_contain_text("Prospa")
            expect(page.get_by_test_id("outcome")).to_contain_text("the run's Resume button")
            (path,) = (console.data / "runs").iterdir()
            assert RunFolder(path).record.status == "failed"
            assert RunFolder(path).repetition_numbers() == [1, 2]

            bench.hardware.faults.restart_prospa()
            button(page, "Resume").click()
            wait_for((path / "3").exists)
            button(page, "Finish").click()
            expect(page.get_by_test_id("outcome")).to_contain_text("Stopped by the operator")
            assert RunFolder(path).record.status == "complete"

            count = len(RunFolder(path).repetition_numbers())
            button(page, "Resume").click()
            expect(button(page, "Abort")).to_be_enabled()
            page.close()
            wait_for((path / str(count + 3)).exists)
            if sys.platform != "win32":  # where one process cannot send another a Ctrl-C
                assert console.interrupt() == 0
                assert RunFolder(path).record.status == "aborted"
                assert "tieta run --resume" in console.output
