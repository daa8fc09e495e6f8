"""A new user's console: the first curve from nothing but Start, a queue, and a mark."""

import csv
import re
import time

import numpy as np
import pytest

from instrument.results.selection import picked
from instrument.results.stored import stored_result
from instrument.store.folder import RunFolder
from sequences.protocol import RECOMMENDED_PRESET
from tests.console.browsing import (
    button,
    choose_the_train,
    confirm_sample,
    download,
    expect,
    field,
    photograph,
    pick,
    visit,
)


@pytest.fixture(scope="module")
def console(running_console, tmp_path_factory):
    with running_console(tmp_path_factory.mktemp("console")) as console:
        yield console


def run_on(console, name):
    (path,) = (console.data / "runs").glob(f"*_{name}")
    return path


def assert_holds_the_truth(path):
    run = RunFolder(path)
    assert (run.record.protocol.name, run.repetition_numbers()) == (RECOMMENDED_PRESET, [1])
    result, truth = stored_result(run).result, run.record.emulation.true_d_inst
    curve, true = result.d_inst, truth.bin_means(result.d_inst.edges_us)
    assert result.warnings == []
    assert np.sum((true < curve.low) | (true > curve.high)) <= 1  # of eight 95 % bands
    assert np.sqrt(np.mean((curve.value - true) ** 2)) < 0.024 * 2.22  # the benchmark's target


def start_gives_the_right_curve(page, console):
    visit(page, console.address)
    expect(page.get_by_test_id("forecast")).to_contain_text("1 × ")
    expect(field(page, "D0 (µm²/ms)")).to_have_attribute("placeholder", "true value")
    button(page, "Start").dblclick()
    expect(page.get_by_test_id("shapes")).to_contain_text("step 1")
    expect(page.get_by_test_id("outcome")).to_contain_text("restricted")
    expect(page.get_by_role("dialog")).to_have_count(0)
    photograph(page, "first-start")
    assert_holds_the_truth(run_on(console, "cells"))


def a_mixture_is_offered_waters_d0(page, console):
    pick(page, "In the emulated coil", "yeast-in-buffer")
    expect(field(page, "D0 (µm²/ms)")).to_have_attribute("placeholder", "fitted")
    expect(button(page, "Use water's D0")).to_be_visible()
    photograph(page, "first-offer")
    button(page, "Use water's D0").click()
    expect(field(page, "D0 (µm²/ms)")).to_have_attribute("placeholder", "water's")
    button(page, "Start").click()
    expect(page.get_by_test_id("outcome")).to_contain_text("yeast-in-buffer: Complete")
    photograph(page, "first-yeast")
    assert RunFolder(run_on(console, "yeast-in-buffer")).record.sample.solvent == "water"
    assert_holds_the_truth(run_on(console, "yeast-in-buffer"))


def a_queue_is_finished_early_and_started_again(page, console):
    choose_the_train(page, console)
    field(page, "Scans in each").fill("2")
    for name, repetitions in (("First", "9000"), ("Second", "1")):
        field(visit(page, console.address), "Name").fill(name)
        field(page, "Repetitions").fill(repetitions)
        expect(page.get_by_test_id("forecast")).to_contain_text(f"{int(repetitions):,} × 2")
        button(visit(page, f"{console.address}/plans"), "Add to the queue").click()
        expect(queue := page.get_by_test_id("queue")).to_contain_text(name)
    button(page, "Start the queue").click()
    confirm_sample(page, "First")
    expect(page.get_by_test_id("activity")).to_contain_text(re.compile(r"Repetition ([2-9]|\d\d)"))
    button(page, "Finish").click()
    expect(queue).to_contain_text(re.compile(r"Cut short after \d+ of 9000"))
    first = RunFolder(run_on(console, "plan-First") / "01-run")
    count = len(first.repetition_numbers())

    button(page, "Start the queue").click()
    expect(page.get_by_role("dialog")).to_contain_text("Is “First” in the coil?")
    photograph(page, "first-queue")
    button(page, "Skip the rest of it").click()
    expect(page.get_by_role("dialog")).to_have_count(1)
    expect(page.get_by_role("dialog")).to_contain_text(re.compile("“Second”.*was “First”"))
    assert not list((console.data / "runs").glob("*Second"))
    confirm_sample(page, "Second")
    expect(queue).to_contain_text(re.compile("has ended.*First.*cut short.*Second.*complete"))
    assert len(first.repetition_numbers()) == count
    assert RunFolder(run_on(console, "plan-Second") / "01-run").record.sample.name == "Second"


def test_the_defaults_and_then_a_queue(window, console):
    page = window.new_page()
    start_gives_the_right_curve(page, console)
    a_mixture_is_offered_waters_d0(page, console)
    a_queue_is_finished_early_and_started_again(page, console)


def test_a_mark_stays_put_after_the_emulator_idled(window, running_console, wait_for, tmp_path):
    with running_console(tmp_path) as console:
        page = window.new_page()
        choose_the_train(page, console)
        field(page, "Name").fill("idled")
        field(page, "Repetitions").fill("9000")
        field(page, "Scans in each").fill("2")
        time.sleep(4)  # the PC's clock gains a whole repetition on the emulator's
        button(page, "Start").click()
        activity = page.get_by_test_id("activity")
        expect(activity).to_contain_text(re.compile(r"Repetition ([3-9]|\d\d)"))
        button(page, "Mark").click()
        field(page, "What happens").fill("drug in")
        button(page, "Mark now").click()
        said = page.get_by_text("Marked before repetition").inner_text()
        number = int(re.search(r"\d+", said)[0])
        run = RunFolder(run_on(console, "idled"))
        wait_for(lambda: max(run.repetition_numbers()) > number)
        button(page, "Finish").click()
        button(page, "Open the run").click()
        button(page, "Time course and marks").click()

        minutes = (run.repetition(number).started - run.record.created).total_seconds() / 60
        place = f"before repetition {number}, at {minutes:.2f} min"
        expect(page.get_by_test_id("marks")).to_contain_text(f"Before repetition {number}: drug in")
        expect(page.get_by_test_id("finding")).to_contain_text(place)
        photograph(page, "first-mark")
        assert place in download(page, "Report (HTML)").decode("utf-8")
        rows = csv.DictReader(download(page, "CSV").decode("utf-8-sig").splitlines())
        (row,) = (row for row in rows if row["marks"])
        assert number in picked(row["repetitions"], run.repetition_numbers())
        assert float(row["mark_elapsed_min"]) == pytest.approx(minutes)
