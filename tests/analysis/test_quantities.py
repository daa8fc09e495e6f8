"""The table of quantities: values, ranges, bounds and reasons."""

import json
import math

import numpy as np
import pytest

from analysis import AnalysisOptions, DiffusionResult, analyze_decay, analyze_spin_echoes
from analysis.quantities import QUANTITIES, Quantity, headline_quantities, with_quantities
from benchmarks.mixtures import D0, table, train_heights_us
from instrument.report.words import estimate_words, headline_rows

CELLS = table()[1]  # 70 % free, 30 % in spheres of 1 µm
TAU_US = np.linspace(50, 1500, 30)
STAY = Quantity("stay_ms", "Stay", "ms", withheld="Nothing stays.", scale="log")
SHARE = Quantity("share", "Share", "", scale="share")
OPTIONS = AnalysisOptions(d0_um2_per_ms=D0)


@pytest.fixture(scope="module")
def cells():
    echoes = np.array([CELLS.decay([tau_us]).item() for tau_us in TAU_US])
    return analyze_spin_echoes(np.random.default_rng(1).normal(echoes, 1e-3), TAU_US, OPTIONS, 1e-3)


def between(low, high):
    """Draws whose central 95 % has these ends."""
    return np.interp(np.linspace(0, 1, 2001), [0.025, 0.975], [low, high])


def test_the_slow_fraction_is_the_liquid_in_cells_and_stands_in_the_headline(cells):
    slow = cells.quantities["slow_fraction"]
    assert slow.low < 0.3 < slow.high < slow.low + 0.2
    assert ("Slow fraction", estimate_words(slow)) in [
        (name, words.split(";")[0].removesuffix(", weighted by T1"))
        for name, words in headline_rows(cells)
    ]
    mean = cells.quantities["mean_d_inst_um2_per_ms"]
    assert mean.low < CELLS.bin_means([0, cells.d_inst.edges_us[-1]])[0] < mean.high


def test_json_holds_numbers_or_a_reason_for_every_key_and_reads_back(cells):
    stored = json.loads(cells.model_dump_json())
    assert list(stored["quantities"]) == list(QUANTITIES)
    d0 = stored["quantities"]["d0_um2_per_ms"]
    expected = stored["derived"]["d0_um2_per_ms"] | {"unit": "µm²/ms", "vague": False}
    assert d0.items() >= expected.items()
    assert list(stored["quantities"]["t1_ms"]) == ["withheld"]
    assert DiffusionResult.model_validate(stored).quantities == cells.quantities


def test_an_older_result_gives_what_stands_in_its_places(cells):
    older = DiffusionResult.model_validate(cells.model_dump(exclude={"quantities"}))
    assert QUANTITIES["trapped_fraction"].estimate(older).interval == cells.derived.trapped.fraction
    assert "analyse it again" in QUANTITIES["slow_fraction"].estimate(older).withheld


def test_an_uncalibrated_train_gives_no_slow_fraction():
    heights_us = train_heights_us("interleaved-20")
    found = analyze_decay(CELLS.decay(heights_us), heights_us, OPTIONS, 1e-2)
    assert "calibration" in found.quantities["slow_fraction"].withheld
    assert QUANTITIES["slow_fraction"] not in headline_quantities(found)


@pytest.mark.parametrize(
    ("quantity", "draws", "words"),
    [
        (SHARE, between(0.4, 0.5), "0.450 (0.400 to 0.500)"),
        (SHARE, between(0.05, 0.45), "0.0500 to 0.450"),
        (STAY, between(100, 300), "200 ms (100 to 300)"),
        (STAY, between(100, 500), "100 to 500 ms"),
        (STAY, between(800, 5000), "at least 800 ms"),
        (STAY, between(3000, 5000), "at least 2000 ms"),
        (STAY, np.repeat([900, math.inf], 50), "at least 900 ms"),
        (STAY, between(0.001, 10), "at most 10.0 ms"),
        (STAY, between(0.001, 5000), ""),
        (STAY, np.repeat([100, math.nan], 50), ""),
    ],
)
def test_a_wide_interval_is_a_range_and_an_open_one_a_bound(quantity, draws, words):
    found = quantity.summarised(draws, resolved=(0.01, 2000))
    assert estimate_words(found) == words
    assert bool(found.withheld) is not bool(words)
    assert (found.value is None) is (not words or words.startswith("at "))


def test_another_analysis_supplies_a_quantity_to_a_result_without_a_curve(cells, monkeypatch):
    monkeypatch.setitem(QUANTITIES, STAY.key, STAY)
    bare = cells.model_copy(update={"usable": False, "quantities": {}})
    found = with_quantities(bare, supplied={STAY.key: between(100, 300)})
    given = {key: one.value for key, one in with_quantities(found).quantities.items() if one.value}
    assert given == {STAY.key: pytest.approx(200)}
