"""The running result: all repetitions so far, phased and inverted together."""

from collections.abc import Callable

from analysis.echoes import EchoAmplitudes, EchoIntegrator
from analysis.pipeline import AnalysisOptions, analyze_decay
from instrument.engine.band import RunningResult, outlook_warning, relative_band
from instrument.store.folder import RunFolder
from sequences.errors import InputError

_GROWTH_BETWEEN_LOOKS = 1.05  # a look costs time in proportion to the run, so their sum does too
_FIRST_OUTLOOK, _GROWTH_BETWEEN_OUTLOOKS = 3, 4
_UNSTEADY_LOOKS = 3  # in a row, since one may be a false alarm


def look_is_due(looked: int, stored: int) -> bool:
    """Whether a run has grown enough since the last look."""
    return stored > looked and stored >= _GROWTH_BETWEEN_LOOKS * looked


def analysis_options(run: RunFolder) -> AnalysisOptions:
    """As the run's own result will have them."""
    sample = run.record.known_sample
    options = {
        "d0_um2_per_ms": sample.d0_um2_per_ms,
        "d0_sd_um2_per_ms": sample.d0_sd_um2_per_ms,
        "t2_ms": sample.t2_ms,
        "gradient_t_per_m": run.record.setup.magnet.gradient_t_per_m,
        "calibration": run.calibration(),
    }
    return AnalysisOptions.from_mapping(options, "The analysis request")


class RunningAnalysis:
    """Reads each repetition once, and keeps its amplitudes only."""

    def __init__(self, run: RunFolder, warn: Callable[[str], None]) -> None:
        self._run = run
        self._warn = warn
        self._integrator = EchoIntegrator()
        self._numbers: list[int] = []
        self._narrowing: tuple[tuple[int, float], ...] = ()
        self._unsteady_looks = 0
        self._next_outlook: float = _FIRST_OUTLOOK

    def look(self, up_to: int) -> RunningResult | None:
        """None while the repetitions up to this one hold no decay, as weak ones may at first."""
        run = self._run
        for number in range(max(self._numbers[-1:], default=0) + 1, up_to + 1):
            if (run.path / str(number)).is_dir():
                self._integrator.add(run.echoes(number))
                self._numbers.append(number)
        options, heights_us = analysis_options(run), run.record.protocol.heights_us
        try:
            summed = self._integrator.result()
            result = analyze_decay(
                summed.amplitudes, heights_us, options, summed.noise_sd, self._numbers
            )
        except InputError:
            return None
        band = relative_band(result, options.d0_um2_per_ms)
        self._narrowing += ((result.repetitions, band),)
        target = run.record.schedule.until_band
        running = RunningResult(result.repetitions, result, band, target, self._narrowing)
        if target and not running.reached:
            self._say_what_is_in_the_way(running, summed, options)
        return running

    def _say_what_is_in_the_way(
        self, running: RunningResult, summed: EchoAmplitudes, options: AnalysisOptions
    ) -> None:
        record, count = self._run.record, running.repetitions
        limit = record.schedule.expected_repetitions(record.protocol)
        self._unsteady_looks = 0 if running.result.steady else self._unsteady_looks + 1
        if self._unsteady_looks == _UNSTEADY_LOOKS:
            self._warn(
                "The repetitions disagree. While they do, no band of their mean counts, and the "
                "run goes on to its limit unless you stop it."
            )
        worth_asking = running.result.steady and self._next_outlook <= count < limit
        if worth_asking:
            self._next_outlook = _GROWTH_BETWEEN_OUTLOOKS * count
            if warning := outlook_warning(running, summed, record.protocol, options, limit):
                self._next_outlook = float("inf")
                self._warn(warning)
