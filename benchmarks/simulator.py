"""Speed, memory and accuracy of the phase graph and of the emulated spectrometer."""

import importlib.util
import itertools
import statistics
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.bloch_walk import bloch_walk
from benchmarks.figures import median_seconds, show, skip
from hardware_sim.echo_preview import preview_echoes, tuned_scan
from hardware_sim.samples import Sample, load_sample
from hardware_sim.spectrometer import EmulatedProbe, EmulatedSpectrometer
from sequences.arrays import Floats
from sequences.coherence.phase_graph import ideal_train_amplitudes
from sequences.protocol import Protocol, Train, load_protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M, gamma_g_rad_per_um_ms

PAPER = Protocol()
FLIP_DEG, D_UM2_PER_MS = 160, 2.15
SYCOMORE_THRESHOLDS = (1e-7, 1e-6, 1e-5, 1e-4)


def sycomore_train(threshold: float) -> Callable[[], Floats]:
    """The 160° job, with bins that fit the heights and every quantity made beforehand."""
    import sycomore
    from sycomore.units import T, deg, m, ms, rad, s, um, us

    per_um_ms = gamma_g_rad_per_um_ms() * rad / um / ms
    gradient = (per_um_ms / sycomore.gamma).convert_to(T / m) * T / m
    species = sycomore.Species(0 / s, 0 / s, D=D_UM2_PER_MS * um**2 / ms)
    intervals = [sycomore.TimeInterval(height * us, gradient) for height in PAPER.heights_us]
    bin_width, right_angle, flip = per_um_ms * 7 * us, 90 * deg, FLIP_DEG * deg

    def train() -> Floats:
        model = sycomore.epg.Discrete(species, bin_width=bin_width)
        model.threshold = threshold
        model.apply_pulse(right_angle, right_angle)
        echoes = []
        for interval in intervals:
            model.apply_time_interval(interval)
            model.apply_pulse(flip)
            model.apply_time_interval(interval)
            echoes.append(model.echo)
        return np.real(echoes)

    return train


def ideal_pulses() -> None:
    heights_us = np.array(PAPER.heights_us)
    ours = partial(ideal_train_amplitudes, heights_us, FLIP_DEG, D_UM2_PER_MS, tolerance=1e-8)
    show("160° train", 1000 * median_seconds(ours, 500), "ms")
    if not importlib.util.find_spec("sycomore"):
        skip("160° train against sycomore", "sycomore 1.3.2 is not installed")
        return
    unpruned = sycomore_train(0)()
    error = np.abs(ours() - unpruned).max()
    show("160° train, largest difference from unpruned sycomore", error, at_most=1e-8)
    peers = {threshold: sycomore_train(threshold) for threshold in SYCOMORE_THRESHOLDS}
    errors = {threshold: np.abs(peer() - unpruned).max() for threshold, peer in peers.items()}
    # Its best: the fastest threshold that holds 1e-8, or else 1e-6, whatever that one's error.
    rivals = [threshold for threshold in peers if errors[threshold] <= 1e-8 or threshold == 1e-6]
    best = min(rivals, key=lambda threshold: median_seconds(peers[threshold], 200))
    show(f"sycomore at threshold {best:g}", 1000 * median_seconds(peers[best], 500), "ms")
    show(f"sycomore at threshold {best:g}, largest error", errors[best])
    ratios = [median_seconds(peers[best], 50) / median_seconds(ours, 50) for _ in range(15)]
    show("160° train, speed over sycomore's best", statistics.median(ratios), "×", at_least=2)


def real_pulses() -> None:
    jobs = [
        ("20 echoes", PAPER.sequence, 0.05, 5),
        ("200 echoes", Train(heights_us=PAPER.heights_us * 10), None, 1),
        ("CPMG of 2000", Train(echo_time_us=98, echoes=2000), 2.0, 3),
        ("CPMG of 20,000", Train(echo_time_us=98, echoes=20_000), None, 1),
    ]
    for (name, train, limit_s, repeats), d0 in itertools.product(jobs, (2.22, 0.114)):
        job = partial(preview_echoes, Protocol(sequence=train), d0, PAPER_GRADIENT_T_PER_M)
        label = f"Real pulses, {name}, two-step cycle, D = {d0}"
        show(label, median_seconds(job, repeats), "s", at_most=limit_s)
        tracemalloc.start()
        job()
        show(f"{label}: memory", tracemalloc.get_traced_memory()[1] / 1e6, "MB")
        tracemalloc.stop()


def repeated_scans() -> None:
    spectrometer = EmulatedSpectrometer(load_sample("yeast1"))
    scan, clock_s = tuned_scan(PAPER, spectrometer.probe), itertools.count(step=2.0)
    repeat_s = median_seconds(lambda: spectrometer.play(scan, next(clock_s)), 500)
    show("A repeated scan of the paper's protocol, with noise", 1e6 * repeat_s, "µs")


def against_bloch_walk() -> None:
    """Differences are in the window sums, as a part of the first echo's."""
    probe = EmulatedProbe()
    free = Sample(d0_um2_per_ms=2.15, t1_ms=100, t2_ms=40, snr=1e12)
    spheres = free.changed(spheres={"radius_um": 1.0})
    cells = load_sample("cells").changed(snr=1e12)
    ten_echoes = Protocol(sequence=Train(heights_us=PAPER.heights_us[:10]))
    cpmg = Protocol(sequence=Train(echo_time_us=400, echoes=6))
    cases = [
        ("free, 20 echoes", PAPER, free, 400_000, 10.0),
        ("free, CPMG", cpmg, free, 400_000, 10.0),
        ("1 µm spheres, 10 echoes", ten_echoes, spheres, 200_000, 2.0),
        ("1 µm spheres, CPMG", cpmg, spheres, 200_000, 2.0),
        ("cells, interleaved-20", load_protocol("interleaved-20"), cells, 100_000, 2.0),
    ]
    for name, protocol, sample, spins, step_us in cases:
        scan = tuned_scan(protocol, probe)
        shapes, errors = bloch_walk(scan, sample, probe, spins, step_us)
        emulated = EmulatedSpectrometer(sample).play(scan, 0).reshape(shapes.shape)
        differences = np.abs((emulated - shapes).real.sum(axis=1))
        label = f"Bloch walk, {name}: largest difference"
        show(label, 100 * differences.max() / shapes[0].real.sum(), "%")
        show(label, (differences / errors).max(), "std errors", at_most=3.5)


if __name__ == "__main__":
    ideal_pulses()
    real_pulses()
    repeated_scans()
    against_bloch_walk()
