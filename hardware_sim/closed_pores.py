"""Liquid in a closed slab, cylinder or sphere, exactly: no Gaussian phase is assumed.

The magnetisation is expanded in the eigenfunctions of the pore's Laplacian. Diffusion damps each
of them, and the gradient couples those whose angular orders differ by one. The gradient is at
right angles to a slab's walls and to a cylinder's axis. A slab's radius is half its width.
"""

import math
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.timing import gamma_g_rad_per_um_ms

PoreShape = Literal["slab", "cylinder", "sphere"]
DIMENSIONS: dict[PoreShape, int] = {"slab": 1, "cylinder": 2, "sphere": 3}

_DISPLACEMENT_MODES = 200
_HIGHEST_ROOT = 80  # about 800 eigenfunctions of a sphere
_TICK_US = 1e-4  # to which heights are resolved
_USUAL_STEP_TICKS = 10_000  # so that trains of whole microseconds share their evolutions


class _Basis(NamedTuple):
    roots: Floats  # eigenvalues are root²/R²; the first belongs to the uniform state
    orders: Integers
    coupling: Floats  # x/R between eigenfunctions, made antisymmetric by a factor i^order


def pore_signal(
    shape: PoreShape,
    radius_um: float,
    d0_um2_per_ms: float,
    heights_us: Floats,
    gradient_t_per_m: float,
    storage_us: Floats | None = None,
) -> Floats:
    """The amplitude of each echo, for ideal pulses and no relaxation.

    Before each height, the part that is in phase may be stored along z for `storage_us`.
    """
    gamma_g = gamma_g_rad_per_um_ms(gradient_t_per_m)
    # The finest pattern that the gradient winds up before diffusion erases it.
    ripples = radius_um * min(
        (gamma_g / d0_um2_per_ms) ** (1 / 3), gamma_g * float(heights_us.max()) / 1000
    )
    highest_root = 4 * math.ceil(4 + 1.2 * ripples)
    if highest_root > _HIGHEST_ROOT:
        raise InputError(
            f"A pore of radius {radius_um:g} µm is too large to be solved exactly in this train.",
            "Describe it as a free liquid, or with Gaussian phases.",
        )
    roots, orders, _ = _basis(shape, highest_root)
    damping_per_us = d0_um2_per_ms * (roots / radius_um) ** 2 / 1000

    # By doubling a common step: in large pores the eigenvectors are too nearly parallel to use.
    ticks = np.maximum(np.rint(heights_us / _TICK_US), 1).astype(np.int64)
    step_ticks = math.gcd(*ticks.tolist(), _USUAL_STEP_TICKS)
    pore = shape, highest_root, radius_um, d0_um2_per_ms, gamma_g, step_ticks
    doublings = int(ticks.max() // step_ticks).bit_length()
    evolutions = [_evolution(*pore, each) for each in range(doublings)]

    mirror = (-1.0) ** orders  # a refocusing pulse acts as if x changed its sign
    state, signal = np.eye(len(roots))[0], np.empty(len(heights_us))
    for echo, steps in enumerate((ticks // step_ticks).tolist()):
        if storage_us is not None and storage_us[echo]:
            state = state * (mirror > 0) * np.exp(-damping_per_us * storage_us[echo])
        factors = [each for bit, each in enumerate(evolutions) if steps >> bit & 1]
        for sign in (mirror, 1):
            for factor in factors:
                state = factor @ state
            state = sign * state
        signal[echo] = state[0]
    return signal


@lru_cache(maxsize=64)
def _evolution(
    shape: PoreShape,
    highest_root: int,
    radius_um: float,
    d0_um2_per_ms: float,
    gamma_g: float,
    step_ticks: int,
    doublings: int,
) -> Floats:
    """What diffusion and the gradient do in a step that has been doubled so many times."""
    from scipy.linalg import expm

    if doublings:
        pore = shape, highest_root, radius_um, d0_um2_per_ms, gamma_g, step_ticks
        half = _evolution(*pore, doublings - 1)
        return half @ half
    roots, _, coupling = _basis(shape, highest_root)
    rates_per_ms = (
        np.diag(d0_um2_per_ms * (roots / radius_um) ** 2) + gamma_g * radius_um * coupling
    )
    evolution: Floats = expm(-rates_per_ms * step_ticks * _TICK_US / 1000)
    return evolution


def largest_radius_um(d0_um2_per_ms: float, gradient_t_per_m: float) -> float:
    """A pore up to this size can be solved in any train."""
    return 13 * math.cbrt(d0_um2_per_ms / gamma_g_rad_per_um_ms(gradient_t_per_m))


def pore_modes(shape: PoreShape, radius_um: float, d0_um2_per_ms: float) -> tuple[Floats, Floats]:
    """Shares and memories (ms) in D_inst(t) = D0·Σ share·exp(−t/memory)."""
    roots = _dipole_roots(shape)
    shares = 2 / (roots**2 - DIMENSIONS[shape] + 1)
    shares[-1] += 1 - shares.sum()  # the fastest mode stands for all that are faster
    return shares, radius_um**2 / (d0_um2_per_ms * roots**2)


def pore_msd_um2(
    shape: PoreShape, radius_um: float, d0_um2_per_ms: float, times_us: Floats
) -> Floats:
    """The mean-squared displacement along the gradient."""
    shares, memories_ms = pore_modes(shape, radius_um, d0_um2_per_ms)
    forgotten = -np.expm1(-times_us[:, None] / 1000 / memories_ms)
    msd_um2: Floats = 2 * d0_um2_per_ms * forgotten @ (shares * memories_ms)
    return msd_um2


def _radial(shape: PoreShape, order: int, x: Floats, slope: bool = False) -> Floats:
    from scipy import special

    values: Floats
    if shape == "sphere":
        values = special.spherical_jn(order, x, derivative=slope)
    elif shape == "cylinder":
        values = special.jvp(order, x, int(slope))
    else:
        values = np.cos(x + (int(slope) - order) * math.pi / 2)
    return values


def _roots(shape: PoreShape, order: int, highest: float) -> Floats:
    """Where the radial function is flat, so that no liquid crosses the wall."""
    grid = np.arange(max(order, 1.0), highest)
    signs = np.sign(_radial(shape, order, grid, slope=True))
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    roots, step = grid[changes] + 0.5, 0.25
    for _ in range(42):
        roots = roots + step * signs[changes] * np.sign(_radial(shape, order, roots, slope=True))
        step /= 2
    return roots


@cache
def _dipole_roots(shape: PoreShape) -> Floats:
    return _roots(shape, 1, math.pi * (_DISPLACEMENT_MODES + 1))[:_DISPLACEMENT_MODES]


@cache
def _all_roots(shape: PoreShape, order: int) -> Floats:
    found = _roots(shape, order, _HIGHEST_ROOT + 2)
    return found if order else np.concatenate([[0.0], found])


@cache
def _basis(shape: PoreShape, highest_root: int) -> _Basis:
    nodes, weights = np.polynomial.legendre.leggauss(highest_root + 8)
    radii = (nodes + 1) / 2
    measure = np.sqrt(weights * radii ** (DIMENSIONS[shape] - 1))
    roots, functions = [], []
    for order in range(2 if shape == "slab" else highest_root - 1):
        kept = _all_roots(shape, order)[_all_roots(shape, order) < highest_root]
        values = _radial(shape, order, np.outer(kept, radii)) * measure
        roots.append(kept)
        functions.append(values / np.linalg.norm(values, axis=1, keepdims=True))
    orders = np.repeat(np.arange(len(roots)), [len(each) for each in roots])
    angular = {
        "slab": np.ones(len(orders)),
        "cylinder": np.where(orders == 0, math.sqrt(0.5), 0.5),
        "sphere": (orders + 1) / np.sqrt((2 * orders + 1) * (2 * orders + 3)),
    }[shape]
    stacked = np.vstack(functions)
    upwards = (orders[:, None] + 1 == orders) * angular[:, None] * ((stacked * radii) @ stacked.T)
    return _Basis(np.concatenate(roots), orders, upwards - upwards.T)
