"""Designing a train or a cycle, and the measures of error by which they are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.cycle_information import ExpectedCycleError
from analysis.information import ExpectedError
from analysis.played import Played, PlayedStep
from analysis.time_axis import bins_for
from instrument.results.predicted_error import left_by_calibration, pulse_factors
from sequences.arrays import Floats
from sequences.bench_setup import Setup
from sequences.cycle import Step
from sequences.design import cycles, exchange
from sequences.design.by_information import TrainErrors
from sequences.design.designer import design_protocol
from sequences.design.request import DesignRequest
from sequences.design.review import gradient_of
from sequences.limits import find_faults
from sequences.protocol import RECOMMENDED_PRESET, Protocol, Train, load_protocol

_SNR_FACTORS = (0.3, 2.0)  # one cycle serves small samples and large
_SEARCHED_SAMPLES = 24
_CHECKED_SAMPLES, _CHECKED_SEED = 256, 1000  # others than a design was chosen on


@dataclass(frozen=True)
class CycleError:
    """The linearised error of one cycle on living mixtures, with the solvent's D0 given."""

    snr: float  # of the first echo of a train of 32 scans, 2 s apart
    d0_um2_per_ms: float
    edges_us: Floats
    calibrated_um2_per_ms: Floats  # the RMS in each bin
    uncalibrated_um2_per_ms: Floats  # from the single echoes alone
    calibrated_fraction_of_d0: float  # the RMS over all bins, as a mean over the samples
    uncalibrated_fraction_of_d0: float


def design_train(
    request: DesignRequest,
    setup: Setup | None = None,
    base: Protocol | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Protocol:
    """The protocol that `tieta design` writes. `base` gives all but the train."""
    errors_like = partial(_train_errors, request, gradient_of(setup))
    with threadpool_limits(1, "blas"):  # the matrices are small: more threads would only wait
        return design_protocol(request, setup, base, on_progress, errors_like)


def _train_errors(request: DesignRequest, gradient_t_per_m: float, like: Protocol) -> TrainErrors:
    expected = ExpectedError(
        like.heights_us, request.d0, request.snr, request.t2_ms, gradient_t_per_m, request.seed
    )

    def with_real_pulses(heights_us: Floats) -> float:
        protocol = like.changed(sequence=Train(heights_us=tuple(heights_us.tolist())))
        factors = pulse_factors(protocol, request.d0, gradient_t_per_m)
        return expected(heights_us, left_by_calibration(factors))

    return TrainErrors(quick=expected, with_real_pulses=with_real_pulses)


def design_cycle(
    request: cycles.CycleRequest,
    setup: Setup | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Protocol:
    """The protocol that `tieta design --cycle` writes: good with a calibration, and without."""

    def errors(shortest_us: float) -> Callable[[Sequence[Step]], float]:
        like = [
            Step(heights_us=(height_us,), recovery_ms=height_us)
            for height_us in (shortest_us, 100 * shortest_us)
        ]
        expected = ExpectedCycleError(
            bin_edges_us(like), request.d0, gradient_of(setup), _SEARCHED_SAMPLES, request.seed
        )
        snrs = [factor * request.snr for factor in _SNR_FACTORS]
        return lambda steps: float(np.exp(np.log(overall(expected(steps, snrs))).mean()))

    with threadpool_limits(1, "blas"):
        return cycles.design_cycle(request, errors, setup, on_progress)


def design_exchange(
    request: exchange.ExchangeRequest,
    plain_request: cycles.CycleRequest,
    base: Protocol | None = None,
    setup: Setup | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Protocol:
    """The protocol that `tieta design --exchange` writes, around the cycle `base`.

    That is by default the recommended preset, or else a new cycle if the bench cannot play it.
    """
    if base is None:
        base = load_protocol(RECOMMENDED_PRESET)
        if find_faults(base, setup):
            duration_s = exchange.PLAIN_SHARE * request.duration_s
            base = design_cycle(plain_request.changed(duration_s=duration_s), setup, on_progress)
    return exchange.design_exchange(request, base, setup)


def predict_cycle_error(
    protocol: Protocol, d0_um2_per_ms: float, snr: float, gradient_t_per_m: float
) -> CycleError:
    """What `tieta check` predicts for a cycle."""
    edges_us = bin_edges_us(protocol.plain_steps)
    expected = ExpectedCycleError(
        edges_us, d0_um2_per_ms, gradient_t_per_m, _CHECKED_SAMPLES, _CHECKED_SEED
    )
    errors = expected(protocol.plain_steps, [snr])[0]
    calibrated, uncalibrated = np.sqrt((errors**2).mean(axis=1))
    fractions = (overall(errors) / d0_um2_per_ms).tolist()
    return CycleError(snr, d0_um2_per_ms, edges_us, calibrated, uncalibrated, *fractions)


def overall(errors: Floats) -> Floats:
    """The RMS over the bins, as a mean over the samples."""
    mean: Floats = np.sqrt((errors**2).mean(axis=-1)).mean(axis=-1)
    return mean


def bin_edges_us(steps: Sequence[Step]) -> Floats:
    """Those in which the result of these steps is reported."""
    kept = (PlayedStep(step.heights_us, step.recovery_ms) for step in steps if not step.discard)
    return np.cumsum([0.0, *bins_for(Played(tuple(kept)))]).round(6)
