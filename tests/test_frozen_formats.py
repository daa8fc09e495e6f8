"""Files stored by released versions must open whole. Add to tests/frozen; never edit it.

All of its data are simulated. Reports, plots and a cycle's long pulse table are left out.
"""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

from analysis.calibration import Calibration
from analysis.results import DiffusionResult
from hardware_sim.samples import Sample
from instrument import labels, list_runs, load, marks
from instrument.experiments.plans import Plan, PlanFile
from instrument.experiments.runner import ExperimentRecord
from instrument.store.amendments import Amendments
from instrument.store.folder import RunFolder
from instrument.store.json_files import load_json
from instrument.store.record import RepetitionRecord, RunRecord
from instrument.store.sample_sheet import SampleSheet
from instrument.store.tables import read_series, read_temperatures
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.protocol import Protocol, load_protocol
from sequences.user_files.toml_files import load_toml

V1 = Path(__file__).parent / "frozen" / "v1"
V2 = V1.with_name("v2")
THIRD = V1.with_name("third-release")


def assert_holds(opened, stored, place="file"):
    """Everything stored is there. A later release may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(opened[key], value, f"{place}.{key}")
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(opened, stored, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert opened == stored, place


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("protocol.toml", Protocol),
        ("setup.toml", Setup),
        ("sample-sheet.toml", SampleSheet),
        ("emulated-sample.toml", Sample),
        ("plan.toml", PlanFile),
        ("calibration.json", Calibration),
        ("run/run.json", RunRecord),
        ("run/2/repetition.json", RepetitionRecord),
        ("plan/plan.json", Plan),
        ("plan/01-centre/experiment.json", ExperimentRecord),
    ],
)
def test_every_stored_value_is_read(name, model):
    path, text = V1 / name, (V1 / name).read_text("utf-8")
    if path.suffix == ".toml":
        opened, stored = load_toml(path, model), tomllib.loads(text)
    else:
        opened, stored = load_json(path, model, name), json.loads(text)
    assert stored.pop("format_version") == 1
    assert_holds(opened.model_dump(mode="json"), stored)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("plan/plan.json", Plan),
        ("plan/01-centre/experiment.json", ExperimentRecord),
        ("held-back.json", ExperimentRecord),
    ],
)
def test_every_value_of_version_2_is_read(name, model):
    stored = json.loads((V2 / name).read_text("utf-8"))
    assert stored.pop("format_version") == 2
    assert_holds(load_json(V2 / name, model, name).model_dump(mode="json"), stored)


def test_a_plan_of_version_2_resumes_and_keeps_its_typed_d0(tieta, tmp_path):
    plan = shutil.copytree(V2 / "plan", tmp_path / "plan")
    steps = tieta("plan", "--resume", plan, "--emulate", "yeast2", "--json").json["steps"]
    assert [step["complete"] for step in steps] == [True, True]
    assert load_toml(plan / "sample.toml", SampleSheet).d0_um2_per_ms == 2.22


def test_a_finished_plan_of_version_1_keeps_the_d0_that_it_found(tieta, tmp_path):
    plan = shutil.copytree(V1 / "plan", tmp_path / "plan")
    file = plan / "01-centre/experiment.json"
    record = json.loads(file.read_text("utf-8"))
    record["experiment"], record["sample"]["name"] = "diffusion", "yeast"  # doubted today
    record["finding"]["sample_changes"] = {"d0_um2_per_ms": 1.9}
    file.write_text(json.dumps(record), "utf-8")
    tasks = json.loads((plan / "plan.json").read_text("utf-8"))
    tasks["tasks"][0]["experiment"] = "diffusion"
    (plan / "plan.json").write_text(json.dumps(tasks), "utf-8")
    file.parent.rename(plan / "01-diffusion")
    assert "This stored value stands" in tieta("plan", "--resume", plan, "--emulate", "yeast2").err
    assert load_toml(plan / "sample.toml", SampleSheet).d0_um2_per_ms == 1.9


def test_a_result_is_read():
    (stored,) = json.loads((V1 / "run/result.json").read_text("utf-8"))["results"]
    assert_holds(DiffusionResult.model_validate(stored).model_dump(mode="json"), stored)


def test_a_run_gives_the_curve_of_its_emulated_sample(tieta):
    run = RunFolder(V1 / "run")
    assert read_series(run.series_file).repetitions.tolist() == [1, 2]
    assert read_temperatures(run.temperature_file).mean_c == pytest.approx(24, abs=0.1)
    outcome = tieta("analyze", run.path, "--bins-us", "50,50,100", "--json").json
    truth = run.record.emulation.true_d_inst
    expected = np.interp([75, 150], np.convolve(truth.edges_us, [0.5, 0.5], "valid"), truth.value)
    assert outcome["results"][0]["d_inst"]["value"][1:] == pytest.approx(expected, rel=0.1)
    stored = json.loads(run.result_file.read_text("utf-8"))
    assert outcome.keys() >= stored.keys()
    assert outcome["results"][0].keys() >= stored["results"][0].keys()


def test_a_repetition_opens_as_a_prospa_folder(tieta):
    flags = ["--calibration", V1 / "calibration.json", "--json"]
    (result,) = tieta("analyze", V1 / "run" / "1", *flags).json["results"]
    assert result["decay"]["time_us"][:3] == [98, 224, 378]


def test_a_run_and_a_plan_resume(tieta, tmp_path):
    copy = shutil.copytree(V1, tmp_path / "v1")
    assert tieta("run", "--resume", copy / "run", "--repetitions", 3, "--json").json["results"]
    assert read_series(copy / "run/series.csv").repetitions.tolist() == [1, 2, 3]
    steps = tieta("plan", "--resume", copy / "plan", "--emulate", "yeast2", "--json").json["steps"]
    assert [step["complete"] for step in steps] == [True, True]


def test_a_cycles_run_and_its_verified_calibration_open_whole(tieta):
    folder = V1.with_name("cycle-v2")
    for name, model in {"calibration.json": Calibration, "run/run.json": RunRecord}.items():
        stored = json.loads((folder / name).read_text("utf-8"))
        assert_holds(load_json(folder / name, model, name).model_dump(mode="json"), stored)
    (stored,) = json.loads((folder / "run/result.json").read_text("utf-8"))["results"]
    assert_holds(DiffusionResult.model_validate(stored).model_dump(mode="json"), stored)
    (result,) = tieta("analyze", folder / "run", "--json").json["results"]
    assert result["d_inst"]["value"][1:4] == pytest.approx([1.27] * 3, rel=0.05)  # decane


def test_a_calibration_of_the_second_release_keeps_its_numbers():
    path = V1.with_name("second-release") / "calibration.json"
    stored = json.loads(path.read_text("utf-8"))
    del stored["format_version"]
    assert_holds(load_json(path, Calibration, "a calibration").model_dump(mode="json"), stored)


def test_the_released_presets_play_the_same_pulse_tables_byte_for_byte():
    released = json.loads((THIRD / "pulse-table-sha256.json").read_text("utf-8"))
    assert {name: compile_protocol(load_protocol(name)).sha256 for name in released} == released


def test_a_marked_and_amended_cycle_of_the_third_release_opens_whole():
    files = {"calibration.json": Calibration, "run/run.json": RunRecord}
    files |= {"run/3/repetition.json": RepetitionRecord, "run/amendments.json": Amendments}
    for name, model in files.items():
        stored = json.loads((THIRD / name).read_text("utf-8"))
        assert_holds(load_json(THIRD / name, model, name).model_dump(mode="json"), stored)
    (stored,) = json.loads((THIRD / "run/result.json").read_text("utf-8"))["results"]
    assert_holds(DiffusionResult.model_validate(stored).model_dump(mode="json"), stored)
    record = RunFolder(THIRD / "run").record
    assert record.protocol == load_protocol(THIRD / "protocol.toml")
    assert compile_protocol(record.protocol, record.setup).sha256 == record.pulse_table_sha256
    assert [(one.text, one.repetition) for one in marks(THIRD / "run")] == [("drug in", 3)]
    assert read_series(THIRD / "run/series.csv").repetitions.tolist() == [1, 2, 3]
    (row,) = list_runs(THIRD).records()
    assert row["name"] == "Hefe grün"
    assert row["t1_ms"] == stored["relaxation"]["whole"]["t1_ms"]["value"]


def test_no_column_of_the_third_release_has_moved(tmp_path):
    load(THIRD / "run").analyze(effort="live").export(tmp_path / "result.csv")
    list_runs(THIRD).export(tmp_path / "list.csv")
    for name in ("result", "result-decay", "result-curves", "result-spectrum", "list"):
        released, today = (
            (folder / f"{name}.csv").read_text("utf-8-sig").splitlines()[0].split(",")
            for folder in (THIRD / "exports", tmp_path)
        )
        assert today[: len(released)] == released


def test_labels_of_version_1_are_read(tmp_path):
    run = shutil.copytree(V1 / "run", tmp_path / "run")
    shutil.copy(V1.with_name("labels-v1") / "labels.json", run)
    assert labels(run) == {"depth_um": 300, "dose_µM": 0.5}


def names_in(path):
    if path.suffix == ".mat":
        return set(loadmat(path))
    if path.suffix == ".nc":
        with xarray.open_dataset(path) as dataset:
            return {*dataset.variables, *dataset.attrs}
    return set(path.read_text("utf-8-sig").splitlines()[0].split(","))


def test_exports_keep_every_name(tieta, tmp_path):
    exports = [f"--export={tmp_path / 'result'}.{suffix}" for suffix in ("csv", "mat", "nc")]
    assert tieta("analyze", V1 / "run", *exports).code == 0
    frozen = sorted((V1 / "exports").iterdir())
    assert len(frozen) == 6
    for path in frozen:
        assert names_in(tmp_path / path.name) >= names_in(path) >= {"format_version"}
