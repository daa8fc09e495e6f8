"""The contributors' page is right about what each kind of addition costs."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
PROGRAM = """
import sys

from instrument import load
from instrument.cli.app import main
from instrument.console.reanalysis import OPTIONS
from instrument.console.steps import STEPS
from instrument.experiments.plans import PlanFile

assert "height" in [step.key for step in STEPS]
PlanFile(step=[{"experiment": "height", "parameters": {"echo": 2}}])
assert "recovery_ms" in [one.key for one in OPTIONS]
assert load(sys.argv[1]).evaluation(recovery_ms="7").options.recovery_ms == 7
main("tune height --emulate decane --echo 2 --out height --json".split())
"""
OWN_PARAMETER = 'PARAMETERS["height"] = [Setting("echo", int, "Echo", "Which one.")]\n'
OPTION = 'Setting("recovery_ms", float, "Recovery", "In ms."),'  # a field of AnalysisOptions


def test_its_example_reaches_the_command_line_plans_and_the_console(tmp_path):
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    experiments = shutil.copytree(ROOT / "instrument", tmp_path / "instrument") / "experiments"
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    (experiments / "height.py").write_text(example, "utf-8")
    line = re.search(r"Then add `(.*?)`", page)[1]
    registry = (experiments / "registry.py").read_text("utf-8")
    registry = registry.replace("_PLACES = {", f"_PLACES = {{{line},")
    (experiments / "registry.py").write_text(registry + OWN_PARAMETER, "utf-8")
    table = tmp_path / "instrument/store/setting_table.py"
    rows = table.read_text("utf-8").replace("\nANALYSIS = (", f"\nANALYSIS = ({OPTION}")
    table.write_text(rows, "utf-8")

    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    command = [sys.executable, "-c", PROGRAM, ROOT / "tests/frozen/v1/run"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["height_uv"] > 0
    assert (tmp_path / "height" / "temperature.csv").exists()
    record = json.loads((tmp_path / "height/experiment.json").read_text("utf-8"))
    assert record["parameters"] == {"echo": 2}


# No other kind of pool has exactly this diffusivity, so the quantity shows that it is used.
KIND = 'PoolKind("syrup", 100.0, OpenShare(0.123, 0.123))'
QUANTITY = """
    Quantity("syrup_fraction", "Syrup", "", scale="share", headline=lambda _: True,
             measure=lambda inverted: np.sum(
                 inverted.solution.pools.fractions,
                 axis=1, where=np.isclose(inverted.solution.pools.late, 0.123))),
"""
WITH_THE_COPIES = """
import analysis.inversion

analysis.__path__.insert(0, "quantity")
analysis.inversion.__path__.insert(0, "kind")
from instrument.cli.app import main

main("analyze echoes.csv --d0 2.2 --effort live --export out.csv --report out.html".split())
"""


def test_a_new_quantity_and_a_new_kind_of_pool_take_one_file_each(tmp_path):
    """Only the two files are copied, since a copy of the sampler would be compiled again."""
    edits = {
        "quantity": ("analysis/quantities.py", r"(?=\)  # fmt: skip\nQUANTITIES)", QUANTITY),
        "kind": ("analysis/inversion/model.py", r"(?=FREE, SLOW, CLOSED)", f"{KIND}, "),
    }
    for folder, (file, place, entry) in edits.items():
        text, count = re.subn(place, entry, (ROOT / file).read_text("utf-8"))
        assert count == 1
        (tmp_path / folder).mkdir()
        (tmp_path / folder / Path(file).name).write_text(text, "utf-8")
    tau_ms = np.linspace(0.05, 1.2, 20)
    echoes = np.exp(-2 / 3 * 4.0931**2 * tau_ms**3 * 0.123 * 2.2)
    rows = np.column_stack([tau_ms, np.random.default_rng(0).normal(echoes, 0.005)])
    np.savetxt(tmp_path / "echoes.csv", rows, delimiter=",", header="tau_ms,signal", comments="")

    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", WITH_THE_COPIES]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"Syrup: " in done.stdout
    assert "Syrup" in (tmp_path / "out.html").read_text("utf-8")
    row = next(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert list(row)[-4:] == [f"syrup_fraction{end}" for end in ("", "_low", "_high", "_narrowed")]
    assert float(row["syrup_fraction"]) > 0.9
