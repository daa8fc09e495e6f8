"""When each repetition and each mark of a run took place, on one axis that never runs backwards."""

import bisect
import contextlib
import itertools
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from pydantic import BaseModel

from instrument.files.saved.layouts import SavedSet
from instrument.results import selection
from instrument.store.folder import RunFolder
from instrument.store.marks import Mark, mark_warnings
from instrument.store.record import RepetitionRecord
from sequences.errors import InputError
from sequences.notices import Notice, warning

_ROUNDING_MIN = 1e-4


class PlacedMark(BaseModel, frozen=True):
    """An event on a timeline. Every page, figure and table takes its position from here."""

    text: str
    repetition: int  # the first that ended after it
    time: float
    place: str = ""  # such as "during repetition 5"


class _Span(NamedTuple):
    """A repetition in minutes since the start, and how far the PC's clock lagged meanwhile."""

    start: float
    end: float
    lag: float


class Timeline:
    """Minutes since the start of a run or, for data without a clock, the numbers of repetitions.

    `sets` are those of a table. Their times count if each set follows the one before.
    """

    def __init__(
        self,
        run: RunFolder | None,
        numbers: Sequence[int] = (),
        sets: Mapping[int, SavedSet] | None = None,
    ) -> None:
        self._run = run
        stated = {n: one.span_s for n, one in (sets or {}).items() if one.span_s}
        if any(first[1] >= then[0] for first, then in itertools.pairwise(stated.values())):
            stated = {}
        self.unit: Literal["min", "repetition"] = "min" if run or stated else "repetition"
        self._set_back: list[int] = []  # the repetitions at which the PC's clock jumped
        self._spans = self._read(run) if run else {n: _Span(n - 0.5, n + 0.5, 0) for n in numbers}
        self._spans |= {n: _Span(start / 60, end / 60, 0) for n, (start, end) in stated.items()}
        self._numbers = list(self._spans)

    def middle(self, block: Sequence[int]) -> float:
        """The time halfway through these repetitions."""
        return (self._spans[block[0]].start + self._spans[block[-1]].end) / 2

    def placed(self, mark: Mark) -> PlacedMark:
        """The mark's repetition decides. Its own time counts only where the two agree."""
        number, index = mark.repetition, bisect.bisect_left(self._numbers, mark.repetition)
        before = self._spans[self._numbers[index - 1]] if index else _Span(0, 0, 0)
        own = self._spans[self._numbers[index]] if index < len(self._numbers) else None
        time, place = own.start if own else before.end, f"before repetition {number}"
        stamped = self._stamped(mark) if own is None or own.lag == before.lag else None
        if stamped is not None and before.end <= (moment := stamped + before.lag):
            if own is None:
                time, place = moment, f"before the end of repetition {number}"
            elif moment <= own.end:
                time, place = moment, f"during repetition {number}" if moment > time else place
        if own is None and index and not (self._run and self._run.status == "running"):
            place = f"after repetition {number - 1}"
        return PlacedMark(text=mark.text, repetition=number, time=time, place=place)

    @property
    def notices(self) -> list[Notice]:
        """A warning if times had to be mended, and one if a mark is damaged."""
        damaged = mark_warnings(self._run.path) if self._run else []
        if not self._set_back:
            return damaged
        where = selection.named(selection.ranges(self._set_back, 6))
        text = (
            f"The PC's clock was set back at {where}. "
            "Later times assume that the run kept its pace, and temperatures near there may be "
            "those of other repetitions."
        )
        return [warning("clock-set-back", text, "Check the times against your notes."), *damaged]

    def _stamped(self, mark: Mark) -> float | None:
        """The time of a live mark, unless the run kept an emulator's clock, which skips waits."""
        if self._run is None or not mark.live:
            return None
        emulation = self._run.record.emulation
        return None if emulation and not emulation.real_time else _minutes(self._run, mark.recorded)

    def _read(self, run: RunFolder) -> dict[int, _Span]:
        records: dict[int, RepetitionRecord] = {}
        for number in run.repetition_numbers():
            with contextlib.suppress(InputError):  # a damaged one is left out of the analysis too
                records[number] = run.repetition(number)
        length = run.record.protocol.duration_s / 60
        pause = run.record.schedule.period_s(run.record.protocol) / 60 - length
        spans: dict[int, _Span] = {}
        last = _Span(0, 0, 0)
        for number, record in records.items():
            started, ended = _minutes(run, record.started), _minutes(run, record.ended)
            start, lag = started + last.lag, last.lag
            if start < last.end - _ROUNDING_MIN:
                start = last.end + pause * bool(spans)
                lag = start - started
            if ended <= started:
                lag = start + length - ended
            if lag != last.lag:
                self._set_back.append(number)
            spans[number] = last = _Span(start, ended + lag, lag)
        return spans


def _minutes(run: RunFolder, moment: datetime) -> float:
    return (moment - run.record.created).total_seconds() / 60
