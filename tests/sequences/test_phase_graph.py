import itertools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sequences.coherence.phase_graph import (
    TooManyPathwaysError,
    follow_pathways,
    ideal_train_amplitudes,
    to_ticks,
)
from sequences.errors import InputError
from sequences.protocol import Protocol

PAPER_US = np.array(Protocol().heights_us)
GAMMA_G = 4.09308946783

# Three independent phase-graph programs agree on these.
AT_160_DEG = [
    0.967110, 0.932333, 0.894361, 0.843613, 0.803698, 0.724500, 0.677058, 0.620981, 0.524341,
    0.417214, 0.344915, 0.236038, 0.179545, 0.157728, 0.113511, 0.0467519, 0.0298635, 0.0150299,
    0.00895317, 0.00493921,
]  # fmt: skip


def last_echo_by_listing_pathways(heights_us, flip_deg, d):
    """In-phase magnetisation keeps its sense with cos², reverses with sin², or is stored."""
    flip = math.radians(flip_deg)
    keep, swap, store = math.cos(flip / 2) ** 2, math.sin(flip / 2) ** 2, math.sin(flip)
    transfer = {
        (1, 1): keep, (1, -1): swap, (1, 0): -0.5j * store,
        (-1, -1): keep, (-1, 1): swap, (-1, 0): 0.5j * store,
        (0, 0): math.cos(flip), (0, 1): -1j * store, (0, -1): 1j * store,
    }  # fmt: skip
    gaps_us = np.convolve(heights_us, [1, 1]).tolist()
    total = 0
    for start, *middle in itertools.product((1, -1), *[(1, 0, -1)] * (len(heights_us) - 1)):
        senses = (start, *middle, 1)
        orders_us = np.cumsum([0, *np.multiply(senses, gaps_us)])
        if orders_us[-1] == 0:
            before, after = orders_us[:-1], orders_us[1:]
            b = GAMMA_G**2 * 1e-9 * (before**2 + before * after + after**2) @ gaps_us / 3
            total += math.prod(map(transfer.get, itertools.pairwise(senses))) * math.exp(-b * d)
    return total.real


def test_perfect_pulses_give_the_free_decay():
    b = np.cumsum(2 / 3 * GAMMA_G**2 * (PAPER_US / 1000) ** 3)
    assert ideal_train_amplitudes(PAPER_US, 180, 2.15) == pytest.approx(np.exp(-2.15 * b), 1e-9)


def test_160_degree_pulses_give_the_known_values():
    assert ideal_train_amplitudes(PAPER_US, 160, 2.15) == pytest.approx(AT_160_DEG, rel=4e-6)


@pytest.mark.parametrize(
    "heights_us",
    [[100] * 7, [49, 98, 49, 147, 49, 98, 196], [200, 50, 150, 25, 75, 300], [60.25, 120.5, 60.25]],
)
def test_pathways_that_meet_add_up(heights_us):
    expected = last_echo_by_listing_pathways(heights_us, 110, 1.3)
    assert ideal_train_amplitudes(heights_us, 110, 1.3)[-1] == pytest.approx(expected, abs=1e-9)


def test_a_stimulated_echo_has_its_closed_form():
    tau_ms, storage_ms, d, t1_ms, t2_ms = 0.1, 3.0, 1.5, 20.0, 2.0
    tau, storage = to_ticks([1000 * tau_ms, 1000 * storage_ms])
    schedule = np.array([[0, 0, 1, 0], [tau, 0, 1, 0], [tau + storage, 0, tau, tau]])
    quarter_turn = Rotation.from_rotvec([[90, 0, 0]], degrees=True).as_matrix()[None]
    echoes = follow_pathways(
        schedule, quarter_turn, np.ones(1), d_um2_per_ms=d, gradient_t_per_m=15.3, tolerance=0,
        t1_ms=t1_ms, t2_ms=t2_ms,
    )  # fmt: skip
    b = (GAMMA_G * tau_ms) ** 2 * (storage_ms + 2 * tau_ms / 3)
    expected = 0.5 * math.exp(-b * d - storage_ms / t1_ms - 2 * tau_ms / t2_ms)
    assert np.abs(echoes.values).ravel() == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-2, 0.5])
@pytest.mark.parametrize("heights_us", [PAPER_US, [70] * 200], ids=["paper", "cpmg"])
def test_pruning_stays_within_its_bound(heights_us, tolerance):
    flips_deg = [60, 120, 160]
    exact = ideal_train_amplitudes(heights_us, flips_deg, 0.5, tolerance=0)
    pruned = ideal_train_amplitudes(heights_us, flips_deg, 0.5, tolerance=tolerance)
    assert 0 < np.linalg.norm(pruned - exact, axis=0).max() <= tolerance


def test_flips_and_diffusivities_run_together():
    together = ideal_train_amplitudes(PAPER_US, [140, 160, 170], [0.121, 2.15])
    assert together.shape == (3, 2, 20)
    assert together[1, 1] == pytest.approx(AT_160_DEG, rel=4e-6)


def test_a_long_cpmg_without_diffusion_settles_at_the_sine_of_half_the_flip():
    amplitudes = ideal_train_amplitudes([50] * 2000, 100, 0)
    assert amplitudes[-200:].mean() == pytest.approx(math.sin(math.radians(50)), abs=1e-4)


@pytest.mark.parametrize("heights_us", [[], [49, 0], [49, -7], [math.nan], [1e30]])
def test_impossible_heights_are_refused(heights_us):
    with pytest.raises(InputError, match="positive heights"):
        ideal_train_amplitudes(heights_us, 160, 1)


def test_pathways_beyond_the_limit_are_refused():
    heights_us = np.random.default_rng(0).uniform(50, 300, 20_000)
    with pytest.raises(TooManyPathwaysError, match="common step"):
        ideal_train_amplitudes(heights_us, 120, 0)
