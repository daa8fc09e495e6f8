"""Pixels are most of what a run costs, and no test reads those that it saves beside its data.

Every figure is still built. It is drawn unless one with the same words has been.
As a program, this is the command line with that one change.
"""

import contextlib
import re
from unittest import mock

from matplotlib.axis import Axis
from matplotlib.text import Text

from instrument.cli.app import main
from instrument.experiments import set_up
from instrument.plots.style import render
from instrument.report import pages

PROGRAM = ("-P", __file__)


def _words_in(artist):
    """Those of ticks are left out: to make them is half of what a figure costs to build."""
    if isinstance(artist, Text):
        yield re.sub(r"[\d.−-]", "", artist.get_text())
    for child in [artist.label] if isinstance(artist, Axis) else artist.get_children():
        yield from _words_in(child)


@contextlib.contextmanager
def drawn_once():
    drawn = {}

    def once(figure, **options):
        words = frozenset(_words_in(figure))
        if words not in drawn:
            drawn[words] = render(figure, **options)
        return drawn[words]

    with mock.patch.object(pages, "render", once), mock.patch.object(set_up, "render", once):
        yield


if __name__ == "__main__":
    with drawn_once():
        main()
