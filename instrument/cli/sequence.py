"""`tieta check` and `tieta design`."""

import math
from dataclasses import asdict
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
    from sequences.design.review import Review

commands = typer.Typer()

_WATER_UM2_PER_MS = 2.2
_USUAL_SNR = 100.0
_D0_HELP = "The sample's expected free diffusivity, in µm²/ms."
_SNR_HELP = "Signal before any decay, over the noise of one echo, for the predicted error."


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
) -> None:
    """Show a protocol's timing, the rules that it breaks, and what it leaks."""
    from sequences.bench_setup import load_setup
    from sequences.design.review import review_protocol
    from sequences.protocol import load_protocol

    if plot:
        from instrument.plots.saving import check_figure_path

        check_figure_path(plot)
    bench = load_setup(setup) if setup else None
    review = review_protocol(load_protocol(protocol), bench)
    predicted = None
    if d0 is not None or snr is not None:
        d0, snr = _WATER_UM2_PER_MS if d0 is None else d0, _USUAL_SNR if snr is None else snr
        _refuse_unlikely(d0, snr)
        predicted = _predict(review, d0, snr)
    if plot:
        from instrument.plots.saving import save_figure
        from instrument.plots.sequence import sequence_figure

        save_figure(sequence_figure(review, simulated=bool(bench and bench.simulated)), plot)
        terminal(stderr=True).print(f"Wrote {plot}")
    _show(review, predicted, as_json, details=True)


@commands.command()
def design(
    echoes: Annotated[int, _option("N", "The number of echoes.")],
    out: Annotated[Path, _option("FILE", "The protocol to write.")],
    by: Annotated[
        str, _option("leakage|rules", "Minimise the leakage, or keep the paper's six rules.")
    ] = "leakage",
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
) -> None:
    """Design a train that leaks little, and predict its error in D_inst."""
    from instrument.store.storage import refuse_existing, write_new_file
    from sequences.bench_setup import load_setup
    from sequences.design.designer import design_protocol
    from sequences.design.request import DesignRequest
    from sequences.design.review import review_protocol
    from sequences.protocol import load_protocol
    from sequences.user_files.toml_files import format_toml

    _refuse_unlikely(d0, snr)
    asked = {"echoes": echoes, "by": by, "tau_us": tau_us, "delta_us": delta_us, "d0": d0}
    asked |= {"from_us": from_us, "to_us": to_us, "seed": seed, "effort": effort, "name": name}
    request = DesignRequest.from_mapping(asked, "The request")
    bench = load_setup(setup) if setup else None
    settings = load_protocol(base) if base else None
    refuse_existing(out)
    progress = progress_bar()
    task = progress.add_task("Designing", total=1.0)

    def advance(fraction: float) -> None:
        progress.start()  # not before the search, so that a refusal stands alone
        progress.update(task, completed=fraction)

    try:
        protocol = design_protocol(request, bench, settings, advance)
    finally:
        if progress.live.is_started:
            progress.stop()
    write_new_file(out, format_toml(protocol))
    terminal(stderr=True).print(f"Wrote {out}")
    review = review_protocol(protocol, bench)
    _show(review, _predict(review, d0, snr), as_json, details=False, file=str(out))


def _refuse_unlikely(d0: float, snr: float) -> None:
    for flag, value, low, high in (("--d0", d0, 1e-4, 100), ("--snr", snr, 1, 1e6)):
        if math.isnan(value) or not low <= value <= high:
            raise InputError(
                f"{flag} {value:g} is out of range.", f"Give a value from {low:g} to {high:g}."
            )


def _predict(review: "Review", d0: float, snr: float) -> "PredictedError | None":
    from instrument.results.predicted_error import predict_error

    try:
        return predict_error(review.protocol.heights_us, d0, snr, review.gradient_t_per_m)
    except InputError as error:
        warn([f"The error of D_inst cannot be predicted. {error}"])
        return None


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
