"""Spin echoes in a static gradient, one for each τ, from a table or a Prospa folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.fits.phasing import phased_alike
from instrument.files.saved.folders import SERIES_FIRST, WINDOWS_FIRST
from instrument.files.saved.saved_conditions import stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.decays import SavedDecay, decay_of, ends_by_rising
from instrument.files.tabular.headers import TimeUnit, role
from sequences.arrays import Floats
from sequences.errors import InputError


@dataclass(frozen=True)
class SavedSpinEchoes:
    """A spin-echo series in order of τ, which is half the echo time."""

    tau_us: Floats  # none negative; a τ that was measured twice stands twice
    amplitudes: Floats  # (repetitions, τ): phased and positive; NaN where missing
    gradient_t_per_m: float | None  # None if the file does not state it
    simulated: bool
    notes: list[str]


def taus_ms(decay: SavedDecay, are_echo_times: bool = False) -> tuple[Floats, list[str]]:
    """Taking 2τ for τ changes a diffusivity eightfold, so whatever is assumed is noted."""
    named = role(decay.time_header)
    if are_echo_times or named == "echo time":
        return decay.time_ms / 2, ["The times are read as echo times, 2τ."]
    if named == "tau" or "tauMax" in decay.parameters:
        return decay.time_ms, []
    return decay.time_ms, [
        "The times are read as τ, half the echo time. If they are 2τ, name their column TE, or "
        "give tieta fit --echo-times."
    ]


def read_spin_echoes(path: Path, time_unit: TimeUnit | None = None) -> SavedSpinEchoes | None:
    """None unless a column named tau or TE, or the parameters, say that it is such a series."""
    saved = SavedData.open(path, WINDOWS_FIRST)
    if saved.content.kind != "spin echoes":
        return None
    if saved.first.path != path:
        saved = SavedData.open(path, SERIES_FIRST)
    decay = decay_of(saved, time_unit)
    tau_ms, notes = taus_ms(decay)
    order = np.argsort(tau_ms, kind="stable")[: np.isfinite(tau_ms).sum()]
    if order.size == 0 or not np.isfinite(tau_ms[order]).all() or tau_ms[order[0]] < 0:
        raise InputError(
            f"{saved.first.path} has no τ, or a negative one.", "Check the column of times."
        )
    amplitudes = phased_alike(decay.repetitions)[:, order]
    if np.nansum(amplitudes) < 0:
        amplitudes = -amplitudes
        notes.append("The decay is negative, as with a receiver phase 180° off; it was turned.")
    if ends_by_rising(decay):
        raise InputError(
            f"The signal in {saved.first.path} rises with τ, which spin echoes never do.",
            "If it is a recovery, use tieta fit t1.",
        )
    gradient_t_per_m, gradient_notes = stated_gradient(saved.first)
    notes = decay.notes + notes + gradient_notes
    return SavedSpinEchoes(
        1000 * tau_ms[order], amplitudes, gradient_t_per_m, decay.simulated, notes
    )
