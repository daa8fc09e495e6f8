"""The random walk's accuracy in spheres, and its speed beside dmipy-sim where that is installed."""

import importlib.metadata
import importlib.util
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import spherical_jn

from benchmarks.figures import median_seconds, show, skip
from hardware_sim.walks import Free, PackedSpheres, Sphere, random_walk
from sequences.arrays import Floats
from sequences.protocol import load_protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M, gamma_g_rad_per_um_ms

D0_UM2_PER_MS = 2.15
HEIGHTS_US = np.array(load_protocol("paper").heights_us)
STEPS = round(2 * HEIGHTS_US.sum())  # of 1 µs, for both programs

# An independent random walk of the paper's train, by radius in µm.
TABLE_ECHOES = np.array([5, 10, 13, 15, 18, 20])
TABLE_WALKERS = 60_000
TABLE = {
    1: [0.959, 0.779, 0.612, 0.537, 0.358, 0.281],
    2: [0.944, 0.634, 0.352, 0.266, 0.071, 0.034],
}
TABLE_ROUNDING_SD = 0.001 / np.sqrt(12)

ACCURACY_WALKERS = 500_000


def exact_sphere_signal(radius_um: float, largest_root: float = 30) -> Floats:
    """The Bloch-Torrey equation, solved in the eigenfunctions of the sphere."""
    modes = [(0, 0.0)]
    grid = np.arange(1, largest_root, 0.1)
    for order in range(int(largest_root)):
        slope = partial(spherical_jn, order, derivative=True)
        crossings = np.flatnonzero(np.diff(np.sign(slope(grid))))
        modes += [(order, brentq(slope, grid[i], grid[i + 1])) for i in crossings]
    orders, roots = (np.array(column) for column in zip(*modes, strict=True))
    nodes, weights = np.polynomial.legendre.leggauss(100)
    radii = (nodes + 1) / 2
    radial = spherical_jn(orders[:, None], roots[:, None] * radii) * radii * np.sqrt(weights)
    radial /= np.linalg.norm(radial, axis=1, keepdims=True)
    higher = np.maximum.outer(orders, orders)
    angular = (abs(orders[:, None] - orders) == 1) * higher / np.sqrt(abs(4 * higher**2 - 1))
    position_um = radius_um * angular * ((radial * radii) @ radial.T)
    rates = np.diag(D0_UM2_PER_MS * (roots / radius_um) ** 2)
    generator = -rates + 1j * gamma_g_rad_per_um_ms() * position_um
    state, signal = np.eye(len(modes))[0], []
    for height_us in HEIGHTS_US:
        evolve = expm(generator * height_us / 1000)
        state = evolve @ (evolve @ state).conj()
        signal.append(state[0].real)
    return np.array(signal)


def accuracy(radius_um: int) -> None:
    walk = random_walk(
        Sphere(radius_um=radius_um), D0_UM2_PER_MS, HEIGHTS_US, walkers=ACCURACY_WALKERS
    )
    ours, our_error = walk.signal[TABLE_ECHOES - 1], walk.signal_standard_error[TABLE_ECHOES - 1]
    table_error = our_error * np.sqrt(ACCURACY_WALKERS / TABLE_WALKERS)
    error = np.sqrt(our_error**2 + table_error**2 + TABLE_ROUNDING_SD**2)
    exact = exact_sphere_signal(radius_um)
    name = f"{radius_um} µm sphere"
    print(f"{name}: echo, this walk, table, exact")
    for row in zip(
        TABLE_ECHOES, ours, our_error, TABLE[radius_um], table_error, exact[TABLE_ECHOES - 1],
        strict=True,
    ):  # fmt: skip
        print("  {:2}  {:.4f} ± {:.4f}  {:.3f} ± {:.4f}  {:.4f}".format(*row))
    # Two right answers differ by 1 standard error in the root mean square, and seldom by 3.
    deviations = (ours - TABLE[radius_um]) / error
    show(f"{name} against the table, root mean square", np.sqrt(np.mean(deviations**2)), "s.e.")
    show(f"{name} against the table, worst echo", abs(deviations).max(), "s.e.", at_most=3)
    show(f"{name} against the exact signal, worst of 20 echoes", abs(walk.signal - exact).max())
    table_gap = abs(exact[TABLE_ECHOES - 1] - TABLE[radius_um]) / np.hypot(
        table_error, TABLE_ROUNDING_SD
    )
    show(f"{name}: the table itself against the exact signal, worst echo", table_gap.max(), "s.e.")


def peer_walk(geometry: Free | Sphere, walkers: int) -> Callable[[], Floats]:
    """The same walkers, steps and train in dmipy-sim (SI units). It reads the last echo only."""
    import dmipy_sim
    import jax.numpy as jnp

    heights = HEIGHTS_US.astype(int)
    signs = np.concatenate([np.repeat([1, -1], h) * (-1) ** n for n, h in enumerate(heights)])
    gradient = np.zeros((1, STEPS, 3), np.float32)
    gradient[0, :, 0] = PAPER_GRADIENT_T_PER_M * signs
    waveform = dmipy_sim.Waveform(jnp.asarray(gradient), 1e-6, STEPS - 1)
    shape = (
        dmipy_sim.Sphere(geometry.radius_um * 1e-6)
        if isinstance(geometry, Sphere)
        else dmipy_sim.FreeDiffusion()
    )
    return lambda: np.asarray(
        dmipy_sim.simulate(walkers, D0_UM2_PER_MS * 1e-9, waveform, shape, require_gpu=False)
    )


def speed(geometry: Free | Sphere | PackedSpheres, walkers: int) -> None:
    walk = partial(random_walk, geometry, D0_UM2_PER_MS, HEIGHTS_US, walkers=walkers, step_us=1)
    millions = walkers * (len(walk().time_us) - 1) / 1e6
    rate = millions / median_seconds(walk, 3)
    show(f"{geometry.kind}: walker-steps a second", rate, "million")
    if isinstance(geometry, PackedSpheres):
        return
    name = f"{geometry.kind}: speed over dmipy-sim"
    if importlib.util.find_spec("dmipy_sim") is None:
        skip(name, "dmipy-sim is not installed")
        return
    peer, signals = peer_walk(geometry, walkers), []
    peer_rate = walkers * STEPS / 1e6 / median_seconds(lambda: signals.append(peer()), 1)
    version = importlib.metadata.version("dmipy-sim")
    show(f"{geometry.kind}: walker-steps a second of dmipy-sim {version}", peer_rate, "million")
    show(name, rate / peer_rate, "times", at_least=10)
    ours = walk()
    gap = abs(signals[-1].item() - ours.signal[-1]) / (np.sqrt(2) * ours.signal_standard_error[-1])
    show(f"{geometry.kind}: last echo against dmipy-sim's", gap, "s.e.", at_most=3)


def main() -> None:
    for radius_um in TABLE:
        accuracy(radius_um)
    speed(Free(), 10_000)
    speed(Sphere(radius_um=1), 3_000)  # fewer, or the peer takes minutes
    speed(PackedSpheres(radius_um=2, permeability_um_per_ms=0.1), 10_000)


if __name__ == "__main__":
    main()
