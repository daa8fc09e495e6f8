"""The timing experiment, on Keas whose commands take other times than we assume."""

import numpy as np
import pytest

from instrument import Control, InputError, open_bench
from instrument.experiments.applying import needs_new_calibration
from instrument.experiments.runner import set_up_experiment
from instrument.experiments.set_up import PlayedJobs, TuningRequest
from sequences.bench_setup import Timing
from sequences.protocol import Protocol


@pytest.mark.parametrize(
    ("target", "truth", "shift_error_us", "offset_us", "alternation_us"),
    [
        ("prospa3", {"pulse_tail_us": 1.0}, 0, -0.5, 0.5),  # even echoes come 1 µs early
        ("prospa3", {"loop_entry_us": 1.06}, 0.8, -0.8, 1.0),  # odd 1 µs late, even 1 µs early
        ("expert-fx3", {"loop_pass_us": 2.5}, 0, 0.75, -0.75),  # even echoes come 1.5 µs late
    ],
)
def test_the_cure_centres_the_echoes(
    tmp_path, target, truth, shift_error_us, offset_us, alternation_us
):
    with open_bench(
        emulate="decane", probe=False, target=target, true_timing=Timing(**truth)
    ) as bench:
        bench.connection.setup = bench.setup.changed(
            receiver={"echo_shift_us": round(0.6 + shift_error_us, 2)}
        )
        before = bench.tune("timing", tmp_path / "before", apply=True, control=Control()).finding
        after = bench.tune("timing", tmp_path / "after", control=Control()).finding
    assert before.values["offset_us"] == pytest.approx(offset_us, abs=0.1)
    assert before.values["alternation_us"] == pytest.approx(alternation_us, abs=0.15)
    assert "oscilloscope" in before.warnings[0]
    assert after.headline.startswith("Echoes are centred")
    assert (after.setup_changes, after.warnings) == ({}, ())


def evaluated(setup, peaks_us, height=10.0):
    experiment, request = set_up_experiment("timing"), TuningRequest(Protocol())
    steps = experiment.steps(request, setup)
    times_us = steps[0].protocol.acquisition.window_times_us
    noise = np.random.default_rng(0).normal(0, 0.1, (10, len(times_us), 2)) @ [1, 1j]
    echoes = height * 1j * np.exp(-0.5 * (times_us - peaks_us[:, None]) ** 2) + noise
    return experiment.evaluate(PlayedJobs(request, setup, steps, [echoes]))[0]


def test_a_drift_is_reported_and_nothing_is_proposed(bench_setup):
    finding = evaluated(bench_setup, 0.1 * np.arange(10))
    assert finding.values["drift_us_per_echo"] == pytest.approx(0.1, abs=0.01)
    assert finding.setup_changes == {}
    assert "no setting cures it" in finding.warnings[0]


@pytest.mark.parametrize(("peak_us", "height"), [(0.0, 0.0), (7.5, 10.0)])
def test_an_empty_coil_or_echoes_at_the_windows_end_give_no_finding(bench_setup, peak_us, height):
    with pytest.raises(InputError, match="too few to judge"):
        evaluated(bench_setup, np.full(10, peak_us), height)


@pytest.mark.parametrize(
    ("changes", "needed"),
    [
        ({"receiver": {"phase_deg": 40}}, False),
        ({"receiver": {"echo_shift_us": 0.1}}, False),
        ({"rf": {"amplitude_90_db": -22, "amplitude_180_db": -16}}, False),
        ({"rf": {"amplitude_90_db": -21.5, "amplitude_180_db": -15.5}}, True),
        ({"timing": {"loop_entry_us": 0.06}}, False),
        ({"timing": {"loop_entry_us": 1.0}}, True),
    ],
)
def test_only_some_changes_outdate_a_calibration(bench_setup, changes, needed):
    assert needs_new_calibration(bench_setup, changes) is needed
