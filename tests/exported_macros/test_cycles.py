"""A cycle of steps, through the exported macros: as a job, and by hand."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.timeline import macro_timeline
from hardware_sim.prospa_pc import HandOver
from instrument.bench.drivers.kea import Kea
from instrument.bench.drivers.kea_verify import find_defects
from sequences.bench_setup import Timing
from sequences.errors import DeviceError, InputError
from sequences.prospa.binary import read_array
from sequences.prospa.cycle_file import read_cycle
from sequences.prospa.export import export_files
from sequences.prospa.par import read_par
from sequences.protocol import load_protocol

TARGETS = ["prospa3", "expert-dsp", "expert-fx3"]
FROZEN = Path(__file__).parents[1] / "frozen" / "cycle-v2"
CYCLE = load_protocol(FROZEN / "protocol.toml")
# By hand from that file: each step's recovery, heights with the readout's, scans and period.
STEPS = [
    (30_500, [49], 1, 0.204),
    (12_345_678, [63, 105.02, 77] + 12 * [30], 2, 12.370),
    (300_000, [334] + 3 * [40.02], 4, 0.554),
]
SCANS = [step for step in STEPS for _ in range(step[2])]


def numbered_signal(scan, start_s):
    """Each point is its echo's number, plus i times its own, in the phase of the excitation."""
    echo, point = np.mgrid[1 : len(scan.windows) + 1, : scan.windows[0].points]
    return (echo + 1j * point).ravel() * np.exp(-1j * np.radians(scan.pulses[0].phase_deg))


def assert_timed_as_written(scans, shift_us, tolerance_us=0.0101):
    for (scan, _), (recovery_us, heights_us, *_) in zip(scans, SCANS, strict=True):
        excitations_us = np.cumsum([0, 1600, 800.02, 400, recovery_us])
        echoes_us = excitations_us[-1] + 2 * np.cumsum(heights_us)
        origin_us = scan.pulses[0].start_us
        np.testing.assert_allclose(
            [pulse.start_us - origin_us for pulse in scan.pulses],
            [*excitations_us, *(echoes_us - heights_us)],
            rtol=0,
            atol=tolerance_us,
        )
        centres_us = [window.start_us + 2 - (origin_us + 1) for window in scan.windows]
        np.testing.assert_allclose(centres_us, echoes_us + shift_us, rtol=0, atol=tolerance_us)
        assert len({pulse.amplitude_fraction for pulse in scan.pulses[:5]}) == 1


def assert_saved_whole(folder):
    echoes = np.array([1, 1, 2, 3, 5.5, 9.5, 13.5, 1, 3])  # blocks are the means of their numbers
    expected = echoes[:, None] + 1j * np.arange(4)
    np.testing.assert_allclose(read_array(folder / "data.2d").values, expected, atol=1e-5)
    assert read_cycle((folder / "cycle.lst").read_text(), "It") == CYCLE.cycle


def periods_s(scans):
    return np.diff([start_s for _, start_s in scans])


@pytest.mark.parametrize("target", TARGETS)
def test_a_job_plays_every_step_and_averages_the_blocks(serve, target):
    served, progress = serve(target), []
    served._play = numbered_signal
    served.kea.submit("cycle", CYCLE)
    assert_saved_whole(served.kea.wait("cycle", progress.append))
    assert_timed_as_written(served.scans, served.bench.setup.receiver.echo_shift_us)
    np.testing.assert_allclose(periods_s(served.scans), [s[3] for s in SCANS[:-1]], atol=0.002)
    assert (progress[-1], served.prospa.warnings) == (7, [])
    assert served.measure()  # a train still plays afterwards, without a comb
    assert len(served.scans[-1][0].pulses) == 4


@pytest.mark.parametrize("target", TARGETS)
def test_run_plays_a_whole_cycle_by_hand(install, bench_setup, target):
    operator = install(target, CYCLE, spins=False, sample_name="yeast")
    operator._play = numbered_signal
    operator.during[2] = operator.prospa.window.press_finish
    assert "saved repetition 1 of yeast" in operator.run()
    (folder,) = (operator.data / "yeast").iterdir()
    assert_saved_whole(folder)
    assert_timed_as_written(operator.scans, 0)
    np.testing.assert_allclose(periods_s(operator.scans), [s[3] for s in SCANS[:-1]], atol=0.002)
    setup = bench_setup.changed(simulated=True, kea={"target": target})
    assert find_defects(folder, CYCLE, setup) == []
    assert (read_par(folder / "acqu.par")["sampleName"], operator.prospa.warnings) == ("yeast", [])

    own = operator.menu / "Tieta"
    first = macro_timeline(own / "Tieta_pp.mac", own / "TietaDefault.par", target)
    assert first.window_centres_us == pytest.approx([2800.02 + 30_500 + 98])


@pytest.mark.parametrize("target", ["prospa3", "expert-fx3"])
def test_the_setups_timing_holds_in_a_comb_too(serve, target):
    timing = Timing(
        pulse_tail_us=0.3, table_delay_overhead_us=0.5, index_step_us=0.2,
        loop_entry_us=0.14, loop_pass_us=0.1,
    )  # fmt: skip
    served = serve(target, true_timing=timing)
    served.kea = Kea(served.bench.setup.changed(timing=timing.model_dump()))
    served.measure(CYCLE)
    assert_timed_as_written(served.scans, served.bench.setup.receiver.echo_shift_us, 0.0201)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("scan", [2, 3], ids=["within a step", "between steps"])
