"""Steps that store along z, through the exported macros: as a job, and by hand."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from hardware_sim.prospa.timeline import macro_timeline
from instrument.bench.drivers.kea import Kea
from instrument.bench.drivers.kea_verify import find_defects
from sequences.bench_setup import Timing
from sequences.errors import DeviceError
from sequences.prospa.binary import read_array
from sequences.prospa.cycle_file import read_cycle
from sequences.prospa.export import export_files
from sequences.prospa.par import read_par
from sequences.protocol import Protocol, load_protocol

TARGETS = ["prospa3", "expert-dsp", "expert-fx3"]
FROZEN = Path(__file__).parents[1] / "frozen" / "storage-v3"
CYCLE = load_protocol(FROZEN / "protocol.toml")
# The published phases in quarter turns: a row for each scan, and a column for each of the first
# 90°, first 180°, storing 90°, recalling 90°, second 180° and readout pulses.
PHASES = ["010011", "230011", "012011", "232011", "010231", "230231", "012231", "232231"]
COMB_US = [0, 1600, 800.02, 400]
# By hand from that file, for its steps that store: the gaps from the comb's last pulse to each
# later one, and those from the second 180° pulse to each window.
GAPS_US = {
    0: ([300_500, 200, 200, 200, 735.02, 765.02, 60, 60, 60], [735.02, 60, 60, 60, 60]),
    12: ([1_200_000, 593, 593, 1_500_001, 581, 621.02, 80.04, 80.04], [581, 80.04, 80.04, 80.04]),
}


def numbered_signal(scan, start_s):
    """Each point is its window's number, in the sign that the 90° pulses give the direct echo."""
    after_comb = scan.pulses[len(COMB_US) :]
    level = after_comb[0].amplitude_fraction
    nineties = [pulse.phase_deg for pulse in after_comb if pulse.amplitude_fraction == level]
    sign = np.prod(np.cos(np.radians(nineties))) * (-1 if len(nineties) == 3 else 1)
    return complex(sign) * np.arange(1, len(scan.windows) + 1).repeat(scan.windows[0].points)


def assert_played_as_written(scans, shift_us, tolerance_us=0.0101):
    assert len(scans) == 20
    for first, (pulse_gaps_us, window_gaps_us) in GAPS_US.items():
        for (scan, _), phases in zip(scans[first : first + 8], PHASES, strict=True):
            starts_us = np.array([pulse.start_us for pulse in scan.pulses])
            gaps_us = np.array([*COMB_US[1:], *pulse_gaps_us])
            rounded_us = 2**-24 * gaps_us  # what a 32-bit float loses of a long wait
            assert (np.abs(np.diff(starts_us) - gaps_us) <= tolerance_us + rounded_us).all()
            centres_us = [window.start_us + 2 - (starts_us[8] + 1) for window in scan.windows]
            expected_us = np.cumsum(window_gaps_us) + shift_us
            np.testing.assert_allclose(centres_us, expected_us, rtol=0, atol=tolerance_us)
            turns = "".join(f"{pulse.phase_deg / 90:.0f}" for pulse in scan.pulses[4:])
            assert turns == phases.ljust(len(turns), "1")
            levels = np.array([pulse.amplitude_fraction for pulse in scan.pulses])
            assert np.flatnonzero(levels < 0.6 * levels.max()).tolist() == [0, 1, 2, 3, 4, 6, 7]
            assert levels.min() > 0


def assert_saved_whole(folder):
    rows = np.array([1, 2.5, 4.5, 1, 2, 3, 4.5, 1, 3])  # blocks are the means of their numbers
    np.testing.assert_allclose(read_array(folder / "data.2d").values.T, [rows] * 4, atol=1e-5)
    assert read_cycle((folder / "cycle.lst").read_text(), "It") == CYCLE.cycle
    assert read_par(folder / "acqu.par")["tietaVersion"] == 2


def relative(scan):
    origin_us = scan.pulses[0].start_us
    pulses = [(p.start_us - origin_us, p.amplitude_fraction, p.phase_deg) for p in scan.pulses]
    return [*np.ravel(pulses), *(window.start_us - origin_us for window in scan.windows)]


