"""The protocol of a saved measurement, rebuilt from what was saved with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from instrument.files.saved.parameters import Parameters
from instrument.files.saved.recordings import mismatch_error
from instrument.files.tabular.tables import MAX_TABLE_BYTES
from sequences.arrays import Floats
from sequences.errors import InputError, Naming
from sequences.notices import Notice, note, warning
from sequences.prospa import cycle_file
from sequences.protocol import PHASE_CYCLES, Protocol, load_protocol
from sequences.user_files.text import read_text

_AUTHORS_PRESET = "authors-101"
_NEWEST_FOLDER_VERSION = 2
_PASS_PROTOCOL = Naming("Pass $protocol with the timings that were used.")


def is_ours(parameters: Parameters) -> bool:
    return "tietaVersion" in parameters


def is_cycle(parameters: Parameters) -> bool:
    """Whether our macro played a cycle of steps, and not one train."""
    return is_ours(parameters) and "nrSteps" in parameters


def is_authors_macro(parameters: Parameters) -> bool:
    """Its defaults call the experiment CPMG, so `ted` is the surer sign."""
    named = parameters.text("experiment").replace("-", "").startswith("sgtieta")
    return not is_ours(parameters) and (named or "ted" in parameters)


def _heights_beside(data_file: Path) -> Floats:
    path = data_file.with_name("heights.lst")
    try:
        return np.array(read_text(path, MAX_TABLE_BYTES).split(), float)
    except InputError as error:
        raise InputError(error.cause, _PASS_PROTOCOL) from None
    except ValueError:
        raise InputError(f"{path} is not a list of numbers.", _PASS_PROTOCOL) from None


def has_even_echoes(data_file: Path, parameters: Parameters) -> bool:
    """Whether our macro, or the authors', played a CPMG. False if that cannot be told."""
    if not is_ours(parameters):
        return parameters.values.get("ted") == 0
    try:
        heights_us = _heights_beside(data_file)
        return np.unique(heights_us[-(heights_us.size // trains_per_scan(parameters)) :]).size == 1
    except InputError:
        return False


def _our_timings(files: Sequence[Path], parameters: Parameters, echoes: int) -> dict[str, Any]:
    heights_us = _heights_beside(files[0])
    for file in files[1:]:
        if not np.array_equal(_heights_beside(file), heights_us):
            raise mismatch_error(files[0], file, ["their heights differ"])
    trains = trains_per_scan(parameters)
    if heights_us.size != trains * echoes:
        raise InputError(
            f"{files[0].parent} lists {heights_us.size} heights for {trains * echoes} echoes.",
            _PASS_PROTOCOL,
        )
    timings: dict[str, Any] = {"sequence": {"heights_us": heights_us[-echoes:].tolist()}}
    if trains > 1:
        recovery_ms = parameters.positive("recoveryTime", _PASS_PROTOCOL)
        timings["saturation"] = {"recovery_ms": recovery_ms, "height_us": float(heights_us[0])}
    return timings


def _authors_timings(parameters: Parameters, echoes: int) -> tuple[dict[str, Any], Notice]:
    """Their macro plays h_n = echoTime/2 + ted·k_n, with the same k_n as the preset."""
    echo_time_us = parameters.positive("echoTime", _PASS_PROTOCOL)
    ted_us = 0 if parameters.number("ted") == 0 else parameters.positive("ted", _PASS_PROTOCOL)
    increments = load_protocol(_AUTHORS_PRESET).sequence.increments
    if echoes > len(increments) + 1:
        raise InputError(
            f"{parameters.path} is from the authors' SG-TIETA macro and has {echoes} echoes, "
            f"but their published table ends at {len(increments) + 1}.",
            _PASS_PROTOCOL,
        )
    train = {"tau_us": echo_time_us / 2, "delta_us": ted_us, "increments": increments[: echoes - 1]}
    assumed = warning(
        "timings-assumed",
        "The authors' SG-TIETA macro saves neither its table nor true echo times. The timings "
        f"were assumed from echoTime = {echo_time_us:g} µs, ted = {ted_us:g} µs and their "
        "published table.",
        "If the table was edited, analyse with the protocol that was played.",
    )
    return {"sequence": train}, assumed


def trains_per_scan(parameters: Parameters) -> int:
    return 2 if is_ours(parameters) and parameters.number("nrTrains") == 2 else 1


def saved_timings(
    files: Sequence[Path], parameters: Parameters, echoes: int
) -> tuple[Protocol, list[Notice]]:
    """A protocol with the train that was played, and notes on what had to be assumed."""
    notes = []
    if is_ours(parameters):
        timings = _our_timings(files, parameters, echoes)
    elif is_authors_macro(parameters):
        timings, assumed = _authors_timings(parameters, echoes)
        notes.append(assumed)
    elif "echoTime" in parameters:
        echo_time_us = parameters.positive("echoTime", _PASS_PROTOCOL)
        timings = {"sequence": {"echo_time_us": echo_time_us, "echoes": echoes}}
        notes.append(
            note("read-as-cpmg", f"Read as a CPMG with an echo time of {echo_time_us:g} µs.")
        )
    else:
        lack = f"{parameters.path} has no echoTime" if parameters.path else "it has no acqu.par"
        raise InputError(f"The timings of {files[0]} are unknown: {lack}.", _PASS_PROTOCOL)
    return Protocol.from_mapping(timings, f"The train in {parameters.path}"), notes


def saved_cycle(files: Sequence[Path], parameters: Parameters) -> Protocol:
    """The steps that every one of these folders lists."""
    paths = [file.with_name(cycle_file.SAVED_NAME) for file in files]
    first, *others = (read_text(path, MAX_TABLE_BYTES).split() for path in paths)
    for path, other in zip(paths[1:], others, strict=True):
        if other != first:
            raise mismatch_error(paths[0], path, ["their steps differ"])
    cycle = cycle_file.read_cycle(read_text(paths[0], MAX_TABLE_BYTES), str(paths[0]))
    return Protocol.from_mapping({"cycle": cycle}, f"The cycle in {parameters.path}")


def refuse_newer_folder(parameters: Parameters) -> None:
    version = parameters.number("tietaVersion")
    if version is not None and version > _NEWEST_FOLDER_VERSION:
        raise InputError(
            f"{parameters.path} has format version {version:g}; "
            f"this release reads up to {_NEWEST_FOLDER_VERSION}.",
            "Upgrade sg-tieta.",
        )


def with_saved_settings(
    protocol: Protocol, parameters: Parameters
) -> tuple[Protocol, list[Notice]]:
    """Pulse and acquisition settings as saved, since a calibration is checked against them."""
    if parameters.path is None:
        return protocol, []
    pulse_name = "pulseLengthCh1" if "pulseLengthCh1" in parameters else "pulseLength"
    names = (pulse_name, "nrPnts", "dwellTime", "nrScans", "repTime")
    saved = {name: number for name in names if (number := parameters.number(name))}
    before = protocol.acquisition
    dwell_us = saved.get("dwellTime", before.dwell_us)
    steps = 1 if parameters.text("usePhaseCycle") == "no" else parameters.number("phaseSteps")
    cycles = [name for name, cycle in PHASE_CYCLES.items() if cycle.steps == steps]
    values: dict[str, Any] = protocol.model_dump()
    values |= {
        "pulses": {"length_us": saved.get(pulse_name, protocol.pulses.length_us)},
        "acquisition": {
            "window_us": saved.get("nrPnts", before.points) * dwell_us,
            "dwell_us": dwell_us,
            "scans": saved.get("nrScans", before.scans),
            "repetition_time_ms": saved.get("repTime", before.repetition_time_ms),
            "phase_cycle": cycles[0] if cycles else before.phase_cycle,
        },
    }
    if protocol.cycle:  # each step has its own
        del values["acquisition"]["scans"], values["acquisition"]["repetition_time_ms"]
    unknown = ", ".join(name for name in names if name not in saved)
    said = f"{parameters.path} has no number for {unknown}; the protocol's is assumed."
    notes = [note("settings-assumed", said)]
    return Protocol.from_mapping(values, str(parameters.path)), notes if unknown else []


def cut_to(protocol: Protocol, echoes: int, source: Path) -> tuple[Protocol, list[Notice]]:
    """The protocol with as many echoes as the data have."""
    available = len(protocol.heights_us)
    if echoes > available:
        raise InputError(
            f"{source} has {echoes} echoes, but the protocol {protocol.name} has only {available}.",
            _PASS_PROTOCOL,
        )
    if echoes == available:
        return protocol, []
    shorter = {
        "increments": protocol.sequence.increments[: echoes - 1],
        "heights_us": protocol.heights_us[:echoes],
        "echoes": echoes,
    }
    changes = {key: shorter[key] for key in protocol.sequence.keys_in_use if key in shorter}
    said = f"The data have {echoes} echoes, taken to be the first of the protocol's {available}."
    return protocol.changed(sequence=changes), [warning("train-cut-short", said)]
