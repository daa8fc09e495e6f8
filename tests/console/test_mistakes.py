"""What keeps one sample's values and results from passing for another's, and plans. No page."""

import pytest

from instrument.console import charts, measuring
from instrument.console.form import Form
from instrument.console.guide import Guide
from instrument.console.notice import fault_notice
from instrument.console.plan_queue import PlanQueue
from instrument.console.reanalysis import OpenedRun
from instrument.console.station import Station
from instrument.console.steps import STEPS
from instrument.store.folder import RunFolder
from sequences.errors import InputError
from sequences.protocol import load_protocol

STEP = {step.key: step for step in STEPS}


@pytest.fixture
def form():
    return Form("paper", load_protocol("paper"))


def typed(form, **entries):
    """The sample that a run would get after these entries, made one after another."""
    for key, text in entries.items():
        form.fields[f"sample.{key}"] = text
        form.sample.follow()
    return form.request(None).sample


def test_another_name_clears_the_values_unless_it_is_undone_or_they_are_put_back(form):
    assert typed(form, name="Yeast", t2_ms="59", d0_um2_per_ms="2.2").t2_ms == 59
    sample = typed(form, name="Y")
    assert (sample.t2_ms, sample.d0_um2_per_ms) == (None, None)
    assert typed(form, name="Yeast").t2_ms == 59
    assert typed(form, name="Cord", t2_ms="80").d0_um2_per_ms is None
    form.sample.take_back()
    assert (typed(form).t2_ms, typed(form).d0_um2_per_ms) == (80, 2.2)


def test_a_corrected_name_keeps_its_values_until_it_has_been_measured(form):
    typed(form, name="Yaest 1", t2_ms="59")
    assert typed(form, name="Yeast 1").t2_ms == 59
    form.sample.measured()
    assert typed(form, name="Yeast 2").t2_ms is None


def test_a_decimal_comma_is_read_unless_it_may_mark_thousands(form):
    sample = typed(form, name="1,2", d0_um2_per_ms="2,22")
    assert (sample.name, sample.d0_um2_per_ms) == ("1,2", 2.22)
    with pytest.raises(InputError):
        typed(form, t1_ms="1,200")


def test_values_typed_before_the_name_stay_until_it_has_been_measured(form):
    typed(form, t2_ms="59", name="Y")
    assert typed(form, name="Yeast").t2_ms == 59
    form.sample.measured()
    assert typed(form, name="Cord").t2_ms is None


def test_a_new_sample_of_the_same_name_starts_blank(form):
    typed(form, name="Yeast", t2_ms="59")
    form.sample.begin_another()
    assert typed(form, name="Yeast").t2_ms is None


def test_the_emulated_coil_clears_only_a_sample_that_was_measured(station):
    typed(station.form, name="Cord", t2_ms="80")
    station.swap_sample("tissue")
    assert typed(station.form).t2_ms == 80
    station.form.sample.measured()
    station.swap_sample("cells")
    assert (typed(station.form).name, typed(station.form).t2_ms) == ("", None)


@pytest.mark.parametrize("percent", ["0", "100", "5,5,5", "nan", "-3"])
def test_a_band_that_is_no_percentage_is_refused(form, percent):
    form.fields["until_band_percent"] = percent
    with pytest.raises(InputError, match="Stop at"):
        form.request(None)


@pytest.mark.parametrize(
    ("key", "text", "shown"),
    [
        ("acquisition.scans", "2.5", "  - “Scans” = 2.5"),
        ("sample.t2_ms", "-1", "  - “T2 (ms)” = -1"),
    ],
)
def test_a_wrong_entry_is_named_as_its_field(form, key, text, shown):
    form.fields[key] = text
    with pytest.raises(InputError) as refusal:
        form.request(None)
    assert shown in fault_notice(refusal.value).text


def test_a_remedy_names_the_controls_by_its_code_alone():
    remedy = "Name it, or give its D0."
    coded = fault_notice(InputError("Unknown.", remedy, code="liquid-unknown"))
    assert coded.remedy == "Choose its liquid, or type its D0."
    assert fault_notice(InputError("Unknown.", remedy)).remedy == remedy


def test_a_finding_is_not_left_green_for_another_sample(station, outcome):
    guide, step = Guide(station), STEP["sample-t2"]
    guide.fields["sample-t2.scans"] = "2"
    typed(station.form, name="Yeast")
    guide.perform(STEP["sample"])
    guide.perform(step)
    assert outcome().kind == guide.shown(step).notice.kind == "done"
    assert typed(station.form).t2_ms
    assert typed(station.form, name="Cord").t2_ms is None
    assert guide.shown(step).notice.kind == guide.shown(STEP["sample"]).notice.kind == "earlier"
    assert guide.awaited(step) == STEP["sample"]


def test_a_failed_verification_outlasts_a_restart(station, outcome):
    guide = Guide(station)
    guide.fields["schedule.repetitions"] = "2"
    guide.perform(STEP["calibrant"])
    guide.perform(STEP["calibrate"])
    assert outcome().kind == "done"
    as_released = (station.data.path / station.calibration_name).with_suffix(".verification.txt")
    as_released.write_text("Failed: water reads 1.3\n", "utf-8")
    station.look_for_files()
    assert guide.shown(STEP["calibrate"]).notice.kind == "earlier"
    restarted = Station(station.source, station.data)
    restarted.close()
    assert "water reads 1.3" in restarted.calibration_doubts(station.calibration_name)[0]
    station.swap_sample("yeast1")
    measuring.start_measurement(station)
    assert outcome().kind == "warning"
    assert "water reads 1.3" in " ".join(station.task.warnings)


