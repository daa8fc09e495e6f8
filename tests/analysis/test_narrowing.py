"""How far the data narrowed the prior."""

import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_decay, analyze_spin_echoes
from analysis.narrowing import narrowing
from benchmarks.mixtures import D0, table, train_heights_us

EVEN = np.linspace(0, 1, 4001)
OPTIONS = AnalysisOptions(d0_um2_per_ms=D0, keep_draws=True)


@pytest.mark.parametrize(
    ("posterior", "prior", "in_logs", "expected"),
    [
        (0.4 + 0.1 * EVEN, EVEN, False, (0.9, False)),
        (0.1 + 0.7 * EVEN, EVEN, False, (0.3, True)),
        (2 * EVEN - 0.5, EVEN, False, (0, True)),
        (3 + EVEN, EVEN, False, (0, False)),  # as wide as before, but the data moved it
        (10**EVEN, 10_000**EVEN, True, (0.75, False)),
        (0.1 * EVEN, EVEN.round(1), True, (0.905, False)),  # zero has no logarithm
        (0.2 * EVEN, np.append(EVEN, [np.nan] * 9000), False, (0.8, False)),
        (EVEN, np.append(EVEN, [np.inf] * 900), False, (1, False)),
        (0 * EVEN, 0 * EVEN, False, (0, True)),
        (EVEN, np.append(EVEN[:5], [np.nan] * 900), False, (np.nan, False)),
    ],
)
def test_it_is_the_part_of_the_priors_interval_that_is_gone(posterior, prior, in_logs, expected):
    assert narrowing(posterior, prior, in_logs) == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_echoes_that_feel_no_diffusion_leave_the_prior_as_it_was():
    """The sampler must then find the prior by itself, which checks the draws that are shown."""
    heights_us = train_heights_us("interleaved-20")
    echoes = np.random.default_rng(0).normal(1, 0.02, len(heights_us))
    result = analyze_decay(echoes, heights_us, OPTIONS.changed(gradient_t_per_m=0.2), 0.02)
    assert all(result.prior.mostly_prior)
    assert max(result.prior.narrowed) < 0.15
    after, before = (result.kept_draws[name].d_inst for name in ("posterior", "prior"))
    assert after.mean(axis=0) == pytest.approx(before.mean(axis=0), abs=0.08 * D0)
    assert result.quantities["d_infinity_um2_per_ms"].mostly_prior


def test_clear_echoes_narrow_every_quantity_but_the_d0_that_was_given():
    tau_us = np.linspace(50, 1500, 30)
    echoes = np.array([table()[1].decay([tau]).item() for tau in tau_us])
    echoes = np.random.default_rng(1).normal(echoes, 1e-3)
    result = analyze_spin_echoes(echoes, tau_us, OPTIONS.changed(d0_sd_um2_per_ms=0.002), 1e-3)
    given = {key: one for key, one in result.quantities.items() if not one.withheld}
    assert {"slow_fraction", "trapped_fraction", "radius_um"} <= given.keys()
    assert [key for key, one in given.items() if one.narrowed is None] == []
    assert (given["d0_um2_per_ms"].mostly_prior, given["radius_um"].mostly_prior) == (True, False)
    assert min(result.prior.narrowed) > 0.7
    for key, estimate in given.items():
        if estimate.interval:
            ends = np.nanquantile(result.kept_draws["posterior"].quantities[key], [0.025, 0.975])
            assert ends == pytest.approx([estimate.low, estimate.high], rel=0.003), key
    assert result.kept_draws["prior"].quantities["d0_um2_per_ms"].std() == pytest.approx(0.002, 0.1)
    assert "kept_draws" not in result.model_dump_json()
