"""The axis of a series. Prospa's macros save µs, ms or s, or no axis, and never say which."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from instrument.files.saved.folders import DELAY_FILES, STOCK_SERIES_FILE, entries
from instrument.files.saved.kinds import identify
from instrument.files.saved.parameters import Parameters
from instrument.files.saved.recordings import Recording, read_recording
from instrument.files.tabular.headers import MS_PER_UNIT, TimeUnit, heading, role, time_scale
from instrument.files.tabular.tables import read_table
from sequences.arrays import Floats
from sequences.errors import InputError, Naming
from sequences.notices import Notice, note, warning

STEP_COUNT_KEYS = ("nrSteps", "tauSteps", "nrPntsT1", "nrPntsTau")

_AGREEMENT = 0.1  # units are a thousand apart, so rounded parameters do no harm
_LONGEST_KEYS = ("tMax", "maxDelay", "maxTau", "tauMax")  # all in ms
_RANGE_KEYS = (("minDelay", "maxDelay"), ("minTau", "maxTau"), ("tauMin", "tauMax"))
_LIST_KEY = re.compile(r"(?:delay|tau|time)s?(?:list|table|array)(?:values)?|delays", re.IGNORECASE)
_NAME_THE_AXIS = "Give plain values under a name such as time_ms, tau_ms, TE_ms or b_ms_per_um2."
_PASS_TIMES = Naming("Give tieta fit the time of each step, as in $times 5,10,20 $time_unit ms.")


def echo_spacing_ms(parameters: Parameters) -> float | None:
    """The time between recorded echoes: `dummyEchoes` are played, unrecorded, between them."""
    echo_time_us, dummies = parameters.number("echoTime"), parameters.number("dummyEchoes")
    if "dummyEchoes" in parameters and (dummies is None or dummies < 0 or dummies % 1):
        raise InputError(
            f"{parameters.path}: dummyEchoes is {parameters.values['dummyEchoes']!r:.60}, so the "
            "time between recorded echoes is unknown.",
            "In a copy of the file, give the whole number that was used.",
        )
    return echo_time_us * ((dummies or 0) + 1) / 1000 if echo_time_us else None


def cpmg_times_ms(parameters: Parameters, echoes: int) -> tuple[Floats, list[Notice]]:
    """The times of a CPMG that was saved without them, and a note that says so."""
    remedy = "Give a table of time_ms and amplitude, or keep acqu.par beside the data."
    if parameters.path is None:
        raise InputError("The times of these echoes are unknown: there is no acqu.par.", remedy)
    echo_time_us = parameters.positive("echoTime", remedy)
    spacing_ms = echo_spacing_ms(parameters) or 0.0
    said = f"Read as a CPMG with an echo time of {echo_time_us:g} µs."
    if parameters.number("dummyEchoes"):
        said += f" With its dummyEchoes, those recorded are {1000 * spacing_ms:g} µs apart."
    return spacing_ms * np.arange(1.0, echoes + 1), [note("read-as-cpmg", said)]


def _even_step(x: Floats) -> float | None:
    step = float(np.median(np.diff(x))) if x.size > 1 else 0.0
    return step if step and np.allclose(np.diff(x), step, _AGREEMENT, 1e-5 * abs(x[-1])) else None


def _unit_that_gives(expected_ms: float | None, saved: float | None) -> TimeUnit | None:
    for unit, ms_per_unit in MS_PER_UNIT.items():
        if expected_ms and saved and abs(saved * ms_per_unit / expected_ms - 1) < _AGREEMENT:
            return unit
    return None


def is_acquisition_axis(x: Floats, parameters: Parameters) -> bool:
    """Whether these are the times of echoes or of points, in any unit."""
    spacings_ms = (echo_spacing_ms(parameters), (parameters.number("dwellTime") or 0) / 1000)
    return any(_unit_that_gives(spacing_ms, _even_step(x)) for spacing_ms in spacings_ms)


def _clues(recording: Recording, x: Floats) -> Iterator[tuple[str, float | None, float | None]]:
    """A parameter's name, a time in ms that follows from it, and that time as the file gives it."""
    parameters = recording.parameters
    kind = identify(recording).kind
    if kind in ("recovery", "spin echoes", "stimulated echoes"):
        yield from ((name, parameters.number(name), x[-1]) for name in _LONGEST_KEYS)
        return
    step, echoes = _even_step(x), parameters.number("nrEchoes")
    if step and kind != "echo shape" and (spacing_ms := echo_spacing_ms(parameters)):
        yield "echoTime", spacing_ms, step
        if echoes:  # only every few echoes may have been kept
            yield "echoTime", echoes * spacing_ms, x[-1]
    elif x.size == parameters.number("nrPnts") and (dwell_us := parameters.number("dwellTime")):
        yield "dwellTime", dwell_us / 1000, step


