import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_decay
from analysis.results import summarise
from benchmarks.scoring import HEIGHTS_US
from benchmarks.truths import membranes, pores

D0 = 2.15
FREE = pores(D0, D0, 1)


def analyze(signal, snr=3000, **options):
    decay = np.random.default_rng(1).normal(signal, 1 / snr)
    options = AnalysisOptions(**{"d0_um2_per_ms": D0, "d0_sd_um2_per_ms": 0} | options)
    return analyze_decay(decay, HEIGHTS_US, options, 1 / snr)


def derive(truth, **options):
    return analyze(truth.decay(HEIGHTS_US), **options).derived


def holds(interval, value):
    return interval.low <= value <= interval.high


def test_the_curves_of_a_sphere():
    truth = pores(D0, 0.65, 1)
    derived, weights, lifetimes_ms = derive(truth), truth.weights, truth.lifetimes_ms
    time_ms = np.array(derived.msd_um2.time_us) / 1000
    left = np.exp(-time_ms[:, None] / lifetimes_ms)
    half_msd = 0.65 * time_ms + (1 - left) @ (weights * lifetimes_ms)
    turns = 2 * np.pi * np.outer(derived.re_d_omega_um2_per_ms.frequency_khz, lifetimes_ms)
    for curve, expected in [
        (derived.d_inst_um2_per_ms, 0.65 + left @ weights),
        (derived.d_um2_per_ms, half_msd / time_ms),
        (derived.msd_um2, 2 * half_msd),
        (derived.re_d_omega_um2_per_ms, 0.65 + turns**2 / (1 + turns**2) @ weights),
    ]:
        assert curve.value == pytest.approx(expected, rel=0.06)
        assert np.mean((curve.low <= expected) & (expected <= curve.high)) > 0.7


@pytest.mark.parametrize(("radius_um", "held"), [(2, 1), (3, 0.6), (5, 1)])
def test_surface_and_pore_size_of_spheres(radius_um, held):
    law = derive(pores(D0, D0 * (1 - held), radius_um)).short_time
    assert holds(law.surface_to_volume_per_um, 3 * held / radius_um)
    assert law.pore_size_um.value == pytest.approx(2 * radius_um / held, rel=0.1)
    assert law.permeability_um_per_ms.low == 0
    assert law.to_us <= 0.08 * 1000 * law.pore_size_um.high**2 / (2 * D0)


def test_kappa_of_membranes_is_a_third_of_their_permeability_or_less():
    derived = derive(membranes(D0, 4, 0.5), snr=10_000)
    law = derived.short_time
    assert holds(law.surface_to_volume_per_um, 2 / 4)
    assert law.permeability_um_per_ms.low > 0
    assert 0.5 / 6 < law.permeability_um_per_ms.value < 0.5 / 3
    assert any("Multiply it by 3" in note for note in derived.notes)


@pytest.mark.parametrize(("radius_um", "held"), [(0.5, 1), (0.8, 0.6), (0.6, 0.3), (0.8, 0.2)])
def test_small_pores_get_a_reason_and_no_surface(radius_um, held):
    truth = pores(D0, D0 * (1 - held), radius_um)
    derived = derive(truth)
    assert derived.short_time is None
    (note,) = (note for note in derived.notes if note.startswith("S/V"))
    assert "too small for this train" in note
    assert "from 49 to at least 98 µs" in note
    left = truth.weights @ np.exp(-0.098 / truth.lifetimes_ms) / (D0 * held)
    stated = int(note.split("has made ")[1].split("%")[0])
    assert stated == pytest.approx(100 * (1 - left), abs=8)


def test_the_papers_method_needs_d0_for_a_surface():
    derived = derive(pores(D0, 0, 2), method="paper", d0_um2_per_ms=None)
    assert derived.short_time is None
    assert any("need a given D0" in note for note in derived.notes)


def test_a_free_liquid_gets_no_structure():
    derived = derive(FREE, d0_um2_per_ms=None)
    assert (derived.short_time, derived.power_law, derived.two_pools) == (None, None, None)
    assert "may be free" in derived.notes[0]
    assert derived.d0_um2_per_ms.value == pytest.approx(D0, rel=0.01)


def test_small_pores_level_off_at_d_infinity_as_one_over_t():
    derived = derive(pores(D0, 0.9, 0.7))
    assert holds(derived.d_infinity_um2_per_ms, 0.9)
    assert derived.d_infinity_um2_per_ms.value == pytest.approx(0.9, rel=0.03)
    assert derived.power_law.exponent.value == pytest.approx(1, abs=0.05)


def test_large_pores_get_no_power_law_and_a_wide_d_infinity():
    derived = derive(pores(D0, 0.9, 4))
    assert derived.power_law is None
    assert any("D∞ too is an extrapolation" in note for note in derived.notes)
    assert holds(derived.d_infinity_um2_per_ms, 0.9)


@pytest.mark.parametrize("d0", [D0, None])
def test_two_pools_are_told_from_one_and_measured(d0):
    signal = 0.65 * FREE.decay(HEIGHTS_US) + 0.35 * pores(D0, 0, 0.9).decay(HEIGHTS_US)
    result = analyze(signal, snr=3000, d0_um2_per_ms=d0)
    pools = result.derived.two_pools
    assert pools.preferred
    assert holds(pools.restricted_fraction, 0.35)
    assert holds(pools.radius_um, 0.9)
    assert pools.radius_um.high - pools.radius_um.low < 0.3
    assert pools.d0_um2_per_ms.value == pytest.approx(D0, rel=0.05)
    assert pools.fitted == pytest.approx(result.decay.corrected, abs=0.002)


def test_one_pool_is_not_taken_for_two():
    derived = derive(pores(D0, 0.9, 1))
    assert derived.two_pools is None
    assert any("No trapped fraction" in note for note in derived.notes)


@pytest.mark.parametrize("count", [1, 2, 41, 1000])
def test_a_band_is_the_central_95_percent_of_its_draws(count):
    draws = np.random.default_rng(count).lognormal(size=(count, 5))
    band = summarise(draws, np.median(draws, axis=0))
    margin = np.subtract(band["high"], np.quantile(draws, 0.975, axis=0))
    assert np.quantile(draws, 0.025, axis=0) - band["low"] == pytest.approx(margin, abs=1e-12)
    assert margin / band["value"] == pytest.approx(margin[0] / band["value"][0])
