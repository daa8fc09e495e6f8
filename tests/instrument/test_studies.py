"""`tieta studies`: one quick run checked against closed forms, and verdicts on made-up numbers."""

import csv
import json
import signal
from dataclasses import replace

import numpy as np
import pytest

from analysis.results import BinnedCurve, DiffusionResult
from instrument.engine.control import Control
from instrument.store.record import TrueCurve
from instrument.studies import echo_shapes, mixtures, monte_carlo, pulse_accuracy, runner, samples
from instrument.studies.walk_trials import EDGES_US, HEIGHTS_US, MeanWalk, Trial

D0 = 2.15
B_VALUES = np.cumsum(2 / 3 * 4.0930895**2 * (HEIGHTS_US / 1000) ** 3)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder, progress = tmp_path_factory.mktemp("studies"), []
    runner.run_studies(folder, seed=1, quick=True, control=Control(on_progress=progress.append))
    return folder, stored(folder)["studies"], progress


def stored(folder):
    return json.loads((folder / "studies.json").read_text("utf-8"))


def differing(findings):
    return {finding.key for finding in findings if finding.verdict == "differs"}


def test_page_table_and_json_hold_the_same_findings_and_say_simulated(quick):
    folder, studies, _ = quick
    assert list(studies) == ["monte-carlo", "pulse-accuracy", "echo-shapes", "samples", "mixtures"]
    findings = [(name, one) for name, study in studies.items() for one in study["findings"]]
    with (folder / "findings.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["study"], row["emulator"], row["verdict"], row["simulated"]) for row in rows] == [
        (name, one["emulator"], one["verdict"], "true") for name, one in findings
    ]
    page = (folder / "report.html").read_text("utf-8")
    assert "SIMULATED" in page
    assert "A quick run" in page
    assert page.count('<tr class="differs">') == sum(row["verdict"] == "differs" for row in rows)
    assert page.count("data:image/png") == len(list(folder.glob("*.png"))) == 5
    assert all(bool(one["criterion"]) == (one["agrees"] is not None) for _, one in findings)


def test_progress_rises_to_the_end(quick):
    fractions = [progress.fraction for progress in quick[2]]
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == pytest.approx(1)


def test_walks_give_free_decay_and_the_papers_long_time_diffusivities(quick):
    geometries = quick[1]["monte-carlo"]["data"]["geometries"]
    for decay in ("walker_decay", "kernel_decay"):
        assert geometries["free"][decay] == pytest.approx(np.exp(-B_VALUES * D0), abs=0.04)
    d_infinity = [one["d_infinity_um2_per_ms"] for one in geometries.values()]
    assert d_infinity == pytest.approx([D0, 0.9, 1.45, 1.48], rel=0.1)


def test_first_pulses_lose_what_the_spread_of_b1_predicts(quick):
    kept = 1 - (np.pi / 2 * 0.06) ** 2  # the mean of sin²(θ/2) for a 6 % spread about 180°
    for liquids in quick[1]["pulse-accuracy"]["data"].values():
        for accuracy in liquids.values():
            assert accuracy["ratio"][4] == pytest.approx(kept**4, abs=0.02)


def test_both_trains_start_with_the_same_echo_and_then_part(quick):
    data = quick[1]["echo-shapes"]["data"]
    tieta, cpmg = data["sg_tieta"]["width_us"], data["cpmg"]["width_us"]
    assert tieta[0] == pytest.approx(cpmg[0], rel=0.02)
    assert cpmg[2] < cpmg[0] < tieta[2]


def test_d6_is_flat_only_with_its_calibration_and_yeast_follows_its_truth(quick):
    data = quick[1]["samples"]["data"]
    modes = {name: case["d_inst"]["modes"]["value"] for name, case in data.items()}
    assert modes["d6"] == pytest.approx([0.114] * 8, abs=0.015)
    assert modes["d6-uncalibrated"][0] > 0.16
    for name in ("yeast1", "yeast2"):
        assert modes[name][:5] == pytest.approx(data[name]["true_d_inst_um2_per_ms"][:5], abs=0.25)


