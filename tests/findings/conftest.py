"""A small study on the emulator, measured once."""

import shutil

import pytest

from instrument import Control, calibrate, open_bench
from instrument.api.arguments import run_request
from instrument.experiments.registry import RUN

SPINS = "d0_um2_per_ms = 2.2\nt1_ms = 300\nt2_ms = 100\n"
WASH_IN_FROM = 6


def mixture(trapped, section=""):
    pool = f"[[{section}other_pools]]\nfraction = {trapped}\n{SPINS}pores = {{ radius_um = 0.7 }}\n"
    return SPINS + pool


def measure_study(folder):
    """Controls with 30 % trapped, treated samples with 45 %, and one that goes from one to other.

    Only control-1 has a saved result.
    """
    samples = {f"control-{n}": mixture(f) for n, f in enumerate((0.29, 0.3, 0.31), 1)}
    samples |= {f"treated-{n}": mixture(f) for n, f in enumerate((0.44, 0.45, 0.46), 1)}
    becomes = f"[becomes]\nfrom_repetition = {WASH_IN_FROM}\n{mixture(0.45, 'becomes.')}"
    samples["wash-in"] = mixture(0.3) + becomes
    with open_bench(emulate="octanol") as bench:

        def play(name, **settings):
            request, conclude = run_request("interleaved-20", **settings), name == "control-1"
            return bench.play(RUN, request, folder / name, Control(), conclude=conclude)

        calibration = calibrate(play("octanol", repetitions=6), "octanol", quiet=True)
        for name, text in samples.items():
            file = folder.with_name(f"{name}.toml")
            file.write_text(f"temperature_c = {30 if name == 'wash-in' else 25}\n{text}")
            bench.load_sample(file)
            count = 10 if name == "wash-in" else 1
            play(name, repetitions=count, calibration=calibration, notes="=1+1 <b>, µ")


@pytest.fixture(scope="session")
def measured_study(shared_folder):
    return shared_folder(measure_study)


@pytest.fixture
def study(measured_study, tmp_path, monkeypatch):
    """A copy of it as the working folder."""
    monkeypatch.chdir(shutil.copytree(measured_study, tmp_path / "study"))
    return tmp_path / "study"
