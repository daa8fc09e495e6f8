"""Figures into files that the user names."""

from pathlib import Path

from matplotlib.figure import Figure

from instrument.plots.style import FIGURE_FORMATS, render
from instrument.store import storage
from sequences.errors import InputError


def check_figure_path(path: Path) -> str:
    """The format that a new file's suffix asks for. Call it before any long work."""
    file_format = path.suffix.lower().lstrip(".")
    if file_format not in FIGURE_FORMATS:
        raise InputError(f"{path} is not a kind of figure.", "End its name in .png, .svg or .pdf.")
    storage.refuse_existing(path)
    return file_format


def save_figure(figure: Figure, path: Path) -> None:
    storage.write_new_file(path, render(figure, check_figure_path(path), dpi=200))