def _unit_from_parameters(recording: Recording, x: Floats) -> tuple[TimeUnit, str] | None:
    times = np.sort(x[np.isfinite(x)])
    for name, expected_ms, saved in _clues(recording, times) if times.size > 1 else ():
        if unit := _unit_that_gives(expected_ms, saved):
            return unit, name
    return None


def _disagreement(recording: Recording, time_ms: Floats) -> list[Notice]:
    """A note if the times that are used are not those that the parameters describe."""
    try:
        times = np.sort(time_ms[np.isfinite(time_ms)])
        clues = [clue for clue in _clues(recording, times) if clue[1]] if times.size > 1 else []
    except InputError:  # parameters that are not needed may be faulty
        return []
    if not clues or any(_unit_that_gives(*clue[1:]) == "ms" for clue in clues):
        return []
    said = f"The times do not agree with {clues[0][0]} in {recording.parameters.path}."
    return [warning("times-disagree", said)]


def heading_doubts(header: str, read_as: str) -> list[Notice]:
    """A warning if some part of the axis's name played no part in reading it."""
    if heading(header).is_understood and not heading(header).is_formula:
        return []
    said = f"The heading {header[:40]} is not wholly understood. Its column is read as {read_as}."
    return [warning("heading-not-understood", said, _NAME_THE_AXIS)]


def times_ms(
    recording: Recording, x: Floats, given: TimeUnit | None
) -> tuple[Floats, list[Notice]]:
    """By the unit given, else the header's, else the one that agrees with the parameters."""
    header = recording.x_header
    if heading(header).is_formula and not given:
        raise InputError(
            f"{recording.path}: the heading {header[:40]} holds a factor or a function that is "
            "not understood.",
            _NAME_THE_AXIS,
        )
    stated = time_scale(header)
    if to_ms := MS_PER_UNIT[given] if given else stated:
        time_ms = x * to_ms
        said = f"The time is read in {given}, though its header says {header[:40]}."
        is_same = stated is None or math.isclose(stated, to_ms)
        notes = _disagreement(recording, time_ms) if is_same else [warning("unit-overridden", said)]
    else:
        time_ms, notes = _in_unstated_unit(recording, x)
    return time_ms, notes + heading_doubts(header, "plain times")


def _in_unstated_unit(recording: Recording, x: Floats) -> tuple[Floats, list[Notice]]:
    path = recording.parameters.path
    if settled := _unit_from_parameters(recording, x):
        unit, name = settled
        said = f"The time is in {unit.replace('u', 'µ')}, going by {name} in {path and path.name}."
        return x * MS_PER_UNIT[unit], [note("time-unit-inferred", said)]
    if recording.path.name.lower() == STOCK_SERIES_FILE and "t1Est" in recording.parameters:
        time_ms = x * MS_PER_UNIT["s"]
        said = "The delays are read in s, as a stock NMR-MOUSE saves them."
        return time_ms, [note("time-unit-inferred", said), *_disagreement(recording, time_ms)]
    why = f"nothing in {path.name} settles it" if path else "no .par file is beside it"
    is_bare = not recording.x_header and not path
    or_b = " If the column is b, give tieta fit diffusion $b_unit." if is_bare else ""
    raise InputError(
        f"{recording.path} does not say in which unit its time is "
        f"({x[0]:g} to {x[-1]:g}), and {why}.",
        Naming(
            "Put the unit in the column's name, as in time_ms or tau_ms, or give tieta fit "
            f"$time_unit us, ms or s.{or_b}"
        ),
    )


