"""Progress and warnings on stderr, and objects in a notebook."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from rich import progress
from rich.console import Console

from sequences.notices import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from instrument.engine.control import Control, Progress
    from instrument.report.words import Table

_Item = TypeVar("_Item")


def _stderr() -> Console:
    return Console(
        stderr=True,
        markup=False,
        emoji=False,
        highlight=False,
        soft_wrap=True,
        force_jupyter=False,
        force_terminal=True if "ipykernel" in sys.modules else None,  # a cell redraws its line too
    )


Wording = Callable[[Notice], str]


def warn(messages: Iterable[str], worded: Wording = str, console: Console | None = None) -> None:
    """Print warnings and notes where they do not mix with a program's output."""
    for notice in map(Notice.of, messages):
        style = "yellow" if notice.level == "warning" else None
        (console or _stderr()).print(f"{notice.level.capitalize()}: {worded(notice)}", style=style)


def progress_bar(estimate: bool = True) -> progress.Progress:
    """A bar on stderr, with an estimate of the time left unless the caller knows it better."""
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        *([progress.TimeRemainingColumn(elapsed_when_finished=True)] if estimate else []),
        console=_stderr(),
        redirect_stdout=False,
    )


def counted(items: Iterable[_Item], total: int, activity: str, quiet: bool) -> Iterator[_Item]:
    """The items, under a progress bar unless `quiet`."""
    if quiet:
        yield from items
        return
    with progress_bar() as bar:
        yield from bar.track(items, total, description=activity)


@contextlib.contextmanager
def shown(
    simulated: bool, control: "Control | None" = None, worded: Wording = str
) -> Iterator["Control"]:
    """The caller's own control, or else one that shows warnings and a bar with the time left."""
    from instrument.engine.control import Control
    from instrument.report.words import duration_words, marked

    if control:
        yield control
        return
    bar = progress_bar(estimate=False)
    task = bar.add_task("Connecting", total=1.0)

    def show(now: "Progress") -> None:
        parts = [marked(now.activity, simulated)]
        if now.temperature_c is not None:
            parts.append(f"{now.temperature_c:.1f} °C")
        parts.append(f"{duration_words(now.remaining_s)} left")
        bar.update(task, completed=now.fraction, description=" · ".join(parts))

    def show_warning(warning: str) -> None:
        warn([warning], worded, bar.console)

    with bar:
        try:
            yield Control(on_progress=show, on_warning=show_warning)
        finally:
            bar.update(task, visible=bar.tasks[0].completed > 0)


def brief(kind: str, simulated: bool, text: str, warnings: Sequence[str] = ()) -> str:
    """The one line that `repr` gives."""
    count = f"; {len(warnings)} warning{'' if len(warnings) == 1 else 's'}" if warnings else ""
    return f"<{kind}{' (SIMULATED)' if simulated else ''}: {text}{count}>"


def card(title: str, notes: Iterable[str], figure: "Figure", table: "Table | None" = None) -> str:
    """HTML for a notebook: a title, lines of text, a figure and a table."""
    from instrument.report.pages import filled

    return filled("report/card", title=title, notes=notes, figure=figure, table=table)
