import numpy as np
import pytest
from scipy.integrate import quad

from analysis.inversion.prior import library
from analysis.inversion.spheres import sphere_roots
from analysis.kernels import (
    ModeBasis,
    StepBasis,
    bin_means,
    cpmg_shares,
    interval_kernel,
    interval_weighting,
    mode_kernel,
)
from analysis.time_axis import PAPER_BINS_US, default_bins_us, sensitivity
from benchmarks.scoring import HEIGHTS_US
from benchmarks.truths import Truth, membranes, pores

GAMMA_G = 4.0930895
HEIGHTS_MS = HEIGHTS_US / 1000
B_STEPS = 2 / 3 * GAMMA_G**2 * HEIGHTS_MS**3
CHECKED_ECHOES = np.array([5, 10, 13, 15, 18, 20]) - 1


@pytest.mark.parametrize(
    ("radius_um", "expected"),
    [
        (1, [0.959, 0.780, 0.612, 0.536, 0.358, 0.280]),
        (2, [0.945, 0.638, 0.354, 0.265, 0.070, 0.032]),
    ],
)
def test_whole_waveform_gives_the_check_values_of_a_sphere(radius_um, expected):
    sphere = pores(2.15, 0, radius_um)
    signal = np.exp(-mode_kernel(HEIGHTS_MS, sphere.lifetimes_ms, 15.3) @ sphere.weights)
    assert signal[CHECKED_ECHOES] == pytest.approx(expected, abs=6e-4)
    assert sphere.decay(HEIGHTS_US)[CHECKED_ECHOES] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        (pores(2.15, 2.15, 1), [0.936, 0.566, 0.265, 0.178, 0.026, 0.009]),
        (pores(2.15, 0, 1), [0.969, 0.830, 0.693, 0.627, 0.456, 0.376]),
        (pores(2.15, 0, 2), [0.951, 0.685, 0.435, 0.341, 0.124, 0.070]),
    ],
)
def test_the_papers_kernel_gives_its_check_values(truth, expected):
    edges_us = np.linspace(0, 660, 1321)
    steps = interval_kernel(HEIGHTS_MS, edges_us / 1000, 15.3) @ truth.bin_means(edges_us)
    assert np.exp(-steps.cumsum())[CHECKED_ECHOES] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize("lifetime_ms", [1e-3, 0.03, 0.4, 10.0, 130.0])
def test_the_recursion_equals_the_sum_over_pairs_of_jumps(lifetime_ms):
    lifetimes = np.array([lifetime_ms])
    by_pairs = -np.log(Truth(1, 0, np.ones(1), lifetimes).decay(HEIGHTS_US, 7.0))
    assert mode_kernel(HEIGHTS_MS, lifetimes, 7.0)[:, 0] == pytest.approx(by_pairs, rel=1e-5)


def test_a_mode_that_never_fades_is_free_diffusion():
    kernel = mode_kernel(HEIGHTS_MS, np.array([1e3]), 15.3)
    assert kernel[:, 0] == pytest.approx(B_STEPS.cumsum(), rel=1e-3)


def test_a_fast_mode_is_motional_narrowing():
    lifetime_ms = 1e-4
    expected = GAMMA_G**2 * lifetime_ms**2 * 2 * HEIGHTS_MS.cumsum()
    kernel = mode_kernel(HEIGHTS_MS, np.array([lifetime_ms]), 15.3)
    assert kernel[:, 0] == pytest.approx(expected, rel=5e-3)


def test_the_weighting_is_continuous_ends_at_2h_and_integrates_to_b():
    def weighting(time_ms):
        return interval_weighting(np.array([0.1]), np.array([time_ms])).item()

    assert weighting(0.1 - 1e-9) == pytest.approx(weighting(0.1 + 1e-9))
    assert weighting(0.2) == weighting(0.3) == 0
    assert quad(weighting, 0, 0.2, points=[0.1])[0] == pytest.approx(2 / 3 * 0.1**3)


def test_bins_that_end_early_still_share_out_all_of_b():
    kernel = interval_kernel(HEIGHTS_MS, np.array([0, 0.05, 0.1]), 15.3)
    assert kernel.sum(axis=1) == pytest.approx(B_STEPS, rel=1e-6)


def test_bin_means_and_spectrum_of_a_mode():
    basis = ModeBasis(np.array([0.2]))
    mean = quad(lambda t: np.exp(-t / 0.2), 0.1, 0.3)[0] / 0.2
    assert bin_means(basis, np.array([0.1, 0.3]))[:, 0] == pytest.approx([1, mean])
    assert basis.spectrum(np.array([0, 5, 1e9]))[1] == pytest.approx([0, 0.5, 1])


def test_fine_steps_agree_with_the_mode_that_they_follow():
    mode, steps = ModeBasis(np.array([0.1])), StepBasis(np.linspace(0, 2, 4001))
    heights = bin_means(mode, steps.edges_ms)[1]
    for name, at in [("d_inst", [0.03, 0.2]), ("integral", [0.03, 0.2]), ("spectrum", [3.0, 30.0])]:
        found = heights @ getattr(steps, name)(np.array(at))
        assert found == pytest.approx(getattr(mode, name)(np.array(at))[1], rel=5e-3)


def test_sphere_roots_are_the_tabulated_ones():
    assert sphere_roots(3) == pytest.approx([2.081576, 5.940370, 9.205840], abs=1e-6)


def test_the_truths_start_at_d0_and_membranes_end_at_their_series_resistance():
    stack = membranes(2.0, 1.0, 0.5)
    across = 1 / (1 / 2.0 + 1 / (0.5 * 1.0))
    assert stack.d_infinity == pytest.approx((2 * 2.0 + across) / 3)
    for truth in (stack, pores(2.0, 0.5, 1, "slab"), pores(2.0, 0.5, 1, "cylinder")):
        assert truth.d_infinity + truth.weights.sum() == pytest.approx(2.0, rel=5e-3)


def test_every_spectrum_of_the_prior_is_a_share_out():
    spectra = library(4096).spectra
    assert spectra.min() >= 0
    assert spectra.sum(axis=1) == pytest.approx(1)


def test_default_bins_are_the_papers_and_stretch_with_the_train():
    assert default_bins_us(HEIGHTS_US) == PAPER_BINS_US
    assert default_bins_us(10 * HEIGHTS_US) == pytest.approx(10 * np.array(PAPER_BINS_US))


def test_the_papers_train_sees_about_50_to_500_us():
    seen = sensitivity(HEIGHTS_US)
    assert (seen.from_us, seen.to_us) == pytest.approx((50, 500), rel=0.1)


@pytest.mark.parametrize("lifetime_ms", [0.003, 0.05, 0.4, 1e5])
def test_a_long_cpmg_feels_a_mode_as_the_whole_waveform_does(lifetime_ms):
    lifetimes = np.array([lifetime_ms])
    whole = Truth(1, 0, np.ones(1), np.minimum(lifetimes, 50)).decay(np.full(60, 50.0), 15.3)
    free_step = 2 / 3 * GAMMA_G**2 * 0.05**3
    expected = np.log(whole[-3] / whole[-1]) / (2 * free_step)
    assert cpmg_shares(0.05, lifetimes) == pytest.approx([expected], rel=2e-3)
