"""Samples with a known D_inst(t), and their decays, for the benchmarks and tests of the analysis.

The signal comes from the sum over pairs of gradient jumps, which the analysis does not use.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import jnp_zeros, spherical_jn

from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms

_MODES = 60
_SPHERE_ROOTS = np.array(
    [
        brentq(lambda x: spherical_jn(1, x, derivative=True), (n - 0.5) * np.pi, n * np.pi)
        for n in range(1, _MODES + 1)
    ]
)
# The roots x and the dimension d of each pore: w = 2·D0/(x² − d + 1) and θ = R²/(D0·x²).
PORES = {
    "slab": ((np.arange(_MODES) + 0.5) * np.pi, 1),
    "cylinder": (jnp_zeros(1, _MODES), 2),
    "sphere": (_SPHERE_ROOTS, 3),
}


@dataclass(frozen=True)
class Truth:
    """D_inst(t) = D∞ + Σ w·exp(−t/θ), in µm²/ms."""

    d0: float
    d_infinity: float
    weights: Floats
    lifetimes_ms: Floats

    def bin_means(self, edges_us: Floats) -> Floats:
        edges_ms = np.asarray(edges_us) / 1000
        lost = np.exp(-edges_ms[:, None] / self.lifetimes_ms) @ (self.weights * self.lifetimes_ms)
        return self.d_infinity - np.diff(lost) / np.diff(edges_ms)

    def decay(self, heights_us: Floats, gradient_t_per_m: float = 15.3) -> Floats:
        heights_ms = np.asarray(heights_us) / 1000
        echoes_ms = 2 * np.cumsum(heights_ms)
        exponents = []
        for count in range(1, len(heights_ms) + 1):
            times = np.array([0, *(echoes_ms - heights_ms)[:count], echoes_ms[count - 1]])
            jumps = np.array([1, *(2 * (-1) ** np.arange(1, count + 1)), -((-1) ** count)])
            exponents.append(jumps @ self._q(np.abs(times[:, None] - times)) @ jumps)
        return np.exp(-(gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2) / 4 * np.array(exponents))

    def _q(self, lag_ms: Floats) -> Floats:
        """The second integral of the mean-squared displacement."""
        x = lag_ms[..., None] / self.lifetimes_ms
        series = x**3 / 6 * (1 - x / 4 + x**2 / 20 - x**3 / 120)
        shape = np.where(x < 0.01, series, x**2 / 2 - x - np.expm1(-x))
        return self.d_infinity * lag_ms**3 / 3 + shape @ (2 * self.weights * self.lifetimes_ms**3)


def pores(d0: float, d_infinity: float, radii_um: Floats | float, shape: str = "sphere") -> Truth:
    """D∞ + (1 − D∞/D0) × the modes of closed pores, in equal shares if there are several radii."""
    roots, dimension = PORES[shape]
    radii = np.atleast_1d(radii_um)
    weights = np.tile(2 / (roots**2 - dimension + 1), len(radii)) * (d0 - d_infinity) / len(radii)
    return Truth(d0, d_infinity, weights, np.outer(radii**2 / d0, roots**-2.0).ravel())


def membranes(d0: float, spacing_um: float, permeability_um_per_ms: float) -> Truth:
    """Stacks of flat, evenly spaced membranes, in all orientations. S/V is 2 over the spacing."""
    leak = permeability_um_per_ms * spacing_um / d0
    roots = np.array(
        [
            brentq(lambda x: x * np.cos(x) + leak * np.sin(x), (n - 0.75) * np.pi, n * np.pi)
            for n in range(1, _MODES + 1)
        ]
    )
    weights = d0 / 3 * 2 / (roots**2 + leak**2 + leak)
    return Truth(d0, d0 - d0 / 3 / (1 + leak), weights, spacing_um**2 / (4 * d0 * roots**2))


def five_truths() -> list[Truth]:
    cases = [(2.15, 1.0), (0.9, 1.0), (1.45, 0.5), (0.9, 2.0), (0.0, 1.0)]
    return [pores(2.15, d_infinity, radius_um) for d_infinity, radius_um in cases]


def held_out_truths() -> dict[str, list[Truth]]:
    """The five in other shapes, and at other D0 with the same sizes."""
    cases = [(1.0, 1.0), (0.42, 1.0), (0.67, 0.5), (0.42, 2.0), (0.0, 1.0)]  # D∞/D0 and R
    groups = {
        f"{shape}s": [pores(2.15, 2.15 * kept, radius_um, shape) for kept, radius_um in cases]
        for shape in ("cylinder", "slab")
    }
    groups["membranes"] = [
        membranes(2.15, spacing_um, permeability)
        for spacing_um, permeability in [(0.7, 0), (1, 1), (1.5, 0.1), (2.5, 0.5), (4, 0)]
    ]
    for d0 in (0.5, 1.0, 3.0):
        groups[f"D0 = {d0:g}"] = [pores(d0, d0 * kept, radius_um) for kept, radius_um in cases]
    return groups


def random_truth(random: np.random.Generator, d0_range: tuple[float, float] = (0.1, 3)) -> Truth:
    """Free, one pore size, two sizes, one exponential, or a stretched power law."""
    d0 = float(np.exp(random.uniform(*np.log(d0_range))))
    kind = random.choice(["free", "pore", "two", "mode", "power"], p=[0.1, 0.5, 0.15, 0.1, 0.15])
    d_infinity = d0 * (1.0 if kind == "free" else max(random.uniform(-0.15, 0.9), 0.0))
    shape = str(random.choice(list(PORES)))
    radii_um = np.exp(random.uniform(np.log(0.3), np.log(5), 2)) * np.sqrt(d0 / 2)
    lifetime_ms = radii_um[0] ** 2 / (4 * d0)
    if kind == "mode":
        return Truth(d0, d_infinity, np.array([d0 - d_infinity]), np.array([lifetime_ms]))
    if kind == "power":  # (1 + t/θ)^(−ϑ) is a gamma distribution of rates
        rates = np.geomspace(1e-3, 20, 30)
        shares = rates ** random.uniform(0.5, 2) * np.exp(-rates)
        return Truth(d0, d_infinity, (d0 - d_infinity) * shares / shares.sum(), lifetime_ms / rates)
    return pores(d0, d_infinity, radii_um if kind == "two" else radii_um[0], shape)
