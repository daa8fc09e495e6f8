"""The CPMG that a stock NMR-MOUSE records after each spin echo, averaged into a few blocks."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from analysis.fits.phasing import phased_alike
from analysis.played import Played, PlayedStep
from analysis.readouts import played_of
from instrument.files.saved.folders import STOCK_READOUTS_FILE
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.steps import steps_of
from instrument.files.series.time_axes import cpmg_times_ms
from sequences.arrays import Floats, Integers
from sequences.cycle import Cycle, Readout, Step
from sequences.errors import InputError
from sequences.notices import Notice, note, warning
from sequences.protocol import Protocol

_FEWEST_ECHOES = 8
_FEWEST_STEPS, _CLEAR_SDS = 6, 4  # to test the readouts against the series
_OVERLAP_US = 5.0  # about half an echo's width
_LEAST_CORRELATION = 0.95  # of the readouts with the series that they are said to follow


@dataclass(frozen=True)
class Readouts:
    """Every step has the same blocks."""

    step: PlayedStep  # but for its height
    blocks: Floats  # (repetitions, steps, blocks): phased and positive; NaN where missing

    def in_order(self, order: Integers) -> Self:
        """These steps alone."""
        return replace(self, blocks=self.blocks[:, order])

    def played(self, tau_us: Floats) -> Played:
        """What each of `points` stands for."""
        return Played(tuple(replace(self.step, heights_us=(tau,)) for tau in tau_us.tolist()))

    def overlap_warnings(self, tau_us: Floats) -> list[Notice]:
        """A τ that carries on the CPMG's own rhythm adds stimulated echoes to its readout."""
        matching_us = tau_us[np.abs(tau_us - self.step.readout_spacing_us / 2) < _OVERLAP_US]
        if not matching_us.size:
            return []
        said = (
            f"τ = {matching_us[0]:g} µs is about half the CPMG's echo time, so stimulated echoes "
            "may make that step read up to 10 % high."
        )
        remedy = "Skip it if it stands out, and start the next series at a longer τ."
        return [warning("height-matches-readout", said, remedy)]

    @property
    def points(self) -> Floats:
        """(repetitions, points)."""
        return self.blocks.reshape(len(self.blocks), -1)


def _blocks_of(echoes: int, spacing_us: float) -> PlayedStep:
    """The same blocks as a cycle of ours would get."""
    step = Step(
        heights_us=(1,), recovery_ms=1, readout=Readout(echoes=echoes, spacing_us=spacing_us)
    )
    protocol = Protocol(cycle=Cycle(steps=(step,)))
    return replace(played_of(protocol).steps[0], recovery_ms=None, scans=1)


def _shows_no_relaxation(tau_ms: Floats, traces: Floats, spacing_ms: float) -> bool:
    """Whether the steps rule out the T2 of their own readouts, as they would on a wrong axis.

    Relaxation adds 2τ/T2 to −ln(signal), beside diffusion's term in τ³. Walls and mixtures only
    add to that slope. The first echo is often off, so it is left out.
    """
    known = np.isfinite(tau_ms) & np.isfinite(traces).all(axis=1)
    kept = [step for step in np.argsort(tau_ms)[1:] if known[step]]
    if len(kept) < _FEWEST_STEPS:
        return False
    tau_ms, traces = tau_ms[kept], traces[kept]
    readout = traces.sum(axis=0)
    early = np.flatnonzero(np.minimum.accumulate(readout) > readout[0] / 2)
    if early.size < _FEWEST_ECHOES:
        return False
    signal = traces[:, early].mean(axis=1)
    noise_sd = np.diff(traces, 2).std() / np.sqrt(6 * early.size)
    clear = signal > _CLEAR_SDS * noise_sd
    if clear.sum() < _FEWEST_STEPS:
        return False
    tau_ms, signal = tau_ms[clear], signal[clear]
    terms, logs = signal[:, None] * tau_ms[:, None] ** [0, 1, 3], -signal * np.log(signal)
    solver = np.linalg.pinv(terms)
    _, slope, cubic = found = solver @ logs
    scatter_sd = np.linalg.norm(terms @ found - logs) / np.sqrt(len(signal) - len(found))
    most_slope = slope + _CLEAR_SDS * max(noise_sd, scatter_sd) * np.linalg.norm(solver[1])
    # Diffusion takes cubic·TE²/8 from a CPMG, and up to twice that with its stimulated echoes.
    rate = -np.polyfit(spacing_ms * early, np.log(readout[early]), 1)[0] - cubic * spacing_ms**2 / 4
    return bool(max(most_slope, 0) < rate)  # under half of what T2 calls for


def _read(saved: SavedData, tau_ms: Floats, signal: Floats) -> Readouts:
    steps = steps_of(saved)
    if not (steps and steps.are_cpmg and steps.traces.shape[1] == signal.size):
        raise InputError(f"It does not hold one CPMG for each of the {signal.size} steps.")
    repetitions, count, echoes = steps.traces.shape
    if echoes < _FEWEST_ECHOES:
        raise InputError(f"It has only {echoes} echoes for each step.")
    spacing_ms = float(cpmg_times_ms(saved.first.parameters, echoes)[0][0])
    step = _blocks_of(echoes, 1000 * spacing_ms)
    traces = phased_alike(steps.traces.reshape(repetitions, -1)).reshape(repetitions, count, -1)
    traces = np.where(traces.any(axis=-1, keepdims=True), traces, np.nan)  # a stopped series
    traces *= np.copysign(1, np.nansum(traces))
    edges = np.floor(np.array(step.readout_edges_ms) / spacing_ms).astype(int)
    blocks = np.stack([traces[..., start:end].mean(axis=-1) for start, end in pairwise(edges)], -1)
    first = blocks[..., 0].mean(axis=0)
    known = np.isfinite(first) & np.isfinite(signal)
    with np.errstate(all="ignore"):
        if (
            known.sum() < 2
            or not np.corrcoef(first[known], signal[known])[0, 1] > _LEAST_CORRELATION
        ):
            raise InputError("Its rows do not fall as the series does.")
    if _shows_no_relaxation(tau_ms, traces.mean(axis=0), spacing_ms):
        raise InputError(
            "Its rows relax so fast that the spin echoes would show it, and they do not."
        )
    return Readouts(step, blocks)


def readouts_beside(
    series: SavedData, tau_ms: Floats, signal: Floats
) -> tuple[Readouts | None, list[Notice]]:
    """Those of a series with this signal at each step, if they were saved and agree with it."""
    try:
        if (saved := series.beside(STOCK_READOUTS_FILE)) is None:
            return None, []
        readouts = _read(saved, tau_ms, signal)
    except InputError as error:
        said = f"data2D.dat was not used, so T2 does not come from it. {error.cause}"
        return None, [
            warning("readouts-unused", said, "Check echoTime, and that the files belong together.")
        ]
    said = (
        f"Each row of {saved.first.path.name} is read as the CPMG after one spin echo, with "
        f"echoes {readouts.step.readout_spacing_us:g} µs apart. T2 comes from these."
    )
    return readouts, [note("readouts-used", said, "To leave them out, give data.dat.")]