def test_on_mixtures_the_papers_way_misses_and_the_recommended_one_follows_the_truth(quick):
    data = quick[1]["mixtures"]["data"]
    for sample, free_part in (("cells", 0.5 * 2.22), ("tissue", 0.36 * 2.17)):
        published, recommended = (data[sample][way] for way in ("as-published", "recommended"))
        true = np.array(recommended["true_d_inst_um2_per_ms"])
        assert true.min() > free_part  # the free pool alone gives this much
        assert published["true_d_inst_um2_per_ms"] == pytest.approx(true, abs=0.002)
        assert np.abs(published["d_inst"]["value"] - true).max() > 0.2
        assert recommended["d_inst"]["value"] == pytest.approx(true, abs=0.15)


def test_a_study_alone_repeats_its_numbers_for_the_same_seed_only(quick, tieta, tmp_path):
    alone = ("studies", "--quick", "--only", "echo-shapes")
    same = tieta(*alone, "--seed", 1, "--out", tmp_path / "same", "--json").json
    assert same["simulated"] is True
    assert same["studies"] == {"echo-shapes": quick[1]["echo-shapes"]}
    other = tieta(*alone, "--out", tmp_path / "other")
    assert other.code == 0
    assert "SIMULATED: CPMG" in other.out
    assert stored(tmp_path / "other")["studies"] != same["studies"]


def test_ctrl_c_keeps_the_finished_study(tieta, tmp_path, monkeypatch):
    def interrupted(inputs):
        assert stored(tmp_path)["unfinished"] == ["samples"]  # a kill would lose nothing either
        signal.raise_signal(signal.SIGINT)
        return samples.STUDY.evaluate(inputs)

    monkeypatch.setitem(runner.STUDIES, "samples", replace(samples.STUDY, evaluate=interrupted))
    names = ("--only", "samples", "--only", "echo-shapes")
    outcome = tieta("studies", "--quick", *names, "--out", tmp_path, "--json")
    assert outcome.code == 130
    assert "tieta studies --seed 0 --quick --only samples" in outcome.err
    assert list(json.loads(outcome.out)["studies"]) == ["echo-shapes"]
    assert "Not finished: samples" in (tmp_path / "report.html").read_text("utf-8")


