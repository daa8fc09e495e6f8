"""A cycle with steps that store, from the emulated bench to a result."""

import csv

import numpy as np
import pytest

import instrument
from analysis.readouts import integrator_for, played_of
from instrument.bench.emulator import start_emulator
from instrument.store.folder import RunFolder, read_measured_train
from sequences.user_files.toml_files import format_toml
from tests.instrument.test_cycle_runs import READOUT, SHORT

STORING = [
    {
        "heights_us": [200],
        "storage": {"mixing_ms": mixing_ms, "height_us": 300},
        "recovery_ms": 1100,
        "readout": READOUT,
    }
    for mixing_ms in (1, 400)
]
MIXED = SHORT.changed(
    format_version=3, cycle={"steps": [*SHORT.steps[:3], *STORING, *SHORT.steps[3:]]}
)


def test_a_calibration_of_its_plain_steps_serves_a_cycle_that_also_stores(tmp_path):
    with instrument.open_bench(emulate="octanol") as bench:
        calibration = instrument.calibrate(bench.measure(SHORT, tmp_path / "octanol"))
        bench.load_sample("decane")
        bench.measure(MIXED, tmp_path / "decane", calibration=calibration)
        sample = bench.connection.hardware.sample
    result = instrument.load(tmp_path / "decane").analyze()
    (too_few_for_a_rate,) = result.warnings
    assert (result.calibrated, "exchange rate" in too_few_for_a_rate) == (True, True)
    assert result.d_inst.value[2:] == pytest.approx([1.27] * 6, rel=0.04)

    # A pure liquid loses only to T1 while it is stored, and comes back in the sign of the others.
    run, played = RunFolder(tmp_path / "decane"), played_of(MIXED)
    (integrator := integrator_for(MIXED)).add(read_measured_train(run.path / "1", MIXED))
    brief, long = integrator.result().amplitudes[0, played.stored].reshape(2, -1).sum(axis=1)
    assert brief > 0
    assert long / brief == pytest.approx(np.exp(-399 / sample.t1_ms), rel=0.02)
    with (run.path / "1" / "data.csv").open() as file:
        times_us = [float(row["time_us"]) for row in csv.DictReader(file)]
    assert times_us[MIXED.layout[4].echoes.start] == 400 + 400_000 + 600


def test_a_bench_that_cannot_play_the_preset_can_design_its_own(tieta, tmp_path):
    setup, own = tmp_path / "bench.toml", tmp_path / "own.toml"
    with start_emulator("water", head="stock") as stock:
        setup.write_text(format_toml(stock.setup), "utf-8")
        outcome = tieta("run", "exchange", "--setup", setup, "--dry-run")
        assert (outcome.code, "tieta design --exchange --setup" in outcome.err) == (2, True)
        made = tieta(
            "design", "--exchange", "--setup", setup, "--effort", 0.01, "--out", own, "--json"
        )
        assert tieta("run", own, "--setup", setup, "--dry-run").code == 0
    assert (made.json["duration_s"] <= 192, len(made.json["stray_pathways"])) == (True, 12)
