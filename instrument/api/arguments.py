"""From what a caller types (paths, names, plain numbers) to validated requests."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from analysis import Calibration
from instrument.store.folder import load_calibration
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet, load_sample_sheet
from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol
from sequences.settings import Settings

if TYPE_CHECKING:  # they load the plots, which analysing stored data can do without
    from instrument.experiments.set_up import TuningRequest
    from instrument.experiments.sg_tieta import RunRequest

AnyPath = str | os.PathLike[str]
AnyProtocol = AnyPath | Protocol


class SampleValues(TypedDict, total=False):
    """What is known of the sample. Single values win over the sheet `sample`, or its file."""

    sample: AnyPath | SampleSheet | None
    name: str | None
    notes: str | None
    d0_um2_per_ms: float | None
    d0_sd_um2_per_ms: float | None
    t1_ms: float | None
    t2_ms: float | None


class RunSettings(SampleValues, total=False):
    """The flags of `tieta run`."""

    calibration: AnyPath | Calibration | None
    scans: int | None
    repetitions: int | None
    interval_s: float
    duration_s: float | None
    until_band: float | None
    temperature_band_c: tuple[float, float] | None
    wait_for_temperature: bool


class TuningSettings(SampleValues, total=False):
    """The flags of `tieta tune`."""

    protocol: AnyProtocol
    scans: int | None
    sweep_db: tuple[float, float] | None
    pure_liquid: bool | None


class _Tuning(Settings):
    scans: int | None = None
    sweep_db: tuple[float, float] | None = None
    pure_liquid: bool | None = None


def as_path(path: AnyPath) -> Path:
    """A path from a string, with ~ for the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is needed, and {path!r:.60} is none.", "Give a file or folder.")
    return Path(path).expanduser()


def as_protocol(protocol: AnyProtocol) -> Protocol:
    """A preset's name, a TOML file, or the protocol itself."""
    return protocol if isinstance(protocol, Protocol) else load_protocol(as_path(protocol))


def as_calibration(given: AnyPath | Calibration | None) -> Calibration | None:
    """A calibration's file, or the calibration itself."""
    if given is None or isinstance(given, Calibration):
        return given
    return load_calibration(as_path(given))


def sample_sheet(given: Mapping[str, Any], keywords: Any = SampleValues) -> SampleSheet:
    """The sample that these keywords describe. Any that `keywords` lacks is refused."""
    known = list(keywords.__annotations__)
    for key in given.keys() - known:
        near = [name for name in known if name.startswith(key)] or difflib.get_close_matches(
            key, known
        )
        remedy = f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(known)}."
        raise InputError(f"There is no setting {key}.", remedy)
    sheet = given.get("sample")
    if not isinstance(sheet, SampleSheet):
        sheet = load_sample_sheet(None if sheet is None else as_path(sheet))
    return sheet.overlaid(load_sample_sheet(None, **_fields(given, SampleSheet)))


def _fields(given: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if key in model.model_fields}


def run_request(protocol: AnyProtocol, **given: Unpack[RunSettings]) -> "RunRequest":
    """A run, before it has a bench or a folder."""
    from instrument.experiments.sg_tieta import RunRequest

    sample, loaded = sample_sheet(given, RunSettings), as_protocol(protocol)
    if (scans := given.get("scans")) is not None:
        loaded = loaded.changed(acquisition={"scans": scans})
    schedule = Schedule.from_mapping(_fields(given, Schedule), "The schedule")
    return RunRequest(loaded, schedule, sample, as_calibration(given.get("calibration")))


def tuning_request(**given: Unpack[TuningSettings]) -> "TuningRequest":
    """A set-up experiment's settings. Its sample file need not exist yet."""
    from instrument.experiments.set_up import TuningRequest

    file = sample_file(given)
    sample = sample_sheet(
        {**given, "sample": None} if file and not file.exists() else given, TuningSettings
    )
    typed = _Tuning.from_mapping(_fields(given, _Tuning), "The experiment")
    return TuningRequest(as_protocol(given.get("protocol", "paper")), sample, **dict(typed))


def sample_file(given: Mapping[str, Any]) -> Path | None:
    """The file of the sample sheet, if it was given as one."""
    sheet = given.get("sample")
    return None if sheet is None or isinstance(sheet, SampleSheet) else as_path(sheet)
