"""Designing a train by any criterion, that of the least expected error included."""

from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

from sequences.arrays import Floats
from sequences.bench_setup import Setup
from sequences.design.by_information import TrainErrors
from sequences.design.designer import design_protocol
from sequences.design.request import DesignRequest
from sequences.design.review import gradient_of
from sequences.protocol import Protocol, Train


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
    from analysis.information import ExpectedError
    from instrument.results.real_pulses import left_by_calibration, pulse_factors

    expected = ExpectedError(
        like.heights_us, request.d0, request.snr, request.t2_ms, gradient_t_per_m, request.seed
    )

    def with_real_pulses(heights_us: Floats) -> float:
        protocol = like.changed(sequence=Train(heights_us=tuple(heights_us.tolist())))
        factors = pulse_factors(protocol, request.d0, gradient_t_per_m)
        return expected(heights_us, left_by_calibration(factors))

    return TrainErrors(quick=expected, with_real_pulses=with_real_pulses)
