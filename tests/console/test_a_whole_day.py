"""A day at the bench, with the ordinary mistakes. None may end in a confident wrong answer.

The console is given a setup file, as for a real bench, so it cannot know what is in the coil.
"""

import csv
import io
import json
import re
import zipfile

import pytest

from instrument.bench.emulator import start_emulator
from instrument.store.folder import RunFolder
from sequences.user_files.toml_files import format_toml
from tests.console.browsing import (
    button,
    choose_the_train,
    confirm_sample,
    download,
    expect,
    field,
    open_step,
    photograph,
    pick,
    visit,
)

GREEN = re.compile(r"\b(good|done)\b")
FLAG = re.compile(r"(?<![\w-])--[a-z]|tieta (run|analyze|amend|calibrate|verify|design|doctor)")
# The texts of the live plots that stick out of their plot, or lie on one another.
CUT_OFF = """() => [...document.querySelectorAll('.plot:not(.hidden) svg')].flatMap(svg => {
    const plot = svg.closest('.plot').getBoundingClientRect();
    const texts = [...svg.querySelectorAll('text')].filter(text => /[a-z]/i.test(text.textContent));
    const boxes = texts.map(text => text.getBoundingClientRect());
    const outside = a => a.left < plot.left || a.right > plot.right || a.bottom > plot.bottom;
    const meet = (a, b) => a != b && a.left < b.right && b.left < a.right
        && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
    const spoilt = a => outside(a) || boxes.some(b => meet(a, b));
    return texts.filter((_, index) => spoilt(boxes[index])).map(text => text.textContent);
})"""


class Day:
    def __init__(self, page, console, bench):
        self.page, self.console, self.put_in_coil = page, console, bench.load_sample
        self._looks = 0

    def go(self, view):
        return visit(self.page, f"{self.console.address}/{view}")

    def part(self, name):
        return self.page.get_by_test_id(name)

    def look(self, name):
        """Every screen fits the window, and speaks of no flag or command."""
        self._looks += 1
        photograph(self.page, f"day-{self._looks:02d}-{name}")
        assert not FLAG.search(self.page.locator("body").inner_text())
        assert self.page.evaluate("document.documentElement.scrollWidth") == 1366

    def fill(self, entries):
        for label, text in entries.items():
            field(self.page, label).fill(text)

    def press(self, name):
        button(self.page, name).click()

    def calibrate(self, really, said):
        self.put_in_coil(really)
        open_step(self.page, "Load the calibrant")
        pick(self.page, "Liquid", said)
        self.press("It is in the coil")
        expect(self.part("step-result").locator(".done")).to_contain_text(f"Loaded: {said}")
        open_step(self.page, "Calibrate the pulses")
        self.fill({"Repetitions": "3"})
        self.press("Measure and calibrate")

    def start(self, repetitions):
        self.fill({"Repetitions": str(repetitions)})
        expect(self.part("forecast")).to_contain_text(f"{repetitions} × 32 scans")
        self.press("Start")
        confirm_sample(self.page, field(self.page, "Name").input_value())

    def folder(self, name):
        (path,) = (self.console.data / "runs").glob(f"*_{name}")
        return path


def calibrate_on_wrong_liquids_and_then_the_right_one(day):
    choose_the_train(day.page, day.console)
    day.go("set-up")
    result, light = day.part("step-result"), day.part("calibration")
    day.calibrate("octanol", said="decane")
    expect(result.get_by_role("alert")).to_contain_text(re.compile("impossible.*octanol", re.S))
    day.look("impossible")

    day.calibrate("water", said="decane")
    expect(result).to_contain_text(re.compile("in doubt.*water would fit", re.S))
    expect(result.locator(".done")).to_have_count(0)
    expect(light).to_contain_text("none")
    day.look("doubtful")
    day.press("Use it anyway")
    expect(light).to_contain_text("in doubt")
    expect(light).not_to_have_class(GREEN)

    day.calibrate("octanol", said="octanol")
    expect(result.locator(".done")).to_contain_text("now in use")
    expect(light).to_have_class(GREEN)


def verify_a_mislabelled_liquid_and_then_water(day):
    result, light = day.part("step-result"), day.part("calibration")
    open_step(day.page, "Verify with a second liquid")
    day.put_in_coil("decane")
    day.fill({"Repetitions": "2"})
    day.press("Measure and verify")
    confirm_sample(day.page, "water")
    expect(result.get_by_role("alert")).to_contain_text(re.compile("Failed.*decane", re.S))
    expect(light).to_contain_text("failed verification")
    expect(light).not_to_have_class(GREEN)
    day.look("failed")

    day.put_in_coil("water")
    day.press("Measure and verify")
    expect(result.locator(".done")).to_contain_text("Passed: water")
    expect(light).to_contain_text("verified")
    day.look("passed")
    pick(day.page, "Second liquid", "d6")
    expect(result).to_contain_text("That was with water")
    expect(result.locator(".done")).to_have_count(0)


