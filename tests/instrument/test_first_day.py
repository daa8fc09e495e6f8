"""The manual's first day, command by command, on an emulated stock NMR-MOUSE."""

import re
import shlex
import threading
from pathlib import Path

import numpy as np
import pytest

from instrument import setup_from_probe_head
from instrument.bench import emulator_service
from instrument.bench.emulator import STALE_PROBE_HEAD
from sequences.bench_setup import load_setup
from sequences.errors import InputError
from sequences.prospa.par import format_par
from sequences.user_files.toml_files import format_toml

PAGE = Path(__file__).parents[2] / "docs" / "connecting-a-bench.md"


def commands_in(text):
    return [shlex.split(line) for line in re.findall(r"(?m)(?:^|`)tieta (\w+ [^`\n]*)", text)]


def test_from_an_untuned_head_to_verified_water_within_the_vendors_limits(
    tieta, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    day, _, rehearsal = PAGE.read_text("utf-8").partition("## Rehearsing")
    (start, put_water_in), (begin, *steps) = commands_in(rehearsal), commands_in(day)
    printed, scans, begun, serve = {}, [], [], emulator_service.serve

    def second_terminal(bench, stopping):
        """Runs while `tieta emulate` waits, which goes on serving in a thread."""
        play = bench.hardware.spectrometer.play
        bench.hardware.spectrometer.play = lambda *scan: (scans.append(scan), play(*scan))[1]
        begun.append(load_setup(tmp_path / "bench.toml"))
        server = threading.Thread(target=list, args=[serve(bench, stopping)])
        server.start()
        try:
            for words in steps:
                liquid = [words[words.index("--name") + 1]] if "--name" in words else []
                put_in = [[one.replace("water", name) for one in put_water_in] for name in liquid]
                for command in [*put_in, words]:
                    outcome = tieta(*command)
                    assert outcome.code == 0, f"{command}: {outcome.out} {outcome.err}"
                printed[words[0]] = printed[words[-1]] = " ".join(outcome.out.split())
        finally:
            stopping.set()
            server.join()
        return []

    monkeypatch.setattr(emulator_service, "serve", second_terminal)
    assert tieta(*start).code == 0
    assert ("[failed]" in printed["doctor"], "hold noise" in printed["doctor"]) == (False, True)
    assert "Echoes are centred" in printed["timing-again"]
    assert "Passed" in printed["verify"]
    tuned = load_setup(tmp_path / "bench.toml")
    assert (begun[0].rf.pulse_length_us, begun[0].receiver.phase_deg) == (5.5, 293)
    assert tuned.rf.pulse_length_us == pytest.approx(5, abs=0.11)
    assert tuned.receiver.phase_deg % 360 == pytest.approx(226, abs=3)
    assert tuned.magnet.checked_gradient_t_per_m == pytest.approx(7.516 / 1.03, rel=0.005)

    Path("bench.toml").rename("rehearsed.toml")  # a real bench begins with the same values
    assert tieta(*begin).code == 0
    assert load_setup(tmp_path / "bench.toml").rf == begun[0].rf

    periods_us = 1e6 * np.diff([start_s for _, start_s in scans])
    rf_us = np.array([sum(pulse.length_us for pulse in scan.pulses) for scan, _ in scans[:-1]])
    assert 0.001 < (rf_us / periods_us).max() <= 0.0016 * (1 + 1e-6)
    for scan, _ in scans:
        ends_us = np.array([pulse.start_us + pulse.length_us for pulse in scan.pulses])
        opens_us = np.array([window.start_us for window in scan.windows])
        assert (opens_us - ends_us[np.searchsorted(ends_us, opens_us) - 1]).min() > 17 - 0.03


def test_a_deep_slices_head_is_imitated_and_is_the_same_after_a_restart(tmp_path):
    file, path = tmp_path / "head.par", tmp_path / "bench.toml"
    deep = {"pulseLength": 36, "echoTime0": 125, "b1Freq": 13.5}
    file.write_text(format_par(STALE_PROBE_HEAD | deep), newline="")
    begun = setup_from_probe_head(file).setup
    with emulator_service.served_emulator("water", None, begun) as bench:
        path.write_text(format_toml(bench.setup.changed(kea={"silence_timeout_s": 0.1})), "utf-8")
        head = bench.hardware.spectrometer.probe
    assert (head.frequency_mhz, head.tuned_amplitudes_db(36 / 1.1)) == (13.5, (-7, 0))
    with emulator_service.served_emulator("water", path, begun) as bench:
        assert (bench.hardware.spectrometer.probe, bench.setup.rf) == (head, begun.rf)
    with pytest.raises(InputError, match="begun from a probe-head file"):
        emulator_service.served_emulator("water", path, None).__enter__()


def test_values_off_the_raster_are_copied_and_named(tmp_path):
    file = tmp_path / "head.par"
    odd = {"pulseLength": 5.25, "echoShift": 0.333}
    file.write_text(format_par(STALE_PROBE_HEAD | odd), newline="")
    begun = setup_from_probe_head(file)
    length, shift = (notice for notice in begun.notices if notice.code == "value-off-raster")
    assert (begun.setup.rf.pulse_length_us, begun.setup.receiver.echo_shift_us) == (5.25, 0.333)
    assert re.search(r"rf.pulse_length_us = 5.25 .* to 5.2[46] ", length)
    assert re.search(r"receiver.echo_shift_us = 0.333 .* to 0.34 ", shift)
