"""From the points in each window to one amplitude an echo, and the noise on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.shared_phase import is_strong, own_phase_rad, phase_together
from analysis.window_weights import HARMONICS, WEIGHTED_ECHOES, cosine_basis
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError

_MIN_POINTS_FOR_NOISE = 4
_SHAPE_GROUP = 8  # weak repetitions whose windows are added up before their phase is known


@dataclass(frozen=True)
class EchoAmplitudes:
    """Phased and summed windows."""

    amplitudes: Floats  # (repetitions, echoes): the sum of the real points of each window
    noise_sd: Floats  # (repetitions,): of one amplitude; NaN where the windows cannot tell
    mean_shapes: Complexes  # (echoes, points), phased
    phase_deg: Floats  # (repetitions,): the phase that was removed
    # (repetitions, first echoes, harmonics), phased: what `calibration.weigh` needs of the windows
    harmonics: Floats | None = None


def integrate_echoes(echoes: ArrayLike) -> EchoAmplitudes:
    """Phase and sum complex windows, (repetitions, echoes, points) or (echoes, points).

    A strong repetition stands alone. A weak one takes its phase from its neighbours in time, since
    its own noise would turn it towards a positive signal. So give all repetitions in one call, or
    use an `EchoIntegrator`. An echo with a point that is not finite gets the amplitude NaN.
    """
    integrator = EchoIntegrator()
    integrator.add(echoes)
    return integrator.result()


class EchoIntegrator:
    """`integrate_echoes` for repetitions that come one by one or in chunks, in the order measured.

    The raw points are not kept.
    """

    def __init__(self) -> None:
        self._sums: list[Complexes] = []
        self._harmonics: list[np.ndarray] = []
        self._noise_sds: list[float] = []
        self._strong_total: Complexes | None = None  # of the phased windows
        self._weak_groups: list[tuple[list[int], Complexes]] = []  # members, unphased total

    def __len__(self) -> int:
        return len(self._sums)

    def add(self, echoes: ArrayLike) -> None:
        """Take one repetition, (echoes, points), or several, (repetitions, echoes, points)."""
        windows = np.asarray(echoes)
        if windows.ndim not in (2, 3) or windows.size == 0:
            raise InputError(
                f"The echoes have the shape {windows.shape}.",
                "Give (repetitions, echoes, points) or (echoes, points).",
            )
        shape = windows.shape[-2:]
        if self._strong_total is None:
            self._strong_total = np.zeros(shape, dtype=np.complex128)
        if shape != self._strong_total.shape:
            raise InputError(
                f"Repetition {len(self) + 1} has (echoes, points) of {shape}, "
                f"and those before it {self._strong_total.shape}.",
                "Analyse repetitions of one protocol together.",
            )
        cosines = cosine_basis(shape[1])
        for train in windows.reshape(-1, *shape):
            finite = np.isfinite(train).all(axis=1)
            sound = np.where(finite[:, None], train, 0).astype(np.complex128)
            sums = sound.sum(axis=1)
            spectra = sound @ cosines * np.sqrt(shape[1])
            noise_sd = noise_of_harmonics(spectra[finite])
            self._harmonics.append(spectra[:WEIGHTED_ECHOES, :HARMONICS].astype(np.complex64))
            if is_strong(sums[finite], noise_sd):
                self._strong_total += sound * np.exp(-1j * own_phase_rad(sums))
            else:
                self._keep_weak(sound)
            self._sums.append(np.where(finite, sums, np.nan))
            self._noise_sds.append(noise_sd)

    def result(self) -> EchoAmplitudes:
        """Of all repetitions so far. Later ones may still refine the phase of weak earlier ones."""
        if self._strong_total is None:
            raise InputError("There are no repetitions to integrate.", "Add one first.")
        sums, noise_sd = np.array(self._sums), np.array(self._noise_sds)
        weak = np.zeros(len(sums), dtype=bool)
        weak[[member for members, _ in self._weak_groups for member in members]] = True
        turns, phase_rad = phase_together(sums, noise_sd, weak)
        amplitudes, harmonics = (sums * turns).real, np.array(self._harmonics)
        harmonics *= turns[:, :WEIGHTED_ECHOES, None]
        total = self._strong_total.copy()
        for members, group_total in self._weak_groups:
            total += group_total * np.exp(-1j * np.angle(np.exp(1j * phase_rad[members]).sum()))
        counts = np.maximum(np.isfinite(amplitudes).sum(axis=0), 1)
        shapes, phase_deg = total / counts[:, None], np.degrees(phase_rad)
        return EchoAmplitudes(amplitudes, noise_sd, shapes, phase_deg, harmonics.real.copy())

    def _keep_weak(self, windows: Complexes) -> None:
        # The first repetitions are kept apart, which costs little and keeps short runs exact.
        size = 1 if len(self._weak_groups) < _SHAPE_GROUP**2 else _SHAPE_GROUP
        if self._weak_groups and len(self) - self._weak_groups[-1][0][0] < size:
            members, total = self._weak_groups[-1]
            members.append(len(self))
            total += windows
        else:
            self._weak_groups.append(([len(self)], windows))


def noise_of_harmonics(spectra: Complexes) -> float:
    """The noise under (echoes, all harmonics), as the SD of one real harmonic; NaN if unknown.

    The receiver's filter thins the noise at high frequencies, and a window's sum feels the low
    ones, so the lower half of the band is asked first.
    """
    echo_count, points = spectra.shape
    if points < _MIN_POINTS_FOR_NOISE or echo_count == 0:
        return np.nan
    for band in (spectra[:, : points // 2], spectra[:, points // 2 :]):
        if (noise_sd := _noise_beside_shapes(np.hstack([band.real, band.imag]))) is not None:
            return noise_sd
    return np.nan


def _noise_beside_shapes(rows: Floats) -> float | None:
    """What is left once the few shapes that the rows share are taken out, if they are few.

    Shapes are singular vectors that stand above the largest that noise alone would give.
    """
    short, long = sorted(rows.shape)
    powers = np.linalg.svd(rows, compute_uv=False) ** 2
    rank = np.arange(short)
    variance = np.cumsum(powers[::-1])[::-1] / ((short - rank) * (long - rank))
    noise_edge = variance * (np.sqrt(short - rank) + np.sqrt(long - rank)) ** 2
    # With few rows left, a shape inflates the variance enough to hide under its own edge.
    testable = (short - rank) * (long - rank) > 2 * noise_edge / np.maximum(variance, 1e-300)
    quiet = np.flatnonzero((powers <= noise_edge) & testable)
    return float(np.sqrt(variance[quiet[0]])) if quiet.size else None
