"""T2, T1 or D0 from a saved measurement."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from analysis import fits
from analysis.fits.wording import headline, interval, profile_headline, profile_table
from instrument.files.saved.folders import SERIES_FIRST
from instrument.files.saved.saved_conditions import stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.b_values import b_values_of
from instrument.files.series.decays import (
    SavedDecay,
    decay_of,
    ends_by_rising,
    mean_signal,
    recovered_cpmg,
    saved_series,
)
from instrument.files.series.profiles import profile_of
from instrument.files.series.spin_echoes import taus_ms
from instrument.files.series.steps import steps_of
from instrument.files.tabular.headers import BUnit, TimeUnit, role
from instrument.store.units import refuse_wrong_units
from sequences.errors import InputError
from sequences.timing import PAPER_GRADIENT_T_PER_M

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


@dataclass(frozen=True)
class FileFit:
    """A fit, with what was assumed in reading its file."""

    fit: fits.T2Fit | fits.T1Fit | fits.DiffusionFit | fits.BValueFit | fits.ProfileFit
    distribution: fits.T2Distribution | None
    simulated: bool
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """Those of the fit and of the distribution."""
        more = self.distribution.warnings if self.distribution else []
        return list(dict.fromkeys(self.fit.warnings + more))

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        about = {"warnings": self.warnings, "notes": self.notes, "simulated": self.simulated}
        spread = {"distribution": self.distribution.model_dump()} if self.distribution else {}
        return self.fit.model_dump() | about | spread

    def summary(self) -> str:
        """The answer in a few lines."""
        lines = ["SIMULATED DATA"] * self.simulated
        if isinstance(self.fit, fits.ProfileFit):
            lines += [profile_headline(self.fit), *profile_table(self.fit)]
        else:
            lines += [headline(self.fit), interval(self.fit)]
        if spread := self.distribution:
            lines.append(headline(spread))
            lines += [f"  {one.fraction:4.0%} at {one.t2_ms:.4g} ms" for one in spread.components]
        return "\n".join(lines)


def _refuse_options(options: FitOptions, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(options, name) != getattr(FitOptions, name):
            raise InputError(f"--{name.replace('_', '-')} {why}.", "Leave it out.")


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
            "--distribution takes one decay, and this is a depth profile.",
            "Give the file of one depth, such as data-01000um.dat.",
        )
    profile = profile_of(saved, options.time_unit)
    fit = fits.fit_profile(profile.depth_um, profile.time_ms, profile.signals, skip=options.skip)
    return FileFit(fit, None, profile.simulated, profile.notes)


def _t2_decay(saved: SavedData, options: FitOptions) -> SavedDecay:
    content, column = saved.content, role(saved.first.x_header)
    if content.kind == "recovery" and (steps := steps_of(saved)) and steps.are_cpmg:
        _refuse_options(options, ("times",), "gives a recovery's delays, which T2 does not need")
        return recovered_cpmg(saved, steps)
    if not _named_by_header_alone(saved):
        content.require(("cpmg", "t2 steps", "echo table"), "a T2 decay")
    elif column == "tau":
        raise content.refusal("a T2 decay", "If these are times of echoes, name them time_ms.")
    decay = decay_of(saved, options.time_unit, options.times)
    if _named_by_header_alone(saved):
        decay.notes.append(
            "If these are single spin echoes in a gradient, diffusion shortens this T2; see "
            "tieta fit diffusion."
        )
    _refuse_rising(saved, decay)
    return decay


def _fit_t2(saved: SavedData, options: FitOptions) -> FileFit:
    if saved.content.kind == "profile":
        return _fit_profile(saved, options)
    decay = _t2_decay(saved, options)
    series = (decay.time_ms, decay.signal)
    spread = fits.t2_distribution(*series, skip=options.skip) if options.distribution else None
    return FileFit(fits.fit_t2(*series, skip=options.skip), spread, decay.simulated, decay.notes)


def _fit_t1(saved: SavedData, options: FitOptions) -> FileFit:
    content = saved.content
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


def _gradient_t_per_m(saved: SavedData, given: float | None) -> tuple[float, list[str]]:
    stated, notes = stated_gradient(saved.first)
    if given is not None:
        differs = stated and abs(given / stated - 1) > 0.01
        return given, [f"The file's gradient, {stated:.4g} T/m, was overridden."] if differs else []
    if stated:
        return stated, notes
    if notes:
        raise InputError(notes[0], "Pass --gradient-t-per-m with the magnet's gradient.")
    note = f"The paper's {PAPER_GRADIENT_T_PER_M} T/m is assumed (see --gradient-t-per-m)."
    return PAPER_GRADIENT_T_PER_M, [note]


def _fit_against_b(saved: SavedData, options: FitOptions) -> FileFit:
    if saved.content.kind != "spin echoes" or _named_by_header_alone(saved):
        saved.content.require(
            ("b-values", "pulsed gradient", "stimulated echoes"), "a decay against b"
        )
    _refuse_options(options, _OPTIONS_OF_TIMES, "has no use when the axis is b")
    b_ms_per_um2, notes = b_values_of(saved, options.b_unit)
    repetitions = saved_series(saved)
    if len(saved.files) > 1:
        notes.append(f"{len(repetitions)} repetitions were averaged.")
    fit = fits.fit_b_values(b_ms_per_um2, mean_signal(repetitions), skip=options.skip)
    return FileFit(fit, None, saved.simulated, saved.notes + notes)


def _fit_diffusion(saved: SavedData, options: FitOptions) -> FileFit:
    if options.b_unit or saved.content.kind in ("b-values", "pulsed gradient"):
        return _fit_against_b(saved, options)
    saved.content.require(("spin echoes", "echo table"), "a spin-echo series")
    decay = decay_of(saved, options.time_unit, options.times)
    _refuse_rising(saved, decay)
    tau_ms, notes = taus_ms(decay, options.echo_times)
    gradient_t_per_m, gradient_notes = _gradient_t_per_m(saved, options.gradient_t_per_m)
    fit = fits.fit_diffusion(
        tau_ms,
        decay.signal,
        gradient_t_per_m=gradient_t_per_m,
        t2_ms=options.t2_ms,
        skip=options.skip,
    )
    return FileFit(fit, None, decay.simulated, decay.notes + notes + gradient_notes)


def fit_file(kind: FitKind, path: Path, options: FitOptions) -> FileFit:
    """A file that holds another experiment is refused, with the command that reads it."""
    for owner, names in _OPTIONS_OF.items():
        if owner != kind:
            _refuse_options(options, names, f"belongs to tieta fit {owner}")
    refuse_wrong_units({"t2_ms": options.t2_ms})
    fit = {"t2": _fit_t2, "t1": _fit_t1, "diffusion": _fit_diffusion}[kind]
    return fit(SavedData.open(path, SERIES_FIRST), options)
