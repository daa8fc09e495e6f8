import json
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib.text import Text

from instrument.cli.app import main
from instrument.report import pages
from sequences.bench_setup import Setup

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True, scope="session")
def report_figures_drawn_once():
    """Pixels are most of what a run costs here, and no test reads those of a report.

    Every figure is still built. It is drawn unless one with the same words has been.
    """
    render, drawn = pages.render, {}

    def once(figure, dpi):
        words = frozenset(re.sub(r"[\d.−-]", "", one.get_text()) for one in figure.findobj(Text))
        if words not in drawn:
            drawn[words] = render(figure, dpi=dpi)
        return drawn[words]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pages, "render", once)
        yield


@pytest.fixture
def tieta(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real measurements in ../shared/data are absent")
    return SHARED_DATA


@pytest.fixture
def bench_setup(tmp_path):
    """The published settings of one NMR-MOUSE, with a job folder that nobody serves yet."""
    (tmp_path / "jobs").mkdir()
    rf = {
        "frequency_mhz": 13.79,
        "pulse_length_us": 2,
        "amplitude_90_db": -22,
        "amplitude_180_db": -16,
        "max_amplitude_db": -10,
        "max_duty_cycle": 0.01,
    }
    return Setup(kea={"job_folder": str(tmp_path / "jobs")}, rf=rf)
