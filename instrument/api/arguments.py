"""From what a caller types (paths, names, plain numbers) to validated requests."""

import difflib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis import AnalysisOptions, Calibration
from instrument.experiments.parameters import checked
from instrument.experiments.registry import all_parameters
from instrument.store import storage
from instrument.store.folder import load_calibration
from instrument.store.labels import checked_labels
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet, load_sample_sheet
from instrument.store.setting_table import (
    ANALYSIS,
    EFFORT,
    OF_RUN,
    OF_TUNING,
    PROTOCOL,
    SAMPLE,
    SHEET,
    Setting,
)
from sequences.bench_setup import Setup, load_setup
from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol
from sequences.settings import Settings

if TYPE_CHECKING:  # they load the plots, which analysing stored data can do without
    from instrument.experiments.set_up import TuningRequest
    from instrument.experiments.sg_tieta import RunRequest

AnyPath = str | os.PathLike[str]
AnyProtocol = AnyPath | Protocol


def as_path(path: AnyPath) -> Path:
    """A path from a string, with ~ for the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is needed, and {path!r:.60} is none.", "Give a file or folder.")
    return Path(path).expanduser()


def also_saved(text: str, path: AnyPath | None) -> str:
    """The text, which is also written to a new file if one is named."""
    if path is not None:
        storage.write_new_file(as_path(path), text)
    return text


def as_protocol(protocol: AnyProtocol) -> Protocol:
    """A preset's name, a TOML file, or the protocol itself."""
    return protocol if isinstance(protocol, Protocol) else load_protocol(as_path(protocol))


def as_setup(given: AnyPath | Setup | None) -> Setup | None:
    """A setup's file, or the setup itself."""
    return given if given is None or isinstance(given, Setup) else load_setup(as_path(given))


def as_calibration(given: AnyPath | Calibration | None) -> Calibration | None:
    """A calibration's file, or the calibration itself."""
    if given is None or isinstance(given, Calibration):
        return given
    return load_calibration(as_path(given))


def keywords(given: Mapping[str, Any], settings: Sequence[Setting]) -> dict[str, Any]:
    """The values that are not None, read. A keyword that is none of these settings is refused."""
    known = {one.key: one for one in settings}
    for key in given.keys() - known.keys():
        near = [name for name in known if name.startswith(key)]
        near = near or difflib.get_close_matches(key, known)
        remedy = f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(known)}."
        raise InputError(f"There is no setting {key}.", remedy)
    return {key: known[key].read(value) for key, value in given.items() if value is not None}


def typed_keywords(given: Mapping[str, Any], settings: Sequence[Setting]) -> dict[str, Any]:
    """Like `keywords`, with each value of its declared kind and within its limits."""
    return checked(keywords(given, settings), settings, "The request")


def sample_sheet(given: Mapping[str, Any], settings: Sequence[Setting] = ()) -> SampleSheet:
    """The sample that these keywords describe. Single values win over the sheet `sample`."""
    values = keywords(given, [*SAMPLE, SHEET, *settings])
    sheet = values.get("sample")
    if not isinstance(sheet, SampleSheet):
        sheet = load_sample_sheet(None if sheet is None else as_path(sheet))
    return sheet.overlaid(load_sample_sheet(None, **_fields(values, SampleSheet)))


def _fields(values: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    return {
        key: one for key, one in values.items() if key in model.model_fields and one is not None
    }


def changes_from(
    given: Mapping[str, Any], settings: Sequence[Setting], none_drops: bool = False
) -> dict[str, Any]:
    """Validated `Changes`. None leaves a value as it stands, unless it drops it."""
    changes = keywords(given, settings)
    if none_drops:
        changes |= {
            one.key: one.default for one in (*SAMPLE, *ANALYSIS) if given.get(one.key, 0) is None
        }
    if changes.get("fit_d0") and (changes.get("d0_um2_per_ms") or changes.get("solvent")):
        raise InputError("D0 cannot be both given and fitted.", "Leave one of the two out.")
    changes |= sample_sheet(given, settings).model_dump(exclude_defaults=True) | {
        key: None for key, value in changes.items() if value is None
    }
    options = {
        one.key: changes[one.key] for one in (*ANALYSIS, EFFORT) if changes.get(one.key) is not None
    }
    valid = AnalysisOptions.from_keywords(options, "The analysis request")
    changes |= {key: getattr(valid, key) for key in options}
    changes.pop("sample", None)
    if given.get("calibration", "recorded") == "recorded":
        changes.pop("calibration", None)
    else:  # here None always means none
        changes["calibration"] = as_calibration(changes.get("calibration"))
    return changes


def run_request(protocol: AnyProtocol, **given: Any) -> "RunRequest":
    """A run, before it has a bench or a folder."""
    from instrument.experiments.sg_tieta import RunRequest

    values = keywords(given, OF_RUN)
    sample, loaded = sample_sheet(given, OF_RUN), as_protocol(protocol)
    if (scans := values.get("scans")) is not None:
        loaded = loaded.changed(acquisition={"scans": scans})
    schedule = Schedule.from_keywords(_fields(values, Schedule), "The schedule")
    calibration = values.get("calibration")
    file = as_path(calibration) if isinstance(calibration, str | os.PathLike) else None
    labels = checked_labels(values.get("label", ()))
    return RunRequest(
        loaded, schedule, sample, as_calibration(calibration), calibration_file=file, labels=labels
    )


def tuning_request(**given: Any) -> "TuningRequest":
    """A set-up experiment's settings. Its sample file need not exist yet."""
    from instrument.experiments.set_up import TuningRequest

    file, settings = sample_file(given), [*OF_TUNING, *all_parameters()]
    sample = sample_sheet(
        given | {"sample": None} if file and not file.exists() else given, settings
    )
    plain = [one for one in settings if one not in (PROTOCOL, SHEET)]
    typed = checked(keywords(given, [*SAMPLE, *settings]), plain, "The experiment")
    own = {one.key: typed.pop(one.key) for one in all_parameters() if one.key in typed}
    return TuningRequest(
        as_protocol(given.get("protocol", "paper")), sample, **typed, parameters=own
    )


def sample_file(given: Mapping[str, Any]) -> Path | None:
    """The file of the sample sheet, if it was given as one."""
    sheet = given.get("sample")
    return None if sheet is None or isinstance(sheet, SampleSheet) else as_path(sheet)