def test_a_filled_folder_and_an_unknown_study_are_refused(tieta, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    filled = tieta("studies", "--out", tmp_path)
    unknown = tieta("studies", "--out", tmp_path / "new", "--only", "yeast")
    assert (filled.code, unknown.code) == (2, 2)
    assert "already exists" in filled.err
    assert all(name in unknown.err for name in runner.STUDIES)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_monte_carlo_verdicts_follow_the_numbers():
    def judged(extra_signal=0.0, bias=0.0, scatter=0.0):
        time_us, truth = np.linspace(0, 7000, 701), np.full(8, D0)
        decay = np.exp(-B_VALUES * D0) + extra_signal
        walk = MeanWalk(time_us, 2 * D0 * time_us / 1000, decay, np.full(20, 0.001))
        exact = Trial(truth, np.array([truth, truth]), np.ones((2, 8)), 0)
        off = replace(exact, values=exact.values + bias + [[scatter], [-scatter]])
        trials = {key: {"free": off if key == "paper" else exact} for key in monte_carlo.ROUTES}
        return differing(monte_carlo.judge({"free": walk}, trials))

    assert judged() == set()
    assert judged(extra_signal=0.01) == {"independent-intervals"}
    assert judged(bias=-0.3 * np.eye(8)[0]) == set()
    assert judged(bias=-0.3 * np.eye(8)[1]) == {"bias-paper"}
    assert judged(scatter=0.3) == {"scatter"}


def test_pulse_accuracy_verdicts_follow_the_numbers():
    def liquids(water, others):
        def accuracy(a_p):
            return pulse_accuracy.Accuracy(np.cumprod(a_p), 0 * a_p, a_p, 0 * a_p)

        return {"water": accuracy(water[:12]), "octanol": accuracy(others)}

    rising, flat = np.array([1, 0.8, 0.93, *[0.99] * 22]), np.array([1, *[0.99] * 24])
    as_published, judge = liquids(rising, rising), pulse_accuracy.judge
    assert differing(judge(as_published, as_published)) == set()
    assert differing(judge(as_published, liquids(flat, flat))) == {"tau-77"}
    apart = liquids(flat**-1, flat)
    assert differing(judge(apart, apart)) == {"below-one", "rise", "erratic-start", "liquids"}


def test_echo_shape_verdicts_follow_the_numbers():
    def gaussians(*sds_us):
        times_us = np.linspace(-8, 8, 33)
        shapes = np.exp(-((times_us / np.array(sds_us)[:, None]) ** 2) / 2)
        return echo_shapes.EchoShapes(times_us, shapes.astype(complex))

    widening, narrowing = gaussians(1, 1.2, 1.4, 1.4), gaussians(1, 0.9, 0.8, 0.8)
    assert widening.widths_us[0] == pytest.approx(np.sqrt(2 * np.pi))
    assert differing(echo_shapes.judge(widening, narrowing)) == set()
    assert differing(echo_shapes.judge(narrowing, widening)) == {"cpmg-narrows", "sg-tieta-widens"}
    assert differing(echo_shapes.judge(gaussians(1, 1.2, 1.4, 2), narrowing)) == {
        "sg-tieta-settles"
    }


def test_sample_verdicts_follow_the_numbers():
    def judged(**changed):
        ends = {"d6": (0.114, 0.114), "d6-uncalibrated": (0.2, 0.1), "water": (2.2, 2.2)}
        ends |= {"yeast1": (2, 1), "yeast2": (1.5, 1), "yeast2-short-t2": (1.6, 1)} | changed
        cases = {}
        for name, (first, last) in ends.items():
            value, edges_us = np.linspace(first, last, 8).tolist(), EDGES_US.tolist()
            curve = BinnedCurve(edges_us=edges_us, value=value, low=value, high=value)
            result = DiffusionResult(method="modes", calibrated=True, d_inst=curve, warnings=[])
            truth = TrueCurve(edges_us=edges_us, value=value)
            cases[name] = samples.Inverted(truth, {"paper": result, "modes": result})
            assert cases[name].true_values == pytest.approx(value)
        return differing(samples.judge(cases))

    no_law = {"pore-size"}  # these results hold no short-time law
    assert judged() == no_law
    assert judged(d6=(0.13, 0.114)) == no_law | {"d6-flat"}
    assert judged(yeast1=(2, 1.9)) == no_law | {"yeast-falls", "yeast-converges"}
    assert judged(yeast2=(1.3, 1)) == no_law | {"short-t2"}


def test_mixture_verdicts_follow_the_numbers():
    def attempt(last_bin):
        edges_us, value = EDGES_US.tolist(), np.array([*[1.5] * 7, last_bin])
        curve = BinnedCurve(edges_us=edges_us, value=value, low=value - 0.1, high=value + 0.1)
        result = DiffusionResult(method="paper", calibrated=True, d_inst=curve, warnings=[])
        return mixtures.Attempt(result, TrueCurve(edges_us=edges_us, value=[1.5] * 8), 2.0)

    def judged(cells, tissue):
        ends = {"cells": cells, "tissue": tissue}
        return mixtures.judge({name: {"as-published": attempt(ends[name])} for name in ends})

    assert (attempt(1.45).bins_covered, attempt(1.0).bins_covered) == (8, 7)
    assert differing(judged(1.0, 1.8)) == set()
    assert "25% of D0 too low for cells and 15% of D0 too high" in judged(1.0, 1.8)[0].emulator
    assert differing(judged(1.0, 1.4)) == {"not-quantitative"}
