"""Emulsions and porous solids, from spin echoes that the inversion's kernels did not make."""

from types import SimpleNamespace

import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_spin_echoes
from analysis.inversion.materials import _about_choices
from analysis.inversion.model import sample_model
from analysis.inversion.prior import Prior
from analysis.liquids import d0_against_temperature
from analysis.model_choice import OwnModel
from analysis.quantities import headline_quantities
from benchmarks.material_samples import PadeMotion
from hardware_sim.motion import FreeMotion, PoreMotion
from instrument.report.materials import material_verdict

TAU_US, NOISE_SD, T2_MS = np.geomspace(49, 1400, 24), 1e-3, 80.0
OIL = FreeMotion(0.02)
MAYONNAISE = {FreeMotion(1.8): 0.22, OIL: 0.78}
BUTTER = {PoreMotion(2.0, "sphere", 1.4): 0.4, OIL: 0.6}
FINE_BEADS = {PadeMotion(2.3, 1.4, 12.0, 0.01): 1.0}
ROCK = {PadeMotion(2.3, 2.5, 1.5, 2.0): 1.0}


def analysed(pools, d0, model="any", noise_sd=NOISE_SD):
    logs = [[motion.log_signal(tau[None], 15.3)[0] for motion in pools] for tau in TAU_US]
    signal = np.exp(logs).real @ list(pools.values()) * np.exp(-2 * TAU_US / 1000 / T2_MS)
    noisy = np.random.default_rng(1).normal(signal, noise_sd)
    options = AnalysisOptions(d0_um2_per_ms=d0, t2_ms=T2_MS, model=model, effort="live")
    return analyze_spin_echoes(noisy, TAU_US, options, noise_sd)


def holds(result, key, truth):
    found = result.quantities[key]
    return not found.withheld and found.low <= truth <= (found.high or np.inf)


def test_the_default_band_holds_an_emulsions_flat_curve_and_cells_are_beaten():
    flat, result = 0.22 * 1.8 + 0.78 * 0.02, analysed(MAYONNAISE, 1.8)
    assert max(result.d_inst.low) < flat < min(result.d_inst.high)
    assert holds(result, "oil_fraction", 0.78)
    assert max(result.model_evidence, key=result.model_evidence.get) == "emulsion"
    assert analysed(MAYONNAISE, 1.8, "cells").has("model-beaten")


def test_where_oil_and_tiny_pores_look_alike_the_band_holds_both_and_a_note_says_so():
    pores = PoreMotion(2.0, "sphere", 0.2)
    result = analysed({FreeMotion(2.0): 0.7, FreeMotion(0.003): 0.3}, 2.0, noise_sd=5e-3)
    first_ms = result.d_inst.edges_us[1] / 1000
    in_pores = 0.7 * 2.0 + 0.3 * pores.msd_um2(np.array([1000 * first_ms]))[0] / (2 * first_ms)
    assert result.d_inst.low[0] < 0.7 * 2.0 < in_pores < result.d_inst.high[0]
    assert result.has("oil-or-pores")


def test_the_note_names_the_model_whose_draws_lie_closest_together():
    even = np.linspace(0, 1, 401)
    draws = np.concatenate([0.4 + 0.3 * even, 0.4 + 0.04 * even])[:, None]
    solution = SimpleNamespace(draws=draws, d0_draws=np.array([2.0]))
    chances = np.repeat([[1.0, 0, 0], [0, 0, 1.0]], len(even), axis=0)
    (note,) = _about_choices(solution, chances, np.eye(1))
    assert "the model emulsion would narrow it to about 0.401-0.439" in note.text
    assert not _about_choices(solution, np.full(chances.shape, 1 / 3), np.eye(1))


def test_butter_is_oil_and_drops_of_water():
    result = analysed(BUTTER, 2.0, "emulsion")
    assert holds(result, "oil_fraction", 0.6)
    assert holds(result, "drop_radius_um", 1.4)
    assert result.trapped_fraction.value == pytest.approx(0.4, abs=0.05)
    assert [one.key for one in headline_quantities(result)] == ["oil_fraction", "drop_radius_um"]
    assert "water is in drops" in material_verdict(result)
    assert not result.warnings


def test_a_rock_has_a_tortuosity_and_a_surface():
    result = analysed(ROCK, 2.3, "porous")
    assert holds(result, "tortuosity", 2.5)
    assert holds(result, "surface_to_volume_per_um", 1.5)
    assert "tortuosity" in material_verdict(result)
    assert not result.warnings


def test_pores_too_fine_to_see_give_a_tortuosity_and_only_a_bound_on_their_surface():
    chosen, unchosen = (analysed(FINE_BEADS, 2.3, model) for model in ("porous", "any"))
    for result in (chosen, unchosen):
        assert holds(result, "tortuosity", 1.4)
        assert "tortuosity" in material_verdict(result)
        assert not any("free of barriers" in note for note in result.derived.notes)
    assert holds(chosen, "surface_to_volume_per_um", 12.0)
    assert chosen.quantities["surface_to_volume_per_um"].high is None
    assert (chosen.has("d0-too-high"), unchosen.has("d0-too-high")) == (False, True)


def test_pores_too_wide_to_cross_are_said_to_be_so():
    notes = " ".join(analysed({PoreMotion(2.3, "sphere", 5.0): 1.0}, 2.3).derived.notes)
    assert "radii above 2.8 µm" in notes


def test_an_own_model_keeps_to_its_ranges_and_is_weighed_with_the_others():
    pools = [{"kind": "oil", "d_over_d0": (0.005, 0.02)}, {"kind": "closed", "radius_um": (1, 2)}]
    own = OwnModel(based_on="emulsion", pools=pools)
    prior = Prior.spanning(sample_model(own, 2.0), 49, 1400, 2800)
    drawn = prior.pools(prior.draw_mixtures(2000, np.random.default_rng(1))[0])
    radii_um, oil = np.sqrt(2.0 * prior.crossing_ms(drawn)), drawn.open_share[drawn.kind == 0]
    assert np.quantile(radii_um[drawn.kind == 1], [0, 1]) == pytest.approx([1, 2], rel=0.01)
    assert np.quantile(oil, [0, 0.5, 1]) == pytest.approx([0.005, 0.01, 0.02], rel=0.05)
    assert not analysed(BUTTER, 2.0, own).has("model-beaten")
    assert analysed({FreeMotion(2.0): 1.0}, 2.0, own).has("model-beaten")


def test_thick_water_is_not_told_to_take_the_d0_of_pure_water():
    assert not d0_against_temperature(1.8, 25.0, "emulsion")
    assert "unless sugar" in d0_against_temperature(1.8, 25.0)[0].text
    assert "unless" not in d0_against_temperature(3.0, 25.0, "emulsion")[0].text
