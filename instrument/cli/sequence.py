"""`tieta check` and `tieta design`."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from instrument.cli.common import (
    JsonFlag,
    ProtocolArgument,
    SetupOption,
    print_json,
    progress_bar,
    terminal,
    warn,
)
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.results.predicted_error import PredictedError
    from sequences.bench_setup import Setup
    from sequences.design.review import Review
    from sequences.protocol import Protocol

commands = typer.Typer()

_WATER_UM2_PER_MS = 2.2
_USUAL_SNR = 100.0
_D0_HELP = "The sample's expected free diffusivity, in µm²/ms."
_SNR_HELP = "Signal before any decay, over the noise of one echo (for a cycle: in 32 scans)."
_T2_HELP = "The sample's expected T2, in ms. Without it, nothing relaxes."


def _option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text)


@commands.command()
def check(
    protocol: ProtocolArgument,
    setup: SetupOption = None,
    plot: Annotated[
        Path | None, _option("FILE", "Draw timing, pathways and sensitivity: .png, .svg or .pdf.")
    ] = None,
    d0: Annotated[
        float | None, _option("X", f"{_D0_HELP} With this or --snr, the error is predicted.")
    ] = None,
    snr: Annotated[float | None, _option("X", _SNR_HELP)] = None,
    as_json: JsonFlag = False,
    t2_ms: Annotated[float | None, _option("X", _T2_HELP)] = None,
    real_pulses: Annotated[
        bool,
        typer.Option(
            "--real-pulses", help="Also predict the error with real pulses and a calibration."
        ),
    ] = False,
) -> None:
    """Show a protocol's timing and what it leaks, and predict its error in D_inst."""
    from sequences.bench_setup import load_setup
    from sequences.design.review import review_protocol
    from sequences.protocol import load_protocol

    if plot:
        from instrument.plots.saving import check_figure_path

        check_figure_path(plot)
    bench = load_setup(setup) if setup else None
    loaded, predicting = load_protocol(protocol), (d0, snr, t2_ms) != (None, None, None)
    d0, snr = _WATER_UM2_PER_MS if d0 is None else d0, _USUAL_SNR if snr is None else snr
    _refuse_unlikely(d0, snr, t2_ms)
    if loaded.cycle:
        _refuse_for_a_cycle({"--t2-ms": t2_ms, "--real-pulses": real_pulses or None})
        return _check_cycle(loaded, bench, d0, snr, as_json, details=True, plot=plot)
    review = review_protocol(loaded, bench)
    predicted = _predict(review, d0, snr, t2_ms, real_pulses) if real_pulses or predicting else None
    if plot:
        from instrument.plots.saving import save_figure
        from instrument.plots.sequence import sequence_figure

        save_figure(sequence_figure(review, simulated=bool(bench and bench.simulated)), plot)
        terminal(stderr=True).print(f"Wrote {plot}")
    return _show(review, predicted, as_json, details=True)


