"""`tieta mark`, and the part of `tieta analyze` that --course asks for."""

from pathlib import Path
from typing import Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.output import answer, print_json, print_table, say, warn
from instrument.cli.result_output import print_comparison
from instrument.cli.saving import Outputs
from instrument.store.command_settings import PLOT_BINS, PLOT_QUANTITIES
from instrument.store.setting_table import Setting
from sequences.errors import InputError

commands = typer.Typer()

COURSE = (
    Setting("baseline", str, "Baseline", "With --course; by default, all before the first mark.",
            metavar="1-4"),
    Setting("mark", list[str], "Mark", "With --course: an event before repetition N. Not stored.",
            metavar="N=TEXT"),
    PLOT_BINS,
    PLOT_QUANTITIES,
)  # fmt: skip


@commands.command()
def mark(
    run: Annotated[Path, typer.Argument(help="A run's folder. It may still be measuring.")],
    text: Annotated[
        str | None, typer.Argument(help='Such as "drug in". Without it, the marks are listed.')
    ] = None,
    repetition: Annotated[
        int | None, typer.Option(metavar="N", help="It happened just before this one, and not now.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Withdraw that mark.")] = False,
    as_json: options.Json = False,
) -> None:
    """Record an event in a run, for its time course."""
    from instrument.api.data import run_folder
    from instrument.api.runs import placed_marks
    from instrument.report.findings import marks_table
    from instrument.store.marks import mark_warnings

    if text is None and (remove or repetition is not None):
        raise InputError("The mark's text is missing.", 'Give it after the run: "drug in".')
    if text is not None and remove:
        instrument.unmark(run, text, repetition)
    elif text is not None and not instrument.mark(run, text, repetition).live and not repetition:
        after = "The run is not measuring, so the mark follows it. --repetition N places one."
        say(after, stderr=True)
    warn(mark_warnings(run_folder(run).path))
    if (placed := placed_marks(run)) and not as_json:
        print_table(*marks_table(placed))
    else:
        standing = [
            dict(stored) | {"place": one.place, "elapsed_min": one.time}
            for stored, one in zip(instrument.marks(run), placed, strict=False)
        ]
        answer(as_json, {"marks": standing}, "The run has no marks.")


def show_course(path: Path, outputs: Outputs, as_json: bool, **given: Any) -> None:
    """`tieta analyze --course`."""
    from analysis.quantities import chosen_quantities

    bins, marks = given.pop(PLOT_BINS.key, None), _typed_marks(given.pop("mark", []))
    quantities = given.pop(PLOT_QUANTITIES.key, None)
    chosen_quantities(quantities)  # a mistyped key costs no time
    course = instrument.time_course(path, marks=marks, quiet=True, **given)
    outputs.save(course, bins=bins, quantities=quantities)
    print_comparison(course, as_json)
    if as_json:
        print_json(course.evaluation.heading() | {"course": course.as_json()})


def _typed_marks(typed: list[str]) -> dict[int, str]:
    marks: dict[int, list[str]] = {}
    for entry in typed:
        number, _, text = entry.partition("=")
        if not (number.strip().isdecimal() and len(number) < 10 and text):
            raise InputError(f"--mark {entry:.80} is not N=TEXT.", 'Write --mark "5=drug in".')
        marks.setdefault(int(number), []).append(text)
    return {number: "; ".join(texts) for number, texts in marks.items()}
