"""The console's state and tasks, without a page."""

import functools
import json
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from instrument import design
from instrument.bench.emulator import start_emulator
from instrument.console import charts, measuring, own_cycle
from instrument.console.bench_source import Emulator, SetupFile
from instrument.console.data_folder import DataFolder, slug
from instrument.console.form import Form
from instrument.console.guide import Guide
from instrument.console.live_run import LiveRun, thinned_band, thinned_line
from instrument.console.notice import Message, fault_notice
from instrument.console.station import Station, Task
from instrument.console.steps import STEPS
from instrument.store.record import Finding
from instrument.store.tables import read_series
from sequences.errors import DeviceError, InputError
from sequences.protocol import RECOMMENDED_PRESET, Protocol, load_protocol, preset_names
from sequences.user_files.toml_files import format_toml

STEP = {step.key: step for step in STEPS}


def test_only_one_of_many_simultaneous_starts_gets_the_bench(station, outcome):
    release, together = threading.Event(), threading.Barrier(8)

    def start(_):
        together.wait()
        try:
            station.start(Task("Waiting"), lambda: release.wait() and Message("done", ""))
        except InputError as error:
            return error.cause
        return "started"

    with ThreadPoolExecutor(8) as pool:
        answers = sorted(pool.map(start, range(8)))
    with pytest.raises(InputError, match="busy"):
        station.swap_sample("water")
    release.set()
    assert answers == ["The bench is busy: Waiting."] * 7 + ["started"]
    assert outcome().kind == "done"


def test_an_unforeseen_error_is_shown_and_frees_the_bench(station, outcome):
    station.start(Task("Dividing"), lambda: 1 / 0)
    assert outcome().kind == "fault"
    assert "ZeroDivisionError" in outcome().text


def test_a_resumed_run_plots_its_whole_series(station, outcome):
    measuring.start_measurement(station)
    assert (outcome().kind, "Uncalibrated" in outcome().text) == ("warning", True)
    name = station.task.run_name
    station.swap_sample("water")
    measuring.resume_measurement(station, name, "4")
    assert "4 repetitions" in outcome().text
    series = read_series(station.data.run(name).series_file)
    plotted = {one["name"]: one["data"] for one in charts.series_chart(station.live)["series"]}
    expected = np.column_stack([series.elapsed_s / 60, series.value[:, 1]])
    assert np.allclose(plotted[series.bin_labels[1]], expected, rtol=1e-4, atol=1e-4)
    assert station.data.run(name).record.known_sample.name == "yeast2"

    # On the emulator, the run of a real bench must never reach that bench.
    station.data.run(name).update(emulation=None, simulated=False)
    with pytest.raises(InputError, match="another bench"):
        measuring.resume_measurement(station, name, "5")


def test_a_device_fault_points_to_the_step_that_packs_the_evidence(station, outcome):
    assert "evidence from “Check the bench”" in fault_notice(DeviceError("Silence.")).remedy
    assert "evidence" not in fault_notice(InputError("A mistake.")).remedy
    guide = Guide(station)
    guide.fields["play_protocol"] = True
    guide.perform(STEP["doctor"])
    assert outcome().kind == "done"
    with zipfile.ZipFile(guide.shown(STEP["doctor"]).evidence) as evidence:
        assert b"interleaved-20" in evidence.read("protocol.toml")


def test_the_guide_keeps_calibrant_and_sample_apart(station, outcome):
    guide = Guide(station)
    with pytest.raises(InputError, match="calibrant is not loaded"):
        guide.perform(STEP["calibrate"])
    guide.fields["liquid"] = "decane"
    guide.perform(STEP["calibrant"])
    guide.fields["calibrant-diffusion.scans"] = "2"
    guide.perform(STEP["calibrant-diffusion"])
    assert outcome().kind == "done"
    assert float(guide.fields["calibrant.d0_um2_per_ms"]) == pytest.approx(1.27, rel=0.1)
    assert station.form.request(None).sample.d0_um2_per_ms is None

    station.swap_sample("yeast1")
    assert guide.awaited(STEP["calibrate"]) == STEP["calibrant"]
    guide.fields["liquid"] = "octanol"
    guide.perform(STEP["calibrant"])
    assert guide.fields["calibrant.d0_um2_per_ms"] == ""
    assert "calibrant-diffusion" not in guide.results


