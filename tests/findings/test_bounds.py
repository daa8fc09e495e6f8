import numpy as np
import pytest

from analysis.findings.estimates import Estimates
from analysis.findings.groups import contrast


def test_values_that_all_sit_at_zero_prove_no_exact_equality():
    zeros = Estimates(np.zeros((3, 1)), np.full((3, 1), 0.1))
    difference, margin = contrast(zeros, zeros, paired=False)
    assert (difference[0], margin[0]) == (0, pytest.approx(np.hypot(0.1, 0.1)))
