"""The emulator's leaky cells against a walk through membranes and a fit, and what they cost.

python -m benchmarks.exchange [PART ...]
"""

import time

import numpy as np

from analysis.readouts import integrator_for, played_of
from benchmarks.bloch_walk import permeable_walk
from benchmarks.figures import show
from benchmarks.leaky_samples import PlayedSample, leaky_sample
from benchmarks.living import CYCLE
from benchmarks.parts import Job, run_parts
from benchmarks.stored_echoes import MID_US, PROBE, stored_echoes, stored_scan
from benchmarks.two_pool_fit import fit_two_pools
from hardware_sim.direct import play_protocol
from hardware_sim.echo_preview import tuned_scan
from hardware_sim.samples import Sample, load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from sequences.protocol import Protocol

SPINS, STEP_US = 60_000, 4.0


def suspension(
    residence_ms: float | None, radius_um: float, t2_outside_ms: float, t2_inside_ms: float
) -> Sample:
    """45 % in spheres. The liquid between them is hindered as by sealed spheres."""
    packing = {"kind": "packed-spheres", "radius_um": radius_um, "volume_fraction": 0.45}
    cells = {"d0_um2_per_ms": 1.5, "t1_ms": 300, "t2_ms": t2_inside_ms, "fraction": 0.45}
    return Sample(
        d0_um2_per_ms=1.5,
        t1_ms=2800,
        t2_ms=t2_outside_ms,
        walk={"geometry": packing | {"start": "outside"}, "walkers": 100_000},
        other_pools=[cells | {"pores": {"radius_um": radius_um}, "residence_ms": residence_ms}],
    )


def walks(job: Job) -> None:
    """Mean echoes with real pulses, in % of a short echo. The walk's membranes have κ = R/3τ."""
    train = Protocol(sequence={"heights_us": [329] + [26] * 64}, acquisition={"window_us": 8})
    readout = tuned_scan(train, PROBE)
    cases = {
        "0.7 µm, stored for 4 ms": (stored_scan(MID_US, 4, phases=1), 0.7, 130, 60),
        "0.7 µm, read out in a doped buffer": (readout, 0.7, 1, 60),
        "2.2 µm, read out": (readout, 2.2, 130, 6),
    }
    short = tuned_scan(train.changed(sequence={"heights_us": [26]}), PROBE)
    water = Sample(d0_um2_per_ms=1.5, t1_ms=2800, t2_ms=130)
    unit = EmulatedSpectrometer(water).signal_uv(short, 0).real.sum() / 100
    for name, (scan, *cells) in cases.items():
        for residence_ms in (None, 20, 5, 1):
            sample = suspension(residence_ms, *cells)
            shapes, errors = permeable_walk(scan, sample, PROBE, job.count(SPINS), STEP_US)
            emulated = EmulatedSpectrometer(sample).signal_uv(scan, 0).reshape(shapes.shape)
            found, walked = (each.real.sum(axis=1) / unit for each in (emulated, shapes))
            label = f"{name}, {f'τ = {residence_ms} ms' if residence_ms else 'sealed'}"
            show(f"{label}: emulated", found.mean(), "%")
            show("    less walked", (found - walked).mean(), f"± {errors.mean() / unit:.2f} %")


def two_pools(job: Job) -> None:
    """An independent fit to a cycle of `leaky-yeast`, 45 % in cells, with next to no noise."""
    yeast, random = load_sample("leaky-yeast"), np.random.default_rng(job.seed)
    for residence_ms in (20, 100, 500, 2000):
        cells = yeast.other_pools[0].changed(residence_ms=residence_ms)
        integrator = integrator_for(CYCLE)
        integrator.add(
            play_protocol(CYCLE, yeast.changed(other_pools=[cells], snr=1e5)).noisy(random)
        )
        points = integrator.result().amplitudes[0]
        fraction, found_ms = fit_two_pools(points, played_of(CYCLE), yeast.d0_um2_per_ms)
        show(f"τ = {residence_ms} ms: fitted", found_ms, f"ms, with {fraction:.1%} inside")


def speed(job: Job) -> None:
    """CPU time, once the code is compiled."""
    yeast = load_sample("leaky-yeast")
    PlayedSample.play(leaky_sample(job.seed, 0))
    jobs = {
        "A cycle of leaky-yeast": lambda _: PlayedSample.play(yeast),
        "A cycle of a random leaky sample": lambda i: PlayedSample.play(leaky_sample(job.seed, i)),
        "Eight stored scans with 320 echoes": lambda i: stored_echoes(yeast, MID_US, 7 * i, 320),
    }
    for name, action in jobs.items():
        times_s = []
        for index in range(1, 1 + job.count(5)):
            started_s = time.process_time()
            action(index)
            times_s.append(time.process_time() - started_s)
        show(name, np.median(times_s), "s")


PARTS = {"walks": walks, "two-pools": two_pools, "speed": speed}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