def test_a_sample_takes_a_measured_d0_only_when_the_operator_accepts_it(station, outcome):
    guide, step = Guide(station), STEP["sample-diffusion"]
    guide.fields |= {"emulated_sample": "water", "sample-diffusion.scans": "2"}
    guide.perform(STEP["sample"])
    guide.perform(step)
    assert outcome().kind == "done"
    assert station.form.request(None).sample.d0_um2_per_ms is None
    guide.accept(step)
    assert station.form.request(None).sample.d0_um2_per_ms == pytest.approx(2.22, rel=0.1)


def test_a_restart_takes_up_the_newest_calibration_that_fits(station, outcome):
    guide = Guide(station)
    guide.fields["schedule.repetitions"] = "2"
    guide.perform(STEP["calibrant"])
    guide.perform(STEP["calibrate"])
    assert outcome().kind == "done"

    def calibration_after_restart():
        restarted = Station(station.source, station.data)
        restarted.close()
        assert restarted.calibration is None  # a train's does not suit the recommended cycle
        restarted.choose_protocol("interleaved-20")
        return restarted.calibration

    assert calibration_after_restart() == station.calibration is not None
    station.source.setup = station.source.setup.changed(rf={"amplitude_180_db": -17})
    assert calibration_after_restart() is None
    with pytest.raises(InputError, match="180° amplitude"):
        measuring.forecast(station.form.request(station.calibration), station.bench())


def test_the_emulator_keeps_the_tuning_that_its_calibration_was_made_for(station, outcome):
    finding = Finding(headline="", values={}, setup_changes={"rf": {"amplitude_180_db": -17.5}})
    station.source.apply(finding, station.data.path)
    guide = Guide(station)
    guide.fields["schedule.repetitions"] = "2"
    guide.perform(STEP["calibrant"])
    guide.perform(STEP["calibrate"])
    assert outcome().kind == "done"
    with start_emulator("water") as bench:
        restarted = Station(Emulator(bench, "water"), station.data)
        restarted.close()
        restarted.choose_protocol("interleaved-20")
        assert restarted.calibration == station.calibration is not None
        assert restarted.source.setup.kea.job_folder == bench.setup.kea.job_folder

    name = station.calibration_name
    station.choose_protocol(RECOMMENDED_PRESET)
    assert station.calibration is None
    station.choose_calibration(name)
    with pytest.raises(InputError) as refusal:
        measuring.forecast(station.form.request(station.calibration), station.bench())
    assert "Choose “none”" in fault_notice(refusal.value).remedy


def test_a_stock_head_is_offered_a_cycle_and_starts_with_it(tmp_path, wait_for, monkeypatch):
    monkeypatch.setattr(own_cycle, "design", functools.partial(design, effort=0.003))
    with start_emulator("water", head="stock") as bench:
        station = Station(Emulator(bench, "water"), DataFolder(tmp_path))
        with pytest.raises(InputError) as refusal:
            measuring.forecast(station.form.request(None), station.bench())
        assert refusal.value.code == "preset-unsuited"
        own_cycle.design_own_cycle(station)
        wait_for(lambda: not station.busy)
        for one in (station, Station(station.source, station.data)):
            one.close()
            assert one.form.protocol().pulses.length_us == 5
            assert measuring.forecast(one.form.request(None), one.bench()).duration_s <= 64


