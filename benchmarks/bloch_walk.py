"""A scan played by brute force: single spins that diffuse, precess and relax, step by step.

It shares no physics with the emulator, which it is there to check.
"""

import math

import numpy as np

from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import OtherPool, Sample
from hardware_sim.scan import PlayedPulse, PlayedWindow, Scan
from hardware_sim.walks import PackedSpheres
from hardware_sim.walks.kernel import take_step
from sequences.arrays import Complexes, Floats
from sequences.timing import PROTON_GAMMA_RAD_PER_S_T


class _Ensemble:
    """Free, or each inside a closed sphere of its own."""

    def __init__(
        self,
        sample: Sample | OtherPool,
        probe: EmulatedProbe,
        scan: Scan,
        count: int,
        step_us: float,
        seed: int,
    ) -> None:
        self.sample, self.probe, self.step_us = sample, probe, step_us
        self.random = random = np.random.default_rng(seed)
        self.rad_per_us_um = PROTON_GAMMA_RAD_PER_S_T * probe.gradient_t_per_m * 1e-12
        radii_um = probe.sample_diameter_um / 2 * np.sqrt(random.random(count))
        depths_um = radii_um * np.cos(math.tau * random.random(count))
        detuning = math.tau * (probe.frequency_mhz - scan.frequency_mhz)
        self.home_rad_per_us = detuning + self.rad_per_us_um * depths_um
        self.b1 = random.normal(1, probe.b1_spread, count)
        self.places_um = np.zeros((1, count))
        self.sphere = sample.spheres or sample.pores
        if self.sphere:
            directions = random.standard_normal((3, count))
            directions /= np.linalg.norm(directions, axis=0)
            self.places_um = directions * self.sphere.radius_um * np.cbrt(random.random(count))
        self.transverse, self.mz = np.zeros(count, complex), np.ones(count)
        self.now_us = 0.0

    @property
    def offsets_rad_per_us(self) -> Floats:
        return self.home_rad_per_us + self.rad_per_us_um * self.places_um[0]

    def run_to(self, time_us: float, precess: bool = True) -> None:
        duration_us, self.now_us = time_us - self.now_us, time_us
        steps = math.ceil(duration_us / self.step_us)
        phases_rad = np.zeros_like(self.mz)
        for _ in range(steps):
            phases_rad += self.offsets_rad_per_us * duration_us / steps / 2
            self._diffuse(duration_us / steps)
            phases_rad += self.offsets_rad_per_us * duration_us / steps / 2
        if precess:
            self.transverse *= np.exp(1j * phases_rad)
        self.transverse *= math.exp(-duration_us / 1000 / self.sample.t2_ms)
        self.mz = 1 + (self.mz - 1) * math.exp(-duration_us / 1000 / self.sample.t1_ms)

    def pulse(self, pulse: PlayedPulse) -> None:
        self.run_to(pulse.start_us)
        self.run_to(pulse.start_us + pulse.length_us / 2, precess=False)
        nutation_mhz = self.probe.full_scale_nutation_mhz * self.probe.drive(
            pulse.amplitude_fraction
        )
        drive = math.tau * nutation_mhz * self.b1 * np.exp(-1j * math.radians(pulse.phase_deg))
        field = np.stack([drive.real, drive.imag, self.offsets_rad_per_us])
        rate = np.linalg.norm(field, axis=0)
        axis, angle = field / rate, rate * pulse.length_us
        m = np.stack([self.transverse.real, self.transverse.imag, self.mz])
        along = axis * (axis * m).sum(axis=0)
        m = along + (m - along) * np.cos(angle) + np.cross(axis, m, axis=0) * np.sin(angle)
        self.transverse, self.mz = m[0] + 1j * m[1], m[2]
        self.run_to(pulse.start_us + pulse.length_us, precess=False)

    def listen(self, window: PlayedWindow) -> tuple[Complexes, float]:
        """The points, and the standard error of their sum's real part."""
        half_us = window.points * window.dwell_us / 2
        self.run_to(window.start_us + half_us - self.probe.echo_shift_us)
        turn_rad = self.offsets_rad_per_us * window.dwell_us
        voltages = 1j * self.b1 * self.transverse * np.sinc(turn_rad / math.tau)
        voltages *= np.exp(-1j * turn_rad * (window.points - 1) / 2)
        turn, sums, points = np.exp(1j * turn_rad), np.zeros_like(self.mz), []
        for _ in range(window.points):
            points.append(voltages.mean())
            sums += voltages.real
            voltages *= turn
        return np.array(points), sums.std() / math.sqrt(len(sums))

    def _diffuse(self, duration_us: float) -> None:
        spread_um = math.sqrt(2 * self.sample.d0_um2_per_ms * duration_us / 1000)
        self.places_um += spread_um * self.random.standard_normal(self.places_um.shape)
        if self.sphere:
            reach = np.linalg.norm(self.places_um, axis=0) / self.sphere.radius_um
            outside = np.flatnonzero(reach > 1)
            self.places_um[:, outside] *= 2 / reach[outside] - 1


