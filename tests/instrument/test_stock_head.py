"""Set-up experiments for a stock NMR-MOUSE: long pulses at full power, and a coil that rings."""

import numpy as np
import pytest

from hardware_sim.samples import Sample
from instrument import Control, OpenBench, calibrate, design, open_bench
from instrument.bench.emulator import start_emulator
from instrument.experiments.registry import SET_UP_NAMES
from instrument.experiments.runner import plan_steps, set_up_experiment
from instrument.experiments.set_up import PlayedJobs, TuningRequest
from instrument.store.sample_sheet import SampleSheet
from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol
from sequences.user_files.toml_files import format_toml

FULL_POWER = {"amplitude_90_db": -7, "amplitude_180_db": 0, "max_amplitude_db": 0}


@pytest.fixture
def stock():
    with open_bench(emulate="octanol", head="stock", pulse_length_us=5, probe=False) as bench:
        yield bench


@pytest.mark.parametrize("protocol", ["paper", "one-minute"])
@pytest.mark.parametrize(("pulse_us", "dead_us"), [(5, 17), (17, 24), (36, 26.5), (2, 60)])
def test_every_experiment_keeps_to_each_spacers_limits(bench_setup, protocol, pulse_us, dead_us):
    rf = {"pulse_length_us": pulse_us, "dead_time_us": dead_us, "max_duty_cycle": 0.0016}
    setup = bench_setup.changed(rf=FULL_POWER | rf)
    request = TuningRequest(load_protocol(protocol), SampleSheet(name="water"))
    for name in SET_UP_NAMES:
        steps = plan_steps(name, request, setup)
        assert name == "length" or {step.protocol.pulses.length_us for step in steps} == {pulse_us}
        for step in steps:
            table, own = compile_protocol(step.protocol, step.setup), step.protocol
            pulses = sum(event.kind != "window" for event in table.events)
            assert pulses * own.pulses.length_us <= 1.6 * own.acquisition.repetition_time_ms + 1e-6
            halves_us = (own.pulses.length_us + own.acquisition.window_us) / 2
            assert min(own.heights_us) - halves_us >= dead_us


def test_a_mistuned_length_and_90_degree_level_are_found(stock, tmp_path):
    stock.connection.setup = stock.setup.changed(rf={"pulse_length_us": 6, "amplitude_90_db": -4})
    tuning = stock.tune("length", tmp_path / "length", apply=True, control=Control())
    assert {step.setup.rf.amplitude_180_db for step in tuning.record.steps} == {0}
    assert stock.setup.rf.pulse_length_us == pytest.approx(5, abs=0.11)
    assert stock.setup.rf.amplitude_90_db == pytest.approx(-7, abs=0.6)


@pytest.mark.parametrize("pulse_us", [17, 36])
def test_long_pulses_neither_pass_for_a_fault_of_timing_nor_hide_one(tmp_path, pulse_us):
    stock = {"head": "stock", "pulse_length_us": pulse_us, "probe": False}
    with open_bench(emulate="octanol", **stock) as bench:
        centre = bench.tune("centre", tmp_path / "centre", control=Control()).finding
        timing = bench.tune("timing", tmp_path / "timing", control=Control()).finding
        bench.connection.setup = bench.setup.changed(receiver={"echo_shift_us": 7})
        shifted = bench.tune("timing", tmp_path / "shifted", control=Control()).finding
    assert centre.values["echo_shift_us"] == pytest.approx(0.6, abs=0.05 * pulse_us)
    proposed_us = shifted.setup_changes["receiver"]["echo_shift_us"]
    assert proposed_us == pytest.approx(0.6, abs=0.05 * pulse_us)
    assert (timing.headline.startswith("Echoes are centred"), timing.setup_changes) == (True, {})


def test_a_sweep_that_misses_the_length_proposes_nothing(stock, tmp_path):
    finding = stock.tune("length", tmp_path / "short", sweep_us="2,4", control=Control()).finding
    assert (finding.setup_changes, finding.notices[0].code) == ({}, "sweep-misses")
    with pytest.raises(InputError, match="must rise"):
        stock.tune("length", tmp_path / "backwards", sweep_us=(6, 4))


def test_an_amplitude_at_full_power_is_left_to_the_length(stock, tmp_path):
    finding = stock.tune("amplitude", tmp_path / "amplitude", control=Control()).finding
    assert (finding.setup_changes, "experiment length" in finding.warnings[0]) == ({}, True)


