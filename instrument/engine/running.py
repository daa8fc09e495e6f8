"""The running result: all repetitions so far, phased and inverted together."""

from collections.abc import Callable

from analysis.pipeline import AnalysisOptions
from instrument.engine.band import BandState, outlook_warning, relative_band
from instrument.results.measurement import EchoReader
from instrument.results.options import standing_options
from instrument.results.weighing import invert_pooled, weighed
from instrument.store.folder import RunFolder
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import warning

_GROWTH_BETWEEN_LOOKS = 1.05  # a look costs time in proportion to the run, so their sum does too
_FIRST_OUTLOOK, _GROWTH_BETWEEN_OUTLOOKS = 3, 4
_UNSTEADY_LOOKS = 3  # in a row, since one may be a false alarm


def look_is_due(looked: int, stored: int) -> bool:
    """Whether a run has grown enough since the last look."""
    return stored > looked and stored >= _GROWTH_BETWEEN_LOOKS * looked


class RunningAnalysis:
    """Reads each repetition once, and keeps its amplitudes only."""

    def __init__(self, run: RunFolder, warn: Callable[[str], None]) -> None:
        self._run = run
        self._warn = warn
        self._reader = EchoReader(run.path, run.record.protocol)
        self._narrowing: tuple[tuple[int, float], ...] = ()
        self._unsteady_looks = 0
        self._next_outlook: float = _FIRST_OUTLOOK

    def look(self, up_to: int) -> BandState | None:
        """None while the repetitions up to this one hold no decay, as weak ones may at first."""
        run = self._run
        unread = range(max(self._reader.numbers[-1:], default=0) + 1, up_to + 1)
        stored = [number for number in unread if (run.path / str(number)).is_dir()]
        if not (stored or self._reader.numbers):
            return None
        data = self._reader.read(run.sound_echoes(stored, damaged={}))
        target = run.record.schedule.until_band
        # `derived` holds a fitted D0. A band that ends the run must be that of its final result.
        wanted = {"derived": True} | ({"effort": "final"} if target else {})
        data = data.echoes_of(set(data.numbers) - set(run.standing.excluded))
        try:
            options = standing_options(run).model_copy(update=wanted)
            result = invert_pooled(data, options)
        except InputError:
            return None
        band = relative_band(result, options.d0_um2_per_ms)
        self._narrowing += ((result.repetitions, band),)
        running = BandState(result.repetitions, result, band, target, self._narrowing)
        if target and not running.reached:
            rows, options, _ = weighed(data, options)
            rough = options.model_copy(update={"effort": "live"})
            self._say_what_is_in_the_way(running, rows.mean(axis=0), rough)
        return running

    def _say_what_is_in_the_way(
        self, running: BandState, mean: Floats, options: AnalysisOptions
    ) -> None:
        record, count = self._run.record, running.repetitions
        limit = record.schedule.expected_repetitions(record.protocol)
        self._unsteady_looks = 0 if running.steady else self._unsteady_looks + 1
        if self._unsteady_looks == _UNSTEADY_LOOKS:
            self._warn(
                warning(
                    "band-unsteady",
                    "The repetitions disagree. While they do, no band of their mean counts, and "
                    "the run goes on to its limit unless you stop it.",
                )
            )
        if running.steady and self._next_outlook <= count < limit:
            self._next_outlook = _GROWTH_BETWEEN_OUTLOOKS * count
            if outlook := outlook_warning(running, mean, record.protocol, options, limit):
                self._next_outlook = float("inf")
                self._warn(outlook)
