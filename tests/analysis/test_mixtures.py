import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_decay, analyze_spin_echoes
from analysis.inversion.spheres import sphere_echoes
from benchmarks.mixtures import D0, Mixture, Part, short_t2, table, train_heights_us
from benchmarks.pools import FreePool, PorePool
from sequences.errors import InputError

PAPER, INTERLEAVED = train_heights_us("paper"), train_heights_us("interleaved-20")
WATER = Mixture("water", (Part(1, FreePool(D0)),))
CELLS = table()[1]  # 70 % free, 30 % in spheres of 1 µm
GAMMA_G = 4.0930895
TAU_US = np.linspace(50, 3300, 22)


def analyze(mixture, snr, seed=1, heights_us=INTERLEAVED, **options):
    decay = np.random.default_rng(seed).normal(mixture.decay(heights_us), 1 / snr)
    options = AnalysisOptions(**{"d0_um2_per_ms": D0} | options)
    return analyze_decay(decay, heights_us, options, 1 / snr)


def error(result, mixture):
    misses = result.d_inst.value - mixture.bin_means(result.d_inst.edges_us)
    return np.sqrt(np.mean(misses**2)) / D0


def covered(result, mixture):
    truth = mixture.bin_means(result.d_inst.edges_us)
    return np.mean((result.d_inst.low <= truth) & (truth <= result.d_inst.high))


def spin_echoes(mixture):
    return np.array([mixture.decay([tau_us]).item() for tau_us in TAU_US])


@pytest.mark.parametrize("radius_um", [0.5, 1, 2, 5])
def test_exact_spheres_agree_with_the_emulators(radius_um):
    sphere = Mixture("sphere", (Part(1, PorePool(D0, radius_um)),))
    strength, crossing_us = GAMMA_G * radius_um**3 / D0, 1000 * radius_um**2 / D0
    train = sphere_echoes(strength, PAPER[:, None] / crossing_us)[:, 0]
    assert train == pytest.approx(sphere.decay(PAPER), abs=1e-3)
    singles = sphere_echoes(strength, TAU_US[:, None] / crossing_us, np.ones(22, int))[:, 0]
    assert singles == pytest.approx(spin_echoes(sphere), abs=1e-3)


@pytest.mark.parametrize("mixture", table()[:5], ids=lambda mixture: mixture.name)
def test_mixtures_are_recovered_and_more_scans_help(mixture):
    rough, fine = (
        [analyze(mixture, snr, seed, derived=False) for seed in range(3)] for snr in (50, 1000)
    )
    errors = [np.mean([error(result, mixture) for result in each]) for each in (rough, fine)]
    assert errors[1] < min(0.015, errors[0] / 2)
    assert np.mean([covered(result, mixture) for result in rough + fine]) > 0.8


def test_the_trapped_fraction_and_its_radius():
    trapped = analyze(CELLS, 1000).derived.trapped
    assert trapped.fraction.low < 0.3 < trapped.fraction.high < trapped.fraction.low + 0.15
    assert trapped.radius_um.low < 1 < trapped.radius_um.high < 1.5
    assert trapped.spread.edges_um[2:4] == [0.7, 1.4]
    assert trapped.spread.value == pytest.approx([0, 0, 0.3, 0], abs=0.05)


def test_no_trapped_fraction_without_the_data_for_it():
    for result in (
        analyze(WATER, 1000),
        analyze(table()[0], 15),
        analyze(CELLS, 500, method="paper"),
    ):
        assert result.derived.trapped is None
        assert any("No trapped fraction" in note for note in result.derived.notes)


@pytest.mark.parametrize("factor", [0.96, 1, 1.04])
@pytest.mark.parametrize("heights_us", [PAPER, INTERLEAVED], ids=["paper", "interleaved"])
def test_water_stays_free_with_a_textbook_d0(factor, heights_us):
    result = analyze(WATER, 1000, 2, heights_us, d0_um2_per_ms=factor * D0)
    assert result.verdict == "free"
    assert error(result, WATER) < 0.015


