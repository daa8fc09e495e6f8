"""The pulse accuracy A_p(n) from runs of pure liquids, and verifying it on another liquid."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import PrivateAttr

import analysis
from analysis.calibration import calibration_notes
from analysis.calibration.record import StoredVerification
from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol, as_path, changes_from, sample_sheet
from instrument.api.data import Data, echo_data
from instrument.results.calibrating import calibrant_of, calibrate_from, calibration_doubts
from instrument.results.selection import Repetitions
from instrument.store import folder, storage
from instrument.store.json_files import format_json
from instrument.store.sample_sheet import SampleSheet
from instrument.store.setting_table import ANALYSIS
from instrument.store.verdicts import files_given_to, keep_verdict
from sequences.errors import InputError
from sequences.notices import Notice, listed, warning

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_Source = Data | AnyPath
_Sheet = AnyPath | SampleSheet


class Calibration(analysis.Calibration):
    """How much signal the pulses keep at each echo. Its fields are those of calibration.json."""

    _sources: list[str] = PrivateAttr(default_factory=list)
    _run_warnings: list[str] = PrivateAttr(default_factory=list)

    @property
    def sources(self) -> list[str]:
        """If it was just made: for each liquid, the D0 and T2 used and where D0 came from."""
        return self._sources

    @property
    def all_warnings(self) -> list[str]:
        """Its own, and if it was just made those of the runs behind it."""
        return list(dict.fromkeys([*self.warnings, *self._run_warnings]))

    @property
    def doubts(self) -> list[Notice]:
        """The warnings that say it may be wrong. Every result made with it carries them."""
        return calibration_doubts(self)

    @property
    def notes(self) -> list[Notice]:
        """The gradient that its liquids show, or that they cannot show it."""
        return calibration_notes(self)

    def save(self, path: AnyPath) -> None:
        """Write a new JSON file."""
        storage.write_new_file(as_path(path), format_json(self))

    def plot(self) -> "Figure":
        """A_p(n) as a Matplotlib figure."""
        from instrument.plots.results import calibration_figure

        return calibration_figure(self)

    def to_xarray(self) -> "xarray.Dataset":
        """A_p(n) and its standard deviation."""
        import xarray

        arrays = {"a_p": ("echo", list(self.a_p)), "a_p_sd": ("echo", list(self.a_p_sd))}
        about = {"simulated": int(self.simulated)}
        return xarray.Dataset(arrays, {"echo": range(1, len(self.a_p) + 1)}, about)

    def __repr__(self) -> str:
        reach = self.reach_in_words.replace("reaches", "to")
        text = f"{', '.join(liquid.name for liquid in self.liquids)}, {reach}"
        return display.brief("Calibration", self.simulated, text, self.all_warnings)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        notes = [*self.sources, *self.notes, *(f"Warning: {text}" for text in self.all_warnings)]
        return display.card(repr(self).strip("<>"), notes, self.plot())


def calibrate(
    runs: _Source | Sequence[_Source],
    liquid: str | Sequence[str | None] | None = None,
    *,
    d0_um2_per_ms: float | Sequence[float | None] | None = None,
    d0_sd_um2_per_ms: float | Sequence[float | None] | None = None,
    t2_ms: float | Sequence[float | None] | None = None,
    sample: _Sheet | Sequence[_Sheet] | None = None,
    protocol: AnyProtocol | None = None,
    gradient_t_per_m: float | None = None,
    quiet: bool = False,
) -> Calibration:
    """Calibrate on one run of a pure liquid, or a list of them. Warnings print unless `quiet`.

    `liquid` is water, decane, octanol or d6; any other needs its D0. Give each value once for
    all runs, or as a list with one for each.
    """
    sources = _listed(runs)
    if not sources:
        raise InputError("There is nothing to calibrate on.", "Give a run of a pure liquid.")
    given = {
        "name": liquid,
        "d0_um2_per_ms": d0_um2_per_ms,
        "d0_sd_um2_per_ms": d0_sd_um2_per_ms,
        "t2_ms": t2_ms,
        "sample": sample,
    }
    columns = [_for_each(len(sources), _listed(value), key) for key, value in given.items()]
    sheets = [
        sample_sheet(dict(zip(given, row, strict=True))) for row in zip(*columns, strict=True)
    ]
    measurements = [echo_data(source, protocol).measurement for source in sources]
    stated = changes_from({"gradient_t_per_m": gradient_t_per_m}, ANALYSIS)
    outcome = calibrate_from(measurements, sheets, **stated)
    calibration = Calibration.model_construct(**dict(outcome.calibration))
    calibration._sources, calibration._run_warnings = outcome.sources, outcome.warnings
    display.warn(() if quiet else calibration.all_warnings)
    return calibration


def load_calibration(path: AnyPath) -> Calibration:
    """Read the file of `Calibration.save` or `tieta calibrate`."""
    return Calibration.model_construct(**dict(folder.load_calibration(as_path(path))))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _for_each(count: int, values: list[Any], key: str) -> list[Any]:
    if len(values) not in (0, 1, count):
        what = {"name": "liquid", "sample": "sample file"}.get(key, key.partition("_")[0].upper())
        raise InputError(
            f"The {what} was given {len(values)} times for {count} runs.",
            "Give it once for all of them, or once for each in their order.",
        )
    return values if len(values) == count else (values or [None]) * count


@dataclass(frozen=True, repr=False)
class Verification(analysis.Verification):
    """`passed`, a one-line `summary`, the `reasons` for a failure, and the figures behind them."""

    simulated: bool
    source: str  # the D0 and T2 used, and where D0 came from
    kept_in: str | None = None  # the file that the verdict was added to

    def __repr__(self) -> str:
        return display.brief("Verification", self.simulated, self.summary, self.warnings)


def verify(
    run: Data | AnyPath,
    liquid: str | None = None,
    *,
    calibration: AnyPath | analysis.Calibration | Literal["recorded"] | None = "recorded",
    d0_um2_per_ms: float | None = None,
    d0_sd_um2_per_ms: float | None = None,
    t2_ms: float | None = None,
    sample: AnyPath | SampleSheet | None = None,
    protocol: AnyProtocol | None = None,
    gradient_t_per_m: float | None = None,
    select: Repetitions | None = None,
    save: bool | None = None,
    quiet: bool = False,
) -> Verification:
    """Check a calibration, by default the run's own, on a run of a second pure liquid.

    The liquid is given as in `calibrate`. Reasons and warnings print unless `quiet`. Unless `save`
    is false, the verdict is added to the calibration's file: the one named here, or else the one
    that the run was given. So later results warn if it failed.
    """
    values = {"d0_um2_per_ms": d0_um2_per_ms, "d0_sd_um2_per_ms": d0_sd_um2_per_ms}
    sheet = sample_sheet({"name": liquid, "t2_ms": t2_ms, "sample": sample, **values})
    evaluation = echo_data(run, protocol).evaluation(
        calibration=calibration, gradient_t_per_m=gradient_t_per_m, select=select
    )
    data, used = evaluation.measurement, evaluation.options.calibration
    calibrant, source = calibrant_of(data, sheet)
    if used is None:
        raise InputError(
            f"There is no calibration to verify: {data.path} has none.", "Give the one to verify."
        )
    if isinstance(calibration, str | PathLike) and calibration != "recorded":
        files = [as_path(calibration)]
    else:
        files = files_given_to(data.path, used)
    if save and len(files) != 1:
        cause = f"There is no file to save the verdict in, as {_why_no_file(files)}."
        raise InputError(cause, "Give the calibration's file.")
    found = analysis.verify_liquid(calibrant, used, data.conditions)
    warnings = dict.fromkeys([*found.warnings, *evaluation.warnings])
    said = [*found.reasons, *evaluation.calibration_doubts]
    left = [text for text in warnings if text not in said]
    kept_in = None
    if save is not False:
        verdict = found.stored(data.run.record.id if data.run else data.path.name)
        kept_in, lost = _kept(verdict, used, files)
        left += lost
    shown: dict[str, Any] = {"warnings": tuple(left), "kept_in": kept_in}
    verification = Verification(
        **vars(found) | shown, simulated=evaluation.simulated, source=source
    )
    display.warn(() if quiet else [*verification.reasons, *verification.warnings])
    return verification


def _why_no_file(files: Sequence[Path]) -> str:
    if files:
        return f"the run does not record which copy it was given ({listed(list(map(str, files)))})"
    return "the calibration's file was not named, and is not where the run found it"


def _kept(
    verdict: StoredVerification, calibration: analysis.Calibration, files: Sequence[Path]
) -> tuple[str | None, list[Notice]]:
    """The file that now holds it, or else a warning if others would need to know."""
    why = _why_no_file(files)
    if len(files) == 1:
        try:
            keep_verdict(files[0], calibration, verdict)
        except (OSError, InputError) as error:
            cause = error.strerror if isinstance(error, OSError) else error.cause
            why = f"{files[0]} cannot be changed ({cause})"
        else:
            return str(files[0]), []
    elif not files and (verdict.passed or not verdict.telling):
        return None, []
    text = f"This verdict is not kept, as {why}. Later results will not know of it."
    remedy = "Verify again, and name a calibration file that can be written."
    return None, [warning("verdict-not-kept", text, remedy)]
