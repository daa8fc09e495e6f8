"""A few emulated runs, measured once, from which each mistake is made."""

import shutil

import pytest

from instrument import calibrate, open_bench


def measure_liquids_and_yeast(folder):
    """Runs of `paper`. Water and yeast1 carry the calibration made on octanol."""
    with open_bench(emulate="octanol") as bench:
        octanol = bench.measure("paper", folder / "octanol", repetitions=6)
        calibrate(octanol, "octanol").save(folder / "calibration.json")
        for sample in ("water", "yeast1"):
            bench.load_sample(sample)
            calibration = folder / "calibration.json"
            bench.measure("paper", folder / sample, repetitions=6, calibration=calibration)


@pytest.fixture(scope="session")
def measured(shared_folder):
    return shared_folder(measure_liquids_and_yeast)


@pytest.fixture
def here(measured, tmp_path, monkeypatch):
    """A copy of them as the working folder."""
    monkeypatch.chdir(shutil.copytree(measured, tmp_path / "here"))
    return tmp_path / "here"


@pytest.fixture
def analysed(tieta):
    """The one result of `tieta analyze`."""

    def run(*arguments):
        (result,) = tieta("analyze", *arguments, "--json").json["results"]
        return result

    return run
