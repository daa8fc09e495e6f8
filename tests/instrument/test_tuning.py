"""Set-up experiments and plans, against what the emulator was built with."""

import math

import pytest

from hardware_sim.probe import EmulatedProbe
from instrument import OpenBench, open_bench
from instrument.bench.emulator import start_emulator
from instrument.engine.control import Control
from instrument.experiments import plans
from instrument.experiments.applying import apply_to_sample_sheet
from instrument.experiments.runner import load_experiment, run_experiment
from instrument.experiments.set_up import TuningRequest
from instrument.store.folder import RunFolder
from instrument.store.record import Finding
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import load_setup
from sequences.errors import InputError
from sequences.limits import LimitError
from sequences.prospa.binary import read_array
from sequences.protocol import Protocol
from sequences.user_files.toml_files import format_toml, load_toml

PROBE = EmulatedProbe()
REQUEST = TuningRequest(Protocol())


@pytest.fixture
def bench():
    with start_emulator("octanol") as emulated:
        yield emulated


def test_tuning_mends_a_detuned_setup_file_and_keeps_its_comments(tieta, bench, tmp_path):
    detuned = bench.setup.changed(
        rf={"amplitude_90_db": -24, "amplitude_180_db": -18},
        receiver={"phase_deg": 20, "echo_shift_us": -2},
    )
    file = tmp_path / "bench.toml"
    file.write_text(f"# the small coil\n{format_toml(detuned)}", "utf-8")
    for name in ("amplitude", "centre", "phase"):
        assert tieta("tune", name, "--setup", file, "--out", tmp_path / name, "--apply").code == 0
        assert (tmp_path / name / "plot.png").read_bytes().startswith(b"\x89PNG")
    tuned = load_setup(file)
    assert (tuned.rf.amplitude_90_db, tuned.rf.amplitude_180_db) == pytest.approx(
        (-22, -16), abs=0.3
    )
    assert tuned.receiver.phase_deg == pytest.approx(PROBE.receiver_phase_deg, abs=1.5)
    assert tuned.receiver.echo_shift_us == pytest.approx(PROBE.echo_shift_us, abs=0.35)
    assert file.read_text("utf-8").startswith("# the small coil")
    assert load_setup(tmp_path / "amplitude" / "setup-before.toml") == detuned


def test_a_sweep_never_passes_the_rf_limit(bench, tmp_path):
    rf = {"amplitude_90_db": -25, "amplitude_180_db": -19, "max_amplitude_db": -17.55}
    bench.setup = bench.setup.changed(rf=rf)
    record = run_experiment("amplitude", bench, REQUEST, tmp_path / "sweep")
    assert max(step.setup.rf.amplitude_180_db for step in record.steps) <= -17.55
    assert record.finding.setup_changes == {}
    assert "limit" in record.finding.warnings[0]

    played = bench.hardware.faults.scans_played
    with pytest.raises(LimitError):
        run_experiment(
            "amplitude", bench, TuningRequest(Protocol(), sweep_db=(-25, -17)), tmp_path / "x"
        )
    assert bench.hardware.faults.scans_played == played


def test_the_noise_check_agrees_with_the_stated_snr(bench, tmp_path):
    record = run_experiment("noise", bench, REQUEST, tmp_path / "noise")
    assert record.steps[0].setup.rf.amplitude_180_db == -85
    assert record.finding.warnings == ()
    run_experiment("centre", bench, TuningRequest(Protocol(), scans=32), tmp_path / "echo")
    first_echo_uv = read_array(tmp_path / "echo" / "1" / "data.2d").values[0].real.sum()
    noise_of_sum_uv = record.finding.values["noise_uv"] * math.sqrt(32 / 32)  # points over scans
    assert first_echo_uv / noise_of_sum_uv == pytest.approx(200, rel=0.05)


def test_an_empty_coil_gives_no_proposal(bench, tmp_path):
    bench.hardware.load_sample(bench.hardware.sample.changed(snr=0.01))
    with pytest.raises(InputError, match="No echo"):
        run_experiment("phase", bench, REQUEST, tmp_path / "phase")
    assert load_experiment(tmp_path / "phase").status == "failed"
    assert (tmp_path / "phase" / "2" / "data.2d").exists()


def test_spin_echoes_on_a_restricted_sample_are_not_passed_on_as_d0(bench, tmp_path):
    bench.load_sample("yeast2")
    request = TuningRequest(Protocol(), SampleSheet(t2_ms=41))
    finding = run_experiment("diffusion", bench, request, tmp_path / "d").finding
    assert finding.sample_changes == {}


