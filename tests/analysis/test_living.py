"""Pools that differ in D0, T1 and T2, and series whose steps cannot all be trusted."""

from itertools import pairwise

import numpy as np
import pytest

from analysis import AnalysisOptions, PlayedStep, analyze_decay, analyze_spin_echoes, analyze_steps
from benchmarks.mixtures import D0, Mixture, Part, train_heights_us
from benchmarks.pools import FreePool, PorePool
from sequences.errors import InputError

HEIGHTS_US, TAU_US = train_heights_us("interleaved-20"), np.linspace(50, 3300, 22)
BUFFER, YEAST = FreePool(D0), PorePool(0.8, 2.0)
SUSPENSION = Mixture("yeast in buffer", (Part(0.55, BUFFER), Part(0.45, YEAST)))
TISSUE = Mixture(
    "tissue", (Part(0.4, BUFFER), Part(0.4, PorePool(D0, 2.5)), Part(0.2, PorePool(D0, 1)))
)
POOLS = ((0.55, BUFFER, 2800, 130), (0.45, YEAST, 350, 35))  # with T1 and T2 in ms
GIVEN = AnalysisOptions(d0_um2_per_ms=D0, effort="live")


def covered(result, mixture, bins=8):
    truth, band = mixture.bin_means(result.d_inst.edges_us), result.d_inst
    return ((band.low <= truth) & (truth <= band.high))[:bins].mean()


def holds(interval, value):
    return interval.low <= value <= interval.high


def train(mixture, snr=1000, **options):
    decay = np.random.default_rng(1).normal(mixture.decay(HEIGHTS_US), 1 / snr)
    return analyze_decay(decay, HEIGHTS_US, GIVEN.changed(**options), 1 / snr)


def series(first_factor=1.0, seed=1):
    signal = np.array([TISSUE.decay([tau_us]).item() for tau_us in TAU_US])
    signal[0] *= first_factor
    return np.random.default_rng(seed).normal(signal, 0.0012)


def test_a_slow_interior_is_found_and_each_d0_is_named():
    result = train(SUSPENSION, 3000, effort="final")
    assert result.d_inst.value == pytest.approx(SUSPENSION.bin_means(result.d_inst.edges_us), 0.03)
    assert covered(result, SUSPENSION) == 1
    assert holds(result.derived.d0_um2_per_ms, D0)
    assert holds(result.derived.mean_d0_um2_per_ms, 0.55 * D0 + 0.45 * 0.8)
    assert not result.has("d0-too-high")


def test_one_recovery_time_says_how_far_buffer_would_move_the_curve():
    recovered = np.array([share * -np.expm1(-2000 / t1_ms) for share, _, t1_ms, _ in POOLS])
    seen = Mixture("", tuple(map(Part, recovered / recovered.sum(), (BUFFER, YEAST))))
    result = train(seen, recovery_ms=2000)
    (notice,) = (notice for notice in result.notices if notice.code == "t1-weighted")
    assert (result.t1_weighted, notice.level) == (True, "warning")
    stated = float(notice.text.split("up to ")[1].split()[0])
    assert stated == pytest.approx((SUSPENSION.bin_means() - seen.bin_means()).max(), rel=0.25)


@pytest.mark.parametrize(
    ("mixture", "options", "levels"),
    [
        (Mixture("water", (Part(1, BUFFER),)), {"recovery_ms": 2000}, []),
        (SUSPENSION, {"recovery_ms": 15_000}, []),
        (SUSPENSION, {"recovery_ms": 2000, "t1_ms": 400}, ["note"]),
        (SUSPENSION, {}, ["note"]),
    ],
)
def test_t1_weighting_is_no_warning_where_it_is_harmless_or_unknown(mixture, options, levels):
    result = train(mixture, **options)
    assert [notice.level for notice in result.notices if notice.code == "t1-weighted"] == levels
    assert result.t1_weighted == bool(levels)


def test_a_low_first_point_is_named_and_does_not_decide_the_curve():
    options = GIVEN.changed(effort="final", t2_ms=1e6)
    low = analyze_spin_echoes(series(0.96), TAU_US, options)
    skipped = analyze_spin_echoes(series(0.96), TAU_US, options.changed(skip=1))
    (notice,) = (notice for notice in low.notices if notice.code == "first-point-off")
    assert "τ = 50 µs" in notice.text
    assert "% low" in notice.text
    assert covered(low, TISSUE, bins=3) == 1
    assert (low.decay.discounted, skipped.decay.echo[0]) == ([1], 2)
    assert np.all(np.less(skipped.d_inst.low, low.d_inst.value))
    assert np.all(np.less(low.d_inst.value, skipped.d_inst.high))
    for sound in (skipped, analyze_spin_echoes(series(), TAU_US, options)):
        assert not any(map(sound.has, ("first-point-off", "bad-point", "poor-fit")))