@pytest.mark.parametrize("target", TARGETS)
def test_a_job_needs_the_storing_macros_which_play_all_else_as_before(serve, target):
    served = serve(target)
    saturated = Protocol().changed(saturation={"recovery_ms": 400}, acquisition={"scans": 2})
    plain = CYCLE.changed(cycle={"steps": CYCLE.steps[1:2]})
    served.measure(saturated)
    served.measure(plain)
    with pytest.raises(DeviceError, match="stores along z, and the macros installed"):
        served.measure(CYCLE)
    before, served.scans = served.scans, []
    assert len(before) == 6

    served.bench.install_storing_macros()
    served._play = numbered_signal
    assert_saved_whole(served.measure(CYCLE))
    assert_played_as_written(served.scans, served.bench.setup.receiver.echo_shift_us)
    served.measure(saturated)
    served.measure(plain)
    after = served.scans[20:] + served.scans[8:12]
    for (old, _), (new, _) in zip(before + before[2:], after, strict=True):
        assert relative(new) == pytest.approx(relative(old), abs=1e-6)


@pytest.mark.parametrize("target", TARGETS)
def test_run_plays_it_by_hand(install, bench_setup, target):
    operator = install(target, CYCLE, spins=False)
    operator._play = numbered_signal
    assert "saved repetition 1" in operator.run()
    (folder,) = (operator.data / "Sample").iterdir()
    assert_saved_whole(folder)
    assert_played_as_written(operator.scans, 0)
    setup = bench_setup.changed(simulated=True, kea={"target": target})
    assert find_defects(folder, CYCLE, setup) == []
    assert all("a loop of no passes" in each for each in operator.prospa.warnings)
    assert bool(operator.prospa.warnings) == (target == "prospa3")

    own = operator.menu / "Tieta"
    first = macro_timeline(own / "Tieta_pp.mac", own / "TietaDefault.par", target)
    assert first.window_centres_us[0] == pytest.approx(2800.02 + 300_500 + 600 + 1470.04, abs=0.02)


@pytest.mark.parametrize("target", ["prospa3", "expert-fx3"])
def test_the_setups_timing_holds_around_a_storage_too(serve, target):
    timing = Timing(
        pulse_tail_us=0.3, table_delay_overhead_us=0.5, index_step_us=0.2,
        loop_entry_us=0.14, loop_pass_us=0.1,
    )  # fmt: skip
    served = serve(target, true_timing=timing)
    served.bench.install_storing_macros()
    served.kea = Kea(served.bench.setup.changed(timing=timing.model_dump()))
    served.measure(CYCLE)
    assert_played_as_written(served.scans, served.bench.setup.receiver.echo_shift_us, 0.0201)


def test_the_duty_limit_in_the_window_counts_the_storing_pulses(install):
    """The first step has 13 pulses of 2 µs in 326 ms, and would have 10 without storage."""
    operator = install(protocol=CYCLE, spins=False)
    assert "above the limit of 7.9e-05" in operator.run(maxDutyCycle=7.9e-5).replace("-005", "-05")
    assert not operator.scans


def test_macros_that_cannot_store_refuse_its_file_before_any_rf(install):
    operator = install(spins=False)
    files = export_files(CYCLE, "prospa3")
    (name,) = (name for name in files if name.endswith(".1d"))
    (operator.pc.macro_folder / name).write_bytes(files[name])
    printed = operator.run(heightsFile=f'"{Path(name).name}"', nrEchoes=7, recoveryTime=300.5)
    assert "too short" in printed
    assert not operator.scans


@pytest.mark.parametrize("target", TARGETS)
def test_a_protocol_that_does_not_store_has_no_word_of_it_in_its_files(target):
    plain = load_protocol("one-minute")
    texts = [*export_files(plain, target).values(), plain.model_dump_json().encode()]
    assert plain.format_version == 2
    assert not any(b"stor" in text.lower() for text in texts)


def test_the_frozen_protocol_and_folder_open_whole():
    stored = tomllib.loads((FROZEN / "protocol.toml").read_text("utf-8"))
    assert CYCLE.model_dump(mode="json", exclude_none=True) == stored
    assert_saved_whole(FROZEN / "by-hand")
