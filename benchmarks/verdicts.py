"""A part of `accuracy`: how often a sample is called restricted, rightly and wrongly."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from analysis.results import DiffusionResult
from benchmarks.figures import show
from benchmarks.mixtures import D0, Mixture, Part, table
from benchmarks.parts import Job
from benchmarks.pools import FreePool
from benchmarks.scoring import Score

MOST_FALSE_ALARMS_PERCENT = 2
_LIQUIDS_UM2_PER_MS = (2.22, 1.27, 0.5, 0.121)


def restricted_percent(results: Iterable[DiffusionResult]) -> float:
    """Of these results, the part that says "restricted"."""
    return 100 * float(np.mean([bool(result.restricted) for result in results]))


def verdicts(job: Job) -> None:
    """Called restricted: four pure liquids (120 trials a line), two free liquids, the table."""
    liquids = [Mixture("pure", (Part(1, FreePool(d0)),)) for d0 in _LIQUIDS_UM2_PER_MS]
    blends = [
        Mixture("blend", (Part(1 - share, FreePool(D0)), Part(share, FreePool(slow))))
        for share, slow in ((0.5, 1.0), (0.3, 0.5), (0.2, 0.121), (0.7, 0.3))
    ]
    ways = {
        "D0 given": {},
        "D0 4 % high": {"d0_factor": 1.04},
        "D0 4 % low": {"d0_factor": 0.96},
        "D0 fitted": {"d0_given": False},
    }
    for train, snr in product(job.trains, job.snrs):
        label = f"{train}, SNR {snr}"
        for words, options in ways.items():
            scores = job.scores(liquids, train, snr, job.count(30), **options)
            percent = restricted_percent(Score.joined(scores).results)
            show(f"{label}: pure liquids, {words}", percent, "%", at_most=MOST_FALSE_ALARMS_PERCENT)
        for words, truths in (("two free liquids, wrongly", blends), ("the table", table())):
            results = Score.joined(job.scores(truths, train, snr, job.count(6))).results
            show(f"{label}: {words}, D0 given", restricted_percent(results), "%")