def test_a_missing_probe_is_explained_and_can_be_left_out(tmp_path, bench_setup, wait_for):
    file = tmp_path / "bench.toml"
    file.write_text(format_toml(bench_setup.changed(opsens={"port": str(tmp_path / "no-port")})))
    station = Station(SetupFile(file), DataFolder(tmp_path / "data"))
    try:
        problem = wait_for(lambda: station.monitor.keep_watching() or station.monitor.probe.problem)
        assert "no-port" in problem.text
        assert not station.simulated
        station.form.fields["no_probe"] = True
        assert station.bench().setup.opsens is None
    finally:
        station.close()


@pytest.mark.parametrize(
    "protocol",
    [
        *map(load_protocol, preset_names()),
        Protocol(sequence={"heights_us": [49.123456789, 63, 105]}),
        Protocol(sequence={"echo_time_us": 100, "echoes": 8}, saturation={"recovery_ms": 50}),
    ],
)
def test_the_form_gives_back_the_protocol_it_was_given(protocol):
    form = Form("paper", load_protocol("paper"))
    form.take_protocol("other", protocol)
    assert form.protocol() == protocol


@pytest.mark.parametrize(
    ("field", "typed", "named"),
    [
        ("sequence.tau_us", "", "tau_us"),
        ("sequence.tau_us", "1,200", "decimal point"),
        ("sequence.tau_us", "nan", "tau_us"),
        ("sequence.increments", "1, 3, six", "entry 3"),
        ("acquisition.scans", "2.5", "whole number"),
        ("schedule.repetitions", "0", "repetitions"),
        ("until_band_percent", "5", "“Repetitions” is 1"),
        ("schedule.duration_s", "3600", "“Repetitions” is 1"),
        ("band.low_c", "20", "temperature_band_c"),
        ("sample.name", "x" * 201, "name"),
    ],
)
def test_the_form_refuses_instead_of_guessing(field, typed, named):
    form = Form("paper", load_protocol("paper"))
    form.fields[field] = typed
    with pytest.raises(InputError, match=named):
        form.request(None)


def test_an_edited_protocol_loses_its_name_and_is_never_saved_over_another(station):
    station.choose_protocol("paper")
    station.form.fields["sequence.tau_us"] = "77"
    assert station.form.protocol_edited
    assert station.form.protocol().name == "paper (edited)"
    station.save_protocol("../mine")
    assert load_protocol(station.data.path / "protocols" / "mine.toml").heights_us[0] == 77
    with pytest.raises(InputError, match="already exists"):
        station.save_protocol("mine")


def test_a_damaged_run_is_listed_as_such(tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "run.json").write_text("{")
    assert [(run.name, run.status) for run in DataFolder(tmp_path).runs()] == [
        ("broken", "damaged")
    ]


def test_names_become_harmless_file_names():
    assert slug('..\\Hefe/µ: "2"?') == "Hefe-µ-2"
    assert slug("../..") == "unnamed"


def test_thinning_keeps_the_ends_and_every_outlier():
    x, y = np.arange(10_001.0), np.ones(10_001)
    y[[1234, 7777]], y[3000:3500] = (9, -9), np.nan
    line = thinned_line(x, y).tolist()
    assert len(line) < 500
    assert [line[0], line[-1]] == [[0, 1], [10_000, 1]]
    assert [1234, 9] in line
    assert [7777, -9] in line
    _, low, high = thinned_band(x, y - 1, y + 1)
    assert (low.min(), high.max()) == (-10, 10)


def test_charts_stay_small_and_have_units_however_long_the_run(station, outcome):
    measuring.start_measurement(station)
    outcome()
    live = station.live
    history = np.random.default_rng(0).random((100_000, live.history.shape[1]))
    history[::7, 1:] = np.nan
    long = LiveRun(live.record, history, live.bin_labels, live.latest, None, live.running)
    for draw in charts.CHARTS.values():
        chart = draw(long)
        assert chart["series"]
        assert len(json.dumps(chart, allow_nan=False)) < 60_000
        assert all(chart[axis]["name"].endswith(")") for axis in ("xAxis", "yAxis"))
