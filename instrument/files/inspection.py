"""What a file or folder holds, as JSON-ready values."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from instrument.files.decays import read_decay
from instrument.files.folders import (
    WINDOWS_FIRST,
    entries,
    find_data_files,
    numbered_folders,
    parameters_beside,
)
from instrument.files.parameters import Parameters
from instrument.files.recordings import read_recording, read_repetitions
from instrument.files.trains import trains_of
from sequences.errors import InputError
from sequences.prospa.par import ParValue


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


def _describe_data(path: Path) -> dict[str, Any]:
    try:
        parameters, notes = parameters_beside(path), []
    except InputError as error:
        parameters, notes = Parameters(), [error.cause]
    recording = read_recording(path, parameters)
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
        with suppress(InputError):  # the unit may be unknown, which is no fault here
            description["time_range_ms"] = read_decay(path).time_ms[[0, -1]].tolist()
    if parameters.path:
        description |= _describe_parameters(parameters)
    return description | {
        "simulated": recording.simulated or parameters.simulated,
        "notes": notes + recording.notes + parameters.notes,
    }


def _describe_folder(folder: Path) -> dict[str, Any]:
    """Its main data file, that of the first repetition if it has several, and its train."""
    names = sorted(path.name for path in entries(folder).values() if path.is_file())
    parameter_files = [name for name in names if name.lower().endswith(".par")]
    if len(names) == len(parameter_files) == 1 and not numbered_folders(folder):
        return inspect_path(folder / names[0]) | {"kind": "folder", "files": names}
    files, notes = find_data_files(folder, WINDOWS_FIRST)
    description = _describe_data(files[0])
    description |= {
        "kind": f"folder with {description['kind']}",
        "files": names,
        "data_file": files[0].relative_to(folder).as_posix(),
        "repetitions": len(files),
    }
    notes += description["notes"]
    try:
        repetitions = read_repetitions(files)
    except InputError as error:
        notes.append(error.cause)
    else:
        with suppress(InputError):  # a folder need not hold an echo train
            trains = trains_of(files, *repetitions, None)
            description["echoes"] = len(trains.protocol.heights_us)
            description["sequence"] = trains.protocol.sequence.model_dump(mode="json")
            notes += trains.notes
    return description | {"notes": list(dict.fromkeys(notes))}


def inspect_path(path: Path) -> dict[str, Any]:
    """`shape` is in C order. `sum` leaves out any time axis, and values that are missing."""
    if path.is_dir():
        return {"path": str(path)} | _describe_folder(path)
    if path.name.lower().endswith((".par", ".par.bak")):
        parameters = Parameters.read(path)
        described = _describe_parameters(parameters)
        return {"path": str(path), "kind": "parameters", **described, "notes": parameters.notes}
    return {"path": str(path)} | _describe_data(path)
