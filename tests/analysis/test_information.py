import numpy as np
import pytest

from analysis.information import ExpectedError, RandomMixtures, alike_groups
from sequences.protocol import load_protocol
from sequences.timing import b_values_ms_per_um2, echo_times_us

PAPER_US = np.array(load_protocol("paper").heights_us)
INTERLEAVED_US = np.array(load_protocol("interleaved-20").heights_us)


def test_quick_decays_are_close_to_the_inversions_own():
    mixtures = RandomMixtures(INTERLEAVED_US, 300, 2.15, t2_ms=40)
    misses = np.abs(mixtures.quick_decays(INTERLEAVED_US) - mixtures.exact_decays()).max(axis=1)
    assert np.quantile(misses, 0.25) < 1e-5  # those with no closed pore
    assert np.quantile(misses, 0.9) < 0.05


def test_the_free_liquids_among_the_mixtures_decay_as_they_must():
    mixtures = RandomMixtures(PAPER_US, 300, 1.0, t2_ms=40, gradient_t_per_m=10)
    truths = mixtures.d_inst(np.array([0.0, 1, 1e4]))
    free = np.isclose(truths[:, 0], truths[:, 1])
    b_values, times_ms = b_values_ms_per_um2(PAPER_US, 10), echo_times_us(PAPER_US) / 1000
    expected = np.exp(-truths[free, :1] * b_values - times_ms / 40)
    misses = np.abs(mixtures.quick_decays(PAPER_US)[free] - expected).max(axis=1)
    assert np.count_nonzero(misses < 1e-5) >= 10  # the others have several pools, or their own T2


def test_trains_are_ranked_as_weighing_many_samples_by_their_likelihood_ranks_them():
    library, trials = (RandomMixtures(PAPER_US, n, 2.15, seed=n) for n in (10_000, 200))
    edges_us = np.cumsum([0.0, 50, 50, 50, 50, 75, 75, 125, 139])

    def by_weighing(heights_us):
        shapes = library.quick_decays(heights_us)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        data = np.random.default_rng(0).normal(trials.quick_decays(heights_us), 1 / 100)
        log_weights = (100 * data @ shapes.T) ** 2 / 2
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        found = weights @ library.d_inst(edges_us) / weights.sum(axis=1, keepdims=True)
        return np.sqrt(((found - trials.d_inst(edges_us)) ** 2).mean(axis=1)).mean() / 2.15

    expected = ExpectedError(PAPER_US, 2.15, 100)
    gain = expected(PAPER_US) / expected(INTERLEAVED_US)
    assert gain > 1.4
    assert gain == pytest.approx(by_weighing(PAPER_US) / by_weighing(INTERLEAVED_US), rel=0.2)


def test_noise_relaxation_and_uncorrected_pulses_each_raise_the_error():
    expected = ExpectedError(PAPER_US, 2.15, 200)
    least = expected(INTERLEAVED_US)
    assert ExpectedError(PAPER_US, 2.15, 50)(INTERLEAVED_US) > 1.2 * least
    assert ExpectedError(PAPER_US, 2.15, 200, t2_ms=3)(INTERLEAVED_US) > 1.1 * least
    assert expected(INTERLEAVED_US, lambda d: 0.98 ** np.arange(20)) > 1.1 * least
    assert expected(INTERLEAVED_US, lambda d: np.ones(20)) == pytest.approx(least)


def test_groups_gather_like_curves():
    curves = np.outer([3.0, 0.1, 2.1, 1.0, 0.0, 3.1, 1.1, 2.0], [1, 2])
    assert alike_groups(curves, 2).tolist() == [[4, 1], [3, 6], [7, 2], [0, 5]]
