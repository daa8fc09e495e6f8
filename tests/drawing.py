"""Pixels are most of what a run costs, and no test reads those that it saves beside its data.

Every figure is still built. It is drawn unless one with the same words has been, by any process of
this test run. As a program, this is the command line with that one change.
"""

import contextlib
import hashlib
import os
import re
from pathlib import Path
from unittest import mock

from filelock import FileLock
from matplotlib.axis import Axis
from matplotlib.text import Text

from instrument.cli.app import program
from instrument.experiments import set_up
from instrument.plots.style import render
from instrument.report import pages
from instrument.store.storage import write_atomically

PROGRAM = ("-P", __file__)
FOLDER_VARIABLE = "TIETA_TEST_PICTURES"


def _words_in(artist):
    """Those of ticks are left out: to make them is half of what a figure costs to build."""
    if isinstance(artist, Text):
        yield re.sub(r"[\d.−-]", "", artist.get_text())
    for child in [artist.label] if isinstance(artist, Axis) else artist.get_children():
        yield from _words_in(child)


@contextlib.contextmanager
def drawn_once():
    folder = Path(os.environ[FOLDER_VARIABLE])

    def once(figure, **options):
        words = repr((sorted(set(_words_in(figure))), options))
        picture = folder / hashlib.sha256(words.encode()).hexdigest()[:16]
        with FileLock(picture.with_suffix(".lock")):
            if not picture.exists():
                write_atomically(picture, render(figure, **options))
            return picture.read_bytes()

    with mock.patch.object(pages, "render", once), mock.patch.object(set_up, "render", once):
        yield


if __name__ == "__main__":
    with drawn_once():
        program()
