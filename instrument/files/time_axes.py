"""The unit of a time axis. Prospa's macros save µs, ms or s, and never say which."""

import math
from collections.abc import Iterator

import numpy as np

from instrument.files.headers import MS_PER_UNIT, TimeUnit, time_unit
from instrument.files.recordings import Recording
from instrument.files.saved_protocols import is_recovery_series
from sequences.arrays import Floats
from sequences.errors import InputError

_AGREEMENT = 0.1  # units are a thousand apart, so rounded parameters do no harm


def _clues(recording: Recording, x: Floats) -> Iterator[tuple[str, float, float]]:
    """A parameter's name, a time in ms that follows from it, and that time as the file gives it."""
    parameters = recording.parameters
    step = float(np.median(np.diff(x)))
    if is_recovery_series(parameters):
        for name in ("tMax", "maxDelay"):
            if longest_ms := parameters.number(name):
                yield name, longest_ms, x[-1]
        return
    echoes = parameters.number("nrEchoes")
    is_even = np.allclose(np.diff(x), step, rtol=_AGREEMENT, atol=1e-5 * abs(x[-1]))
    if is_even and (echo_time_us := parameters.number("echoTime")):
        yield "echoTime", echo_time_us / 1000, step
        if echoes:  # only every few echoes may have been kept
            yield "echoTime", echoes * echo_time_us / 1000, x[-1]
    elif x.size == parameters.number("nrPnts") and (dwell_us := parameters.number("dwellTime")):
        yield "dwellTime", dwell_us / 1000, step


def _unit_from_parameters(recording: Recording, x: Floats) -> tuple[TimeUnit, str] | None:
    times = np.sort(x[np.isfinite(x)])
    for name, expected_ms, saved in _clues(recording, times) if times.size > 1 else ():
        for unit, ms_per_unit in MS_PER_UNIT.items():
            if math.isclose(saved * ms_per_unit, expected_ms, rel_tol=_AGREEMENT):
                return unit, name
    return None


def times_ms(recording: Recording, x: Floats, given: TimeUnit | None) -> tuple[Floats, list[str]]:
    """By the unit given, else the header's, else the one that agrees with the parameters."""
    path = recording.parameters.path
    stated = time_unit(recording.x_header)
    if unit := given or stated:
        overridden = f"The time is read in {unit}, though its header says {stated}."
        return x * MS_PER_UNIT[unit], [overridden] if stated not in (None, unit) else []
    if settled := _unit_from_parameters(recording, x):
        unit, name = settled
        note = f"The time is in {unit.replace('u', 'µ')}, going by {name} in {path and path.name}."
        return x * MS_PER_UNIT[unit], [note]
    why = f"nothing in {path.name} settles it" if path else "no .par file is beside it"
    raise InputError(
        f"{recording.path} does not say in which unit its time is "
        f"({x[0]:g} to {x[-1]:g}), and {why}.",
        "Pass --time-unit us, ms or s.",
    )
