"""`tieta design --cycle --for`, and the result that recommends it."""

import functools

import pytest

from instrument import InputError, design_for, open_bench
from instrument.bench.emulator import start_emulator
from instrument.console import own_cycle
from instrument.console.bench_source import Emulator
from instrument.console.data_folder import DataFolder
from instrument.console.station import Station
from instrument.report.words import relaxation_rows
from sequences.limits import find_faults
from sequences.protocol import load_protocol
from sequences.user_files.toml_files import format_toml

QUICK_RELAXING = "d0_um2_per_ms = 2.3\nt1_ms = 30\nt2_ms = 5\npores = { radius_um = 1.0 }\n"
BRIEF = ("design", "--cycle", "--effort", 0.02)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The run of `one-minute` on a sample with a T1 of 30 ms, beside that sample's file."""
    folder = tmp_path_factory.mktemp("quick")
    (folder / "quick.toml").write_text(QUICK_RELAXING)
    with open_bench(emulate=folder / "quick.toml") as bench:
        return bench.measure("one-minute", folder / "first")


def test_a_t1_that_the_steps_cannot_see_is_only_a_bound(first):
    t1_ms = first.result.quantities["t1_ms"]
    assert (t1_ms.value, t1_ms.low, t1_ms.high) == (None, None, pytest.approx(400 / 4, rel=0.2))
    assert dict(relaxation_rows(first.result))["T1 of all the liquid"].startswith("at most")
    assert first.result.has("steps-unsuited")


def test_a_designed_cycle_finds_that_t1(first, tieta, tmp_path):
    cycle = tmp_path / "cycle.toml"
    gain = tieta(*BRIEF, "--for", first.path, "--out", cycle, "--json").json["gain"]
    assert (gain["against"], gain["needs_calibration"]) == ("one-minute", False)
    assert 60 < load_protocol(cycle).duration_s <= load_protocol("one-minute").duration_s
    with open_bench(emulate=first.path.parent / "quick.toml") as bench:
        second = bench.measure(cycle, tmp_path / "second").result
    assert second.quantities["t1_ms"].value == pytest.approx(30, rel=0.1)
    assert not second.has("steps-unsuited")


@pytest.mark.parametrize(("least_gain", "chosen"), [(-9, "for-quick"), (1, "one-minute")])
def test_the_console_takes_a_cycle_only_if_it_gains(
    first, tmp_path, monkeypatch, least_gain, chosen
):
    monkeypatch.setattr(own_cycle, "design_for", functools.partial(design_for, effort=0.02))
    monkeypatch.setattr("instrument.results.sample_design._LEAST_GAIN", least_gain)
    with start_emulator("water") as bench:
        station = Station(Emulator(bench, "water"), DataFolder(tmp_path))
        own_cycle.design_sample_cycle(station, first.result)
        station.task.ended.wait()
        station.close()
    assert station.form.protocol().name == chosen, station.task.outcome


@pytest.mark.parametrize("text", [QUICK_RELAXING, 'notes = "a sheet"\nt1_ms = 30\nt2_ms = 5\n'])
def test_a_sample_file_gives_recoveries_on_both_sides_of_its_t1(tmp_path, text):
    (sample := tmp_path / "sample.toml").write_text(text)
    steps = design_for(sample, effort=0.02).protocol.steps
    recoveries_ms = sorted({step.recovery_ms for step in steps})
    assert recoveries_ms[0] <= 30 < 90 <= recoveries_ms[-1] < 400
    assert all(len(step.heights_us) == 1 for step in steps)


def test_a_design_for_a_stock_head_keeps_its_limits(tieta, bench_setup, tmp_path, monkeypatch):
    monkeypatch.setattr("instrument.results.sample_design._GENERAL_EFFORT", 0.003)
    rf = {"pulse_length_us": 17, "dead_time_us": 32, "max_duty_cycle": 0.0016}
    setup = bench_setup.changed(rf=rf, magnet={"gradient_t_per_m": 7.5})
    (file := tmp_path / "setup.toml").write_text(format_toml(setup), "utf-8")
    out = tmp_path / "cycle.toml"
    assert tieta(*BRIEF, "--for", "cells", "--setup", file, "--out", out).code == 0
    assert not find_faults(load_protocol(out), setup)
    assert load_protocol(out).pulses.length_us == 17


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("t2_ms = 5\n", (), "lacks T1 or T2"),
        ("t1_ms = 30\nt2_ms = -5\n", (), "t2_ms = -5"),
        (QUICK_RELAXING.replace("radius_um", "radius"), (), "pores.radius"),
        (QUICK_RELAXING, ("--echoes", 8), "--echoes is not for"),
        (QUICK_RELAXING, ("--exchange",), "plain cycle"),
    ],
)
def test_a_bad_request_writes_nothing(tieta, tmp_path, text, flags, cause):
    (sample := tmp_path / "sample.toml").write_text(text)
    outcome = tieta(*BRIEF, "--for", sample, *flags, "--out", tmp_path / "cycle.toml")
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "cycle.toml").exists()


def test_a_single_train_is_no_basis_for_a_design(tmp_path):
    with open_bench(emulate="water") as bench:
        run = bench.measure("interleaved-20", tmp_path / "run", scans=2)
    with pytest.raises(InputError, match="does not show T1 and T2"):
        design_for(run)
