"""T2, T1 or D0 from a saved measurement."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from analysis import fits
from instrument.files.fit_results import FileFit, fit_each_or_all
from instrument.files.saved.folders import SERIES_FIRST, STOCK_READOUTS_FILE
from instrument.files.saved.saved_conditions import GRADIENT_AGREEMENT, stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.b_values import b_values_of, stimulated_b_values
from instrument.files.series.decays import (
    SavedDecay,
    averaged_note,
    decay_of,
    ends_by_rising,
    mean_signal,
    recovered_cpmg,
)
from instrument.files.series.profiles import profile_of
from instrument.files.series.spin_echoes import taus_ms
from instrument.files.series.steps import steps_of
from instrument.files.tabular.headers import BUnit, TimeUnit, role
from instrument.store.units import refuse_wrong_units
from sequences.arrays import Floats
from sequences.errors import InputError, Naming
from sequences.notices import Notice, note, warning
from sequences.settings import refuse_keywords
from sequences.timing import PAPER_GRADIENT_T_PER_M

__all__ = ["FileFit", "FitKind", "FitOptions", "fit_file"]

FitKind = Literal["t2", "t1", "diffusion"]

_OPTIONS_OF: dict[FitKind, tuple[str, ...]] = {
    "t2": ("distribution",),
    "t1": ("recovery",),
    "diffusion": ("t2_ms", "echo_times", "b_unit"),
}
_OPTIONS_OF_TIMES = ("time_unit", "times", "gradient_t_per_m", "t2_ms", "echo_times")


@dataclass(frozen=True)
class FitOptions:
    """The flags of `tieta fit`."""

    skip: int = 0
    time_unit: TimeUnit | None = None
    distribution: bool = False
    recovery: fits.Recovery = "auto"
    gradient_t_per_m: float | None = None
    t2_ms: float | None = None
    echo_times: bool = False  # the times of spin echoes are 2τ
    times: tuple[float, ...] | None = None  # of the steps, in `time_unit`, if the file has none
    b_unit: BUnit | None = None  # says that the axis is b
    baseline: fits.Baseline = "auto"


def _refuse_options(options: FitOptions, names: tuple[str, ...], why: str) -> None:
    refuse_keywords(
        (key for key in names if getattr(options, key) != getattr(FitOptions, key)), why
    )


def _named_by_header_alone(saved: SavedData) -> bool:
    """A column called tau or TE marks spin echoes, but people also use these names loosely."""
    return saved.content.kind == "spin echoes" and saved.content.evidence.startswith("its column")


def _refuse_rising(saved: SavedData, decay: SavedDecay) -> None:
    """Only where no parameters say what the file holds."""
    is_unsaid = saved.content.kind == "unknown" or _named_by_header_alone(saved)
    if is_unsaid and ends_by_rising(decay):
        raise InputError(
            f"The signal in {saved.first.path} rises towards its end: it is a recovery, not a "
            "decay.",
            "Use tieta fit t1.",
        )


def _fit_profile(saved: SavedData, options: FitOptions) -> FileFit:
    _refuse_options(options, ("times",), "is not for a depth profile")
    if options.distribution:
        raise InputError(
            "A distribution takes one decay, and this is a depth profile.",
            "Give the file of one depth, such as data-01000um.dat.",
        )
    profile = profile_of(saved, options.time_unit)
    fit = fits.fit_profile(
        profile.depth_um,
        profile.time_ms,
        profile.signals,
        skip=options.skip,
        baseline=options.baseline,
    )
    return FileFit(fit, None, profile.simulated, profile.notes)


def _falls_as_spin_echoes(decay: SavedDecay) -> bool:
    """Whether exp(−k·τ³) describes it much better than an exponential in τ does."""
    with suppress(InputError):
        cubic = fits.fit_diffusion(decay.time_ms, decay.signal, baseline="none").residual_sd
        return 2 * cubic < fits.fit_t2(decay.time_ms, decay.signal, baseline="none").residual_sd
    return False


def _t2_decay(saved: SavedData, options: FitOptions) -> SavedDecay:
    content = saved.content
    if content.kind == "recovery":
        saved = saved if steps_of(saved) else saved.beside(STOCK_READOUTS_FILE) or saved
        if (steps := steps_of(saved)) and steps.are_cpmg:
            _refuse_options(
                options, ("times",), "gives a recovery's delays, which T2 does not need"
            )
            return recovered_cpmg(saved, steps)
    if not _named_by_header_alone(saved):
        content.require(("cpmg", "t2 steps", "echo table"), "a T2 decay")
    decay = decay_of(saved, options.time_unit, options.times)
    _refuse_rising(saved, decay)
    if not _named_by_header_alone(saved):
        return decay
    if role(saved.first.x_header) == "tau":
        if _falls_as_spin_echoes(decay):
            raise content.refusal("a T2 decay", "If these are times of echoes, name them time_ms.")
        said = "τ is read as the time of each echo. If τ is half the echo time, T2 is twice this."
        decay.notes.append(
            warning("tau-read-as-time", said, "Name the column time_ms if it is right.")
        )
    said = "If these are single spin echoes in a gradient, diffusion shortens this T2."
    decay.notes.append(note("t2-of-spin-echoes", said))
    return decay


def _fit_t2(saved: SavedData, options: FitOptions) -> FileFit:
    if saved.content.kind == "profile":
        return _fit_profile(saved, options)
    decay = _t2_decay(saved, options)
    series = (decay.time_ms, decay.signal)
    spread = fits.t2_distribution(*series, skip=options.skip) if options.distribution else None
    fit = fits.fit_t2(*series, skip=options.skip, baseline=options.baseline)
    return FileFit(fit, spread, decay.simulated, decay.notes)


def _fit_t1(saved: SavedData, options: FitOptions) -> FileFit:
    content = saved.content
    if options.baseline == "constant":
        raise InputError(
            "A recovery on a constant is one that starts elsewhere.",
            Naming("Pass $recovery incomplete or inversion instead."),
        )
    if not _named_by_header_alone(saved):
        content.require(("recovery", "echo table"), "a recovery series")
    decay = decay_of(saved, options.time_unit, options.times)
    if content.kind == "spin echoes" and not ends_by_rising(decay):
        raise content.refusal("a recovery series", "If it is one, name that column delay_ms.")
    recovery = options.recovery
    if recovery == "auto" and content.is_inversion:
        recovery = "inversion"
    fit = fits.fit_t1(decay.time_ms, decay.signal, skip=options.skip, recovery=recovery)
    return FileFit(fit, None, decay.simulated, decay.notes)


def _gradient_t_per_m(saved: SavedData, given: float | None) -> tuple[float, list[Notice]]:
    stated, notes = stated_gradient(saved.first)
    if given is not None:
        if stated and abs(given / stated - 1) > GRADIENT_AGREEMENT:
            said = f"The file's gradient, {stated:.4g} T/m, was overridden."
            return given, [note("gradient-overridden", said)]
        return given, []
    if stated:
        return stated, notes
    if notes:
        remedy = Naming("Pass $gradient_t_per_m with the magnet's gradient.")
        raise InputError(notes[0].text, remedy, code=notes[0].code)
    said = f"The paper's {PAPER_GRADIENT_T_PER_M} T/m is assumed as the gradient."
    return PAPER_GRADIENT_T_PER_M, [
        warning("gradient-assumed", said, "Give your magnet's gradient.")
    ]


def _saved_b_values(saved: SavedData, options: FitOptions) -> tuple[Floats, list[Notice]]:
    """A gradient that is given corrects the one with which a stock macro worked b out."""
    stated = stated_gradient(saved.first)[0] if saved.first.is_stimulated else None
    unused = replace(options, gradient_t_per_m=None) if stated else options
    _refuse_options(unused, _OPTIONS_OF_TIMES, "has no use when the axis is b")
    b_ms_per_um2, notes = b_values_of(saved, options.b_unit)
    if stated and options.gradient_t_per_m:
        given, more = _gradient_t_per_m(saved, options.gradient_t_per_m)
        return b_ms_per_um2 * np.square(given / stated), notes + more
    return b_ms_per_um2, notes


def _fit_against_b(saved: SavedData, options: FitOptions) -> FileFit:
    if saved.content.kind != "spin echoes" or _named_by_header_alone(saved):
        saved.content.require(
            ("b-values", "pulsed gradient", "stimulated echoes"), "a decay against b"
        )
    b_ms_per_um2, notes = _saved_b_values(saved, options)
    steps = steps_of(saved)
    repetitions, how = steps.amplitudes() if steps else (saved.repetitions, [])
    notes += how
    if len(saved.files) > 1 and len(repetitions) > 1:
        notes.append(averaged_note(len(repetitions)))
    fit = fits.fit_b_values(
        b_ms_per_um2, mean_signal(repetitions), skip=options.skip, baseline=options.baseline
    )
    return FileFit(fit, None, saved.simulated, saved.notes + notes)


def _fit_diffusion(saved: SavedData, options: FitOptions) -> FileFit:
    kind, has_b = saved.content.kind, role(saved.first.x_header) == "b"
    if options.b_unit or has_b or kind in ("b-values", "pulsed gradient"):
        return _fit_against_b(saved, options)
    saved.content.require(("spin echoes", "stimulated echoes", "echo table"), "a spin-echo series")
    decay = decay_of(saved, options.time_unit, options.times)
    _refuse_rising(saved, decay)
    tau_ms, notes = taus_ms(decay, options.echo_times)
    gradient_t_per_m, gradient_notes = _gradient_t_per_m(saved, options.gradient_t_per_m)
    if kind == "stimulated echoes":
        _refuse_options(options, ("t2_ms",), "is not for stimulated echoes")
        b_ms_per_um2, b_notes = stimulated_b_values(saved, tau_ms, gradient_t_per_m)
        against_b = fits.fit_b_values(
            b_ms_per_um2, decay.signal, skip=options.skip, baseline=options.baseline
        )
        notes = decay.notes + notes + gradient_notes + b_notes
        return FileFit(against_b, None, decay.simulated, notes)
    fit = fits.fit_diffusion(
        tau_ms,
        decay.signal,
        gradient_t_per_m=gradient_t_per_m,
        t2_ms=options.t2_ms,
        skip=options.skip,
        baseline=options.baseline,
    )
    return FileFit(fit, None, decay.simulated, decay.notes + notes + gradient_notes)


def fit_file(kind: FitKind, path: Path, options: FitOptions) -> FileFit:
    """A file that holds another experiment is refused, with the command that reads it."""
    for owner, names in _OPTIONS_OF.items():
        if owner != kind:
            _refuse_options(options, names, f"belongs to tieta fit {owner}")
    refuse_wrong_units({"t2_ms": options.t2_ms})
    fit = {"t2": _fit_t2, "t1": _fit_t1, "diffusion": _fit_diffusion}[kind]
    saved = SavedData.open(path, SERIES_FIRST, find_axis=options.times is None)
    without_baseline = partial(fit, options=replace(options, baseline="none"))
    return fit_each_or_all(saved, partial(fit, options=options), without_baseline)