def test_a_stored_sweep_with_one_excitation_still_gives_its_amplitude(bench_setup):
    levels_db, protocol = np.arange(-22.0, -11), Protocol()
    step = plan_steps("centre", TuningRequest(protocol), bench_setup)[0]
    pairs = [{"amplitude_90_db": db - 6, "amplitude_180_db": db} for db in levels_db]
    steps = [step.changed(setup=bench_setup.changed(rf=pair)) for pair in pairs]
    noise = np.random.default_rng(0).normal(0, 0.001, (11, 5, 32))
    heights = np.sin(np.pi / 2 * 10 ** ((levels_db + 15.5) / 20)) ** 3
    echoes = list(heights[:, None, None] + noise + 0j)
    played = PlayedJobs(
        TuningRequest(protocol), bench_setup, steps[:1] + steps, echoes[:1] + echoes
    )
    finding, _ = set_up_experiment("amplitude").evaluate(played)
    assert finding.setup_changes == {"rf": {"amplitude_90_db": -21.5, "amplitude_180_db": -15.5}}


@pytest.mark.parametrize(("limit", "warned"), [(0.003, False), (0.01, True)])
def test_a_generous_duty_limit_is_named_before_any_rf(tieta, bench_setup, tmp_path, limit, warned):
    setup, plan = tmp_path / "bench.toml", tmp_path / "plan.toml"
    setup.write_text(format_toml(bench_setup.changed(rf={"max_duty_cycle": limit})), "utf-8")
    plan.write_text('[[step]]\nexperiment = "t2"\n')
    for command in (["tune", "t2"], ["plan", plan]):
        outcome = tieta(*command, "--setup", setup, "--dry-run")
        assert (outcome.code, "0.16 % for a PM25" in " ".join(outcome.err.split())) == (0, warned)


def about_readouts(notices):
    return [notice.code for notice in notices if "readouts" in notice.code]


@pytest.mark.parametrize(
    ("sample", "pulse_us", "from_us", "before", "after"),
    [
        ("yeast2", 5, None, [], []),
        ("yeast2", 36, None, ["readouts-hide-solvent"], ["readouts-hide-solvent"]),
        ("yeast-in-buffer", 17, 87, ["slow-readouts"], ["slow-readouts"]),
        ("water", 17, 87, ["slow-readouts"], []),
    ],
)
def test_readouts_that_water_does_not_survive_are_named_before_and_after(
    tmp_path, sample, pulse_us, from_us, before, after
):
    with open_bench(emulate=sample, head="stock", pulse_length_us=pulse_us, probe=False) as bench:
        designed = design(cycle=True, effort=0.01, from_us=from_us, setup=bench.setup)
        run = bench.measure(designed.protocol, tmp_path / "run", control=Control())
    assert about_readouts(designed.review.notes) == before
    assert about_readouts(run.result.notices) == after


def test_octanol_is_not_called_too_fast_for_water_that_is_mostly_trapped(tmp_path):
    pores = {"shape": "sphere", "radius_um": 0.6}
    cells = {"fraction": 0.85, "d0_um2_per_ms": 1.5, "t1_ms": 700, "t2_ms": 100, "pores": pores}
    sample = Sample(name="cells", d0_um2_per_ms=2.2, t1_ms=2500, t2_ms=150, other_pools=[cells])
    stock = {"head": "stock", "pulse_length_us": 17, "probe_dialect": None}
    with start_emulator("octanol", **stock) as connection:
        bench = OpenBench(connection)
        cycle = design(cycle=True, effort=0.01, setup=bench.setup).protocol
        calibration = calibrate(bench.measure(cycle, tmp_path / "octanol", control=Control()))
        connection.hardware.load_sample(sample)
        run = bench.measure(cycle, tmp_path / "run", calibration=calibration, control=Control())
    assert run.result.calibrated
    assert not run.result.has("calibrant-too-fast")


def test_liquid_in_small_pores_keeps_its_t2_in_a_slow_readout(tmp_path):
    pores = {"shape": "sphere", "radius_um": 0.5}
    cells = {"fraction": 0.5, "d0_um2_per_ms": 1.5, "t1_ms": 700, "t2_ms": 60, "pores": pores}
    sample = Sample(name="cells", d0_um2_per_ms=2.2, t1_ms=2500, t2_ms=150, other_pools=[cells])
    with start_emulator(sample, head="stock", pulse_length_us=17, probe_dialect=None) as connection:
        bench = OpenBench(connection)
        cycle = design(cycle=True, effort=0.01, from_us=87, setup=bench.setup).protocol
        run = bench.measure(cycle, tmp_path / "run", d0_um2_per_ms=2.2, control=Control())
    curve = run.result.d_inst
    assert curve.low[-1] < 0.5 * 2.2 < curve.high[-1]
    # Were it free, diffusion alone would end its readout in about 20 ms.
    assert run.result.relaxation.slow.t2_ms.value == pytest.approx(60, rel=0.25)
