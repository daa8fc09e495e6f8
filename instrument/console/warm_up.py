"""The inversion is compiled at its first use in an installation, which takes many seconds."""

import threading

import numpy as np

from analysis.pipeline import analyze_decay
from sequences.protocol import Protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2

_NOISE_SD = 0.005


def warm_up() -> threading.Thread:
    """Invert a made-up decay in the background, so that the first repetition need not wait."""
    # No daemon: ending the process in the middle of the compiler's work can crash it.
    thread = threading.Thread(target=_invert, name="warm-up")
    thread.start()
    return thread


def _invert() -> None:
    heights_us = Protocol().heights_us
    decay = np.exp(-b_values_ms_per_um2(heights_us, PAPER_GRADIENT_T_PER_M))
    noise = np.random.default_rng(0).normal(0, _NOISE_SD, len(decay))
    analyze_decay(decay + noise, heights_us, noise_sd=_NOISE_SD)
