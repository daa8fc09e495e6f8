"""What our macros save is read back, by us and by DNPLab."""

import shutil

import matplotlib
import numpy as np
import pytest

from instrument.files.trains import read_trains
from sequences.protocol import load_protocol


@pytest.fixture
def repetition(tieta, tmp_path):
    """A repetition of an emulated run, away from the run's own records."""
    run = tieta("run", "paper", "--emulate", "water", "--scans", 2, "--out", tmp_path / "run")
    assert run.code == 0, run.err
    return shutil.copytree(tmp_path / "run" / "1", tmp_path / "alone")


def test_a_repetition_holds_its_own_protocol(repetition):
    trains = read_trains(repetition)
    played = load_protocol("paper").changed(acquisition={"scans": 2})
    assert trains.protocol.heights_us == played.heights_us
    assert trains.protocol.acquisition == played.acquisition
    assert (trains.echoes.shape, trains.simulated, trains.notes) == ((1, 20, 32), True, [])


def test_dnplab_loads_a_repetition(request):
    with matplotlib.rc_context():  # importing DNPLab restyles every plot
        dnplab = pytest.importorskip("dnplab", reason="DNPLab is an optional peer")
    repetition = request.getfixturevalue("repetition")
    # It guesses the format of a folder only if there is a data.csv in it.
    for theirs in (
        dnplab.load(str(repetition), "prospa"),
        dnplab.load(str(repetition / "data.2d")),
    ):
        # DNPLab conjugates, and puts the points of a window first.
        np.testing.assert_array_equal(theirs.values.conj().T, read_trains(repetition).echoes[0])
        assert theirs.attrs["nrEchoes"] == 20
        assert theirs.coords["t2"][1] == pytest.approx(0.5e-6)