def test_abort_by_hand_ends_the_cycle_and_saves_nothing(install, target, scan):
    operator = install(target, CYCLE, spins=False)
    operator.during[scan] = operator.prospa.window.press_abort
    assert "stopped" in operator.run()
    assert len(operator.scans) == scan
    assert not list(operator.data.rglob("data.2d"))


@pytest.mark.parametrize("lacks", ["nothing", "wvEnableMode", "disableButtons"])
def test_v322_keeps_run_disabled_and_abort_alive_all_through_a_cycle(install, lacks):
    def refuse(name, _):
        if name.endswith(lacks):
            raise MacroError("no such procedure")

    operator = install(protocol=CYCLE, spins=False)
    window, enabled = operator.prospa.window, []
    operator.prospa.before_command = refuse
    if lacks == "wvEnableMode":
        window.lack_enable_mode()
    before = window.enable_mode
    operator.during = dict.fromkeys(range(1, 6), lambda: enabled.append(window.run_is_enabled))
    operator.during[6] = window.press_abort
    assert "stopped" in operator.run()
    assert (enabled, len(operator.scans), window.enable_mode) == (5 * [False], 6, before)


def test_the_next_run_frees_the_buttons_that_escape_left_held(install):
    operator = install(protocol=CYCLE, spins=False)
    operator.during[2] = operator.prospa.stop
    operator.run()
    assert operator.prospa.window.enable_mode == "disable"
    assert "saved repetition 1" in operator.run()
    assert operator.prospa.window.enable_mode == "enable"


@pytest.mark.parametrize("target", TARGETS)
def test_abort_is_heard_in_a_long_rest(install, target):
    steps = [step | {"rest_ms": 60_000} for step in CYCLE.model_dump()["cycle"]["steps"]]
    operator = install(target, CYCLE.changed(cycle={"steps": steps}), spins=False)
    waits = ("pause", "keaRun:checkTimeAndAbort")
    press = operator.prospa.window.press_abort
    operator.prospa.before_command = lambda name, _: name in waits and press()
    assert "stopped" in operator.run()
    assert len(operator.scans) == 1


@pytest.mark.parametrize("target", TARGETS)
def test_the_instructions_name_escape(target):
    by_hand = export_files(CYCLE, target)["INSTALL.txt"].partition(b"LET TIETA DRIVE")[0]
    assert b"press Escape" in by_hand


def test_each_step_meets_the_duty_limit_typed_in_the_window_before_its_rf(install):
    """The steps take 12, 40 and 18 µs of RF. The last is made the hardest here."""
    steps = list(CYCLE.model_dump()["cycle"]["steps"])
    steps[2] |= {"recovery_ms": 100, "rest_ms": 0}
    operator = install(protocol=CYCLE.changed(cycle={"steps": steps}), spins=False)
    assert "above the limit of 0.0001 (step 3)" in operator.run(maxDutyCycle=1e-4)
    assert len(operator.scans) == 3


def test_a_slow_pc_lengthens_the_cycle_but_no_recovery(serve):
    served = serve()
    served.bench.prospa.hand_over = HandOver(scan_s=0.3, step_s=0.5, job_s=7)
    served.measure(CYCLE)
    served.measure(CYCLE)
    assert_timed_as_written(served.scans[7:], served.bench.setup.receiver.echo_shift_us)
    # Scans take 33, 12,350 and 304 ms; every loss here is longer than the rest that could hide it.
    expected_s = np.array([0.033 + 0.5, 12.35, 12.35 + 0.5, 0.304, 0.304, 0.304, 0.304 + 7.5]) + 0.3
    np.testing.assert_allclose(periods_s(served.scans[:8]), expected_s, atol=0.003)


def test_a_fault_in_a_later_step_fails_the_job_and_names_the_step(serve):
    served = serve("expert-dsp")
    served.bench.faults.usb_fault(after_scans=4)
    with pytest.raises(DeviceError, match=r"USB link.*\(step 3\)"):
        served.measure(CYCLE)
    assert served.measure(CYCLE)


def test_the_data_of_another_cycle_fail_their_check(serve):
    served = serve()
    folder = served.measure(CYCLE)
    other = CYCLE.changed(cycle={"saturation_gaps_us": [1600, 800, 400]})
    assert find_defects(folder, other, served.bench.setup) == [
        "cycle.lst does not hold the times of this protocol"
    ]


def test_the_frozen_cycle_opens_whole():
    stored = tomllib.loads((FROZEN / "protocol.toml").read_text("utf-8"))
    assert CYCLE.model_dump(mode="json", exclude_none=True) == stored
    assert_saved_whole(FROZEN / "by-hand")


@pytest.mark.parametrize(
    "damage", [lambda t: t[:-9], lambda t: t + "1", lambda t: "nan " + t, lambda t: ""]
)
def test_a_damaged_list_of_steps_is_refused(damage):
    text = (FROZEN / "by-hand" / "cycle.lst").read_text()
    with pytest.raises(InputError, match="not the whole description"):
        read_cycle(damage(text), "cycle.lst")


def test_the_spectrometer_hears_where_jobs_and_steps_begin(install, serve):
    operator, served = install(protocol=CYCLE, spins=False), serve()
    for coil, player, measure in (
        (operator, operator, operator.run),
        (served, served.bench.spectrometer, lambda: served.measure(CYCLE)),
    ):
        jobs, steps = [], []
        player.begin_job = lambda coil=coil, jobs=jobs: jobs.append(len(coil.scans))
        player.begin_step = lambda coil=coil, steps=steps: steps.append(len(coil.scans))
        measure()
        measure()
        assert (jobs, steps) == ([0, 7], [0, 1, 3, 7, 8, 10])