def test_the_running_result_stands_beside_the_latest_repetition(station, outcome):
    measuring.start_measurement(station)
    outcome()
    live = station.live
    during = type(live)(**vars(live) | {"pooled": None})
    lines = {one["name"]: one["data"] for one in charts.d_inst_chart(during)["series"]}
    for name, result in (
        ("uncalibrated, 95 % band", live.running.result),
        ("repetition 2", live.latest.result),
    ):
        assert [y for _, y in lines[name]] == pytest.approx(result.d_inst.value, rel=1e-5)
    assert [x for x, _ in charts.narrowing_chart(live)["series"][0]["data"]][-1] == 2

    opened = OpenedRun(station.data.run(station.task.run_name))
    for key, text in (("blocks", "0"), ("blocks", "two"), ("select", "7"), ("exclude", "1-2")):
        opened.fields[key] = text
        with pytest.raises(InputError):
            opened.analyse({})
        opened.fields[key] = ""
    station.forget_results_of(opened.run.path)
    assert (station.live, station.task.outcome) == (None, None)


def test_loading_a_sample_keeps_what_was_typed_or_offers_it_back(station):
    guide = Guide(station)
    guide.fields["emulated_sample"] = "cells"
    typed(station.form, name="Pellet", notes="washed", d0_um2_per_ms="2.1")
    guide.perform(STEP["sample"])
    sample = typed(station.form)
    assert (sample.name, sample.notes, sample.d0_um2_per_ms) == ("Pellet", "washed", 2.1)
    guide.fields["emulated_sample"] = "tissue"
    guide.perform(STEP["sample"])
    assert (typed(station.form).name, typed(station.form).notes) == ("tissue", "")
    station.form.sample.take_back()
    assert typed(station.form).d0_um2_per_ms == 2.1


def test_no_run_starts_under_another_name_unasked_even_after_a_restart(station):
    station.confirm_sample("octanol")
    restarted = Station(station.source, station.data)
    typed(restarted.form, name="Yeast")
    with pytest.raises(InputError, match="last confirmed was “octanol”"):
        measuring.start_measurement(restarted)
    restarted.close()
    assert station.data.runs() == []


def test_a_correction_keeps_the_sd_of_d0_and_undoes_no_newer_one(station, outcome):
    typed(station.form, d0_um2_per_ms="2.2", d0_sd_um2_per_ms="0.2")
    measuring.start_measurement(station)
    outcome()
    newer, older = (OpenedRun(station.data.run(station.task.run_name)) for _ in range(2))
    older.fields["sample.d0_um2_per_ms"] = "2.3"
    result, description = older.analyse({}).result, older.description()
    assert result.evaluation.options.d0_sd_um2_per_ms == 0.2
    newer.correct(newer.description() | {"sample.d0_um2_per_ms": "2.1"}, "")
    with pytest.raises(InputError, match=r"(?s)corrected since.*2\.2 µm²/ms → 2\.1"):
        older.save(result, "")
    with pytest.raises(InputError, match="corrected since"):
        older.correct(description | {"sample.notes": "late"}, "")
    kept = newer.reread().known_sample
    assert (kept.d0_um2_per_ms, kept.d0_sd_um2_per_ms) == (2.1, 0.2)


def confirm_and_start(station, queue):
    station.confirm_sample(queue.next.plan.sample.name)
    queue.start()


@pytest.mark.parametrize(
    ("name", "new_sample", "state"),
    [("", False, "waiting"), ("Yeast", True, "waiting"), ("Yeast", False, "complete")],
)
def test_the_queue_goes_on_only_with_the_same_tube(station, outcome, name, new_sample, state):
    queue = PlanQueue(station)
    for _ in range(2):
        if new_sample:
            station.form.sample.begin_another()
        typed(station.form, name=name)
        queue.add_from_form(["noise"])
    confirm_and_start(station, queue)
    outcome()
    assert [entry.state for entry in queue.entries] == ["complete", state]


def test_the_queue_waits_before_another_sample_and_passes_t2_on(station, outcome):
    queue = PlanQueue(station)
    station.swap_sample("decane")
    typed(station.form, name="First")
    queue.add_from_form(["t2", "run"])
    (station.data.path / "plans").mkdir()
    text = '[sample]\nname = "Second"\n[[step]]\nexperiment = "noise"\nscans = 2\n'
    (station.data.path / "plans" / "night.toml").write_text(text)
    queue.add_file("plans/night.toml")
    with pytest.raises(InputError, match="not confirmed"):
        queue.start()
    confirm_and_start(station, queue)
    assert "next plan is on Second" in outcome().text
    first, second = queue.entries
    assert (first.state, second.state) == ("complete", "waiting")
    assert RunFolder(first.outcomes[1].folder).record.sample.t2_ms is not None
    assert len(station.live.history) == 2
    with pytest.raises(InputError, match="not confirmed"):
        queue.start()
    confirm_and_start(station, queue)
    assert "has ended" in outcome().text
    assert second.state == "complete"


def test_a_stopped_plan_goes_on_with_its_own_sample_only(station, outcome, wait_for):
    queue = PlanQueue(station)
    station.form.fields["schedule.repetitions"] = "90000"
    queue.add_from_form(["run"])
    confirm_and_start(station, queue)
    wait_for(lambda: station.live)
    with pytest.raises(InputError, match="being played"):
        queue.remove(queue.next)
    station.abort()
    assert "stopped" in outcome().text
    run = RunFolder(queue.next.outcomes[0].folder)
    count = len(run.repetition_numbers())
    station.swap_sample("water")
    with pytest.raises(InputError, match="began on yeast2"):
        confirm_and_start(station, queue)
    station.swap_sample("yeast2")
    confirm_and_start(station, queue)
    wait_for(lambda: len(run.repetition_numbers()) > count)
