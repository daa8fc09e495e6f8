"""Noisy decays of known samples, analysed and set beside their truth."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.pipeline import AnalysisOptions, analyze_each
from analysis.results import DiffusionResult
from analysis.time_axis import PAPER_BINS_US
from benchmarks.mixtures import Mixture
from benchmarks.truths import Truth
from sequences.arrays import Floats
from sequences.protocol import Protocol

HEIGHTS_US = np.array(Protocol().heights_us)
EDGES_US = np.cumsum([0, *PAPER_BINS_US])

Known = Truth | Mixture


@dataclass(frozen=True)
class Score:
    """Arrays are (decays, bins), in units of the true D0, and NaN for a decay that was refused."""

    error: Floats
    low: Floats  # the band, less the truth
    high: Floats
    results: tuple[DiffusionResult, ...]

    @classmethod
    def of(cls, results: Iterable[DiffusionResult], truth: Known) -> "Score":
        """The results must share their bins."""
        kept = tuple(results)
        curves = [result.d_inst for result in kept]
        true = truth.bin_means(np.array(curves[0].edges_us))
        bands = np.array([(curve.value, curve.low, curve.high) for curve in curves])
        return cls(*((bands - true) / truth.d0).transpose(1, 0, 2), kept)

    @classmethod
    def joined(cls, scores: Iterable["Score"]) -> "Score":
        """All their decays in one."""
        kept = list(scores)
        parts = [(score.error, score.low, score.high) for score in kept]
        results = tuple(result for score in kept for result in score.results)
        return cls(*map(np.vstack, zip(*parts, strict=True)), results)

    @property
    def refused(self) -> int:
        return int(np.isnan(self.error[:, 0]).sum())

    @property
    def rms(self) -> float:
        """Over decays and bins. A refused decay counts as an error of D0 in every bin."""
        return float(np.sqrt(np.mean(np.nan_to_num(self.error, nan=1.0) ** 2)))

    @property
    def covered(self) -> np.ndarray:
        """A refused decay covers nothing."""
        return (self.low <= 0) & (self.high >= 0)

    @property
    def width(self) -> float:
        return float(np.nanmean(self.high - self.low))


def noisy_decays(
    truth: Known,
    snr: float,
    draws: int,
    random: np.random.Generator,
    heights_us: Floats = HEIGHTS_US,
) -> Floats:
    """(draws, echoes), with I0 = 1 and noise of 1/SNR on each echo."""
    return random.normal(truth.decay(heights_us), 1 / snr, (draws, len(heights_us)))


def score(
    decays: Floats,
    truth: Known,
    noise_sd: float | None,
    d0_given: bool = True,
    heights_us: Floats = HEIGHTS_US,
    d0_factor: float = 1.0,
    **options: object,
) -> Score:
    """Analyse each decay in the paper's bins. A mixture's T2 is given, and `options` override.

    The D0 that is given is `d0_factor` times the true one.
    """
    usual = {
        "d0_um2_per_ms": d0_factor * truth.d0 if d0_given else None,
        "t2_ms": truth.t2_ms if isinstance(truth, Mixture) else None,
        "bins_us": PAPER_BINS_US,
        "derived": False,
    }
    chosen = AnalysisOptions(**usual | options)
    return Score.of(analyze_each(decays, heights_us, chosen, noise_sd), truth)


def table_command(decays: Floats, table: Path, d0: float | None) -> list[str]:
    """Writes decays of the paper's train as a table, and returns the command to analyse each."""
    header = ",".join(["echo", *(f"r{number + 1}" for number in range(len(decays)))])
    columns = np.column_stack([np.arange(len(HEIGHTS_US)) + 1, decays.T])
    np.savetxt(table, columns, fmt="%.9g", delimiter=",", header=header, comments="")
    bins = ",".join(f"{width:g}" for width in PAPER_BINS_US)
    flags = ["--each", "--json", "--calibration", "none", "--bins-us", bins]
    flags += [] if d0 is None else ["--d0", f"{d0:g}"]
    return [sys.executable, "-m", "instrument", "analyze", str(table), *flags]