@commands.command()
def design(
    *,
    echoes: Annotated[int | None, _option("N", "Design a train with this many echoes.")] = None,
    cycle: Annotated[
        bool, typer.Option("--cycle", help="Design a cycle of steps, like one-minute.")
    ] = False,
    out: Annotated[Path, _option("FILE", "The protocol to write.")],
    duration_s: Annotated[
        float | None, _option("X", "With --cycle: its greatest length. Usually 64.")
    ] = None,
    by: Annotated[
        str | None,
        _option(
            "information|leakage|rules",
            "Minimise the error of D_inst on mixtures (recommended), minimise the leakage, or keep "
            "the paper's six rules. Usually leakage.",
        ),
    ] = None,
    tau_us: Annotated[
        float | None, _option("X", "τ, the first and shortest height. Usually 49.")
    ] = None,
    delta_us: Annotated[float | None, _option("X", "δ, the step of heights. Usually 14.")] = None,
    from_us: Annotated[
        float | None, _option("X", "The start of the time range: heights reach down to this.")
    ] = None,
    to_us: Annotated[
        float | None, _option("X", "The end of the time range: heights reach up to this.")
    ] = None,
    d0: Annotated[float, _option("X", _D0_HELP)] = _WATER_UM2_PER_MS,
    snr: Annotated[float, _option("X", _SNR_HELP)] = _USUAL_SNR,
    setup: SetupOption = None,
    base: Annotated[
        str | None, _option("PROTOCOL", "Take all but the train from this, not from 'paper'.")
    ] = None,
    seed: Annotated[int, _option("N", "The same seed gives the same file.")] = 0,
    effort: Annotated[float, _option("X", "Search this many times as widely, and as long.")] = 1.0,
    name: Annotated[str, _option("TEXT", "The protocol's name, if not that of its file.")] = "",
    as_json: JsonFlag = False,
    t2_ms: Annotated[float | None, _option("X", _T2_HELP)] = None,
    max_leakage: Annotated[
        float | None, _option("X", "With --by information: the limit, as a fraction. Usually 0.01.")
    ] = None,
) -> None:
    """Design a train or a cycle, and predict its error in D_inst."""
    from instrument.results.designing import design_cycle, design_train
    from instrument.store.storage import refuse_existing, write_new_file
    from sequences.bench_setup import load_setup
    from sequences.design.cycles import CycleRequest
    from sequences.design.request import DesignRequest
    from sequences.design.review import review_protocol
    from sequences.protocol import load_protocol
    from sequences.user_files.toml_files import format_toml

    _refuse_unlikely(d0, snr, t2_ms)
    bench = load_setup(setup) if setup else None
    asked: dict[str, Any] = {"d0": d0, "from_us": from_us, "seed": seed, "effort": effort}
    asked["name"] = name
    of_train = {"echoes": echoes, "by": by, "tau_us": tau_us, "delta_us": delta_us, "to_us": to_us}
    search: Callable[[Callable[[float], None]], Protocol]
    if cycle:
        others = of_train | {"base": base, "t2_ms": t2_ms, "max_leakage": max_leakage}
        _refuse_for_a_cycle({f"--{key.replace('_', '-')}": each for key, each in others.items()})
        asked |= {"snr": snr} | ({} if duration_s is None else {"duration_s": duration_s})
        search = partial(design_cycle, CycleRequest.from_mapping(asked, "The request"), bench)
    elif echoes is None or duration_s is not None:
        raise InputError(
            "A design is of a train, with --echoes N, or of a cycle, with --cycle.",
            "Give one of them. Only a cycle takes --duration-s.",
        )
    else:
        _refuse_unusable_limit(max_leakage, by)
        asked |= of_train | {"by": "leakage" if by is None else by}
        if by == "information":
            asked |= {"snr": snr, "t2_ms": t2_ms}
            asked |= {"max_leakage": max_leakage} if max_leakage else {}
        request = DesignRequest.from_mapping(asked, "The request")
        search = partial(design_train, request, bench, load_protocol(base) if base else None)
    refuse_existing(out)
    with _progress() as advance:
        protocol = search(advance)
    write_new_file(out, format_toml(protocol))
    terminal(stderr=True).print(f"Wrote {out}")
    if cycle:
        return _check_cycle(protocol, bench, d0, snr, as_json, details=False, file=str(out))
    review = review_protocol(protocol, bench)
    predicted = _predict(review, d0, snr, t2_ms, real_pulses=by == "information")
    return _show(review, predicted, as_json, details=False, file=str(out))


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    progress = progress_bar()
    task = progress.add_task("Designing", total=1.0)

    def advance(fraction: float) -> None:
        progress.start()  # not before the search, so that a refusal stands alone
        progress.update(task, completed=fraction)

    try:
        yield advance
    finally:
        if progress.live.is_started:
            progress.stop()


def _check_cycle(
    protocol: "Protocol",
    bench: "Setup | None",
    d0: float,
    snr: float,
    as_json: bool,
    details: bool,
    plot: Path | None = None,
    **more: str,
) -> None:
    from instrument.cli import cycle_text
    from instrument.results.designing import predict_cycle_error
    from sequences.design.review import review_cycle

    review = review_cycle(protocol, bench)
    predicted = predict_cycle_error(protocol, d0, snr, review.gradient_t_per_m)
    if plot:
        from instrument.plots.saving import save_figure
        from instrument.plots.sequence import cycle_figure

        simulated = bool(bench and bench.simulated)
        save_figure(cycle_figure(protocol, review.table, review.gradient_t_per_m, simulated), plot)
        terminal(stderr=True).print(f"Wrote {plot}")
    if as_json:
        print_json(review.as_dict() | more | {"predicted_error": asdict(predicted)})
    else:
        cycle_text.print_summary(review)
        if details:
            cycle_text.print_details(review)
        cycle_text.print_prediction(predicted)
    warn(review.notes)


def _refuse_for_a_cycle(flags: dict[str, object]) -> None:
    if given := [flag for flag, value in flags.items() if value is not None]:
        raise InputError(f"A cycle takes no {', '.join(given)}.", "They are for a single train.")


def _refuse_unlikely(d0: float, snr: float, t2_ms: float | None) -> None:
    from instrument.store.units import refuse_wrong_units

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


def _predict(
    review: "Review", d0: float, snr: float, t2_ms: float | None, real_pulses: bool
) -> "PredictedError | None":
    from instrument.results.predicted_error import predict_error, with_real_pulses

    protocol, gradient_t_per_m, predicted = review.protocol, review.gradient_t_per_m, None
    try:
        with terminal(stderr=True).status("Predicting the error"):
            predicted = predict_error(protocol.heights_us, d0, snr, gradient_t_per_m, t2_ms=t2_ms)
            if real_pulses:
                predicted = with_real_pulses(predicted, protocol, gradient_t_per_m)
    except InputError as error:
        which = "with real pulses " if predicted else ""
        warn([f"The error of D_inst {which}cannot be predicted. {error}"])
    return predicted


def _show(
    review: "Review", predicted: "PredictedError | None", as_json: bool, details: bool, **more: str
) -> None:
    if as_json:
        print_json(review.as_dict() | more | {"predicted_error": predicted and asdict(predicted)})
    else:
        from instrument.cli import sequence_text

        sequence_text.print_summary(review)
        if details:
            sequence_text.print_details(review)
        if predicted:
            sequence_text.print_prediction(predicted)
    warn(review.notes)
