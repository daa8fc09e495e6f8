"""Whether a finished job's files are whole, and were measured with the values asked for."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.prospa import cycle_file, job
from sequences.prospa.binary import read_array
from sequences.prospa.macro_text import builds_that_play
from sequences.prospa.par import read_par
from sequences.protocol import Protocol
from sequences.user_files.text import MEGABYTE, read_text

_FLOAT32_TOLERANCE = 1e-6  # relative; the macros write 7 digits
_FREQUENCY_TOLERANCE_MHZ = 1e-6
_TIME_TOLERANCE_US = 0.004  # under half of the shortest tick


def find_defects(folder: Path, protocol: Protocol, setup: Setup) -> list[str]:
    """Everything that is wrong with the folder, in words."""
    try:
        return [*_setting_defects(folder, protocol, setup), *_array_defects(folder, protocol)]
    except InputError as error:
        return [error.cause]


def has_all_echoes(folder: Path, protocol: Protocol) -> bool:
    """Whether the file of echoes is whole, and as long as the protocol makes it."""
    try:
        return read_array(folder / "data.2d").values.size >= math.prod(protocol.data_shape)
    except InputError:
        return False


def _setting_defects(folder: Path, protocol: Protocol, setup: Setup) -> Iterator[str]:
    target = setup.kea.target
    used = read_par(folder / "acqu.par")
    asked = job.macro_parameters(protocol, setup, target)
    asked["b1Freq"] = asked.pop(job.frequency_name(target))
    builds = builds_that_play(target, protocol.stores)
    asked["tietaBuild"] = next((one for one in builds if one == used.get("tietaBuild")), builds[0])
    asked["tietaVersion"] = job.STORING_FOLDER_VERSION if protocol.stores else job.MACRO_VERSION
    if protocol.cycle:
        asked |= {
            "nrSteps": len(protocol.steps),
            "nrEchoes": protocol.data_shape[0],
            "nrScans": protocol.scans,
            "repTime": 1000 * protocol.duration_s / protocol.scans,
            "recoveryTime": 0,
        }
    for name in [*asked, "pgo", "rxLat"]:
        if name not in used:
            yield f"acqu.par lacks {name}"
        elif name in asked and not _same(name, asked[name], used[name]):
            yield f"{name} was {_shown(used[name])}, but {_shown(asked[name])} was asked for"
    if used.get("simulated") == "yes" and not setup.simulated:
        yield "the data come from an emulator, but the setup does not say simulated = true"


def _same(name: str, asked: object, used: object) -> bool:
    if not (isinstance(asked, int | float) and isinstance(used, int | float)):
        return asked == used
    if name == "b1Freq":
        return abs(asked - used) <= _FREQUENCY_TOLERANCE_MHZ
    return math.isclose(asked, used, rel_tol=_FLOAT32_TOLERANCE, abs_tol=1e-9)


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, int | float) else str(value)


def _array_defects(folder: Path, protocol: Protocol) -> Iterator[str]:
    if protocol.cycle:
        lists = {cycle_file.SAVED_NAME: cycle_file.cycle_numbers(protocol)}
    else:
        lists = {
            "heights.lst": job.played_heights_us(protocol),
            "echo_times.lst": job.played_echo_times_us(protocol),
        }
    for name, expected_us in lists.items():
        try:
            found_us = np.array(read_text(folder / name, 5 * MEGABYTE).split(), dtype=float)
        except ValueError:
            found_us = np.empty(0)
        if found_us.shape != expected_us.shape or not np.allclose(
            found_us, expected_us, rtol=10 * _FLOAT32_TOLERANCE, atol=_TIME_TOLERANCE_US
        ):
            yield f"{name} does not hold the times of this protocol"

    echoes = read_array(folder / "data.2d").values
    shape = protocol.data_shape
    if np.atleast_2d(echoes).shape != shape or not np.iscomplexobj(echoes):
        yield f"data.2d does not hold {shape[0]} complex echoes of {shape[1]} points"
    elif not np.isfinite(echoes).all():
        yield "data.2d holds values that are not numbers"
