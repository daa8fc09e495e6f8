import numpy as np
import pytest

from analysis.fits import fit_b_values, fit_diffusion, fit_t1, fit_t2, t2_distribution
from sequences.errors import InputError

ECHO_MS = 0.2 * np.arange(1, 1001)
DELAY_MS = np.geomspace(10, 3000, 12)
TAU_MS = np.linspace(0.05, 0.7, 12)
B_MS_PER_UM2 = 2 / 3 * 4.0930895**2 * TAU_MS**3


def noise(size, sd, seed=0):
    return np.random.default_rng(seed).normal(0, sd, size)


@pytest.mark.parametrize("factor", [1, -1, 1e-9, 3e6 * np.exp(2j)])
def test_t2_at_any_scale_sign_and_phase(factor):
    fit = fit_t2(ECHO_MS, factor * np.exp(-ECHO_MS / 41))
    assert (fit.t2_ms, fit.amplitude) == pytest.approx((41, abs(factor)), rel=1e-6)
    assert fit.fitted == pytest.approx(fit.measured, rel=1e-5)
    assert len(fit.warnings) == (factor == -1)


@pytest.mark.parametrize(
    ("depth", "asked", "found"),
    [(1, "auto", "saturation"), (1.9, "auto", "inversion"), (0.8, "incomplete", "incomplete")],
)
def test_t1(depth, asked, found):
    fit = fit_t1(DELAY_MS, 5j * (1 - depth * np.exp(-DELAY_MS / 600)), recovery=asked)
    assert (fit.t1_ms, fit.depth, fit.amplitude) == pytest.approx((600, depth, 5), rel=1e-6)
    assert fit.recovery == found


def test_an_incomplete_saturation_is_noticed():
    (warning, *_) = fit_t1(DELAY_MS, 1 - 0.8 * np.exp(-DELAY_MS / 600)).warnings
    assert "20%" in warning
    assert "600 ms" in warning


def test_diffusion_with_its_gradient_and_t2():
    signal = np.exp(-0.5 * B_MS_PER_UM2 - 2 * TAU_MS / 20)
    assert fit_diffusion(TAU_MS, signal, t2_ms=20).d0_um2_per_ms == pytest.approx(0.5, rel=1e-6)
    assert fit_diffusion(TAU_MS, signal).d0_um2_per_ms > 0.51
    halved = fit_diffusion(TAU_MS, signal, t2_ms=20, gradient_t_per_m=15.3 / 2)
    assert halved.d0_um2_per_ms == pytest.approx(2, rel=1e-6)


def test_the_interval_covers_the_truth_95_times_in_100():
    signals = np.exp(-2.15 * B_MS_PER_UM2) + noise((200, TAU_MS.size), 0.02)
    fits = [fit_diffusion(TAU_MS, signal) for signal in signals]
    covered = sum(fit.d0_low_um2_per_ms < 2.15 < fit.d0_high_um2_per_ms for fit in fits)
    assert 181 <= covered <= 199  # three binomial deviations about 190
    scatter = np.std([fit.d0_um2_per_ms for fit in fits])
    assert np.mean([fit.d0_sd_um2_per_ms for fit in fits]) == pytest.approx(scatter, rel=0.15)
    assert sum(bool(fit.warnings) for fit in fits) <= 4


def test_a_low_first_point_is_noticed_and_can_be_skipped_in_any_order():
    signal = np.exp(-2.15 * B_MS_PER_UM2) + noise(TAU_MS.size, 0.001)
    signal[0] *= 0.9
    signal[5] = np.nan
    assert "first point" in fit_diffusion(TAU_MS, signal).warnings[-1]
    fit = fit_diffusion(TAU_MS[::-1], signal[::-1], skip=1)
    assert fit.d0_um2_per_ms == pytest.approx(2.15, rel=0.01)
    assert (fit.skipped_time_ms, len(fit.time_ms)) == ([0.05], 10)


def test_a_short_component_is_flagged_and_then_resolved():
    signal = 0.25 * np.exp(-ECHO_MS / 3) + 0.75 * np.exp(-ECHO_MS / 50) + noise(1000, 0.003)
    assert "trend" in fit_t2(ECHO_MS, signal).warnings[0]
    spread = t2_distribution(ECHO_MS, signal)
    assert [one.t2_ms for one in spread.components] == pytest.approx([3, 50], rel=0.1)
    assert [one.fraction for one in spread.components] == pytest.approx([0.25, 0.75], abs=0.02)
    assert spread.log_mean_t2_ms == pytest.approx(3**0.25 * 50**0.75, rel=0.05)
    assert spread.residual_sd == pytest.approx(0.003, rel=0.1)
    assert min(spread.fractions) >= 0


def test_more_noise_gives_a_smoother_distribution():
    clean, noisy = (
        t2_distribution(ECHO_MS, np.exp(-ECHO_MS / 30) + noise(1000, sd)) for sd in (1e-4, 0.05)
    )
    assert max(clean.fractions) > 2 * max(noisy.fractions)
    assert noisy.log_mean_t2_ms == pytest.approx(30, abs=3 * noisy.log_mean_t2_sd_ms)