class _Suspension(_Ensemble):
    """Inside and between packed spheres, whose membranes the spins cross."""

    def __init__(
        self, sample: Sample, probe: EmulatedProbe, scan: Scan, count: int, step_us: float
    ) -> None:
        super().__init__(sample, probe, scan, count, step_us, seed=0)
        (self.cells,) = sample.other_pools
        radius_um = self.cells.pores.radius_um
        self.permeability_um_per_ms = radius_um / (3 * (self.cells.residence_ms or math.inf))
        packing = PackedSpheres(radius_um=radius_um, volume_fraction=self.cells.fraction)
        self.walls = packing.walls()
        self.places_um, self.inside = packing.place(count, self.random)
        self.generators = self.random.integers(1, 2**63, (2, count), np.uint64)
        self.space = np.empty((3, count)), np.empty((2, count), np.int64)
        self.inside_ms = np.zeros(count)

    def run_to(self, time_us: float, precess: bool = True) -> None:
        self.inside_ms[:] = 0
        super().run_to(time_us, precess)
        cells, outside = self.cells, self.sample
        self.transverse *= np.exp(self.inside_ms * (1 / outside.t2_ms - 1 / cells.t2_ms))
        self.mz = 1 + (self.mz - 1) * np.exp(self.inside_ms * (1 / outside.t1_ms - 1 / cells.t1_ms))

    def _diffuse(self, duration_us: float) -> None:
        length_um = math.sqrt(6 * self.sample.d0_um2_per_ms * duration_us / 1000)
        odds = 4 * self.permeability_um_per_ms * duration_us / 1000 / length_um
        walkers = self.places_um, self.inside, self.generators, self.walls
        take_step(*walkers, length_um, odds / (1 + odds), *self.space)
        self.inside_ms += duration_us / 1000 * self.inside


def permeable_walk(
    scan: Scan, sample: Sample, probe: EmulatedProbe, spins: int, step_us: float
) -> tuple[Complexes, Floats]:
    """As `bloch_walk`, with the one other pool as permeable spheres that have the main D0 too."""
    points, errors = _play(scan, _Suspension(sample, probe, scan, spins, step_us))
    return probe.signal_uv * points, probe.signal_uv * errors


def bloch_walk(
    scan: Scan, sample: Sample, probe: EmulatedProbe, spins: int, step_us: float
) -> tuple[Complexes, Floats]:
    """Echo shapes in µV, and the standard error of each window's real sum. Pores are spheres."""
    shapes, variances = 0.0, 0.0
    for seed, liquid in enumerate([sample, *sample.other_pools]):
        fraction = sample.pools[seed].fraction
        ensemble = _Ensemble(liquid, probe, scan, round(fraction * spins), step_us, seed)
        points, errors = _play(scan, ensemble)
        shapes, variances = shapes + fraction * points, variances + (fraction * errors) ** 2
    return probe.signal_uv * shapes, probe.signal_uv * np.sqrt(variances)


def _play(scan: Scan, ensemble: _Ensemble) -> tuple[Complexes, Floats]:
    heard = []
    for event in sorted([*scan.pulses, *scan.windows], key=lambda event: event.start_us):
        if isinstance(event, PlayedPulse):
            ensemble.pulse(event)
        else:
            heard.append(ensemble.listen(event))
    shapes, errors = zip(*heard, strict=True)
    return np.array(shapes), np.array(errors)
