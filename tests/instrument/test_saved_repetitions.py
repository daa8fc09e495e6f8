"""What our macros save is read back, by us and by DNPLab."""

import shutil

import matplotlib
import numpy as np
import pytest

from instrument.files.series.trains import read_trains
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


def test_its_csv_holds_the_mean_of_each_window(repetition):
    table = np.loadtxt(repetition / "data.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert table[:3, 0].tolist() == [98, 224, 378]
    means = read_trains(repetition).echoes[0].mean(axis=1)
    np.testing.assert_allclose(table[:, 1] + 1j * table[:, 2], means, atol=1e-5)


def test_dnplab_loads_a_repetition(request):
    with matplotlib.rc_context():  # importing DNPLab restyles every plot
        dnplab = pytest.importorskip("dnplab", reason="DNPLab is an optional peer")
    repetition = request.getfixturevalue("repetition")
    for theirs in (dnplab.load(str(repetition)), dnplab.load(str(repetition / "data.2d"))):
        # DNPLab conjugates, and puts the points of a window first.
        np.testing.assert_array_equal(theirs.values.conj().T, read_trains(repetition).echoes[0])
        assert theirs.attrs["nrEchoes"] == 20
        assert theirs.coords["t2"][1] == pytest.approx(0.5e-6)