@pytest.mark.parametrize("fit", [fit_t2, fit_t1, fit_diffusion, t2_distribution])
@pytest.mark.parametrize(
    ("time_ms", "signal"),
    [
        ([], []),
        ([1, 2], [2, 1]),
        ([1] * 12, DELAY_MS),
        (DELAY_MS, TAU_MS[1:]),
        (-DELAY_MS, TAU_MS),
        (DELAY_MS * 1e200, TAU_MS),
        (DELAY_MS, TAU_MS * 1e300),
        (DELAY_MS, np.zeros(12)),
        (DELAY_MS, np.full(12, np.nan)),
    ],
)
def test_hopeless_input_is_refused(fit, time_ms, signal):
    with pytest.raises(InputError):
        fit(time_ms, signal)


@pytest.mark.parametrize("fit", [fit_t2, fit_t1, fit_diffusion])
def test_a_constant_has_no_rate(fit):
    with pytest.raises(InputError, match="do not determine"):
        fit(DELAY_MS, np.ones(12))


@pytest.mark.parametrize(
    "delay_ms",
    [np.geomspace(5, 3000, 14), np.linspace(150, 2500, 12), np.linspace(230, 2500, 12)],
    ids=["a deep dip", "one point before the null", "no dip"],
)
def test_an_inversion_saved_as_magnitudes(delay_ms):
    noise = np.random.default_rng(1).normal(0, 0.002, delay_ms.size)
    fit = fit_t1(delay_ms, np.abs(1 - 2 * np.exp(-delay_ms / 400) + noise))
    assert (fit.recovery, fit.magnitudes) == ("inversion", True)
    assert fit.t1_ms == pytest.approx(400, rel=0.02)


def test_noisy_saturations_are_not_taken_for_magnitudes():
    delay_ms = np.geomspace(5, 3000, 12)
    for noise in np.random.default_rng(2).normal(0, 0.03, (15, 12)):
        assert (
            fit_t1(delay_ms, np.abs(1 - np.exp(-delay_ms / 400) + noise)).recovery == "saturation"
        )


def test_only_a_real_signal_of_the_wrong_sign_is_said_to_be_turned():
    delay_ms = np.geomspace(0.1, 3000, 20)
    mostly_negative = 1 - 2 * np.exp(-delay_ms / 400)
    for factor, is_turned in [(1, False), (1 + 0j, False), (np.exp(2j), False), (-1, True)]:
        warnings = fit_t1(delay_ms, factor * mostly_negative).warnings
        assert any("turned" in warning for warning in warnings) == is_turned


def test_two_t1s_are_noticed_and_one_is_not_taken_for_two():
    delay_ms = np.geomspace(20, 10_000, 10)
    mixed = 1 - 0.55 * np.exp(-delay_ms / 2800) - 0.45 * np.exp(-delay_ms / 350)
    fit = fit_t1(delay_ms, mixed + noise(10, 0.002), recovery="incomplete")
    assert np.array(fit.components) == pytest.approx(np.array([[0.45, 350], [0.55, 2800]]), rel=0.1)
    assert "t1-several" in [notice.code for notice in fit.warnings]
    single = (1 - np.exp(-delay_ms / 800) + noise(10, 0.005, seed) for seed in range(20))
    assert not any(fit_t1(delay_ms, one, recovery="incomplete").components for one in single)


@pytest.mark.parametrize(("baseline", "sign"), [(0.06, 1), (-0.06, 1), (0.06, -1)])
def test_a_constant_baseline_is_found_and_reported(baseline, sign):
    signal = sign * (np.exp(-2.15 * B_MS_PER_UM2) + baseline + noise(12, 0.002))
    for fit in (fit_diffusion(TAU_MS, signal), fit_b_values(B_MS_PER_UM2, signal)):
        assert fit.d0_low_um2_per_ms < 2.15 < fit.d0_high_um2_per_ms
        assert fit.baseline == pytest.approx(baseline, abs=3 * fit.baseline_sd)
        assert "fit-baseline" in [one.code for one in fit.warnings]
    assert abs(fit_diffusion(TAU_MS, signal, baseline="none").d0_um2_per_ms / 2.15 - 1) > 0.1


def test_a_baseline_is_fitted_without_a_warning_when_asked_for():
    fit = fit_t2(ECHO_MS, np.exp(-ECHO_MS / 41) + 0.001, baseline="constant")
    assert (fit.t2_ms, fit.baseline) == pytest.approx((41, 0.001), rel=1e-4)
    assert fit.warnings == []


def test_a_tail_that_decays_is_no_baseline_but_is_warned_of():
    tau_ms = np.linspace(0.05, 1.5, 12)
    signal = 0.7 * np.exp(-22 * tau_ms**3) + 0.3 * np.exp(-1.3 * tau_ms) + noise(12, 0.002)
    fit = fit_diffusion(tau_ms, signal)
    assert fit.baseline is None
    assert "fit-residual-trend" in [one.code for one in fit.warnings]


def test_the_noise_of_magnitudes_lifts_only_the_tail():
    signal = np.hypot(np.exp(-ECHO_MS / 30) + noise(1000, 0.05), noise(1000, 0.05, 1))
    fit = fit_t2(ECHO_MS, signal)
    assert fit.t2_ms == pytest.approx(30, rel=0.03)
    assert fit.baseline == pytest.approx(0.05 * np.sqrt(np.pi / 2), rel=0.1)  # Rayleigh's mean


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_times_in_a_wrong_unit_give_a_d0_that_is_questioned(factor):
    fit = fit_diffusion(factor * TAU_MS, np.exp(-2.15 * B_MS_PER_UM2))
    assert [one.code for one in fit.warnings] == ["fit-d0-unusual"]
