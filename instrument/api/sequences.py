"""What a protocol will do, before anything is played: checking one, and designing one."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from instrument.api import display
from instrument.api.arguments import (
    AnyPath,
    AnyProtocol,
    also_saved,
    as_path,
    as_protocol,
    as_setup,
    keywords,
    typed_keywords,
)
from instrument.store.command_settings import DESIGN, EXPECTED
from instrument.store.storage import refuse_existing
from instrument.store.units import refuse_wrong_units
from sequences.bench_setup import Setup
from sequences.design.review import CycleReview, Review, review_cycle, review_protocol
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.protocol import Protocol
from sequences.settings import refuse_keywords
from sequences.user_files.toml_files import format_toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_A_TRAIN = ("echoes", "by", "tau_us", "delta_us", "to_us", "max_leakage", "base", "t2_ms")


@dataclass(frozen=True)
class Checked:
    """A protocol's timing and leakage (`review`), and its predicted error if that was asked for."""

    protocol: Protocol
    review: Review | CycleReview
    predicted_error: Any  # a PredictedError for a train, or its counterpart for a cycle
    notices: list[Notice]
    simulated: bool

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        predicted = self.predicted_error
        return self.review.as_dict() | {
            "predicted_error": predicted and asdict(predicted),
            "notices": [notice.as_json() for notice in self.notices],
        }

    def plot(self) -> "Figure":
        """Timing, pathways and sensitivity."""
        from instrument.plots.sequence import cycle_figure, sequence_figure

        review = self.review
        if isinstance(review, Review):
            return sequence_figure(review, simulated=self.simulated)
        return cycle_figure(self.protocol, review.table, review.gradient_t_per_m, self.simulated)

    def __repr__(self) -> str:
        text = f"{self.protocol.name}, {self.protocol.duration_s:g} s a repetition"
        return display.brief("Checked", self.simulated, text, self.notices)


def check(
    protocol: AnyProtocol,
    setup: AnyPath | Setup | None = None,
    *,
    d0_um2_per_ms: float | None = None,
    snr: float | None = None,
    t2_ms: float | None = None,
    real_pulses: bool = False,
    predict: bool | None = None,
) -> Checked:
    """Refuse a protocol that is out of limits, or else describe it.

    The error of D_inst is predicted for a cycle, and for a train if any keyword is given, unless
    `predict` says otherwise.
    """
    bench, loaded = as_setup(setup), as_protocol(protocol)
    if predict is None:
        predict = bool(loaded.cycle) or real_pulses or (d0_um2_per_ms, snr, t2_ms) != (None,) * 3
    expected = _expected({"d0_um2_per_ms": d0_um2_per_ms, "snr": snr, "t2_ms": t2_ms})
    if loaded.cycle:
        of_a_train = {"t2_ms": t2_ms, "real_pulses": real_pulses}
        refuse_keywords(filter(of_a_train.get, of_a_train), "is for a single train, not a cycle")
    review = review_cycle(loaded, bench) if loaded.cycle else review_protocol(loaded, bench)
    predicted, failures = _predict(review, real_pulses, *expected) if predict else (None, [])
    notices = [*failures, *review.notes]
    return Checked(loaded, review, predicted, notices, bool(bench and bench.simulated))


def design(
    out: AnyPath | None = None,
    *,
    cycle: bool = False,
    exchange: bool = False,
    setup: AnyPath | Setup | None = None,
    base: AnyProtocol | None = None,
    d0_um2_per_ms: float | None = None,
    snr: float | None = None,
    t2_ms: float | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
    **request: Any,
) -> Checked:
    """Search for a train of `echoes=N`, or for a cycle, and write it to the new file `out`.

    With `exchange`, steps that store along z are added to the cycle `base`. The other keywords are
    the flags of `tieta design`: `by`, `tau_us`, `delta_us`, `from_us`, `to_us`, `max_leakage`,
    `duration_s`, `rate_per_s`, `seed`, `effort` and `name`.
    """
    from instrument.results.designing import design_cycle, design_exchange, design_train
    from sequences.design.cycles import CycleRequest
    from sequences.design.exchange import ExchangeRequest
    from sequences.design.request import DesignRequest

    d0, snr, t2_ms = _expected({"d0_um2_per_ms": d0_um2_per_ms, "snr": snr, "t2_ms": t2_ms})
    bench, asked = as_setup(setup), keywords(request, DESIGN) | {"d0": d0}
    by_information = asked.get("by") == "information"
    search: Callable[[Callable[[float], None]], Protocol]
    if cycle or exchange:
        given = asked | {"base": None if exchange else base, "t2_ms": t2_ms}
        refuse_keywords(filter(given.get, _OF_A_TRAIN), "is for a single train, not a cycle")
    if exchange:
        own = {key: value for key, value in asked.items() if key in ExchangeRequest.model_fields}
        others = {key: value for key, value in asked.items() if key not in own}
        search = partial(
            design_exchange,
            ExchangeRequest.from_keywords(own, "The request"),
            CycleRequest.from_keywords(others | {"d0": d0, "snr": snr}, "The request"),
            as_protocol(base) if base else None,
            bench,
        )
    elif "rate_per_s" in asked:
        refuse_keywords(["rate_per_s"], "is only for a design for exchange")
    elif cycle:
        wanted = CycleRequest.from_keywords(asked | {"snr": snr}, "The request")
        search = partial(design_cycle, wanted, bench)
    else:
        refuse_keywords(asked.keys() & {"duration_s"}, "is only for a cycle")
        if by_information:
            asked |= {"snr": snr, "t2_ms": t2_ms}
        else:
            refuse_keywords(asked.keys() & {"max_leakage"}, "is only for a design by information")
        train = DesignRequest.from_keywords(asked, "The request")
        search = partial(design_train, train, bench, as_protocol(base) if base else None)
    if out is not None:
        refuse_existing(as_path(out))
    protocol = search(on_progress)
    also_saved(format_toml(protocol), out)
    return check(
        protocol, bench, d0_um2_per_ms=d0, snr=snr, t2_ms=t2_ms, real_pulses=by_information
    )


def _predict(
    review: Review | CycleReview, real_pulses: bool, d0: float, snr: float, t2_ms: float | None
) -> tuple[Any, list[Notice]]:
    from instrument.results.designing import predict_cycle_error
    from instrument.results.predicted_error import predict_error, with_real_pulses

    protocol, gradient_t_per_m, predicted = review.protocol, review.gradient_t_per_m, None
    if not protocol.plain_steps:
        return None, []
    if protocol.cycle:
        return predict_cycle_error(protocol, d0, snr, gradient_t_per_m), []
    try:
        predicted = predict_error(protocol.heights_us, d0, snr, gradient_t_per_m, t2_ms=t2_ms)
        if real_pulses:
            predicted = with_real_pulses(predicted, protocol, gradient_t_per_m)
    except InputError as error:
        which = "with real pulses " if predicted else ""
        text = f"The error of D_inst {which}cannot be predicted. {error.cause}"
        return predicted, [warning("error-not-predicted", text, error.remedy)]
    return predicted, []


def _expected(given: dict[str, Any]) -> list[Any]:
    """D0, SNR and T2, with the usual value for each that is None."""
    refuse_wrong_units(given)
    typed = typed_keywords(given, EXPECTED)
    return [typed.get(one.key, one.default) for one in EXPECTED]
