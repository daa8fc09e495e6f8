"""D0 from the thermometer, and a D0 that does not suit it."""

import json
import re
from pathlib import Path

import pytest

from instrument import InputError, amend, load, open_bench
from instrument.store.tables import read_series

WATER_AT_37_C = 3.04  # Holz, Heil and Sacco, PCCP 2, 4740 (2000)


@pytest.fixture
def warm(here):
    log = Path("yeast1/temperature.csv")
    log.write_text(re.sub(r"[\d.]+(?=,simulated)", "37", log.read_text("utf-8")), "utf-8")
    return load("yeast1")


def test_water_follows_the_logged_temperature_until_a_d0_is_given(warm, tieta):
    assert "that of water at 37.0 °C" in tieta("amend", "yeast1", "--solvent", "water").out
    saved = json.loads(Path("yeast1/result.json").read_text("utf-8"))
    assert saved["given_d0_um2_per_ms"] == pytest.approx(WATER_AT_37_C, rel=0.01)
    assert warm.evaluation(d0_um2_per_ms=2.9).options.d0_um2_per_ms == 2.9
    assert warm.evaluation(fit_d0=True).options.d0_um2_per_ms is None
    assert warm.evaluation(solvent="none").options.d0_um2_per_ms is None


@pytest.mark.parametrize(("d0", "doubted"), [(2.22, True), (3.0, False), (1.27, False)])
def test_a_watery_d0_is_held_against_the_temperature(warm, d0, doubted):
    codes = [notice.code for notice in warm.evaluation(d0_um2_per_ms=d0).notices]
    assert ("d0-unsuited-to-temperature" in codes) == doubted


def test_a_solvent_needs_a_temperature_and_no_d0(here):
    with pytest.raises(InputError, match="both"):
        amend("yeast1", solvent="water", d0_um2_per_ms=2.2)
    Path("yeast1/temperature.csv").unlink()
    with pytest.raises(InputError, match="none was logged"):
        amend("yeast1", solvent="water")
    with (
        open_bench(emulate="water", probe=False) as bench,
        pytest.raises(InputError, match="probe"),
    ):
        bench.measure("paper", "refused", solvent="water")


def test_a_run_takes_water_at_its_own_temperature(tmp_path, tieta):
    flags = ["--emulate", "water", "--solvent", "water", "--repetitions", 2, "--json"]
    outcome = tieta("run", "paper", "--out", tmp_path / "run", *flags).json
    expected = 2.299 * 1.025 ** (outcome["temperature_c"] - 25)
    assert outcome["given_d0_um2_per_ms"] == pytest.approx(expected, rel=0.003)
    assert read_series(tmp_path / "run/series.csv").repetitions.tolist() == [1, 2]
