"""Figures into files that the user names."""

from pathlib import Path

from matplotlib.figure import Figure

from instrument.plots.style import FIGURE_FORMATS, render
from instrument.store import storage


def check_figure_path(path: Path) -> str:
    """The format that a new file's suffix asks for. Call it before any long work."""
    return storage.new_file_format(path, FIGURE_FORMATS, "figure")


def save_figure(figure: Figure, path: Path) -> None:
    storage.write_new_file(path, render(figure, check_figure_path(path), dpi=200))
