"""Inverting windows with the weights of their calibration, where it has any."""

from collections.abc import Iterator

from numpy.typing import ArrayLike

from analysis.calibration import weigh
from analysis.pipeline import AnalysisOptions, analyze_each, analyze_steps
from analysis.played import Played
from analysis.results import DiffusionResult
from sequences.arrays import Floats
from sequences.notices import Notice


def weighed(
    amplitudes: Floats, harmonics: Floats | None, noise_sd: Floats | None, options: AnalysisOptions
) -> tuple[Floats, AnalysisOptions, tuple[Notice, ...]]:
    """Amplitudes and options that go together. The paper's method keeps the paper's plain sums."""
    if options.calibration is None or options.method != "modes":
        return amplitudes, options, ()
    found = weigh(amplitudes, harmonics, noise_sd, options.calibration)
    suited = options.model_copy(update={"calibration": found.calibration})
    return found.amplitudes, suited, found.notices


def invert_pooled(
    amplitudes: Floats,
    harmonics: Floats | None,
    noise_sd: Floats | None,
    played: Played,
    options: AnalysisOptions,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    """`analyze_steps` of the weighed windows."""
    rows, options, notices = weighed(amplitudes, harmonics, noise_sd, options)
    result = analyze_steps(rows, played, options, noise_sd, numbers)
    return result.with_notices([*result.notices, *notices])


def invert_each(
    amplitudes: Floats,
    harmonics: Floats | None,
    noise_sd: Floats | None,
    played: Played,
    options: AnalysisOptions,
) -> Iterator[DiffusionResult]:
    """`analyze_each`, lazily. Each repetition is weighed alone, as it is while it is measured."""
    analyze_each(amplitudes, played, options, noise_sd)  # refuses now what none could survive

    def invert(row: int) -> DiffusionResult:
        own = slice(row, row + 1)
        noise = None if noise_sd is None else noise_sd[own]
        windows = None if harmonics is None else harmonics[own]
        rows, suited, notices = weighed(amplitudes[own], windows, noise, options)
        (result,) = analyze_each(rows, played, suited, noise)
        return result.with_notices([*result.notices, *notices])

    return map(invert, range(len(amplitudes)))
