"""Spin echoes in a static gradient, one for each τ, from a table or a Prospa folder."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.fits import fit_diffusion
from analysis.fits.agreement import disagreement, shapes_differ
from analysis.fits.phasing import phased_alike
from instrument.files.saved.folders import SERIES_FIRST, STOCK_SERIES_FILE, WINDOWS_FIRST
from instrument.files.saved.named_tables import MAX_SAMPLES
from instrument.files.saved.recordings import Recording
from instrument.files.saved.saved_conditions import stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.decays import SavedDecay, decay_of, ends_by_rising
from instrument.files.series.stock_readouts import Readouts, readouts_beside
from instrument.files.series.trains import TURNED
from instrument.files.tabular.headers import TimeUnit, role
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, note, warning


@dataclass(frozen=True)
class SavedSpinEchoes:
    """A spin-echo series in order of τ, which is half the echo time."""

    tau_us: Floats  # none negative; a τ that was measured twice stands twice
    amplitudes: Floats  # (repetitions, τ): phased and positive; NaN where missing
    gradient_t_per_m: float | None  # None if the file does not state it
    simulated: bool
    notes: list[Notice]
    readouts: Readouts | None = None  # if a CPMG was saved after each


def taus_ms(decay: SavedDecay, are_echo_times: bool = False) -> tuple[Floats, list[Notice]]:
    """Taking 2τ for τ changes a diffusivity eightfold, so whatever is assumed is noted."""
    named = role(decay.time_header)
    if are_echo_times or named == "echo time":
        return decay.time_ms / 2, [
            note("times-are-echo-times", "The times are read as echo times, 2τ.")
        ]
    if named == "tau" or "tauMax" in decay.parameters:
        return decay.time_ms, []
    said, remedy = (
        "The times are read as τ, half the echo time.",
        "If they are 2τ, name their column TE.",
    )
    return decay.time_ms, [warning("times-assumed-tau", said, remedy)]


def _samples_notes(first: Recording) -> list[Notice]:
    """Series that are named as different samples are joined only if they decay alike.

    Repetitions on one axis are compared by the analysis, and those on their own axes here.
    """
    if not first.are_samples and first.columns is not None:
        return []
    parts, fits = [*first.parts.values()], []
    for part in parts[:MAX_SAMPLES]:
        assert part.x is not None
        with suppress(InputError):  # only ratios count, so any unit of time will do
            fits.append(fit_diffusion(part.x, part.values, baseline="none"))
    ratio = disagreement(fits)
    if not first.are_samples:
        said = f"The repetitions disagree by a factor of {ratio or 1:.3g}, beyond their noise."
        remedy = "Save each in a table of its own."
        return [warning("repetitions-disagree", said, remedy)] if ratio else []
    is_alike = all(part.shares_axis(parts[0]) and not part.are_samples for part in parts)
    if not is_alike or len(fits) < len(parts) or ratio or shapes_differ(fits):
        raise first.samples_error()
    said = f"{', '.join([*first.parts][:10])} decay alike, and were taken as repetitions."
    return [warning("samples-joined", said, "If they are not, save each in a table of its own.")]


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
    amplitudes = phased_alike(decay.repetitions)
    if np.nansum(amplitudes) < 0:
        amplitudes = -amplitudes
        notes.append(TURNED)
    if ends_by_rising(decay):
        raise InputError(
            f"The signal in {saved.first.path} rises with τ, which spin echoes never do.",
            "If it is a recovery, use tieta fit t1.",
        )
    gradient_t_per_m, gradient_notes = stated_gradient(saved.first)
    read = [one for one in decay.notes if one.code != "repetitions-averaged"]
    notes = read + notes + gradient_notes + _samples_notes(saved.first)
    readouts = None
    if path.name.lower() != STOCK_SERIES_FILE:
        readouts, more = readouts_beside(saved, tau_ms, amplitudes.mean(axis=0))
        notes = [one for one in notes if not (readouts and one.code == "step-signal")] + more
        notes += readouts.overlap_warnings(1000 * tau_ms) if readouts else []
    return SavedSpinEchoes(
        1000 * tau_ms[order],
        amplitudes[:, order],
        gradient_t_per_m,
        decay.simulated,
        notes,
        readouts and readouts.in_order(order),
    )
