"""Numbers that describe a run, and results against them."""

import csv
from pathlib import Path

import pytest

from instrument import InputError, amend, compare, history, labels, list_runs, load
from instrument.store.labels import checked_labels


def test_runs_are_tabled_and_drawn_in_the_order_of_their_label(study, tieta):
    stored = Path("control-1/result.json").read_text("utf-8")
    assert "depth_um: none → 300" in tieta("amend", "control-1", "--label", "depth_um=300").out
    assert Path("control-1/result.json").read_text("utf-8") == stored
    assert "label.depth_um" in Path("control-1/report.html").read_text("utf-8")
    with pytest.raises(InputError, match="No depth_um is recorded for treated-1"):
        compare(["control-1", "treated-1"], effort="live").against("depth_um")
    amend("treated-1", label={"depth_um": -50}, quiet=True)

    flags = ["--against", "depth_um", "--effort", "live", "--export", "depth.csv", "--json"]
    table = tieta("compare", "control-1", "treated-1", *flags).json["table"]
    assert [row["label_depth_um"] for row in table] == [-50, 300]
    for row, true in zip(table, (0.44, 0.29), strict=True):
        assert row["slow_fraction_low"] < true < row["slow_fraction_high"]
    rows = csv.DictReader(Path("depth.csv").read_text("utf-8-sig").splitlines())
    assert [row["sample"] for row in rows] == ["treated-1", "control-1"]
    depths = {row["name"]: row.get("label_depth_um") for row in list_runs(".").records()}
    assert (depths["control-1"], depths["control-2"]) == (300, None)


def test_a_legend_labels_any_data_and_any_quantity_can_be_drawn(study):
    results = [load(name).analyze(effort="live") for name in ("control-2", "treated-2")]
    dependence = compare(results, ["dose_mm=2", "dose_mm=0.5"]).against("dose_mm")
    axes = dependence.plot(quantities="mean_d_inst_um2_per_ms").axes[1]
    means = [one.quantities["mean_d_inst_um2_per_ms"].value for one in reversed(results)]
    assert axes.get_xlabel() == "dose_mm"
    assert axes.lines[0].get_xydata().T.tolist() == [[0.5, 2], means]
    with pytest.raises(InputError, match="different recovery times"):
        dependence.plot(quantities="t1_ms")
    with pytest.raises(InputError, match="no quantity 'slow'"):
        dependence.plot(quantities="slow")


def test_a_label_is_stored_with_a_new_run_and_can_be_dropped(tieta, tmp_path):
    run, typed = tmp_path / "run", ["--label", "depth_um=300", "--label", "dose_µM = 0"]
    assert tieta("run", "paper", "--emulate", "decane", "--out", run, *typed).code == 0
    assert labels(run) == {"depth_um": 300, "dose_µM": 0}
    amend(run, label="depth_um=none", quiet=True)
    assert labels(run) == {"dose_µM": 0}
    assert history(run)[-1].changes == ("depth_um: 300 → none",)
    (run / "labels.json").write_text("{")
    assert "labels.json cannot be read" in list_runs(tmp_path).records()[0]["notices"]


@pytest.mark.parametrize(
    "typed",
    [
        "depth_um",
        "depth_um=300 um",
        "dose=1,5",
        "x=nan",
        "=3",
        "a b=3",
        "time=3",
        ["a=1", "a=2"],
        3,
    ],
)
def test_what_is_no_name_and_number_is_refused(typed):
    with pytest.raises(InputError, match="label"):
        checked_labels(typed)
