"""`tieta calibrate`, `tieta analyze` and `tieta compare`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

from instrument.cli.bench_options import D0Option, SampleFileOption, T2Option
from instrument.cli.common import JsonFlag, json_text, print_json, print_table, terminal, warn
from instrument.cli.result_output import print_result, print_title
from sequences.errors import InputError

if TYPE_CHECKING:
    from analysis.calibration import Calibration
    from analysis.results import DiffusionResult
    from instrument.results.analysing import Evaluation
    from instrument.results.measurement import Measurement

commands = typer.Typer()

Value = TypeVar("Value")

PathsArgument = Annotated[
    list[Path], typer.Argument(metavar="RUN...", help="Runs, Prospa folders or echo tables.")
]
ProtocolOption = Annotated[
    str | None, typer.Option(metavar="P", help="The protocol of data that do not record theirs.")
]
CalibrationOption = Annotated[
    str | None, typer.Option(metavar="FILE|none", help="Instead of the run's own calibration.")
]
MethodOption = Annotated[Literal["modes", "paper"], typer.Option(case_sensitive=False)]
BinsOption = Annotated[
    str | None, typer.Option(metavar="50,50,...", help="The widths of the time bins.")
]
GradientOption = Annotated[
    float | None, typer.Option(help="For data that do not record it; 15.3 by default.")
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
]
ExportOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Save the results: .csv, .mat or .nc. May be repeated."),
]


@commands.command()
def calibrate(
    paths: PathsArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file for the calibration.")],
    liquid: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="water, decane, octanol or d6. Once, or for each run."),
    ] = None,
    d0: Annotated[
        list[float] | None,
        typer.Option("--d0", help="A measured D0 in µm²/ms. Once, or for each run."),
    ] = None,
    t2_ms: Annotated[list[float] | None, typer.Option(help="Once, or for each run.")] = None,
    sample_file: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Once, or for each run.")
    ] = None,
    protocol: ProtocolOption = None,
    gradient_t_per_m: GradientOption = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the pulse accuracy A_p(n) from pure liquids."""
    from instrument.results.calibrating import calibrate_from
    from instrument.store import storage
    from instrument.store.json_files import format_json
    from instrument.store.sample_sheet import load_sample_sheet

    storage.refuse_existing(out)
    _check_outputs(plot)
    sheets = [
        load_sample_sheet(file, name=name, d0_um2_per_ms=one_d0, t2_ms=one_t2_ms)
        for file, name, one_d0, one_t2_ms in zip(
            _for_each(paths, sample_file, "--sample-file"),
            _for_each(paths, liquid, "--liquid"),
            _for_each(paths, d0, "--d0"),
            _for_each(paths, t2_ms, "--t2-ms"),
            strict=True,
        )
    ]
    outcome = calibrate_from([_load(path, protocol) for path in paths], sheets, gradient_t_per_m)
    calibration = outcome.calibration
    storage.write_new_file(out, format_json(calibration))
    if plot:
        from instrument.plots.results import calibration_figure
        from instrument.plots.saving import save_figure

        save_figure(calibration_figure(calibration), plot)
    warn(outcome.warnings)
    if as_json:
        return print_json(calibration.model_dump() | {"warnings": outcome.warnings})
    terminal().print("\n".join(["SIMULATED"] * calibration.simulated + outcome.sources))
    rows = enumerate(zip(calibration.a_p, calibration.a_p_sd, strict=True), 1)
    print_table(["Echo", "A_p", "SD"], ([f"{n}", f"{a:.4f}", f"{sd:.4f}"] for n, (a, sd) in rows))
    return terminal().print(f"Saved {out}. It reaches echo {calibration.reach}.")


