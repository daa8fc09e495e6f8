"""Double spin echoes of two pools that trade liquid, from the matrix exponential."""

import numpy as np
from scipy.linalg import expm

from analysis.played import Played, PlayedStep, Storage

MIXING_MS = (0.2, 1, 2, 4, 7, 10, 20, 40, 80, 160, 300)
END_MS, MID_MS = (0.2, 0.735), (0.593, 0.581)
POINTS = [(*heights, mixing) for mixing in MIXING_MS for heights in (END_MS, MID_MS)]
B_PER_CUBED_MS = 2 / 3 * (2.6752e8 * 15.3e-9) ** 2


def played(points=POINTS):
    return Played(
        tuple(PlayedStep((1e3 * a,), storage=Storage(tm, 1e3 * b)) for a, b, tm in points)
    )


def signal(rate_per_s, inside=0.5, t1_ms=(700, 700), d=(2.15, 0.02), points=POINTS):
    """The pools mix only while they are stored. The first point is 1."""
    shares = np.array([1 - inside, inside])
    mixing = rate_per_s * (np.outer(shares, [1, 1]) - np.eye(2)) - np.diag(1e3 / np.array(t1_ms))

    def kept(height_ms):
        return np.exp(-B_PER_CUBED_MS * height_ms**3 * np.array(d))

    signals = [kept(b) @ expm(mixing * tm / 1e3) @ (kept(a) * shares) for a, b, tm in points]
    return np.array(signals) / signals[0]


def noisy(signals, sd=0.006, seed=0):
    return signals + np.random.default_rng(seed).normal(0, sd, np.shape(signals))