def test_the_uncertainty_of_d0_reaches_the_result():
    def d0_width(**options):
        d0 = analyze(CELLS, 30, **options).derived.d0_um2_per_ms
        return d0.high - d0.low

    assert d0_width(d0_sd_um2_per_ms=0.3) > 2 * d0_width(d0_sd_um2_per_ms=0.01)
    with pytest.raises(InputError, match="not in per cent"):
        AnalysisOptions().changed(d0_um2_per_ms=D0, d0_sd_um2_per_ms=3)


def test_two_free_liquids_are_a_mixture_and_not_restricted():
    liquids = Mixture("two", (Part(0.6, FreePool(D0)), Part(0.4, FreePool(0.4))))
    result = analyze(liquids, 1000)
    assert (result.verdict, result.restricted) == ("mixture", False)
    assert covered(result, liquids) >= 0.75
    assert analyze(CELLS, 1000).verdict == "restricted"


def test_a_pool_of_short_t2_is_named_and_covered():
    result = analyze(short_t2(), 1000)
    assert result.has("short-t2-pool")
    assert covered(result, short_t2()) >= 0.75


def test_pools_that_differ_in_t2_stay_inside_the_band():
    parts = (CELLS.parts[0]._replace(t2_ms=300), CELLS.parts[1]._replace(t2_ms=25))
    mixture = Mixture("two T2", parts)
    assert covered(analyze(mixture, 1000, t2_ms=mixture.t2_ms), mixture) >= 0.75


def test_the_papers_method_copes_with_interleaved_heights():
    sphere = Mixture("sphere", (Part(1, PorePool(D0, 2)),))
    # Each interval as a spin echo of its own is what that method assumes.
    decay = np.cumprod([sphere.decay([height_us]).item() for height_us in INTERLEAVED])
    options = AnalysisOptions(method="paper", d0_um2_per_ms=D0)
    assert error(analyze_decay(decay, INTERLEAVED, options, 1e-3), sphere) < 0.07


def test_spin_echoes_in_any_order_give_the_small_pores():
    signal = np.random.default_rng(1).normal(spin_echoes(CELLS), 1e-3)
    options = AnalysisOptions(d0_um2_per_ms=D0, t2_ms=1e6)
    result = analyze_spin_echoes(signal, TAU_US, options)
    assert analyze_spin_echoes(signal[::-1], TAU_US[::-1], options) == result
    assert (result.verdict, result.warnings) == ("restricted", [])
    # Such a tail shows R⁴ over the D0 inside, which may be as low as a fifth of the solvent's.
    radius_um = result.derived.trapped.radius_um
    assert 0.6 < radius_um.low < 1 < radius_um.high < 1.1
    assert radius_um.value == pytest.approx(1, rel=0.2)
    assert result.derived.trapped.fraction.value == pytest.approx(0.3, abs=0.03)
    with pytest.raises(InputError, match="for echo trains"):
        analyze_spin_echoes(signal, TAU_US, options.changed(method="paper"))


def measured(path, **options):
    tau_ms, signal = np.loadtxt(path, delimiter=",", skiprows=1).T
    return analyze_spin_echoes(
        signal, 1000 * tau_ms, AnalysisOptions(d0_um2_per_ms=2.17, **options)
    )


@pytest.mark.parametrize("name", ["cord1", "cord2"])
def test_measured_spinal_cords_are_fitted_and_restricted(shared_data, name):
    result = measured(shared_data / "spinal-cord" / f"{name}.csv", t2_ms=163)
    misfit = np.subtract(result.decay.fitted, result.decay.corrected) / result.decay.corrected[0]
    assert np.sqrt(np.mean(misfit**2)) < 0.003
    assert result.restricted


def test_measured_cerebrospinal_fluid_is_not_restricted(shared_data):
    result = measured(shared_data / "mouse-spin-echo" / "acsf-25C.csv")
    assert not result.restricted
    assert result.d_inst.value == pytest.approx([2.169] * 8, rel=0.05)
