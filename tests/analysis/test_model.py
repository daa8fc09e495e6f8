"""A kind of pool is one entry in the model, which the inversion and the designers then know."""

import numpy as np
import pytest

from analysis import Played
from analysis.cycle_information import ExpectedCycleError
from analysis.information import RandomMixtures
from analysis.inversion.model import FREE, GRID_STEP, Material, OpenShare, PoolKind, SampleModel
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Prior
from analysis.inversion.signals import PLACE, PROPERTIES, pool_signals
from sequences.protocol import load_protocol
from sequences.timing import gamma_g_rad_per_um_ms

TWO_LIFETIMES = np.array([0, -6 * GRID_STEP])


def two_modes(log_lifetimes):
    return np.isclose(log_lifetimes[:, None], TWO_LIFETIMES).sum(axis=1) / 2


def model_of(kind):
    return SampleModel((Material("cells", (kind,), living_chance=0.5),))


TWO_SPRINGS = model_of(PoolKind("two springs", 1, OpenShare(), two_modes))


def test_a_new_kind_gives_the_spin_echo_of_its_modes():
    played, d0, tau = Played.spin_echoes([100.0, 400.0]), 2.0, np.array([[0.1], [0.4]])
    prior, pool = Prior.for_steps(TWO_SPRINGS, played), np.zeros((1, PROPERTIES))
    pool[0, PLACE] = 30
    theta = prior.crossings_ms[30] / 2.081576**2 * np.exp(TWO_LIFETIMES)
    # The spin echo of a position that forgets itself exponentially (Klauder and Anderson).
    x = tau / theta
    exponents = d0 * gamma_g_rad_per_um_ms() ** 2 * theta**3
    exponents = exponents * (2 * x - 3 + 4 * np.exp(-x) - np.exp(-2 * x))
    found = pool_signals(pool_tables(played, 15.3, prior, d0), pool, np.log([d0]))
    assert found[0] == pytest.approx(np.exp(-exponents.mean(axis=1)), abs=1e-5)


def test_the_designers_draw_their_samples_from_the_model_that_they_are_handed():
    heights_us, edges_us = load_protocol("paper").heights_us, np.array([0.0, 50, 600])
    late = np.array([1e6, 2e6])
    assert RandomMixtures(heights_us, 50, 2.0, model=TWO_SPRINGS).d_inst(late).max() < 1e-6
    assert RandomMixtures(heights_us, 50, 2.0).d_inst(late).max() > 1

    steps, free = load_protocol("one-minute").steps, model_of(FREE)
    errors = ExpectedCycleError(edges_us, 2.0, 15.3, 8, model=free)(steps, [200])
    assert errors[..., 0] == pytest.approx(errors[..., 1])  # a free liquid has one D for all bins
