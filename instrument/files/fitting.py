"""T2, T1 or D0 from a saved measurement."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from analysis import fits
from analysis.fits.wording import headline, interval
from instrument.files.decays import Decay, read_decay
from instrument.files.headers import TimeUnit, role
from sequences.errors import InputError
from sequences.timing import PAPER_GRADIENT_T_PER_M

FitKind = Literal["t2", "t1", "diffusion"]

_OPTIONS_OF: dict[FitKind, tuple[str, ...]] = {
    "t2": ("distribution",),
    "t1": ("recovery",),
    "diffusion": ("t2_ms", "echo_times"),
}


@dataclass(frozen=True)
class FitOptions:
    skip: int = 0
    time_unit: TimeUnit | None = None
    distribution: bool = False
    recovery: fits.Recovery = "auto"
    gradient_t_per_m: float | None = None
    t2_ms: float | None = None
    echo_times: bool = False  # the times of spin echoes are 2τ


@dataclass(frozen=True)
class FileFit:
    fit: fits.T2Fit | fits.T1Fit | fits.DiffusionFit
    distribution: fits.T2Distribution | None
    simulated: bool
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        more = self.distribution.warnings if self.distribution else []
        return list(dict.fromkeys(self.fit.warnings + more))

    def as_json(self) -> dict[str, Any]:
        about = {"warnings": self.warnings, "notes": self.notes, "simulated": self.simulated}
        spread = {"distribution": self.distribution.model_dump()} if self.distribution else {}
        return self.fit.model_dump() | about | spread

    def summary(self) -> str:
        lines = ["SIMULATED DATA"] * self.simulated + [headline(self.fit), interval(self.fit)]
        if spread := self.distribution:
            lines.append(headline(spread))
            lines += [f"  {one.fraction:4.0%} at {one.t2_ms:.4g} ms" for one in spread.components]
        return "\n".join(lines)


def _measures(decay: Decay) -> str | None:
    """The fit that the file was measured for, where that can be told."""
    experiment = str(decay.parameters.get("experiment", "")).lower()
    if decay.heights_us is not None:
        return "t2" if len(set(decay.heights_us)) == 1 else "analyze"
    if experiment.startswith("cpmg"):
        return "t2"
    return "t1" if experiment.startswith(("t1sat", "t1ir", "t1-ir")) else None


def _check_suits(decay: Decay, fit: FitKind) -> None:
    measured = _measures(decay)
    if measured == "analyze":
        raise InputError(
            "These echoes are unevenly spaced: their decay is that of an SG-TIETA train.",
            "Use tieta analyze.",
        )
    if measured not in (None, fit):
        kind = "a CPMG decay" if measured == "t2" else "a recovery"
        raise InputError(f"These data were saved as {kind}.", f"Use tieta fit {measured}.")


def _fit_spin_echoes(decay: Decay, options: FitOptions) -> tuple[fits.DiffusionFit, list[str]]:
    """Taking 2τ for τ changes D0 eightfold, so whatever is assumed is noted."""
    notes = []
    named = role(decay.time_header)
    halve = options.echo_times or named == "echo time"
    if halve:
        notes.append("The times are read as echo times, 2τ.")
    elif named != "tau":
        notes.append("The times are read as τ, half the echo time; for 2τ, pass --echo-times.")
    gradient_t_per_m = options.gradient_t_per_m
    if gradient_t_per_m is None:
        gradient_t_per_m = PAPER_GRADIENT_T_PER_M
        notes.append(f"The paper's {gradient_t_per_m} T/m is assumed (see --gradient-t-per-m).")
    fit = fits.fit_diffusion(
        decay.time_ms / (2 if halve else 1),
        decay.signal,
        gradient_t_per_m=gradient_t_per_m,
        t2_ms=options.t2_ms,
        skip=options.skip,
    )
    return fit, notes


def _refuse_stray_options(kind: FitKind, options: FitOptions) -> None:
    for owner, names in _OPTIONS_OF.items():
        for name in names:
            if owner != kind and getattr(options, name) != getattr(FitOptions, name):
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} belongs to tieta fit {owner}.", "Leave it out.")


def fit_file(kind: FitKind, path: Path, options: FitOptions) -> FileFit:
    _refuse_stray_options(kind, options)
    decay = read_decay(path, options.time_unit)
    _check_suits(decay, kind)
    series = (decay.time_ms, decay.signal)
    if kind == "diffusion":
        fit, notes = _fit_spin_echoes(decay, options)
        return FileFit(fit, None, decay.simulated, decay.notes + notes)
    if kind == "t1":
        recovery = fits.fit_t1(*series, skip=options.skip, recovery=options.recovery)
        return FileFit(recovery, None, decay.simulated, decay.notes)
    spread = fits.t2_distribution(*series, skip=options.skip) if options.distribution else None
    return FileFit(fits.fit_t2(*series, skip=options.skip), spread, decay.simulated, decay.notes)
