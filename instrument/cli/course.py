"""`tieta mark`, and the part of `tieta analyze` that --course asks for."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import instrument
from instrument.cli.common import JsonFlag, print_json, print_table, terminal
from instrument.cli.finding_output import check_finding_outputs, hand_on
from instrument.store.figure_settings import PLOT_BINS
from instrument.store.setting_table import Setting
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.plots.look import LookKeywords

commands = typer.Typer()

COURSE = (
    Setting("baseline", str, "Baseline", "With --course; by default, all before the first mark.",
            metavar="1-4"),
    Setting("mark", list[str], "Mark", "With --course: an event before repetition N. Not stored.",
            metavar="N=TEXT"),
    PLOT_BINS,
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
    as_json: JsonFlag = False,
) -> None:
    """Record an event in a run, for its time course."""
    if text is None and (remove or repetition is not None):
        raise InputError("The mark's text is missing.", 'Give it after the run: "drug in".')
    said = ""
    if text is not None and remove:
        instrument.unmark(run, text, repetition)
    elif text is not None:
        made = instrument.mark(run, text, repetition)
        if repetition is None and not made.live:
            said = "The run is not measuring, so the mark follows it. --repetition N places one."
    standing = instrument.marks(run)
    if as_json:
        print_json({"marks": standing})
    elif standing:
        print_table(["Before repetition", "Mark"], ([str(m.repetition), m.text] for m in standing))
    else:
        terminal().print("The run has no marks.")
    if said:
        terminal(stderr=True).print(said)


def refuse_beside_course(contradicted: bool) -> None:
    """Of the flags of `analyze` that a course has no use for."""
    if contradicted:
        raise InputError("--course takes no --each, --derived or --save.", "Leave them out.")


def show_course(
    path: Path,
    protocol: str | None,
    block_size: int | None,
    look: "LookKeywords",
    outputs: tuple[Path | None, list[Path] | None, Path | None],
    as_json: bool,
    given: dict[str, Any],
) -> None:
    """`outputs` are the figure, the exports and the report."""
    check_finding_outputs(*outputs)
    drawn = {"bins": given.pop(PLOT_BINS.key, None), **look}
    marks = _typed_marks(given.pop("mark", None) or [])
    course = instrument.time_course(
        path, marks=marks, block_size=block_size, protocol=protocol, quiet=True, **given
    )
    hand_on(course, drawn, *outputs, as_json)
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
