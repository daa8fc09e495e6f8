"""The mixtures on which the analysis is judged, against independent figures and closed forms."""

import math

import numpy as np
import pytest

from benchmarks.mixtures import Mixture, Part, random_mixtures, short_t2, table
from benchmarks.pools import FreePool, PorePool
from sequences.protocol import Protocol
from sequences.timing import b_values_ms_per_um2

PAPER_US = np.array(Protocol().heights_us)
B_VALUES = b_values_ms_per_um2(PAPER_US)


@pytest.mark.parametrize(
    ("row", "bins", "echoes"),
    [
        (0, [1.857, 1.232, 0.521], [0.945, 0.638, 0.032]),
        (3, [1.868, 1.614, 1.365], [0.945, 0.634, 0.114]),
        (4, [1.545, 0.792, 0.396], [0.959, 0.748, 0.300]),
    ],
)
def test_the_table_has_the_figures_of_an_independent_program(row, bins, echoes):
    sample = table()[row]
    assert sample.bin_means()[[0, 3, 7]] == pytest.approx(bins, abs=6e-4)
    assert sample.decay(PAPER_US)[[4, 9, 19]] == pytest.approx(echoes, abs=6e-4)


def test_thin_cylinders_in_all_orientations_are_sticks():
    sticks = Mixture("", (Part(1, PorePool(2.0, 0.01, "cylinder", aligned=False)),))
    expected = [math.sqrt(math.pi / (8 * b)) * math.erf(math.sqrt(2 * b)) for b in B_VALUES]
    assert sticks.decay(PAPER_US) == pytest.approx(expected, abs=1e-4)
    assert sticks.bin_means() == pytest.approx(2 / 3, abs=1e-3)


def test_a_short_t2_hides_a_pool_from_late_echoes_but_not_from_the_truth():
    plain, mixed = table()[1], short_t2()
    assert mixed.decay(PAPER_US)[-1] == pytest.approx(0.95 * plain.decay(PAPER_US)[-1], rel=1e-5)
    assert mixed.bin_means() == pytest.approx(0.95 * plain.bin_means() + 0.05 * 2.15)
    assert mixed.t2_ms is None
    assert Mixture("", (Part(0.5, FreePool(1), 50), Part(0.5, FreePool(1), 200))).t2_ms == 80


def test_random_mixtures_are_whole_seeded_and_varied():
    mixtures = random_mixtures()
    assert mixtures[:20] == random_mixtures(20) != random_mixtures(20, seed=2)
    assert [sum(part.fraction for part in one.parts) for one in mixtures] == pytest.approx(
        [1] * 300
    )
    for kind in ("slabs", "cylinders in all", "spread", "packing", "slow liquid", "several T2"):
        assert sum(kind in one.name for one in mixtures) >= 20
