"""The exact echoes of liquid in a closed sphere, from the eigenfunctions of its Laplacian.

Times count in crossing times R²/D0, so a sphere has one parameter: its strength γg·R³/D0.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import spherical_jn

from sequences.arrays import Complexes, Floats, Integers

STRONGEST = 400.0  # a radius of 6 µm for water at 15.3 T/m


def sphere_roots(count: int) -> Floats:
    """The roots of the derivative of the spherical Bessel function j1."""
    turns = np.pi * np.arange(1, count + 1)
    roots = turns - 1 / np.arange(1, count + 1)
    for _ in range(60):
        roots = turns - np.arctan2(2 * roots, roots**2 - 2)
    return roots


def highest_root(strength: float) -> float:
    """The root past which eigenfunctions are left out, since diffusion erases them at once."""
    return float(13 + 2.2 * strength ** (1 / 3))


def sphere_echoes(strength: float, heights: Floats, starts: Integers | None = None) -> Floats:
    """The signal for `heights` of shape (echoes, trains), in crossing times.

    `starts` marks with 1 each echo that follows an excitation; by default only the first does.
    """
    rates, start, flip, total = _propagator(strength)
    echoes = np.empty(heights.shape)
    state = start[:, None]
    for echo, height in enumerate(heights):
        if starts is not None and starts[echo]:
            state = start[:, None]
        step = np.exp(-rates[:, None] * height)
        state = step * (flip @ (step * state))
        echoes[echo] = (total @ state).real
    return echoes


@dataclass(frozen=True)
class _Eigenfunctions:
    """The eigenfunctions with no dependence on the angle about the gradient, slowest first."""

    roots: Floats
    orders: Integers
    position: Floats  # the matrix of z/R, made real and antisymmetric by a factor i^order


@lru_cache(maxsize=128)
def _propagator(strength: float) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """Under the gradient: decay rates, the uniform state, a π pulse, and the sum of all spins."""
    basis = _eigenfunctions()
    count = int(np.count_nonzero(basis.roots < highest_root(strength)))
    operator = np.diag(basis.roots[:count] ** 2) + strength * basis.position[:count, :count]
    rates, vectors = np.linalg.eig(operator)
    vectors = vectors.astype(np.complex128)
    inverse = np.linalg.inv(vectors).astype(np.complex128)
    mirror = (-1.0) ** basis.orders[:count]
    return rates.astype(np.complex128), inverse[:, 0], inverse * mirror @ vectors, vectors[0]


@cache
def _eigenfunctions() -> _Eigenfunctions:
    top = highest_root(STRONGEST)
    grid = np.arange(1.0, top, 0.5)
    slopes = spherical_jn(np.arange(int(top))[:, None], grid, derivative=True)
    orders, cells = np.nonzero(slopes[:, :-1] * slopes[:, 1:] < 0)
    roots = grid[cells] + 0.25
    for _ in range(6):  # Newton, with the second derivative from Bessel's equation
        value, slope = spherical_jn(orders, roots), spherical_jn(orders, roots, derivative=True)
        roots += slope / (2 * slope / roots + (1 - orders * (orders + 1) / roots**2) * value)
    slowest_first = np.argsort(roots)
    roots, orders = np.append(0.0, roots[slowest_first]), np.append(0, orders[slowest_first])

    nodes, weights = np.polynomial.legendre.leggauss(48)
    radii = (nodes + 1) / 2
    radial = spherical_jn(orders[:, None], roots[:, None] * radii) * radii * np.sqrt(weights)
    radial /= np.linalg.norm(radial, axis=1, keepdims=True)
    step, lower = orders - orders[:, None], np.minimum(orders, orders[:, None])
    angular = step * (np.abs(step) == 1) * (lower + 1) / np.sqrt((2 * lower + 1) * (2 * lower + 3))
    return _Eigenfunctions(roots, orders, angular * (radial * radii @ radial.T))
