import functools
import gc
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
from filelock import FileLock
from hypothesis import settings

# Fixtures import the project themselves: the workers start only once this file has been read.

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
QUICK_FOLDERS = ("hardware_sim", "sequences", "exported_macros")
# These mostly wait for a device. Side by side they would leave the cores idle.
TURNS_APART = {"test_opsens_settings": 1, "test_opsens": 3}

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure():
    gc.set_threshold(50_000)  # as the command line does


def pytest_collection_modifyitems(items):
    """The browser's long days start first, and quick tests fill the gaps at the end."""

    def turn(item):
        folder = item.path.relative_to(Path(__file__).parent).parts[0]
        if folder in QUICK_FOLDERS:
            return 4 + QUICK_FOLDERS.index(folder)
        return 0 if "window" in item.fixturenames else TURNS_APART.get(item.path.stem, 2)

    items.sort(key=turn)
    gc.freeze()  # what has been imported stays, so the collector need not search it again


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
def command_line_built_once():
    """As it is in a user's process. Typer would build all the commands anew for each call."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typer.main, "get_command", functools.cache(typer.main.get_command))
        yield


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """Gives the folder that `fill` has filled, once for all workers. Tests change only copies."""
    top = tmp_path_factory.getbasetemp()
    top = top.parent if "PYTEST_XDIST_WORKER" in os.environ else top

    def filled(fill):
        folder = top / fill.__name__
        with FileLock(folder.with_suffix(".lock")):
            if not folder.with_suffix(".done").exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                folder.with_suffix(".done").touch()
        return folder

    return filled


@pytest.fixture
def tieta(capsys):
    """Run the command line in this process."""
    from instrument.cli.app import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def drawn_afresh(monkeypatch):
    """For a test that the same input gives the same result, which remembering would make true."""
    from analysis.inversion import families, posterior

    monkeypatch.setattr(posterior, "remembered_posterior", families.draw_families)


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real measurements in ../shared/data are absent")
    return SHARED_DATA


@pytest.fixture
def bench_setup(tmp_path):
    """The published settings of one NMR-MOUSE, with a job folder that nobody serves yet."""
    from sequences.bench_setup import Setup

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
