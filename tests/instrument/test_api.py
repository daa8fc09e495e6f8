"""The public API, as a script or a notebook uses it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import instrument
from instrument import InputError, calibrate, compare, load, load_calibration, open_bench
from sequences.bench_setup import load_setup
from sequences.user_files.toml_files import format_toml

ROOT = Path(__file__).parents[2]
V1 = ROOT / "tests" / "frozen" / "v1"
PNG = b"\x89PNG"


def python(program, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The names that the manual's first example leaves behind, and its folder."""
    folder, names = tmp_path_factory.mktemp("example"), {}
    page = (ROOT / "docs" / "python-api.md").read_text("utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names, folder


def test_the_manuals_first_example_finds_the_emulated_samples_curve(example):
    names, folder = example
    d_inst = names["result"].to_xarray()["d_inst"]
    truth = load(folder / "yeast").measurement.truth
    centres_us = (d_inst.bin_start + d_inst.bin_end) / 2
    expected = np.interp(centres_us, np.convolve(truth.edges_us, [0.5, 0.5], "valid"), truth.value)
    assert d_inst.values[1:5] == pytest.approx(expected[1:5], rel=0.1)
    assert (d_inst.dims, d_inst.attrs["units"]) == (("bin",), "um2/ms")
    assert names["result"].calibrated
    assert (folder / "yeast.png").read_bytes().startswith(PNG)
    assert (folder / "yeast" / "report.html").exists()


def test_everything_returned_shows_briefly_and_says_that_it_is_simulated(example):
    names, folder = example
    data = load(folder / "yeast")
    drawn = [
        names["result"],
        names["calibration"],
        load(V1 / "run").analyze_each(),
        load(V1 / "plan/01-centre"),
    ]
    for thing in (*drawn, data, names["bench"]):
        assert re.fullmatch(r"<\w+ \(SIMULATED\): .{4,100}>", repr(thing))
    for thing in drawn:
        assert "SIMULATED" in thing._repr_html_()
        assert thing.plot()._repr_png_().startswith(PNG)
    for index, thing in enumerate((*drawn, data)):
        thing.to_xarray().to_netcdf(folder / f"{index}.nc", engine="scipy")
    assert drawn[2].to_xarray()["d_inst"].shape == (2, 8)


def test_a_samples_name_stays_text_in_a_notebook():
    result = load(V1 / "run").analyze(name="<script>x</script>", quiet=True)
    assert "<script>" not in result._repr_html_()


def test_a_saved_calibration_and_an_export_are_those_of_the_command_line(example, tieta, tmp_path):
    names, folder = example
    names["calibration"].save(str(tmp_path / "calibration.json"))
    assert load_calibration(tmp_path / "calibration.json").a_p == names["calibration"].a_p
    flags = ["--calibration", tmp_path / "calibration.json", "--json"]
    (printed,) = tieta("analyze", folder / "yeast", *flags).json["results"]
    assert printed.pop("started_utc")
    assert printed == json.loads(names["result"].model_dump_json()) | {"elapsed_s": 0}
    both = compare([names["result"], load(V1 / "run").analyze(quiet=True)])
    assert both.export(str(tmp_path / "both.mat")) == [tmp_path / "both.mat"]


def test_warnings_and_progress_are_shown_and_a_run_resumes_by_itself(tmp_path, capsys):
    with open_bench(emulate="water") as bench:
        run = bench.measure("paper", str(tmp_path / "run"), scans=3, name="tap water")
    shown = capsys.readouterr()
    assert (shown.out, "100%" in shown.err, "phase cycle" in shown.err) == ("", True, True)
    longer = instrument.resume(run.path, repetitions=2)
    assert (longer.status, longer.result.repetitions) == ("complete", 2)
    with pytest.raises(InputError, match="closed"):
        bench.measure("paper", tmp_path / "late")


def test_tuning_changes_the_open_bench_and_its_file_only_when_asked(tmp_path):
    file = tmp_path / "bench.toml"
    with open_bench(emulate="octanol") as emulator:
        file.write_text(format_toml(emulator.setup.changed(receiver={"phase_deg": 20})), "utf-8")
        bench = open_bench(str(file))
        bench.tune("phase", tmp_path / "first")
        assert bench.setup.receiver.phase_deg == load_setup(file).receiver.phase_deg == 20
        bench.tune("phase", tmp_path / "second", apply=True)
    assert bench.setup == load_setup(file)
    assert bench.setup.receiver.phase_deg == pytest.approx(emulator.setup.receiver.phase_deg, abs=2)


def test_macros_are_exported_from_strings(tmp_path):
    files = instrument.export_macros("paper", str(tmp_path / "macros"), setup=V1 / "setup.toml")
    assert "INSTALL.txt" in [file.name for file in files]


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: open_bench(), "Exactly one"),
        (lambda: open_bench("yeast2"), "emulate="),
        (lambda: open_bench(emulate="water", seed=-1), "seed"),
        (lambda: open_bench(V1 / "setup.toml").load_sample("water"), "by hand"),
        (lambda: open_bench(V1 / "setup.toml").tune("t3", "out"), "Choose from noise"),
        (lambda: open_bench(V1 / "setup.toml").measure("paper", "o", repetition=2), "repetitions"),
        (lambda: open_bench(V1 / "setup.toml").measure("paper", "o", repetitions=0), "repetitions"),
        (lambda: load("no such run"), "no such run"),
        (lambda: load(None), "path"),
        (lambda: load(V1 / "run").analyze(d0=2.2), "d0_um2_per_ms"),
        (lambda: load(V1 / "run").analyze(method="best"), "method"),
        (lambda: load(V1 / "run").analyze(fit_d0=True, d0_um2_per_ms=2), "both"),
        (lambda: calibrate([V1 / "run"] * 3, ["water", "decane"]), "2 times for 3"),
        (lambda: calibrate(V1 / "plan" / "01-centre"), "set-up experiment"),
        (lambda: instrument.export_macros("paper", "out", target="kea"), "prospa3"),
    ],
)
def test_a_mistake_raises_an_input_error(mistake, named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=named):
        mistake()
    assert list(tmp_path.iterdir()) == []


def test_the_public_names_are_listed_and_documented():
    page = (ROOT / "docs" / "python-api.md").read_text("utf-8")
    assert {"open_bench", "calibrate", "load"} <= set(dir(instrument))
    for name in dir(instrument):
        assert getattr(instrument, name).__doc__
        assert f"`{name}" in page


def test_neither_importing_nor_the_help_loads_anything_heavy(tmp_path):
    heavy = "{'numpy', 'pydantic', 'rich', 'matplotlib'}"
    done = python(f"import sys, instrument.cli.app; print({heavy} & set(sys.modules))", tmp_path)
    assert done.stdout.strip() == "set()"


@pytest.mark.parametrize("name", ["analysis.py", "sequences.py", "analysis/__init__.py"])
def test_a_users_file_that_hides_one_of_our_packages_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("print('mine')")
    done = python("from instrument import load", tmp_path)
    assert done.stdout == ""
    assert re.search(rf"Your .*{Path(name).name} hides .* rename it\.$", done.stderr)