def test_skipping_counts_in_the_order_given_and_is_refused_where_it_cannot_apply():
    backwards = analyze_spin_echoes(series()[::-1], TAU_US[::-1], GIVEN.changed(skip=2))
    assert max(backwards.decay.time_us) == pytest.approx(2 * TAU_US[-3])
    with pytest.raises(InputError, match="leaves too few"):
        analyze_spin_echoes(series(), TAU_US, GIVEN.changed(skip=19))
    with pytest.raises(InputError, match="this is one train"):
        train(TISSUE, skip=1)


def test_a_poor_series_is_not_blamed_on_a_calibration():
    rough = series() + 0.02 * np.sin(np.arange(22))
    result = analyze_spin_echoes(rough, TAU_US, GIVEN, 0.0012)
    (notice,) = (notice for notice in result.notices if notice.code == "poor-fit")
    assert "worst at the echo at τ = " in notice.text
    assert "calibration" not in notice


@pytest.mark.parametrize("name", ["cord1", "cord2"])
def test_measured_cords_give_one_curve_with_and_without_their_first_point(shared_data, name):
    path = shared_data / "spinal-cord" / f"{name}.csv"
    tau_ms, signal = np.loadtxt(path, delimiter=",", skiprows=1).T
    options = AnalysisOptions(d0_um2_per_ms=2.17, t2_ms=163, derived=False)
    whole, rest = (
        analyze_spin_echoes(signal, 1000 * tau_ms, options.changed(skip=skip)).d_inst
        for skip in (0, 1)
    )
    assert np.all(np.less(rest.low, whole.value) & np.less(whole.value, rest.high))


EDGES_MS = (1.0, 4.0, 10.0, 22.0, 42.0)
STEPS = [
    PlayedStep(heights_us, recovery_ms, EDGES_MS, 52.0, 2)
    for recovery_ms, trains in (
        (1200, [(49,), (196,), (334,), (420,), (511,), (650,), (783,), (133, 175, 147), (49,)]),
        (300, [(49,), (334,), (511,)]),
        (5500, [(49,), (334,), (511,)]),
    )
    for heights_us in trains
]
READOUT_LOSS_PER_UM2 = (0.26752 * 15.3 * 0.026) ** 2 / 3  # Carr and Purcell's (γgτ)²/3
NOISE_SD = 0.01  # of one echo in one scan


def cycle(step_gains=1.0):
    """Ideal pulses, and readouts that are averaged echo by echo."""
    random, points = np.random.default_rng(1), []
    for step, gain in zip(STEPS, np.broadcast_to(step_gains, len(STEPS)), strict=True):
        for start_ms, end_ms in pairwise(EDGES_MS):
            times_ms = 2e-3 * sum(step.heights_us) + np.arange(start_ms + 0.026, end_ms, 0.052)
            signal = sum(
                share
                * pool.signal(np.array(step.heights_us, float), 15.3)[-1]
                * -np.expm1(-step.recovery_ms / t1_ms)
                * np.exp(-times_ms * (1 / t2_ms + READOUT_LOSS_PER_UM2 * pool.d0))
                for share, pool, t1_ms, t2_ms in POOLS
            )
            points.append(random.normal(gain * signal, NOISE_SD / np.sqrt(step.scans)).mean())
    return analyze_steps(points, STEPS, GIVEN.changed(effort="final"), NOISE_SD)


def test_a_cycle_counts_all_the_liquid_and_finds_its_t1():
    result = cycle()
    assert result.d_inst.edges_us[-1] == 614
    assert result.d_inst.value == pytest.approx(SUSPENSION.bin_means(), abs=0.03 * D0)
    assert covered(result, SUSPENSION) >= 0.75
    assert (result.t1_weighted, result.warnings, result.marks) == (False, [], [])
    assert result.has("trains-unused")
    quick, slow = result.relaxation.quick, result.relaxation.slow
    assert quick.fraction.value == pytest.approx(0.55, abs=0.04)
    assert (quick.t1_ms.value, slow.t1_ms.value) == pytest.approx((2800, 350), rel=0.1)
    assert slow.t2_ms.value == pytest.approx(35, rel=0.15)
    unrelaxed = [SUSPENSION.decay(STEPS[step - 1].heights_us)[-1] for step in result.decay.step]
    assert result.decay.corrected == pytest.approx(unrelaxed, abs=0.03)


def test_a_spoilt_step_of_a_cycle_is_named_and_left_out():
    result = cycle(np.where(np.arange(len(STEPS)) == 3, 0.93, 1))
    assert any("τ = 420 µs after 1200 ms" in text for text in result.warnings)
    assert covered(result, SUSPENSION) >= 0.75


def test_steps_that_scatter_widen_the_band():
    sound, rough = cycle(), cycle(np.random.default_rng(2).normal(1, 0.006, len(STEPS)))
    widths = [np.subtract(each.d_inst.high, each.d_inst.low).mean() for each in (sound, rough)]
    assert widths[1] > 1.2 * widths[0]
    assert covered(rough, SUSPENSION) >= 0.75


def test_a_cycle_refuses_the_papers_method():
    with pytest.raises(InputError, match="single echo train"):
        analyze_steps(np.ones(60), STEPS, GIVEN.changed(method="paper"))
