"""What weighting the windows gains, its bias in weak data, and how a cycle's losses carry over."""

import numpy as np

from analysis.calibration import Calibrant, Conditions, calibrate, weigh
from analysis.echoes import integrate_echoes
from analysis.readouts import integrator_for, played_of
from benchmarks.emulated_signals import signal
from benchmarks.figures import show
from hardware_sim.direct import play_protocol
from hardware_sim.samples import Sample, load_sample
from sequences.arrays import Floats
from sequences.protocol import load_protocol

_TRAIN, _CYCLE = load_protocol("interleaved-20"), load_protocol("one-minute")
_WEAK_REPETITIONS = 4000


def _weights() -> None:
    random, heights_us = np.random.default_rng(0), _TRAIN.heights_us
    found = integrate_echoes(signal("octanol", heights_us).raw(random, 20, 200))
    values = found.amplitudes, found.noise_sd, 0.121, 0.002, 217
    octanol = Calibrant("octanol", *values, harmonics=found.harmonics)
    calibration, cells = calibrate([octanol], Conditions.of(_TRAIN)), signal("cells", heights_us)

    def weighted(repetitions: int, snr: float) -> Floats:
        found = integrate_echoes(cells.raw(random, repetitions, snr))
        return weigh(found.amplitudes, found.harmonics, found.noise_sd, calibration).amplitudes

    usual = weighted(1000, 200)
    strong = usual.mean(axis=0)
    gains = strong / usual.std(axis=0) / (200 * cells.decay)
    for echo in (1, 3, 8, 20):
        show(f"SNR of cells' echo {echo}, weighted over plain", gains[echo - 1])
    for snr in (1, 3):
        weak = weighted(_WEAK_REPETITIONS, snr).mean(axis=0)
        sd = 1 / snr / np.sqrt(_WEAK_REPETITIONS) / np.linalg.norm(strong)
        bias = weak @ strong / (strong @ strong) - 1
        show(f"Bias of the weighted decay at SNR {snr}", 100 * bias, f"± {100 * sd:.2g} %")


def _losses(sample: Sample) -> Floats:
    integrator = integrator_for(_CYCLE)
    integrator.add(play_protocol(_CYCLE, sample.changed(snr=1e6)).noisy(np.random.default_rng(0)))
    found = integrator.result()
    values = found.amplitudes, found.noise_sd, sample.d0_um2_per_ms
    liquid = Calibrant(sample.name, *values, played=played_of(_CYCLE))
    return np.array(calibrate([liquid], Conditions.of(_CYCLE)).liquids[0].ratio)


def main() -> None:
    """Print every figure."""
    _weights()
    octanol = _losses(load_sample("octanol"))
    cytoplasm = Sample(name="cytoplasm", d0_um2_per_ms=0.8, t1_ms=350, t2_ms=30)
    for sample in (load_sample("decane"), load_sample("water"), cytoplasm):
        worst = np.abs(_losses(sample) / octanol - 1).max()
        show(f"A train of one-minute in {sample.name} against octanol, at most", 100 * worst, "%")


if __name__ == "__main__":
    main()
