"""A figure as a file that the user named."""

from pathlib import Path

from matplotlib.figure import Figure

from instrument.plots.style import FIGURE_FORMATS, render
from instrument.storage import write_new_file
from sequences.errors import InputError


def save_figure(figure: Figure, path: Path) -> None:
    """The name's ending gives the format."""
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in FIGURE_FORMATS:
        raise InputError(
            f"{path} does not name a kind of figure.",
            f"End the name in one of: {', '.join(FIGURE_FORMATS)}.",
        )
    write_new_file(path, render(figure, file_format))