def parse_times(text: str) -> tuple[float, ...]:
    """Times as typed: numbers with commas between them, or the path of a list."""
    try:
        times = np.array(re.split(r"[,;\s]+", text.strip(" [],;")), float)
    except ValueError:
        times = _listed(Path(text))
    return tuple(times.tolist())


def _listed(path: Path) -> Floats:
    values = read_table(path).values
    if min(values.shape) != 1:
        raise InputError(f"{path} is not one row or column of times.", _PASS_TIMES)
    return values.ravel()


def _spaced_delays_ms(parameters: Parameters, steps: int) -> tuple[Floats, Notice] | None:
    """The NMR-MOUSE's spacing "exp" follows a rule that we do not know."""
    spacing = parameters.text("delaySpacing") or parameters.text("index")
    spacing = {"yes": "log", "no": "lin"}.get(parameters.text("logspace"), spacing)[:3]
    if spacing not in ("lin", "log") or parameters.first_number(STEP_COUNT_KEYS) != steps:
        return None
    for names in _RANGE_KEYS:
        first, last = map(parameters.number, names)
        if first is not None and last and 0 <= first < last and (first or spacing == "lin"):
            space, how = (np.linspace, "even") if spacing == "lin" else (np.geomspace, "log-spaced")
            source = f"{' and '.join(names)} in {parameters.path and parameters.path.name}"
            said = f"The {steps} steps are {how}, from {first:g} to {last:g} ms, going by {source}."
            return space(first, last, steps), note("steps-rebuilt", said)
    return None


def _saved_lists(recording: Recording) -> Iterator[tuple[Floats, str]]:
    """Lists of delays in the parameters, in a file of their own, or as the summary's axis."""
    for name, value in recording.parameters.values.items():
        if _LIST_KEY.fullmatch(name) and isinstance(value, tuple):
            yield np.array(value), name
    found = entries(recording.path.parent)
    yield from ((_listed(found[name]), found[name].name) for name in DELAY_FILES if name in found)
    for summary in map(found.get, ("data.1d", STOCK_SERIES_FILE)):
        if summary and summary != recording.path:
            series = read_recording(summary)
            times = series.stimulated_tau if role(series.x_header) == "b" else series.x
            if times is not None:
                yield times.ravel(), summary.name


def step_times_ms(
    recording: Recording, steps: int, unit: TimeUnit | None, given: tuple[float, ...] | None
) -> tuple[Floats, list[Notice]]:
    """The time of each step: as given, else as listed beside the data, else from their range."""
    if given is not None:
        if len(given) != steps:
            raise InputError(f"You gave {len(given)} times for {steps} steps.", _PASS_TIMES)
        return times_ms(recording, np.array(given), unit)
    for listed, source in _saved_lists(recording):
        if listed.size == steps:
            time_ms, notes = times_ms(recording, listed, unit)
            said = f"The times of the steps are those of {source}."
            return time_ms, [note("steps-listed", said), *notes]
    parameters = recording.parameters
    if spaced := _spaced_delays_ms(parameters, steps):
        return spaced[0], [spaced[1]]
    planned = parameters.first_number(STEP_COUNT_KEYS)
    why = f"{parameters.path} lists none" if parameters.path else "no .par file is beside it"
    if planned and planned != steps:
        why = f"{parameters.path} describes {planned:g}"
    raise InputError(
        f"The times of the {steps} steps in {recording.path} are unknown: {why}.", _PASS_TIMES
    )
