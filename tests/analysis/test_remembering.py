"""Draws are shared by analyses of the very same echoes, and by no others."""

from unittest import mock

import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_decay
from analysis.inversion import remembering
from benchmarks.scoring import HEIGHTS_US, noisy_decays
from benchmarks.truths import pores

DECAY = noisy_decays(pores(2.15, 0.9, 1), 100, 1, np.random.default_rng(7))[0]


def analyze(decay=DECAY, heights_us=HEIGHTS_US, noise_sd=0.01, **changes):
    options = {"d0_um2_per_ms": 2.15, "effort": "live"} | changes
    return analyze_decay(decay, heights_us, AnalysisOptions(**options), noise_sd)


@pytest.fixture
def sampler():
    """Counts its calls, from after a first analysis."""
    remembering._drawn.cache_clear()
    analyze()
    with mock.patch.object(remembering, "draw_families", wraps=remembering.draw_families) as spy:
        yield spy


def test_other_bins_need_no_new_draws_and_give_what_new_ones_would(sampler, request):
    remembered = analyze(bins_us=(100, 200))
    assert sampler.call_count == 0
    request.getfixturevalue("drawn_afresh")
    assert analyze(bins_us=(100, 200)) == remembered


@pytest.mark.parametrize(
    "change",
    [
        {"decay": DECAY + 1e-12 * (np.arange(len(DECAY)) == 5)},
        {"heights_us": np.add(HEIGHTS_US, 0.001)},
        {"noise_sd": 0.0101},
        {"d0_um2_per_ms": 2.1501},
        {"gradient_t_per_m": 15.301},
        {"t2_ms": 500},
        {"effort": "final"},
        {"seed": 1},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_least_change_is_drawn_anew(sampler, change):
    analyze(**change)
    assert sampler.call_count == 1
