"""Progress and warnings on stderr, and objects in a notebook."""

import base64
import contextlib
import functools
import html
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from rich import progress
from rich.console import Console

from sequences.notices import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from instrument.engine.control import Control, Progress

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


def displayable(figure: "Figure") -> "Figure":
    """A notebook draws a figure by itself only after pyplot has been used, and we never use it."""
    from instrument.plots.style import render

    vars(figure)["_repr_png_"] = functools.partial(render, figure)
    return figure


def brief(kind: str, simulated: bool, text: str, warnings: Sequence[str] = ()) -> str:
    """The one line that `repr` gives."""
    count = f"; {len(warnings)} warning{'' if len(warnings) == 1 else 's'}" if warnings else ""
    return f"<{kind}{' (SIMULATED)' if simulated else ''}: {text}{count}>"


def card(
    title: str,
    notes: Iterable[str],
    figure: "Figure",
    table: tuple[list[str], list[list[str]]] | None = None,
) -> str:
    """HTML for a notebook: a title, lines of text, a figure and a table."""
    from instrument.plots.style import render

    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    picture = base64.b64encode(render(figure, dpi=100)).decode("ascii")
    parts = [
        f"<p><b>{html.escape(title)}</b></p>",
        *(f"<p>{html.escape(note)}</p>" for note in notes),
        f'<img alt="{html.escape(title)}" src="data:image/png;base64,{picture}">',
    ]
    if table:
        parts += [
            "<table>",
            row("th", table[0]),
            *(row("td", line) for line in table[1]),
            "</table>",
        ]
    # These classes keep a notebook from reading the user's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
