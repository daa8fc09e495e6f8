"""Groups and overlays, from the command line and from Python."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

from hardware_sim.closed_pores import pore_msd_um2
from instrument import Control, InputError, compare, compare_groups, load, open_bench
from instrument.results.pairs import unmatched
from sequences.protocol import load_protocol


def codes(notices):
    return {notice.code for notice in notices}


def test_three_against_three_finds_the_true_difference(study, tieta):
    groups = "--group", "<i>control=control-*", "--group", "treated=treated-*"
    files = "--out", "f.svg", "--report", "r.html", "--export", "t.csv", "--title", "Mine $1"
    found = tieta("compare", *groups, *files, "--size-cm", 25.4, 12.7, "--json").json
    (difference,) = found["differences"]
    assert (difference["reference"], difference["differs"]) == ("<i>control", True)
    assert difference["verdict"].startswith("D_inst is lower in treated")
    curve = difference["d_inst"]
    edges_us = np.array(curve["edges_us"])
    in_pores = 500 * np.diff(pore_msd_um2("sphere", 0.7, 2.2, edges_us)) / np.diff(edges_us)
    true = 0.15 * (in_pores - 2.2)
    assert np.sum((curve["low"] <= true) & (true <= curve["high"])) >= 7
    assert not [one for one in found["notices"] if one["code"].startswith("unlike")]

    page = Path("r.html").read_text("utf-8")
    assert all(text in page for text in ("SIMULATED", "&lt;i&gt;control", "Welch", "25.0 °C"))
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert all(text in Path("f.svg").read_text("utf-8") for text in ("Mine $1", 'width="720pt"'))
    with Path("t.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["value"]) for row in rows[:8]] == pytest.approx(curve["value"])
    (test,) = (row for row in rows if row["p_value"] or row["differs"])
    assert (test["row"], float(test["p_value"])) == ("test", pytest.approx(difference["p_value"]))
    for row in (row for row in rows if row["row"] == "difference"):
        apart = float(row["low"]) * float(row["high"]) > 0
        assert row["interval_excludes_zero"] == str(apart).lower()


@pytest.mark.parametrize(
    ("first", "second", "odd"),
    [
        (
            "cord1-before cord2-before cord3-before",
            "cord2-after cord3-after cord4-after",
            [0, 1, 2],
        ),
        ("cord1 cord2 cord3", "cord1 cord2 cord4", [2]),
        ("m1-c1-pre m1-c2-pre m2-c3-pre", "m1-c2-post m1-c1-post m2-c3-post", [0, 1]),
        ("warm1 warm2 warm10", "cold01 cold02 cold10", []),
        ("warmA warmB", "cold_a cold_b", []),
        ("0915-anna 0940-bert", "1110-anna 1135-bert", []),
        ("cord cord2", "cord-drug cord2-drug", []),
    ],
)
def test_pairs_are_matched_by_what_is_their_own_in_a_name(first, second, odd):
    assert unmatched(first.split(), second.split()) == odd


def test_a_study_names_odd_pairs_and_gives_each_trapped_fraction_its_interval(study):
    groups = {"a": ["control-1", "control-2"], "b": ["treated-1", "treated-3"]}
    found = compare_groups(groups, paired=True, effort="live", quiet=True)
    (said,) = (one for one in found.warnings if one.code == "pairs-mismatched")
    assert said.text.endswith(": control-2 with treated-3.")
    bounds = [(one.trapped_fraction.low, one.trapped_fraction.high) for one in found.results]
    bars = [bar for lines in found.plot().axes[2].collections for bar in lines.get_segments()]
    assert np.array(bars)[:, :, 1] == pytest.approx(np.array(bounds))
    for row, own in zip(found.tables["Samples, paired in this order"][1], bounds, strict=True):
        printed = re.search(r"([\d.]+) to ([\d.]+)", " ".join(row)).groups()
        assert list(map(float, printed)) == pytest.approx(own, abs=0.006)


def test_parts_of_one_run_are_one_sample(study):
    groups = {"before": ["wash-in@1-2", "wash-in@3-5"], "after": "wash-in@6-"}
    found = compare_groups(groups, quiet=True)
    assert found.differences[0].differs is None
    assert found.groups["before"][0].selected == "1-5"
    assert {"same-sample", "one-sample-a-group"} <= codes(found.notices)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--group a=control-1", "at least two groups"),
        ("--group control-1", "NAME=PATH"),
        ("--group a=control-* --group b=treated-1 --paired", "a has 3, b has 1"),
        ("--group a=wash-in@1-5 --group b=wash-in@5-9", "in both"),
        ("--group a=wash-in@1-5 --group b=wash-in@11", "no repetition 11"),
        ("--group a=nothing* --group b=wash-in", "Nothing matches"),
        ("control-1 treated-1 --paired", "--paired needs --group"),
        ("control-1 treated-1 --out f.png --y-range 2,1", "from low to high"),
    ],
)
def test_mistakes_are_named(study, tieta, arguments, cause):
    outcome = tieta("compare", *arguments.split())
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


def test_an_overlay_names_what_else_differs(study):
    slow = load_protocol("paper").changed(acquisition={"repetition_time_ms": 15_000})
    with open_bench(emulate="yeast2") as bench:
        other = bench.measure(slow, "other", control=Control()).result
    ours = load("wash-in").analyze(select="1-5", quiet=True)
    overlay = compare([ours, other])
    said = " ".join(overlay.warnings)
    differing = ("15 s for yeast2", "30.0 °C for wash-in", "none for yeast2", "echo timings")
    assert [words for words in differing if words not in said] == []
    assert overlay[0].d_inst.edges_us == overlay[1].d_inst.edges_us

    axes = overlay.plot("temperature", bins=2).axes[0]
    assert axes.lines[0].get_xdata().tolist() == pytest.approx([24, 30], abs=0.2)
    assert ours.plot(y_range="fit").axes[0].get_ylim()[0] > 0.5
    with pytest.raises(InputError, match="from 1 to 8"):
        overlay.plot("temperature", bins=9)