@commands.command()
def analyze(
    path: Annotated[Path, typer.Argument(help="A run, a Prospa folder or a table of echoes.")],
    protocol: ProtocolOption = None,
    d0: D0Option = None,
    fit_d0: Annotated[
        bool, typer.Option("--fit-d0", help="Fit D0 even if the run was given one.")
    ] = False,
    t2_ms: T2Option = None,
    sample_file: SampleFileOption = None,
    calibration: CalibrationOption = None,
    method: MethodOption = "modes",
    regularisation: Annotated[
        float | None, typer.Option(help="λ of the paper's method; automatic by default.")
    ] = None,
    bins_us: BinsOption = None,
    gradient_t_per_m: GradientOption = None,
    each: Annotated[bool, typer.Option("--each", help="One result for each repetition.")] = False,
    derived: Annotated[
        bool, typer.Option("--derived", help="With --each, add D(t), S/V and the like to each.")
    ] = False,
    export: ExportOption = None,
    plot: PlotOption = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a report.")] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Replace the run's result.json and report.html.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Invert echo trains to D_inst(t), with 95 % bands."""
    from instrument.files.exports import export_results
    from instrument.results.analysing import Choices, Evaluation
    from instrument.store.sample_sheet import load_sample_sheet

    if fit_d0 and d0 is not None:
        raise InputError("--d0 and --fit-d0 contradict each other.", "Give one of them.")
    _check_outputs(plot, export, report)
    choices = Choices(
        method=method,
        sample=load_sample_sheet(sample_file, d0_um2_per_ms=d0, t2_ms=t2_ms),
        fit_d0=fit_d0,
        calibration=_chosen_calibration(calibration),
        gradient_t_per_m=gradient_t_per_m,
        bins_us=_bins_us(bins_us),
        regularisation=regularisation,
    )
    evaluation = Evaluation(_load(path, protocol), choices)
    results: Iterable[DiffusionResult] = evaluation.each(derived) if each else []
    if not each or plot or report or save:
        pooled = evaluation.pooled()
        _save_pooled(evaluation, pooled, plot, report, save)
        results = results if each else [pooled]
    if export:
        results = list(results)
        labels = evaluation.measurement.repetition_labels() if each else [evaluation.label]
        for file in export:
            export_results(file, results, labels, evaluation.export_metadata())
    if as_json:
        _stream_json(evaluation.heading(), results)
    elif each:
        _print_each(evaluation, results)
    else:
        print_result(evaluation, pooled)


@commands.command()
def compare(
    paths: PathsArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The figure: .png, .svg or .pdf.")],
    protocol: ProtocolOption = None,
    calibration: CalibrationOption = None,
    method: MethodOption = "modes",
    bins_us: BinsOption = None,
    export: ExportOption = None,
) -> None:
    """Overlay D_inst(t) of several runs in one figure."""
    from instrument.files.exports import export_results
    from instrument.plots.results import overlay_figure
    from instrument.plots.saving import save_figure
    from instrument.results.analysing import Choices, Evaluation, distinct_labels

    _check_outputs(out, export)
    choices = Choices(
        method, calibration=_chosen_calibration(calibration), bins_us=_bins_us(bins_us)
    )
    evaluations = [Evaluation(_load(path, protocol), choices) for path in paths]
    results = [evaluation.pooled() for evaluation in evaluations]
    labels = distinct_labels(evaluations)
    simulated = [evaluation.simulated for evaluation in evaluations]
    save_figure(overlay_figure(results, labels, simulated), out)
    for file in export or []:
        export_results(file, results, labels, {"simulated": any(simulated)})
    for label, result in zip(labels, results, strict=True):
        warn(f"{label}: {warning}" for warning in result.warnings)
    terminal().print(f"Saved {out}.")


def _load(path: Path, protocol: str | None) -> "Measurement":
    from instrument.results.measurement import load_measurement
    from sequences.protocol import load_protocol

    return load_measurement(path, load_protocol(protocol) if protocol else None)


def _for_each(paths: Sequence[Path], values: list[Value] | None, flag: str) -> list[Value | None]:
    if not values or len(values) == 1:
        return [values[0] if values else None] * len(paths)
    if len(values) != len(paths):
        raise InputError(
            f"{flag} was given {len(values)} times for {len(paths)} runs.",
            "Give it once for all of them, or once for each in their order.",
        )
    return list(values)


def _check_outputs(
    figure: Path | None, exports: list[Path] | None = None, report: Path | None = None
) -> None:
    """Before the work, so that a wrong name costs no time and leaves nothing half done."""
    from instrument.files.exports import check_export_path
    from instrument.store import storage

    if figure:
        from instrument.plots.saving import check_figure_path

        check_figure_path(figure)
    for export in exports or []:
        check_export_path(export)
    if report:
        storage.refuse_existing(report)


def _chosen_calibration(text: str | None) -> "Calibration | Literal['recorded'] | None":
    from instrument.store.folder import load_calibration

    if text is None:
        return "recorded"
    return None if text.lower() == "none" else load_calibration(Path(text))


def _bins_us(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        return tuple(float(width) for width in text.split(","))
    except ValueError:
        raise InputError(
            f"--bins-us {text} is not a list of numbers.",
            "Give the widths in µs with commas between them, such as 50,50,100.",
        ) from None


def _save_pooled(
    evaluation: "Evaluation",
    result: "DiffusionResult",
    plot: Path | None,
    report: Path | None,
    into_run: bool,
) -> None:
    if not (plot or report or into_run):
        return
    from instrument.engine.summary import save_result
    from instrument.plots.results import d_inst_figure
    from instrument.plots.saving import save_figure
    from instrument.report.page import report_html
    from instrument.store import storage

    data = evaluation.measurement
    if into_run:
        if data.run is None:
            raise InputError(
                f"--save needs a run folder, and {data.path} is none.", "Use --report."
            )
        save_result(data.run, evaluation, result)
    if plot:
        save_figure(d_inst_figure(result, evaluation.simulated, data.truth), plot)
    if report:
        storage.write_new_file(report, report_html(evaluation, result))


def _stream_json(heading: dict[str, Any], results: Iterable["DiffusionResult"]) -> None:
    """One result at a time, so that a long series is never held in memory."""
    typer.echo(json_text(heading).removesuffix("}") + ', "results": [', nl=False)
    for index, result in enumerate(results):
        typer.echo(", " * bool(index) + json_text(result), nl=False)
    typer.echo("]}")


def _print_each(evaluation: "Evaluation", results: Iterable["DiffusionResult"]) -> None:
    from collections import Counter
    from itertools import pairwise

    rows, warnings, edges_us = [], Counter[str](), []
    for label, result in zip(evaluation.measurement.repetition_labels(), results, strict=True):
        rows.append([label, *(f"{value:.3g}" for value in result.d_inst.value)])
        warnings.update(result.warnings)
        edges_us = result.d_inst.edges_us
    print_title(evaluation)
    terminal().print("D_inst in µm²/ms for each bin in µs; --json and --export add the bands.")
    print_table(["Rep.", *(f"{start:g}-{end:g}" for start, end in pairwise(edges_us))], rows)
    warn(f"{text} ({count} of {len(rows)})" for text, count in warnings.most_common(20))
