"""What a file or folder holds, as JSON-ready values."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from instrument.files.saved.depths import stock_profile_at
from instrument.files.saved.folders import (
    WINDOWS_FIRST,
    entries,
    find_data_files,
    numbered_folders,
    parameters_beside,
)
from instrument.files.saved.kinds import identify
from instrument.files.saved.parameters import Parameters
from instrument.files.saved.recordings import Recording, read_recording
from instrument.files.saved.saved_conditions import stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.b_values import b_values_of
from instrument.files.series.decays import decay_of
from instrument.files.series.profiles import profile_of
from instrument.files.series.steps import steps_of
from instrument.files.series.trains import trains_of
from instrument.files.tabular.headers import role
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, note, warning, warnings_among
from sequences.prospa.par import ParValue

_AXIS_NOUNS = {
    "cpmg": "echoes",
    "sg-tieta": "echoes",
    "recovery": "delays",
    "fid": "points",
    "echo shape": "points",
}


def _tidy(value: ParValue) -> Any:
    if isinstance(value, tuple):
        return [_tidy(entry) for entry in value]
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def _describe_parameters(parameters: Parameters) -> dict[str, Any]:
    conflicts = {name: [*map(_tidy, given)] for name, given in parameters.conflicts.items()}
    return {
        "parameters": {name: _tidy(value) for name, value in parameters.values.items()},
        "conflicts": conflicts,
        "simulated": parameters.simulated,
    }


def _open_file(path: Path) -> SavedData:
    """Parameters that cannot be read cost a note, not the description of the data."""
    try:
        parameters, notes = parameters_beside(path), []
    except InputError as error:
        parameters, notes = Parameters(), [warning("parameters-unread", error.cause)]
    recording = read_recording(path, parameters)
    return SavedData([path], recording, identify(recording), notes)


def _ends(axis: Floats) -> list[float]:
    known = axis[np.isfinite(axis)]
    return [float(known[0]), float(known[-1])] if known.size else []


def _describe_axes(saved: SavedData) -> tuple[str, dict[str, Any], list[Notice]]:
    """In words and in numbers, with notes on how they were settled."""
    kind = saved.content.kind
    if kind == "profile":
        profile = profile_of(saved)
        (least, most), time_ms = _ends(np.array(profile.depth_um)), profile.time_ms[0]
        words = f"{len(profile.depth_um)} depths from {least:g} to {most:g} µm"
        numbers = {"depths_um": profile.depth_um, "time_range_ms": _ends(time_ms)}
        return f"{words}, each with {time_ms.size} echoes", numbers, profile.notes
    if kind == "cycle":
        protocol = trains_of(saved, None).protocol
        return f"{len(protocol.steps)} steps with {protocol.data_shape[0]} windows", {}, []
    if played := saved.first.played:
        return f"{len(saved.first.sets)} × {len(played)} points, in sets", {}, []
    if kind in ("b-values", "pulsed gradient") or role(saved.first.x_header) == "b":
        axis, notes = b_values_of(saved, None)
        noun, unit, key = "values of b", "ms/µm²", "b_range_ms_per_um2"
    else:
        decay = decay_of(saved)
        axis, notes, unit, key = decay.time_ms, decay.notes, "ms", "time_range_ms"
        noun = _AXIS_NOUNS.get(kind, "times")
    ends = _ends(axis)
    words = f"{axis.size} {noun} from {' to '.join(f'{end:.6g}' for end in ends)} {unit}"
    if steps := steps_of(saved):
        trace = "a CPMG of {} echoes" if steps.are_cpmg else "an acquisition of {} points"
        words += ", each with " + trace.format(steps.traces.shape[2])
    return words, {key: ends}, [one for one in notes if one.code != "repetitions-averaged"]


def _describe_experiment(saved: SavedData) -> dict[str, Any]:
    """What the file holds and what reads it. An unknown axis is no fault here."""
    content = saved.content
    description: dict[str, Any] = {"holds": content.words, "experiment": content.kind}
    notes = saved.notes
    if content.command:
        description["read_with"] = content.command
    try:
        description["axes"], numbers, more = _describe_axes(saved)
        description, notes = description | numbers, notes + more
    except InputError as error:
        if content.kind not in ("unknown", "echo table"):
            notes = [*notes, note("axis-unknown", error.cause)]
        if error.code == "no-b-values":  # no option of the command can make up for that
            description.pop("read_with", None)
    gradient_t_per_m, gradient_notes = stated_gradient(saved.first)
    if gradient_t_per_m:
        description["gradient_t_per_m"] = gradient_t_per_m
    if saved.first.are_samples:
        description["samples"] = [*saved.first.parts]
    notes = notes + warnings_among(gradient_notes)
    return description | {"notes": list(dict.fromkeys(notes))}


def _describe_values(recording: Recording) -> dict[str, Any]:
    parameters = recording.parameters
    finite = np.isfinite(recording.values)
    with np.errstate(all="ignore"):
        total = complex(recording.values[finite].sum())
    description = {
        "kind": recording.kind,
        "shape": list(recording.values.shape),
        "complex": np.iscomplexobj(recording.values),
        "sum": [total.real, total.imag],
        "missing": int(finite.size - finite.sum()),
    }
    if recording.x is not None:
        description["x_range"] = [float(recording.x.flat[0]), float(recording.x.flat[-1])]
    if parameters.path:
        description |= _describe_parameters(parameters)
    return description | {"simulated": recording.simulated or parameters.simulated}


def _describe_folder(folder: Path) -> dict[str, Any]:
    """Its main data file, that of the first repetition if it has several, and its train."""
    names = sorted(path.name for path in entries(folder).values() if path.is_file())
    parameter_files = [name for name in names if name.lower().endswith(".par")]
    if len(names) == len(parameter_files) == 1 and not numbered_folders(folder):
        return _describe(folder / names[0]) | {"kind": "folder", "files": names}
    try:
        saved = SavedData.open(folder, WINDOWS_FIRST)
    except InputError:
        files, notes = find_data_files(folder, WINDOWS_FIRST)
        alone = _open_file(files[0])
        saved = replace(alone, files=files, folder_notes=notes + alone.folder_notes)
    description = _describe_experiment(saved) | _describe_values(saved.first)
    description |= {
        "kind": f"folder with {description['kind']}",
        "files": names,
        "data_file": saved.first.path.relative_to(folder).as_posix(),
        "repetitions": len(saved.files),
    }
    notes = description["notes"]
    try:
        _ = saved.values  # refused if the folders were not measured alike
        if (steps := steps_of(saved)) and steps.are_folders:
            description |= {"repetitions": 1, "steps": len(saved.files)}
    except InputError as error:
        notes.append(warning("folders-unlike", error.cause))
    else:
        with suppress(InputError):  # a folder need not hold an echo train
            trains = trains_of(saved, None)
            if not trains.protocol.cycle:
                description["echoes"] = len(trains.protocol.heights_us)
                description["sequence"] = trains.protocol.sequence.model_dump(mode="json")
            notes += trains.notes
    return description | {"notes": list(dict.fromkeys(notes))}


def _describe(path: Path) -> dict[str, Any]:
    if path.is_dir():
        return {"path": str(path)} | _describe_folder(path)
    if path.name.lower().endswith((".par", ".par.bak")):
        parameters = Parameters.read(path)
        described = _describe_parameters(parameters)
        return {"path": str(path), "kind": "parameters", **described, "notes": parameters.notes}
    saved = _open_file(path)
    meant = SavedData.open(path, WINDOWS_FIRST) if stock_profile_at(path) else saved
    return {"path": str(path)} | _describe_experiment(meant) | _describe_values(saved.first)


def inspect_path(path: Path) -> dict[str, Any]:
    """`shape` is in C order. `sum` leaves out any time axis, and values that are missing."""
    description = _describe(path)
    return description | {"notices": [notice.as_json() for notice in description["notes"]]}
