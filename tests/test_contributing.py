"""The contributors' page is right about what an experiment and an analysis option cost."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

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
assert "seed" in [one.key for one in OPTIONS]
assert load(sys.argv[1]).evaluation(seed="7").options.seed == 7
main("tune height --emulate decane --echo 2 --out height --json".split())
"""
OWN_PARAMETER = 'PARAMETERS["height"] = [Setting("echo", int, "Echo", "Which one.")]\n'
OPTION = 'Setting("seed", int, "Seed", "Of the sampler."),'  # a field of AnalysisOptions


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
