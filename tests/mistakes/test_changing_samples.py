"""Repetitions that disagree, that are chosen, or that are too weak to stand alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from instrument import InputError, load
from instrument.results.selection import picked, ranges
from sequences.prospa.binary import encode_array
from sequences.protocol import load_protocol
from sequences.timing import b_values_ms_per_um2

YEAST, WATER = 1.69, 2.22  # the emulated samples' D_inst from 50 to 100 µs


def lyse(*numbers):
    for number in numbers:
        shutil.copy(f"water/{number}/data.2d", f"yeast1/{number}/data.2d")


def second_bins(results):
    return [result["d_inst"]["value"][1] for result in results]


def test_a_sample_that_lyses_halfway_is_shown_in_blocks(here, tieta):
    lyse(4, 5, 6)
    outcome = tieta("analyze", "yeast1", "--report", "r.html", "--export", "r.csv", "--json").json
    (mean,) = outcome["results"]
    assert not mean["steady"]
    assert "from repetition 4 on" in mean["warnings"][0]
    assert [block["selected"] for block in outcome["blocks"]] == ["1-3", "4-6"]
    assert second_bins(outcome["blocks"]) == pytest.approx([YEAST, WATER], rel=0.08)
    assert "Rep. 4-6" in Path("r.html").read_text("utf-8")
    shown = tieta("analyze", "yeast1").out
    assert "Rep. 1-3" in shown
    assert "--blocks 3" in shown
    result = load("yeast1").analyze(quiet=True)
    assert "rep. 4-6" in result.plot().axes[0].get_legend_handles_labels()[1]
    assert result.to_xarray()["steady"] == 0


def test_blocks_and_selections_give_each_state(here, tieta, analysed):
    lyse(4, 5, 6)
    blocks = tieta("analyze", "yeast1", "--blocks", 3, "--exclude", 2, "--json").json["results"]
    assert [(block["selected"], block["steady"]) for block in blocks] == [
        ("1,3", True),
        ("4-6", True),
    ]
    assert second_bins(blocks) == pytest.approx([YEAST, WATER], rel=0.08)
    assert analysed("yeast1", "--select", "4-")["d_inst"] == blocks[1]["d_inst"]
    assert "from repetition 5 on" in analysed("yeast1", "--select", "1-3,5-6")["warnings"][0]


def test_one_bad_repetition_is_named_and_can_be_excluded_for_good(here, tieta, analysed):
    lyse(3)
    assert "tieta amend yeast1 --exclude 3" in tieta("analyze", "yeast1").out
    assert tieta("amend", "yeast1", "--exclude", 3).code == 0
    result = analysed("yeast1")
    assert (result["steady"], result["selected"], result["warnings"]) == (True, "1-2,4-6", [])
    assert "excludes 3" in tieta("analyze", "yeast1", "--select", 3).err
    assert not analysed("yeast1", "--include", "all")["steady"]


def test_the_temperature_is_that_of_the_repetitions_used(here, tieta):
    run = load("yeast1").measurement.run
    warm_from_s = (run.repetition(5).started - run.record.created).total_seconds()
    header, *rows = (line.split(",") for line in run.temperature_file.read_text().splitlines())
    for row in rows:
        row[2] = "30" if float(row[1]) > warm_from_s + 1 else "24"
    run.temperature_file.write_text("".join(",".join(row) + "\n" for row in [header, *rows]))
    assert "between 24.0 and 30.0" in tieta("analyze", "yeast1").err
    early = tieta("analyze", "yeast1", "--select", "1-4", "--json").json
    assert (early["temperature_c"], early["results"][0]["warnings"]) == (24, [])


def test_an_excluded_repetition_stays_out_of_a_calibration(here, tieta):
    shutil.copy("water/2/data.2d", "octanol/2/data.2d")
    calibrate = ["calibrate", "octanol", "--liquid", "octanol", "--json", "--out"]
    assert "Repetition 2 disagrees" in " ".join(tieta(*calibrate, "a.json").json["warnings"])
    tieta("amend", "octanol", "--exclude", 2)
    assert tieta(*calibrate, "b.json").json["warnings"] == []


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("1-3, 7", "1-3,7"),
        ("2 – 7;9", "2-3,7,9"),
        ("7-", "7-9"),
        (np.arange(1, 3), "1-2"),
        (8, "8"),
    ],
)
def test_repetitions_are_read_as_people_type_them(given, expected):
    assert ranges(picked(given, [1, 2, 3, 7, 8, 9])) == expected


@pytest.mark.parametrize("given", ["0", "1-10", "3-1", "one", "-2", "1.5", [2.5], "1-" + "9" * 30])
def test_other_selections_are_refused(given):
    with pytest.raises(InputError):
        picked(given, [1, 2, 3, 7, 8, 9])


def test_2000_weak_repetitions_of_water_read_as_water(here, analysed):
    b_values = b_values_ms_per_um2(load_protocol("paper").heights_us)
    noise = np.random.default_rng(0).normal(size=(2000, 20, 32, 2)) @ [1, 1j] / (1.5 * np.sqrt(32))
    echoes = np.exp(0.7j - WATER * b_values)[:, None] / 32 + noise
    shutil.copytree("water/1", "weak", ignore=shutil.ignore_patterns("data.*"))
    Path("weak/data.3d").write_bytes(encode_array(echoes))
    result = analysed("weak", "--d0", WATER)
    assert (result["repetitions"], result["restricted"], result["steady"]) == (2000, False, True)
    assert result["d_inst"]["high"][-1] > 0.95 * WATER
    excess = result["decay"]["measured"] - np.exp(-WATER * b_values)
    assert abs(excess[-8:].mean()) < 3 / (1.5 * np.sqrt(2000 * 8))
