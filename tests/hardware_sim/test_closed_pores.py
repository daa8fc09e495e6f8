"""Exact pores, against walkers and closed forms."""

import numpy as np
import pytest

from hardware_sim.closed_pores import pore_msd_um2, pore_signal
from hardware_sim.motion import SphereMotion
from hardware_sim.walks import Cylinder, Slab, Sphere, random_walk
from sequences.errors import InputError
from sequences.timing import b_values_ms_per_um2

D0, GRADIENT = 2.15, 15.3
HEIGHTS_US = np.array([49, 105.3, 287, 63, 400])


@pytest.mark.parametrize(
    ("shape", "geometry"),
    [
        ("slab", Slab(width_um=3)),
        ("cylinder", Cylinder(radius_um=1.5)),
        ("sphere", Sphere(radius_um=1.5)),
    ],
)
def test_echoes_and_displacements_are_those_of_walkers(shape, geometry):
    walk = random_walk(geometry, D0, HEIGHTS_US, walkers=30_000)
    signal = pore_signal(shape, 1.5, D0, HEIGHTS_US, GRADIENT)
    assert np.abs((signal - walk.signal) / walk.signal_standard_error).max() < 4
    msd_um2 = pore_msd_um2(shape, 1.5, D0, walk.time_us[20::50])
    assert msd_um2 == pytest.approx(walk.msd_um2[20::50], rel=0.03)


def test_a_long_spin_echo_follows_the_walkers_and_not_the_gaussian_phase():
    tau_us = np.array([800.0])
    walk = random_walk(Sphere(radius_um=1.5), D0, tau_us, walkers=60_000)
    gaussian = np.exp(SphereMotion(D0, 0, 1.5).log_signal(tau_us, GRADIENT).real)
    exact = pore_signal("sphere", 1.5, D0, tau_us, GRADIENT)
    assert exact == pytest.approx(walk.signal, abs=0.009)
    assert abs(exact - gaussian) > 0.02


@pytest.mark.parametrize(
    ("shape", "factor"), [("slab", 2 / 15), ("cylinder", 7 / 96), ("sphere", 8 / 175)]
)
def test_small_pores_decay_at_neumans_rate(shape, factor):
    early = pore_signal(shape, 0.2, D0, np.array([3000.0]), GRADIENT)
    late = pore_signal(shape, 0.2, D0, np.array([5000.0]), GRADIENT)
    rate_per_ms = factor * 4.0930895**2 * 0.2**4 / D0
    assert np.log(early / late) / 4 == pytest.approx(rate_per_ms, rel=1e-3)


def test_a_large_pore_is_nearly_free_and_a_huge_one_is_refused():
    heights_us = np.full(10, 200.0)
    attenuation = -np.log(pore_signal("sphere", 8, D0, heights_us, GRADIENT))
    assert attenuation == pytest.approx(0.94 * D0 * b_values_ms_per_um2(heights_us), rel=0.04)
    with pytest.raises(InputError, match="too large"):
        pore_signal("sphere", 100, D0, heights_us, GRADIENT)
