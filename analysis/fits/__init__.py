"""Fits of T2, T1 and D0: arrays in, a typed result with its curve and warnings out."""

from analysis.fits.baseline import Baseline
from analysis.fits.diffusion import BValueFit, DiffusionFit, fit_b_values, fit_diffusion
from analysis.fits.distribution import T2Distribution, t2_distribution
from analysis.fits.exponential import SeriesFit
from analysis.fits.profile import DepthFit, ProfileFit, fit_profile
from analysis.fits.relaxation import Recovery, T1Fit, T2Fit, fit_t1, fit_t2

__all__ = [
    "BValueFit",
    "Baseline",
    "DepthFit",
    "DiffusionFit",
    "ProfileFit",
    "Recovery",
    "SeriesFit",
    "T1Fit",
    "T2Distribution",
    "T2Fit",
    "fit_b_values",
    "fit_diffusion",
    "fit_profile",
    "fit_t1",
    "fit_t2",
    "t2_distribution",
]
