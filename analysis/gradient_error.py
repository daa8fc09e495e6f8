"""What a gradient of uncertain size does to an inversion.

A gradient that is off by a factor 1 + e scales every b by (1 + e)². The echoes then show each
diffusivity times that factor, and nothing else changes. So the sampler works with the apparent D0,
and each of its draws is divided by a draw of the factor.
"""

import math

import numpy as np

from analysis.options import AnalysisOptions
from sequences.arrays import Floats


def apparent_d0_sd(options: AnalysisOptions) -> float:
    """How far the D0 that the echoes show may lie from the one that was given, in µm²/ms."""
    from_gradient = 2 * options.gradient_relative_sd * (options.d0_um2_per_ms or 0.0)
    return math.hypot(options.given_d0_sd_um2_per_ms, from_gradient)


def true_d0(apparent: Floats, given: float | None, options: AnalysisOptions) -> Floats:
    """For each draw of the apparent D0. Its distance from a `given` one tells of the gradient."""
    if not (scale_sd := 2 * options.gradient_relative_sd):
        return apparent
    log_scale = scale_sd * np.random.default_rng(options.seed).standard_normal(len(apparent))
    if given is not None:
        share = scale_sd**2 / (scale_sd**2 + (options.given_d0_sd_um2_per_ms / given) ** 2)
        log_scale = share * np.log(apparent / given) + math.sqrt(1 - share) * log_scale
    true: Floats = apparent / np.exp(log_scale)
    return true
