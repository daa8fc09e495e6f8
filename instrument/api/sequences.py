"""What a protocol will do, before anything is played: checking one, and designing one."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol, as_path, as_protocol, as_setup
from instrument.store.storage import refuse_existing, write_new_file
from instrument.store.units import refuse_wrong_units
from sequences.bench_setup import Setup
from sequences.design.review import CycleReview, Review, review_cycle, review_protocol
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.protocol import Protocol
from sequences.user_files.toml_files import format_toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WATER_UM2_PER_MS = 2.2
_USUAL_SNR = 100.0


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
        return self.review.as_dict() | {"predicted_error": predicted and asdict(predicted)}

    def plot(self) -> "Figure":
        """Timing, pathways and sensitivity."""
        from instrument.plots.sequence import cycle_figure, sequence_figure

        review = self.review
        if isinstance(review, Review):
            return display.displayable(sequence_figure(review, simulated=self.simulated))
        figure = cycle_figure(self.protocol, review.table, review.gradient_t_per_m, self.simulated)
        return display.displayable(figure)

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
    d0 = _WATER_UM2_PER_MS if d0_um2_per_ms is None else d0_um2_per_ms
    snr = _USUAL_SNR if snr is None else snr
    _refuse_unlikely(d0, snr, t2_ms)
    if loaded.cycle:
        _refuse_for_a_cycle({"--t2-ms": t2_ms, "--real-pulses": real_pulses or None})
    review = review_cycle(loaded, bench) if loaded.cycle else review_protocol(loaded, bench)
    predicted, failures = _predict(review, d0, snr, t2_ms, real_pulses) if predict else (None, [])
    notices = [*failures, *map(Notice.of, review.notes)]
    return Checked(loaded, review, predicted, notices, bool(bench and bench.simulated))


def design(
    out: AnyPath | None = None,
    *,
    cycle: bool = False,
    setup: AnyPath | Setup | None = None,
    base: AnyProtocol | None = None,
    d0_um2_per_ms: float = _WATER_UM2_PER_MS,
    snr: float = _USUAL_SNR,
    t2_ms: float | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
    **request: Any,
) -> Checked:
    """Search for a train of `echoes=N`, or for a cycle, and write it to the new file `out`.

    The other keywords are the flags of `tieta design`: `by`, `tau_us`, `delta_us`, `from_us`,
    `to_us`, `max_leakage`, `duration_s`, `seed`, `effort` and `name`.
    """
    from instrument.results.designing import design_cycle, design_train
    from sequences.design.cycles import CycleRequest
    from sequences.design.request import DesignRequest

    _refuse_unlikely(d0_um2_per_ms, snr, t2_ms)
    bench = as_setup(setup)
    asked = {key: one for key, one in request.items() if one is not None}
    asked["d0"] = d0_um2_per_ms
    by_information = asked.get("by") == "information"
    search: Callable[[Callable[[float], None]], Protocol]
    if cycle:
        of_train = ("echoes", "by", "tau_us", "delta_us", "to_us", "max_leakage")
        others = {key: asked.get(key) for key in of_train} | {"base": base, "t2_ms": t2_ms}
        _refuse_for_a_cycle({f"--{key.replace('_', '-')}": one for key, one in others.items()})
        wanted = CycleRequest.from_mapping(asked | {"snr": snr}, "The request")
        search = partial(design_cycle, wanted, bench)
    elif "echoes" not in asked or "duration_s" in asked:
        raise InputError(
            "A design is of a train, with --echoes N, or of a cycle, with --cycle.",
            "Give one of them. Only a cycle takes --duration-s.",
        )
    else:
        _refuse_unusable_limit(asked.get("max_leakage"), asked.setdefault("by", "leakage"))
        asked |= {"snr": snr, "t2_ms": t2_ms} if by_information else {}
        train = DesignRequest.from_mapping(asked, "The request")
        search = partial(design_train, train, bench, as_protocol(base) if base else None)
    if out is not None:
        refuse_existing(as_path(out))
    protocol = search(on_progress)
    if out is not None:
        write_new_file(as_path(out), format_toml(protocol))
    sample: dict[str, Any] = {"d0_um2_per_ms": d0_um2_per_ms, "snr": snr, "t2_ms": t2_ms}
    return check(protocol, bench, real_pulses=by_information, **sample)


def _predict(
    review: Review | CycleReview, d0: float, snr: float, t2_ms: float | None, real_pulses: bool
) -> tuple[Any, list[Notice]]:
    from instrument.results.designing import predict_cycle_error
    from instrument.results.predicted_error import predict_error, with_real_pulses

    protocol, gradient_t_per_m, predicted = review.protocol, review.gradient_t_per_m, None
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


def _refuse_for_a_cycle(flags: dict[str, object]) -> None:
    if given := [flag for flag, value in flags.items() if value is not None]:
        raise InputError(f"A cycle takes no {', '.join(given)}.", "They are for a single train.")


def _refuse_unlikely(d0: float, snr: float, t2_ms: float | None) -> None:
    refuse_wrong_units({"d0_um2_per_ms": d0, "t2_ms": t2_ms})
    _refuse_outside("--d0", d0, 1e-4, 100)
    _refuse_outside("--snr", snr, 1, 1e6)
    _refuse_outside("--t2-ms", t2_ms, 0.01, 1e6)


def _refuse_unusable_limit(max_leakage: float | None, by: str | None) -> None:
    if max_leakage is not None and by != "information":
        raise InputError(
            "--max-leakage holds only for a design by information.",
            "Add --by information, or leave it out.",
        )
    _refuse_outside("--max-leakage", max_leakage, 1e-4, 0.25, " It is a fraction: 0.01 is 1 %.")


def _refuse_outside(
    flag: str, value: float | None, low: float, high: float, hint: str = ""
) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(
            f"{flag} {value:g} is out of range.", f"Give a value from {low:g} to {high:g}.{hint}"
        )
