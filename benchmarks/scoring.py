"""Noisy decays of known samples, analysed and set beside their truth."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.pipeline import AnalysisOptions, analyze_each
from analysis.results import DiffusionResult
from analysis.time_axis import PAPER_BINS_US
from benchmarks.truths import Truth
from sequences.arrays import Floats
from sequences.protocol import Protocol

HEIGHTS_US = np.array(Protocol().heights_us)
EDGES_US = np.cumsum([0, *PAPER_BINS_US])


@dataclass(frozen=True)
class Score:
    """Arrays are (decays, bins), in units of the true D0, and NaN for a decay that was refused."""

    error: Floats
    low: Floats  # the band, less the truth
    high: Floats

    @classmethod
    def of(cls, results: Iterable[DiffusionResult], truth: Truth) -> "Score":
        curves = [result.d_inst for result in results]
        true = truth.bin_means(np.array(curves[0].edges_us))
        bands = np.array([(curve.value, curve.low, curve.high) for curve in curves])
        return cls(*((bands - true) / truth.d0).transpose(1, 0, 2))

    @classmethod
    def joined(cls, scores: Iterable["Score"]) -> "Score":
        parts = [(score.error, score.low, score.high) for score in scores]
        return cls(*map(np.vstack, zip(*parts, strict=True)))

    @property
    def refused(self) -> int:
        return int(np.isnan(self.error[:, 0]).sum())

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.nanmean(self.error**2)))

    @property
    def covered(self) -> np.ndarray:
        """A refused decay covers nothing."""
        return (self.low <= 0) & (self.high >= 0)

    @property
    def width(self) -> float:
        return float(np.nanmean(self.high - self.low))


def noisy_decays(truth: Truth, snr: float, draws: int, random: np.random.Generator) -> Floats:
    return random.normal(truth.decay(HEIGHTS_US), 1 / snr, (draws, len(HEIGHTS_US)))


def score(
    decays: Floats, truth: Truth, noise_sd: float | None, d0_given: bool = True, **options: object
) -> Score:
    chosen = AnalysisOptions(
        d0_um2_per_ms=truth.d0 if d0_given else None,
        bins_us=PAPER_BINS_US,
        derived=False,
        **options,
    )
    return Score.of(analyze_each(decays, HEIGHTS_US, chosen, noise_sd), truth)


def table_command(decays: Floats, table: Path, d0: float | None) -> list[str]:
    """Writes the decays as a table, and returns the command that analyses each of them."""
    header = ",".join(["echo", *(f"r{number + 1}" for number in range(len(decays)))])
    columns = np.column_stack([np.arange(len(HEIGHTS_US)) + 1, decays.T])
    np.savetxt(table, columns, fmt="%.9g", delimiter=",", header=header, comments="")
    bins = ",".join(f"{width:g}" for width in PAPER_BINS_US)
    flags = ["--each", "--json", "--calibration", "none", "--bins-us", bins]
    flags += [] if d0 is None else ["--d0", f"{d0:g}"]
    return [sys.executable, "-m", "instrument", "analyze", str(table), *flags]
