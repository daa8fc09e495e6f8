"""Everything that the signal of a pool needs, worked out once for what was played."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.inversion.model import GRID_STEP
from analysis.inversion.prior import Prior
from analysis.inversion.signals import EchoTables, PointTables, PoolTables
from analysis.inversion.spheres import STRONGEST, highest_root, sphere_echoes, sphere_roots
from analysis.kernels import cpmg_shares, mode_kernel
from analysis.played import Played, PlayedStep
from sequences.arrays import Floats, Integers
from sequences.timing import gamma_g_rad_per_um_ms

_D0_STEP = 3 * GRID_STEP  # in ln D0, so that the spheres' strengths fall on one lattice
_D0_REFINEMENT = 4
_WEAKEST = 0.2  # in spheres of less strength, phases are Gaussian to 1e-4 of the signal
_LEAST_ATTENUATION = 0.01
_USUAL_TOP_D0_UM2_PER_MS = 6.0
_FULL_RECOVERY_MS = 1e12
# A readout with real pulses, as found on the emulator: the share of its time that the spins spend
# along z, and its loss to diffusion over that of an ideal CPMG.
_SHARE_ALONG_Z = 0.05
_READOUT_DIFFUSION = 1.1


def pool_tables(
    played: Played, gradient_t_per_m: float, prior: Prior, fastest_d0: float | None
) -> PoolTables:
    """The tables for all the points, and any D0 up to `fastest_d0`.

    Without one, closed spheres get Gaussian phases like the other pools. Such tables are made a
    hundred times as fast, which lets a designer compare thousands of trains.
    """
    trains = Played(tuple(dict.fromkeys(PlayedStep(step.heights_us) for step in played.steps)))
    b_values, crossings_ms = trains.b_values(gradient_t_per_m), prior.crossings_ms
    lowest_log_d0, non_gaussian = 0.0, np.zeros((2, len(crossings_ms), len(trains)))
    if fastest_d0 is not None:
        top = int(np.ceil(np.log(max(fastest_d0, _USUAL_TOP_D0_UM2_PER_MS)) / _D0_STEP))
        lowest_log_d0, non_gaussian = _sphere_table(
            trains, gradient_t_per_m, tuple(crossings_ms), top
        )
    kernel = _kernel(trains, prior.lifetimes_ms, gradient_t_per_m).clip(0, b_values[:, None])
    readout_height_ms = max(step.readout_spacing_us for step in played.steps) / 2000
    echoes = EchoTables(
        b_values=b_values,
        times_ms=trains.times_ms,
        starts=_starts(trains),
        exponents=prior.spectra @ kernel.T,
        closed=np.array([kind.closed for kind in prior.model.kinds], np.int64),
        packed=np.array([kind.packed for kind in prior.model.kinds], np.int64),
        non_gaussian=non_gaussian,
        lowest_log_d0=lowest_log_d0,
        log_d0_step=_D0_STEP / _D0_REFINEMENT,
        crossings_ms=crossings_ms,
        fastest_leak_per_ms=prior.fastest_leak_per_ms,
        readout_shares=prior.spectra @ cpmg_shares(readout_height_ms, prior.lifetimes_ms),
    )
    return PoolTables(echoes, _point_tables(played, trains, gradient_t_per_m))


def fully_recovered(tables: PoolTables) -> PoolTables:
    """The same points, as if every pool had recovered fully and the readouts took no time."""
    points = tables.points
    recovered = np.full_like(points.recoveries_ms, _FULL_RECOVERY_MS)
    return tables._replace(
        points=points._replace(recoveries_ms=recovered, blocks=0 * points.blocks)
    )


def _starts(trains: Played) -> Integers:
    return np.where(trains.pulses == 1, 1, 0)


def _point_tables(played: Played, trains: Played, gradient: float) -> PointTables:
    heights_ms = np.array([step.readout_spacing_us / 2000 for step in played.steps])
    if len(played) == len(trains) and not (played.has_readouts or played.varies_recovery):
        nothing = np.zeros(0, np.int64)
        no_blocks = np.zeros((0, 3))
        return PointTables(nothing, nothing, nothing, np.zeros(0), no_blocks, _SHARE_ALONG_Z)
    starts = np.flatnonzero(_starts(trains))
    first = {train.heights_us: at for train, at in zip(trains.steps, starts, strict=True)}
    firsts = np.array([first[step.heights_us] for step in played.steps])
    recoveries_ms = np.full(len(played), _FULL_RECOVERY_MS)
    if played.varies_recovery:
        recoveries_ms = np.nan_to_num(played.recoveries_ms, nan=_FULL_RECOVERY_MS)
    losses = _READOUT_DIFFUSION * (gamma_g_rad_per_um_ms(gradient) * heights_ms) ** 2 / 3
    spans = np.column_stack([played.readout_spans_ms, losses[played.step_of]])
    levels_ms, recovery_of = np.unique(recoveries_ms, return_inverse=True)
    blocks, block_of = np.unique(spans, axis=0, return_inverse=True)
    echo_of = firsts[played.step_of] + played.pulses - 1
    blocks = np.ascontiguousarray(blocks)  # another layout would be compiled all over again
    return PointTables(echo_of, recovery_of, block_of.ravel(), levels_ms, blocks, _SHARE_ALONG_Z)


@lru_cache(maxsize=6)
def _sphere_table(
    trains: Played, gradient: float, crossings_ms: tuple[float, ...], top: int
) -> tuple[float, Floats]:
    """The lowest ln D0, and the table of `_non_gaussian` on a finer grid of D0."""
    b_values = trains.b_values(gradient)
    bottom = min(int(np.log(_LEAST_ATTENUATION / b_values.max()) / _D0_STEP), top - 3)
    log_d0 = np.arange(bottom, top + 1, dtype=np.float64) * _D0_STEP
    coarse = _non_gaussian(trains, gradient, np.array(crossings_ms), log_d0)
    fine = np.linspace(log_d0[0], log_d0[-1], _D0_REFINEMENT * (len(log_d0) - 1) + 1)
    return float(log_d0[0]), np.ascontiguousarray(CubicSpline(log_d0, coarse)(fine))


def _kernel(trains: Played, lifetimes_ms: Floats, gradient: float) -> Floats:
    each = (np.array(train.heights_us) / 1000 for train in trains.steps)
    return np.vstack([mode_kernel(heights_ms, lifetimes_ms, gradient) for heights_ms in each])


def _non_gaussian(trains: Played, gradient: float, crossings_ms: Floats, log_d0: Floats) -> Floats:
    """A closed sphere's exact signal less its Gaussian one: (D0, crossing, echo)."""
    heights_ms, starts = trains.all_heights_us / 1000, _starts(trains)
    squares = sphere_roots(int(highest_root(STRONGEST) / np.pi) + 1) ** 2
    kernel = _kernel(trains, np.outer(crossings_ms, 1 / squares).ravel(), gradient)
    modes = kernel.reshape(len(heights_ms), len(crossings_ms), -1) * (2 / (squares - 2))

    # Strength is γg·√D0·crossing^1.5, so it depends on the sum of the two indices alone.
    lattice = np.add.outer(np.arange(len(log_d0)), np.arange(len(crossings_ms)))
    least = gamma_g_rad_per_um_ms(gradient) * np.exp(log_d0[0] / 2) * crossings_ms[0] ** 1.5
    table = np.zeros((*lattice.shape, len(heights_ms)))
    for point in range(lattice.max() + 1):
        strength = float(f"{least * np.exp(point * _D0_STEP / 2):.9g}")
        d0, crossing = np.nonzero(lattice == point)
        if strength > STRONGEST:  # only a layer at the wall differs, and its share falls as 1/R
            table[d0, crossing] = table[d0, crossing - 1] * np.exp(-GRID_STEP / 2)
        elif strength > _WEAKEST:
            exact = sphere_echoes(strength, heights_ms[:, None] / crossings_ms[crossing], starts)
            # With the same modes as the exact signal, so that leaving out the others cancels.
            exponent = modes[:, crossing] @ (squares < highest_root(strength) ** 2)
            table[d0, crossing] = (exact - np.exp(-np.exp(log_d0[d0]) * exponent)).T
    return table
