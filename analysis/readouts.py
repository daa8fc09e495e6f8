"""From the windows of a cycle to one amplitude for each point of what it played.

A readout's stored rows are averaged into a few blocks that lengthen along it. All readouts are
weighted by the shape that those after a single height share, so that they have one scale.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from analysis.echoes import EchoAmplitudes, EchoIntegrator, noise_of_harmonics
from analysis.played import Played, PlayedStep, Storage
from analysis.shared_phase import is_strong, phase_together
from analysis.window_weights import HARMONICS, cosine_basis
from sequences.arrays import Complexes, Floats, Integers
from sequences.cycle import TRANSIENT_ECHOES, Readout, StepRows
from sequences.errors import InputError
from sequences.notices import Notice, note
from sequences.protocol import Protocol

_BLOCKS = 5
_BLOCK_GROWTH = 1.65


@dataclass(frozen=True)
class _Points:
    played: Played
    averaging: csr_array  # (points, rows of the data)
    rows: Integers  # those that are used
    row_noise: Floats  # of each of them, over that of one echo in one scan


def played_of(protocol: Protocol) -> Played:
    """What the points of a repetition stand for, be it a train or a cycle."""
    if protocol.cycle is None:  # a train's noise is that of its mean, whatever the scans
        return Played.train(protocol.heights_us, protocol.steps[0].recovery_ms)
    return _points_of(protocol).played


def cycle_notices(protocol: Protocol) -> list[Notice]:
    """A note if steps are left out that the protocol does not discard."""
    unused = sum(not step.discard for step in protocol.steps) - len(_used_steps(protocol))
    if not unused:
        return []
    return [
        note(
            "steps-without-readout",
            f"Steps without a readout were left out: {unused}. Their echoes are on another scale "
            "than the readouts of the other steps.",
            "Give every step a readout, or none.",
        )
    ]


class CycleIntegrator:
    """As `EchoIntegrator`, for a cycle: each column of the result is a point of `played`.

    Amplitudes are means per echo and scan, and `noise_sd` is that of one echo in one scan.
    """

    def __init__(self, protocol: Protocol) -> None:
        self._points, self._shape = _points_of(protocol), protocol.data_shape
        self._cosines = cosine_basis(self._shape[1]) * np.sqrt(self._shape[1])
        self._harmonics: list[Complexes] = []
        self._noise_sds: list[float] = []

    def __len__(self) -> int:
        return len(self._harmonics)

    @property
    def played(self) -> Played:
        """The steps that are used."""
        return self._points.played

    def add(self, echoes: ArrayLike) -> None:
        """Take one repetition, (windows, points), or several. A row with a gap makes a NaN."""
        windows, points = np.asarray(echoes), self._points
        if windows.ndim not in (2, 3) or windows.shape[-2:] != self._shape:
            raise InputError(
                f"The data have the shape {windows.shape}, and a repetition of this cycle has "
                f"(windows, points) of {self._shape}.",
                "Give the protocol that was played.",
            )
        for cycle in windows.reshape(-1, *self._shape):
            finite = np.isfinite(cycle).all(axis=1)
            spectra = np.where(finite[:, None], cycle, np.nan) @ self._cosines.astype(np.complex128)
            evened = spectra[points.rows] / points.row_noise[:, None]
            self._noise_sds.append(noise_of_harmonics(evened[finite[points.rows]]))
            self._harmonics.append(points.averaging @ spectra[:, :HARMONICS])

    def result(self) -> EchoAmplitudes:
        """Of all repetitions so far. Later ones still refine the weights and the phases."""
        if not self._harmonics:
            raise InputError("There are no repetitions to integrate.", "Add one first.")
        harmonics, noise_sd = np.array(self._harmonics), np.array(self._noise_sds)
        sums = np.einsum("rpk,pk->rp", harmonics, _weights(np.nan_to_num(harmonics), self.played))
        evened = sums / self.played.relative_noise
        pairs = zip(np.nan_to_num(evened), noise_sd, strict=True)
        weak = np.array([not is_strong(*pair) for pair in pairs])
        turns, phase_rad = phase_together(evened, noise_sd, weak)
        harmonics *= turns[..., None]
        counts = np.maximum(np.isfinite(turns).sum(axis=0), 1)
        mean = np.nansum(harmonics, axis=0) / counts[:, None]
        shapes = mean @ self._cosines[:, :HARMONICS].T / self._shape[1]
        return EchoAmplitudes((sums * turns).real, noise_sd, shapes, np.degrees(phase_rad))


def integrator_for(protocol: Protocol) -> EchoIntegrator | CycleIntegrator:
    """Its amplitudes are the points of `played_of(protocol)`."""
    return CycleIntegrator(protocol) if protocol.cycle else EchoIntegrator()


def _weights(harmonics: Complexes, played: Played) -> Floats:
    """(points, harmonics). No step shapes its own weights, which would fit its own noise."""
    weights = np.zeros(harmonics.shape[1:])
    weights[:, 0] = 1
    pulses = played.pulses + played.stored  # storage narrows the slice, as a further height does
    shaping = np.unique(played.step_of[pulses == pulses.min()])
    if len(shaping) < 2 or not played.steps[0].readout_edges_ms:
        return weights
    evened = harmonics / played.relative_noise[:, None]
    powers = {}  # their strongest direction is the shape, whatever the phases are
    for step in shaping:
        rows = evened[:, played.step_of == step].reshape(-1, harmonics.shape[2])
        powers[step] = (rows.T @ rows.conj()).real
    total = np.sum(list(powers.values()), axis=0)
    for step in range(len(played.steps)):
        shape = np.linalg.eigh(total - powers.get(step, 0))[1][:, -1]
        weights[played.step_of == step] = shape * np.copysign(1, shape[0])
    return weights


def _used_steps(protocol: Protocol) -> list[StepRows]:
    kept = [rows for rows in protocol.layout if not rows.step.discard]
    return [rows for rows in kept if rows.step.readout] or kept


@lru_cache(maxsize=8)
def _points_of(protocol: Protocol) -> _Points:
    used = _used_steps(protocol)
    wanted_ms = _common_edges_ms([rows.step.readout for rows in used if rows.step.readout])
    steps, spans, row_noise = [], [], []
    for rows in used:
        step, readout = rows.step, rows.step.readout
        edges, edges_ms, spacing_us = np.arange(rows.echoes.start, rows.echoes.stop + 1), (), 0.0
        if readout:
            nearest = np.abs(readout.edges_ms[:, None] - wanted_ms).argmin(axis=0)
            nearest[0] = min(nearest[0], readout.blocks - 1)
            own = np.unique([*nearest, readout.blocks])
            edges, edges_ms = rows.readout.start + own, tuple(readout.edges_ms[own].tolist())
            spacing_us = readout.spacing_us
        storage = Storage(step.storage.mixing_ms, step.storage.height_us) if step.storage else None
        steps.append(
            PlayedStep(step.heights_us, step.recovery_ms, edges_ms, spacing_us, step.scans, storage)
        )
        spans += [np.arange(*span) for span in pairwise(edges)]
        averaged = step.scans * (readout.echoes_per_block if readout else 1)
        row_noise += [averaged**-0.5] * (edges[-1] - edges[0])
    sizes, members = np.array([len(span) for span in spans]), np.concatenate(spans)
    averaging = csr_array(
        (np.repeat(1 / sizes, sizes), members, np.append(0, sizes.cumsum())),
        shape=(len(spans), protocol.data_shape[0]),
    )
    return _Points(Played(tuple(steps)), averaging, members, np.array(row_noise))


def _common_edges_ms(readouts: list[Readout]) -> Floats:
    """From the end of the transient to that of the longest readout, on the edges of its rows."""
    if not readouts:
        return np.empty(0)
    start_ms = max(
        each.edges_ms[min(math.ceil(TRANSIENT_ECHOES / each.echoes_per_block), each.blocks // 2)]
        for each in readouts
    )
    stored_ms = max((each.edges_ms for each in readouts), key=lambda edges_ms: edges_ms[-1])
    grown = _BLOCK_GROWTH ** np.arange(_BLOCKS + 1) - 1
    wanted_ms = start_ms + (stored_ms[-1] - start_ms) * grown / grown[-1]
    edges_ms: Floats = stored_ms[np.abs(stored_ms[:, None] - wanted_ms).argmin(axis=0)]
    return edges_ms