def test_a_plan_finds_t2_t1_and_d0_and_hands_them_to_its_run(tieta, tmp_path):
    file, out = tmp_path / "plan.toml", tmp_path / "out"
    steps = ("t2", "t1", "diffusion", "run")
    file.write_text("".join(f'[[step]]\nexperiment = "{name}"\n' for name in steps))
    assert tieta("plan", file, "--emulate", "decane", "--out", out).code == 0
    found = RunFolder(out / "04-run").record.sample
    assert (found.t2_ms, found.t1_ms, found.d0_um2_per_ms) == pytest.approx(
        (166, 1340, 1.27), rel=0.03
    )
    assert load_toml(out / "sample.toml", SampleSheet) == found


def test_a_plan_is_checked_whole_before_its_first_step(tieta, tmp_path):
    file = tmp_path / "plan.toml"
    runs = (
        '[[step]]\nexperiment = "run"\nrepetitions = 3\n[[step]]\nexperiment = "run"\nscans = {}\n'
    )
    file.write_text(runs.format(8))
    planned = tieta("plan", file, "--emulate", "water", "--dry-run", "--json").json
    assert planned["duration_s"] == 3 * 64 + 16
    file.write_text(runs.format(0))
    outcome = tieta("plan", file, "--emulate", "water", "--out", tmp_path / "out")
    assert (outcome.code, "Step 2" in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_stopped_plan_goes_on_without_playing_a_finished_step_again(bench, tmp_path):
    file, out = tmp_path / "plan.toml", tmp_path / "out"
    file.write_text(
        '[[step]]\nexperiment = "phase"\n[[step]]\nexperiment = "run"\nscans = 2\nrepetitions = 3\n'
    )
    control = Control()
    for _ in plans.run_plan(plans.load_plan(file), bench, out, control):
        control.abort()
    played = bench.hardware.faults.scans_played
    outcomes = list(plans.run_plan(plans.load_started_plan(out), bench, out, Control()))
    assert [outcome.complete for outcome in outcomes] == [True, True]
    assert bench.hardware.faults.scans_played - played == 6


@pytest.mark.parametrize("typed", [{"d0_um2_per_ms": 2.22}, {}])
def test_a_samples_spin_echoes_are_held_back_whichever_front_end_asks(tieta, tmp_path, typed):
    sheet, plan = tmp_path / "y.toml", tmp_path / "plan.toml"
    sheet.write_text(text := format_toml(SampleSheet(**typed)))
    flags = ["--emulate", "yeast2", "--sample-file", sheet, "--scans", 2, "--json"]
    outcome = tieta("tune", "diffusion", *flags, "--out", tmp_path / "command")
    assert outcome.json["held_back"]["d0_um2_per_ms"] < 1.5
    assert (outcome.json["sample_changes"], "pure liquid" in outcome.err) == ({}, True)

    steps = '[[step]]\nexperiment = "diffusion"\nscans = 2\napply = true\n'
    plan.write_text(f'[sample]\n{text}{steps}[[step]]\nexperiment = "run"\nscans = 2\n')
    with open_bench(emulate="yeast2") as bench:
        tuning = bench.tune("diffusion", tmp_path / "script", sample=sheet, scans=2, apply=True)
        bench.plan(plan, tmp_path / "plan")
    assert (
        tuning.sample == RunFolder(tmp_path / "plan/02-run").record.sample == SampleSheet(**typed)
    )
    assert sheet.read_text() == text


def test_a_pure_liquids_d0_replaces_a_typed_one_only_without_warnings(bench, tmp_path):
    bench.hardware.load_sample(bench.hardware.sample.changed(name="oil"))
    opened, sheet = OpenBench(bench), tmp_path / "oil.toml"

    def d0_after(out, known, **said):
        sheet.write_text(format_toml(SampleSheet(d0_um2_per_ms=0.2, **known)))
        opened.tune("diffusion", tmp_path / out, sample=sheet, scans=8, **said)
        return load_toml(sheet, SampleSheet).d0_um2_per_ms

    truth = bench.emulated_sample()
    assert d0_after("not said to be pure", {"t2_ms": truth.t2_ms}) == 0.2
    assert d0_after("T2 unknown", {}, pure_liquid=True) == 0.2
    found = d0_after("sound", {"t2_ms": truth.t2_ms}, pure_liquid=True)
    assert found == pytest.approx(truth.d0_um2_per_ms, rel=0.05)


def test_a_finding_with_warnings_spares_a_value_typed_in_later(tmp_path):
    finding = Finding(headline="", values={}, warnings=("Noisy.",), sample_changes={"t2_ms": 9})
    sheet = tmp_path / "sheet.toml"
    sheet.write_text("t2_ms = 41\n")
    assert apply_to_sample_sheet(finding, sheet, tmp_path).held_back == {"t2_ms": 9}
    assert sheet.read_text() == "t2_ms = 41\n"