def use_wrong_units_and_leave_the_calibrant_in(day):
    page = day.go("")
    day.put_in_coil("octanol")
    day.fill({"Name": "Yeast", "D0 (µm²/ms)": "2.2e-9"})
    expect(day.part("refusal")).to_contain_text("m²/s")
    expect(button(page, "Start")).to_be_disabled()
    day.look("units")
    day.fill({"D0 (µm²/ms)": "2.22", "T2 (ms)": "0.059"})
    expect(day.part("refusal")).to_contain_text("second")
    day.fill({"T2 (ms)": "59"})
    day.start(2)
    expect(day.part("outcome")).to_contain_text("calibrant")
    expect(day.part("outcome")).not_to_contain_text("is restricted")
    expect(day.part("outcome")).not_to_have_class(GREEN)
    day.look("left-in")


def measure_cells_until_the_band_is_narrow(day):
    page = day.page
    day.put_in_coil("cells")
    day.fill({"Name": "Cells"})
    expect(field(page, "T2 (ms)")).to_have_value("")
    expect(field(page, "D0 (µm²/ms)")).to_have_value("")
    expect(day.part("outcome")).to_have_count(0)
    expect(day.part("caption")).to_contain_text("An earlier run, on Yeast")
    day.look("new-sample")
    day.fill({"D0 (µm²/ms)": "2.15", "SD of D0 (µm²/ms)": "0.03", "Stop at ± (% of D0)": "12"})
    day.start(500)
    expect(day.part("outcome")).to_contain_text("within ±12 % of D0")
    expect(day.part("narrowing")).to_contain_text("stop here")
    expect(day.part("d-inst")).to_contain_text("all")
    assert len(RunFolder(day.folder("Cells")).repetition_numbers()) < 500
    day.look("band")
    assert page.evaluate(CUT_OFF) == []

    day.press("Open the run")
    expect(day.part("verdict")).to_contain_text("restricted")
    day.look("cells")
    page.get_by_role("tab", name="Pores").click()
    expect(page.get_by_alt_text("Trapped liquid")).to_be_visible()
    expect(page.get_by_role("cell", name="Trapped fraction")).to_be_visible()
    expect(page.get_by_text("Pore size means 6V/S")).to_be_visible()
    day.look("pores")


def let_a_sample_lyse(day):
    page = day.go("")
    day.put_in_coil("yeast1")
    day.press("New sample")
    expect(field(page, "Name")).to_have_value("")
    day.fill({"Name": "Old pellet", "D0 (µm²/ms)": "2.22", "Stop at ± (% of D0)": ""})
    day.start(4)
    expect(day.part("outcome")).to_contain_text("Old pellet: Complete after 4")
    day.put_in_coil("water")
    day.press("Measure more")
    day.press("Go on")
    expect(day.part("outcome")).to_contain_text(re.compile("after 8.*changed", re.S))
    expect(day.part("outcome")).not_to_have_class(GREEN)
    expect(day.part("d-inst")).to_contain_text("changing sample")
    day.look("lysed")
    assert page.evaluate(CUT_OFF) == []


def keep_the_sound_half_and_correct_the_run(day):
    page = day.page
    day.press("Open the run")
    expect(day.part("verdict")).to_contain_text("changed")
    day.look("changed")
    day.press("Show in blocks of 4")
    expect(page.get_by_role("columnheader", name="5-8")).to_be_visible()
    day.look("blocks")
    page.get_by_role("tab", name="Result").click()
    day.press("Use only 1-4")
    expect(day.part("verdict")).to_contain_text("restricted")
    expect(day.part("unsaved")).to_be_visible()
    day.press("Save in the run")
    day.fill({"Why": "It lysed"})
    button(page, "Save").dblclick()
    expect(day.part("history")).to_contain_text("It lysed")
    expect(page.get_by_role("dialog")).to_have_count(0)

    day.press("Correct")
    dialog = page.get_by_role("dialog").filter(has_text="Correct what")
    field(dialog, "Name").fill("Baker's pellet")
    field(dialog, "D0 (µm²/ms)").fill("")
    day.look("correct")
    button(dialog, "Save").click()
    expect(day.part("history")).to_contain_text("Baker's pellet")
    visit(page, page.url)
    expect(day.part("heading")).to_contain_text(re.compile("4 .*without 5-8.*D0 fitted"))
    expect(field(page, "Leave out")).to_have_value("5-8")
    day.look("corrected")


