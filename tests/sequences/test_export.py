"""The exported text: its form, the timeline that it plays, and users' text in it."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.timeline import macro_timeline
from hardware_sim.prospa_pc import ProspaPc
from instrument.bench.drivers.kea_verify import find_defects
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.kea_facts import PROCESSORS
from sequences.limits import LimitError
from sequences.overheads import processor_for, shortest_heights_us
from sequences.prospa.export import export_files
from sequences.prospa.par import parse_par
from sequences.protocol import Protocol, load_protocol

TARGETS = list(PROCESSORS)
PULSE_PROGRAM = "SG-TIETA/Tieta/Tieta_pp.mac"
DEFAULTS = "SG-TIETA/Tieta/TietaDefault.par"


def play(files, target):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        return macro_timeline(Path(folder, PULSE_PROGRAM), Path(folder, DEFAULTS), target)


def assert_plays_the_table(files, protocol, setup, target):
    table = compile_protocol(protocol, setup, target)
    timeline = play(files, target)
    assert not timeline.warnings
    pulse_errors = (timeline.pulse_centres_us - table.pulse_centres_us) / table.tick_us
    window_errors = (timeline.window_centres_us - table.window_centres_us) / table.tick_us
    assert np.abs(pulse_errors).max() <= 0.501
    assert np.abs(window_errors).max() <= 0.001
    refocusing = [pulse.kind == "refocusing" for pulse in table.pulses]
    assert np.ptp(pulse_errors[refocusing]) <= 0.001  # no drift


@st.composite
def playable(draw, target, any_timing=False):
    """A protocol on the raster, down to the shortest legal heights, and its setup."""
    processor = PROCESSORS[target]

    def time_us(low_us, high_us):
        bounds = (round(bound_us / processor.tick_us) for bound_us in (low_us, high_us))
        return st.integers(*bounds).map(lambda ticks: round(ticks * processor.tick_us, 2))

    pulse_us = draw(time_us(0.5, 5))
    dwell_us = draw(st.sampled_from([0.5, 1, 2, 5]))
    overhead_us = st.integers(-10, 100).map(lambda steps: steps / 50)
    timing = st.fixed_dictionaries(
        dict.fromkeys(("pulse_tail_us", "table_delay_overhead_us", "loop_pass_us"), overhead_us)
        | dict.fromkeys(("index_step_us", "loop_entry_us"), overhead_us.map(lambda us: us / 2))
        | {"extra_acquire_us": overhead_us.map(abs)}
    )
    setup = Setup(
        timing=draw(timing) if any_timing else {},
        kea={"job_folder": "C:\\Jobs"},
        rf={
            "frequency_mhz": 13.79,
            "pulse_length_us": pulse_us,
            "amplitude_90_db": -22,
            "amplitude_180_db": -16,
            "max_amplitude_db": -10,
            "max_duty_cycle": 0.1,
        },
        receiver={"echo_shift_us": draw(time_us(-20, 20))},
    )
    protocol = Protocol().changed(
        pulses={"length_us": pulse_us},
        acquisition={
            "dwell_us": dwell_us,
            "window_us": dwell_us * draw(st.sampled_from([4, 8, 32])),
            "repetition_time_ms": 200_000,
        },
    )
    least_us = max(*shortest_heights_us(protocol, setup, processor_for(setup, target)), 13)
    longest_us = 4000 if target == "expert-fx3" else 40_000  # an FX3 limits the table's sum
    height = time_us(least_us, draw(st.sampled_from([least_us + 1, 1000, longest_us])))
    saturation = st.fixed_dictionaries(
        {"height_us": height, "recovery_ms": st.integers(1000, 20_000_000).map(lambda us: us / 1e3)}
    )
    return setup, Protocol(
        sequence={"heights_us": draw(st.lists(height, min_size=1, max_size=40))},
        pulses=protocol.pulses,
        acquisition=protocol.acquisition,
        saturation=draw(st.none() | saturation),
    )


@pytest.mark.parametrize("target", TARGETS)
@given(data=st.data())
def test_the_text_plays_the_pulse_table(target, data):
    setup, protocol = data.draw(playable(target))
    assert_plays_the_table(export_files(protocol, target, setup), protocol, setup, target)


class SilentProbe:
    def play(self, scan, start_s):
        self.scan = scan
        return np.zeros(sum(window.points for window in scan.windows), complex)


@pytest.mark.parametrize("target", TARGETS)
@settings(max_examples=12)
@given(data=st.data())
def test_the_macros_play_and_record_whatever_the_compiler_accepts(target, data):
    """On a Kea whose commands take what the setup says, usual or not."""
    setup, protocol = data.draw(playable(target, any_timing=True))
    probe = SilentProbe()
    setup = setup.changed(simulated=True, kea={"target": target})
    protocol = protocol.changed(acquisition={"scans": 1})
    with tempfile.TemporaryDirectory() as folder:
        pc = ProspaPc(target, Path(folder), probe, EmulatorClock())
        pc.install(export_files(protocol, target, setup))
        pc.set_true_timing(setup.timing)
        typed = [f'outputFolder = "{Path(folder).as_posix()}"']
        pc.application.run_experiment(pc.macro_folder / "SG-TIETA", "Tieta", typed)
        assert "saved repetition 1" in pc.application.printed
        assert find_defects(Path(folder, "Sample", "1"), protocol, setup) == []
    table, first_us = compile_protocol(protocol, setup), probe.scan.pulses[0].start_us
    for played, planned in ((probe.scan.pulses, table.pulses), (probe.scan.windows, table.windows)):
        played_ticks = [(event.start_us - first_us) / table.tick_us for event in played]
        np.testing.assert_allclose(
            played_ticks, [event.start_ticks for event in planned], rtol=0, atol=1.001
        )


@pytest.mark.parametrize("target", TARGETS)
def test_a_long_train_does_not_drift(target):
    protocol = Protocol(sequence={"echo_time_us": 100.04, "echoes": 2000})
    timeline = play(export_files(protocol, target), target)
    assert timeline.window_centres_us[-1] == pytest.approx(200_080, abs=1e-4)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("sound", "broken"),
    [
        (rb"own' - costBefore", rb"own' - costBefore + 1"),
        (rb"own' - costAfter", rb"own' - costAfter - 1"),
        (rb"\] - costFirst", rb"] - costFirst + 2"),
        (rb"- echoShift - rxLat", rb"- echoShift + rxLat"),
        (rb"rest\*", rb"2 + rest*"),
        (rb"(?=acquire\()", rb"delay(0.3)\r\n"),
    ],
)
def test_one_broken_delay_is_noticed(target, sound, broken):
    protocol = Protocol(saturation={"recovery_ms": 10})
    files = export_files(protocol, target)
    assert_plays_the_table(files, protocol, None, target)
    files[PULSE_PROGRAM], count = re.subn(sound, broken, files[PULSE_PROGRAM])
    assert count
    with pytest.raises(AssertionError):
        assert_plays_the_table(files, protocol, None, target)


@pytest.mark.parametrize("target", TARGETS)
def test_macros_are_ascii_with_crlf_and_alike_for_every_protocol(target):
    paper = export_files(load_protocol("paper"), target)
    cpmg = export_files(
        Protocol(name='a "$b$"', sequence={"echo_time_us": 90, "echoes": 3}), target
    )
    for name, content in paper.items():
        if name.endswith((".mac", ".par", ".txt")):
            assert content.isascii()
            assert content.count(b"\n") == content.count(b"\r\n")
        if name.endswith(".mac"):
            assert cpmg[name] == content
            assert b"message(" not in content
            assert not re.search(rb'(?m)^[^"\n]*#.*"', content), "a quote in a comment"


@pytest.mark.parametrize(
    ("target", "main", "markers"),
    [
        ("prospa3", "SG-TIETA/Tieta.mac", [b"U.I. V3", b"endproc(n)\r\n", b'endproc("execpp")']),
        ("expert-dsp", "SG-TIETA/Tieta/Tieta.mac", [b"U.I. V5", b"endproc(seqInfo)\r\n"]),
        ("expert-fx3", "SG-TIETA/Tieta/Tieta.mac", [b"U.I. V5", b"endproc(seqInfo)\r\n"]),
    ],
)
def test_each_compiler_finds_its_files_and_markers(target, main, markers):
    files = export_files(Protocol(), target)
    assert all(files[main].count(marker) == 1 for marker in markers)
    assert ("SG-TIETA/Tieta/Tieta_interface.mac" in files) == (target != "prospa3")
    header = files[PULSE_PROGRAM].split(b"procedure")[0]
    assert not re.search(rb"ppName|relationships|phaseList|variables|lst", header)


def test_without_a_setup_the_rf_is_off():
    files = export_files(Protocol(), "prospa3")
    assert {pulse.amplitude_fraction for pulse in play(files, "prospa3").scan.pulses} == {0}
    defaults = parse_par(files[DEFAULTS].decode())
    assert (defaults["tietaFreq"], defaults["tietaMaxDuty"]) == (0, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('a"); exit(); pr("', "end Prospa's string"),
        ("a$exit()$", "start a Prospa expression"),
        ("a\nexit()", "control character"),
        ("levure séchée", "not ASCII"),
        ("a" * 200, "longer than"),
    ],
)
def test_text_that_could_not_stay_text_is_refused(bench_setup, text, cause):
    with pytest.raises(InputError, match=f"(?s)sample name.*{cause}"):
        export_files(Protocol(), "prospa3", sample_name=text)
    with pytest.raises(InputError, match=f"(?s)job folder.*{cause}"):
        export_files(Protocol(), "prospa3", bench_setup.changed(kea={"prospa_job_folder": text}))


@pytest.mark.parametrize("name", ["a\\new", "a/b", "..", " a", ""])
def test_a_sample_name_must_name_one_folder(name):
    with pytest.raises(InputError, match="sample name"):
        export_files(Protocol(), "prospa3", sample_name=name)


def test_backslashes_in_the_job_folder_are_doubled(bench_setup):
    setup = bench_setup.changed(kea={"prospa_job_folder": "\\\\nas\\runs #1\\tieta"})
    server = export_files(Protocol(), "prospa3", setup)["SG-TIETA/TietaServer.mac"]
    assert rb'cd("\\\\nas\\runs #1\\tieta")' in server


def test_a_height_that_a_float_cannot_hold_is_refused():
    protocol = Protocol(sequence={"heights_us": [300_000.02]})
    with pytest.raises(LimitError, match=r"32-bit.*nearest legal value is 300000"):
        export_files(protocol, "prospa3")
