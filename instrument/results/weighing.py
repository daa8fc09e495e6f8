"""Inverting windows with the weights of their calibration, where it has any."""

from collections.abc import Iterator

from analysis.calibration import weigh
from analysis.pipeline import AnalysisOptions, analyze_each, analyze_steps
from analysis.results import DiffusionResult
from instrument.results.measurement import Measurement
from sequences.arrays import Floats
from sequences.notices import Notice


def weighed(
    data: Measurement, options: AnalysisOptions
) -> tuple[Floats, AnalysisOptions, tuple[Notice, ...]]:
    """Amplitudes and options that go together. The paper's method keeps the paper's plain sums."""
    if options.calibration is None or options.method != "modes":
        return data.amplitudes, options, ()
    found = weigh(data.amplitudes, data.harmonics, data.noise_sd, options.calibration)
    suited = options.model_copy(update={"calibration": found.calibration})
    return found.amplitudes, suited, found.notices


def invert_pooled(data: Measurement, options: AnalysisOptions) -> DiffusionResult:
    """`analyze_steps` of the weighed windows."""
    rows, options, notices = weighed(data, options)
    result = analyze_steps(rows, data.played, options, data.noise_sd, data.numbers)
    return result.with_notices([*result.notices, *notices])


def invert_each(data: Measurement, options: AnalysisOptions) -> Iterator[DiffusionResult]:
    """`analyze_each`, lazily. Each repetition is weighed alone, as it is while it is measured."""
    analyze_each(data.amplitudes, data.played, options, data.noise_sd)  # refuses now, if at all

    def invert(number: int) -> DiffusionResult:
        own = data.echoes_of([number])
        rows, suited, notices = weighed(own, options)
        (result,) = analyze_each(rows, data.played, suited, own.noise_sd)
        return result.with_notices([*result.notices, *notices])

    return map(invert, data.numbers)
