"""The manual's first day, command by command, on an emulated stock NMR-MOUSE."""

import re
import shlex
from pathlib import Path

import numpy as np

from instrument.bench.connection import connected_like
from instrument.bench.emulator import start_emulator
from instrument.experiments.applying import update_setup_file
from sequences.bench_setup import load_setup
from sequences.prospa.par import format_par

PAGE = Path(__file__).parents[2] / "docs" / "connecting-a-bench.md"
# Its length, shift and phase are stale: the head needs 5 µs, 0.6 µs and 226°.
PROBE_HEAD = {"b1Freq": 13.23, "gradient": 320, "pulseLength": 5.5, "echoTime0": 45}
PROBE_HEAD |= {"90Amplitude": -7, "180Amplitude": 0, "echoShift": 1.2, "rxPhase": 293}


def test_water_verifies_and_no_scan_passes_the_vendors_limits(tieta, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("selectedProbeHead.par").write_text(format_par(PROBE_HEAD), newline="")
    day = PAGE.read_text("utf-8").partition("## Rehearsing")[0]
    printed, scans, setup = {}, [], tmp_path / "bench.toml"
    with start_emulator("octanol", head="stock") as bench:
        play = bench.hardware.spectrometer.play

        def recorded(scan, start_s):
            scans.append((scan, start_s))
            return play(scan, start_s)

        monkeypatch.setattr(bench.hardware.spectrometer, "play", recorded)
        for command in re.findall(r"^tieta (.*)$", day, re.MULTILINE):
            words = shlex.split(command)
            if "--name water" in command:
                bench.load_sample("water")
            outcome = tieta(*words)
            assert outcome.code == 0, f"{command}: {outcome.out} {outcome.err}"
            printed[words[-1]] = " ".join(outcome.out.split())
            if words[0] == "setup":  # the operator names the job folder and the temperature probe
                linked = connected_like(load_setup(setup), bench.setup)
                update_setup_file(setup, linked.changed(simulated=True))
    assert "Echoes are centred" in printed["timing-again"]
    assert (words[0], "Passed" in outcome.out) == ("verify", True)
    assert abs(load_setup(setup).rf.pulse_length_us - 5) < 0.11

    periods_us = 1e6 * np.diff([start_s for _, start_s in scans])
    rf_us = np.array([sum(pulse.length_us for pulse in scan.pulses) for scan, _ in scans[:-1]])
    assert 0.001 < (rf_us / periods_us).max() <= 0.0016 * (1 + 1e-6)
    for scan, _ in scans:
        ends_us = np.array([pulse.start_us + pulse.length_us for pulse in scan.pulses])
        opens_us = np.array([window.start_us for window in scan.windows])
        assert (opens_us - ends_us[np.searchsorted(ends_us, opens_us) - 1]).min() > 17 - 0.03