def find_the_runs_again(day):
    page = day.go("runs")
    row = page.get_by_role("row").filter(has_text="Baker's pellet")
    expect(row).to_contain_text(re.compile(r"restricted.*octanol.*2\d\.\d.*4 of 8.*corr", re.S))
    day.look("runs")
    row.get_by_role("checkbox").click()
    expect(page.get_by_alt_text("Overlay")).to_be_visible()
    day.look("overlay")
    tables = zipfile.ZipFile(io.BytesIO(download(page, "Tables (CSV)")))
    text = tables.read(min(tables.namelist(), key=len)).decode("utf-8-sig")
    overlaid = [float(line["d_inst_um2_per_ms"]) for line in csv.DictReader(io.StringIO(text))]
    (saved,) = json.loads((day.folder("Old-pellet") / "result.json").read_bytes())["results"]
    assert overlaid == pytest.approx(saved["d_inst"]["value"])
    assert saved["repetitions"] == 4
    assert overlaid[-1] < 1.8  # yeast, without the water that followed it

    day.fill({"Search": "warning yeast calibrant"})
    expect(row).to_have_count(0)
    expect(page.get_by_role("cell", name="Yeast", exact=True)).to_be_visible()
    day.fill({"Search": "octanol calibrant:"})
    page.get_by_role("cell", name="calibrant: octanol").click()
    expect(page.get_by_alt_text("Pulse accuracy")).to_be_visible()
    expect(page.locator(".warnings")).to_have_count(0)
    day.look("calibrant")
    page.go_back()
    expect(field(page, "Search")).to_have_value("octanol calibrant:")
    expect(page.get_by_role("cell", name="calibrant: octanol")).to_be_visible()
    expect(row).to_have_count(0)


def calibrate_on_the_run_that_was_only_misnamed(day):
    page = day.go("runs")
    page.get_by_role("cell", name="decane", exact=True).last.click()
    expect(day.part("verdict")).not_to_contain_text("fit to make")
    day.press("Correct")
    day.fill({"Name": "octanol, tube 1"})
    day.press("Save")
    expect(day.part("verdict")).to_contain_text("fit to make")
    day.go("runs").get_by_role("row", name="tube 1").get_by_role("checkbox").click()
    day.press("Calibrate on these")
    day.press("Calibrate")
    expect(day.part("overlay").locator(".done")).to_contain_text("now in use")
    expect(day.part("calibration")).not_to_contain_text("verified")
    day.look("recalibrated")


def break_a_rule_and_queue_a_plan(day):
    page = day.go("")
    day.put_in_coil("tissue")
    day.fill({"Name": "Tissue", "Repetitions": "2"})
    day.press("Edit")
    editor = page.get_by_role("dialog")
    expect(editor.get_by_alt_text("Timing diagram in detail")).to_be_visible()
    expect(editor.locator(".notice")).to_have_count(0)
    day.fill({"τ (µs)": "50"})
    expect(editor).to_contain_text(re.compile(r"Rule \(vi\).*unwanted echoes", re.S))
    day.look("rule")
    day.fill({"τ (µs)": "49"})
    expect(editor.locator(".notice")).to_have_count(0)

    (day.console.data / "plans").mkdir()
    plan = '[sample]\nname = "Tissue"\n[[step]]\nexperiment = "noise"\nscans = 2\n'
    (day.console.data / "plans" / "quiet.toml").write_text(plan, "utf-8")
    day.go("plans")
    day.press("Add the file")
    expect(day.part("queue")).to_contain_text("Noise")
    day.press("Add to the queue")
    expect(day.part("queue")).to_contain_text(re.compile("Noise.*waiting.*D_inst", re.S))
    day.press("Start the queue")
    confirm_sample(page, "Tissue")
    expect(day.part("queue")).to_contain_text(re.compile("has ended.*Noise.*restricted", re.S))
    day.look("plan")


def test_a_whole_day_of_mistakes(window, running_console, tmp_path):
    file = tmp_path / "bench.toml"
    with start_emulator("octanol") as bench:
        file.write_text(format_toml(bench.setup), "utf-8")
        with running_console(tmp_path, "--setup", file) as console:
            day = Day(window.new_page(), console, bench)
            try:
                calibrate_on_wrong_liquids_and_then_the_right_one(day)
                verify_a_mislabelled_liquid_and_then_water(day)
                use_wrong_units_and_leave_the_calibrant_in(day)
                measure_cells_until_the_band_is_narrow(day)
                let_a_sample_lyse(day)
                keep_the_sound_half_and_correct_the_run(day)
                find_the_runs_again(day)
                calibrate_on_the_run_that_was_only_misnamed(day)
                break_a_rule_and_queue_a_plan(day)
            finally:
                day.page.screenshot(path=tmp_path / "last.png")
            day.page.close()
