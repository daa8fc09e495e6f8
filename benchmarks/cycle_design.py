"""The error of cycles with real pulses and the full inversion, beside what `tieta check` predicts.

    python -m benchmarks.cycle_design [PROTOCOL ...]

Without arguments: `one-minute` on the solenoid, and a cycle designed for the stock head. Each
plays random living samples once, without the drivers. Only the solvent's D0 is given.
"""

import sys

import numpy as np

from analysis import AnalysisOptions, Calibrant, Conditions, analyze_steps, calibrate
from analysis.echoes import EchoAmplitudes
from analysis.readouts import CycleIntegrator, played_of
from hardware_sim.bench import EmulatedBench
from hardware_sim.direct import Repetition, play_protocol
from hardware_sim.probe import HEADS, Head
from hardware_sim.samples import Sample, load_sample
from instrument.results.designing import design_cycle, predict_cycle_error
from sequences.design.cycles import CycleRequest
from sequences.protocol import Protocol, load_protocol

SAMPLES, D0, SNRS = 20, 2.2, (200, 30)


def living_sample(seed: int) -> Sample:
    """Solvent, and one or two kinds of cell that may exchange with it."""
    random = np.random.default_rng([seed, 11])

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    cells = [
        {
            "fraction": float(fraction),
            "d0_um2_per_ms": D0 * random.uniform(0.25, 0.85),
            "t1_ms": between(250, 1200),
            "t2_ms": between(25, 150),
            "residence_ms": between(200, 2000) if random.random() < 0.3 else None,
            "pores": {
                "shape": str(random.choice(["sphere", "sphere", "cylinder", "slab"])),
                "radius_um": between(0.4, 3.5),
            },
        }
        for fraction in random.dirichlet([3, 2, 1][: random.integers(2, 4)])[1:]
    ]
    solvent = {"d0_um2_per_ms": D0, "t1_ms": between(1500, 3300), "t2_ms": between(100, 200)}
    return Sample.model_validate({**solvent, "snr": SNRS[0], "other_pools": cells})


def integrated(
    protocol: Protocol, played: Repetition, seed: int, repetitions: int = 1
) -> EchoAmplitudes:
    random, integrator = np.random.default_rng(seed), CycleIntegrator(protocol)
    integrator.add([played.noisy(random) for _ in range(repetitions)])
    return integrator.result()


def measure(protocol: Protocol, head: Head) -> None:
    probe, steps, octanol = HEADS[head], played_of(protocol), load_sample("octanol")
    gradient = probe.gradient_t_per_m
    with EmulatedBench(octanol, head=head, probe_dialect=None) as bench:
        conditions = Conditions.of(protocol, bench.setup)
    own = integrated(protocol, play_protocol(protocol, octanol, probe), 0, repetitions=4)
    liquid = Calibrant("octanol", own.amplitudes, own.noise_sd, 0.121, 0.003, played=steps)
    calibrations = calibrate([liquid], conditions, simulated=True), None
    errors = np.zeros((len(SNRS), len(calibrations), SAMPLES))
    for seed in range(SAMPLES):
        sample = living_sample(seed)
        played = play_protocol(protocol, sample, probe)
        for row, column in np.ndindex(errors.shape[:2]):
            noisier = Repetition(played.windows, played.noise_uv * SNRS[0] / SNRS[row])
            echoes = integrated(protocol, noisier, seed)
            options = AnalysisOptions(
                d0_um2_per_ms=D0,
                gradient_t_per_m=gradient,
                calibration=calibrations[column],
                derived=False,
            )
            curve = analyze_steps(echoes.amplitudes, steps, options, echoes.noise_sd).d_inst
            missed = curve.value - sample.true_d_inst(curve.edges_us)
            errors[row, column, seed] = np.sqrt(np.mean(missed**2)) / D0
    print(
        f"{protocol.name}, {head}: bins end at {curve.edges_us[1]:g} to {curve.edges_us[-1]:g} µs"
    )
    for snr, (calibrated, uncalibrated) in zip(SNRS, errors.mean(axis=2), strict=True):
        predicted = predict_cycle_error(protocol, D0, snr, gradient)
        print(
            f"  SNR {snr}: calibrated {calibrated:.4f} "
            f"(predicted {predicted.calibrated_fraction_of_d0:.4f}), uncalibrated "
            f"{uncalibrated:.4f} (predicted {predicted.uncalibrated_fraction_of_d0:.4f})",
            flush=True,
        )


def main(names: list[str]) -> None:
    for name in names or ["one-minute"]:
        measure(load_protocol(name), "solenoid")
    if not names:
        with EmulatedBench(load_sample("water"), head="stock", probe_dialect=None) as bench:
            measure(design_cycle(CycleRequest(name="designed"), bench.setup), "stock")


if __name__ == "__main__":
    main(sys.argv[1:])
