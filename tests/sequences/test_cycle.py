"""A cycle as a protocol: its form, its layout, its pulse table and its limits."""

import pytest

from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.kea_facts import PROCESSORS
from sequences.limits import duty_cycle, find_faults, setup_warnings
from sequences.protocol import Protocol, load_protocol
from sequences.user_files.toml_files import format_toml, parse_toml

READOUT = {"echoes": 100, "spacing_us": 60, "echoes_per_block": 25}


def cycle(gaps_us=(2000, 1000), **second):
    steps = [
        {"heights_us": [50], "recovery_ms": 1000, "discard": True},
        {"heights_us": [60, 140], "recovery_ms": 200, "scans": 4, "readout": READOUT} | second,
    ]
    return Protocol.from_mapping({"cycle": {"saturation_gaps_us": gaps_us, "steps": steps}}, "It")


def test_layout_duration_and_duty():
    protocol = cycle()
    rows = [(each.echoes, each.readout) for each in protocol.layout]
    assert rows == [(slice(0, 1), slice(1, 1)), (slice(1, 3), slice(3, 7))]
    assert (protocol.data_shape, protocol.scans) == ((7, 32), 6)
    # Comb, recovery, echoes and rest, to the next ms: 3 + 1000 + 0.1 + 20, and 3 + 200 + 6.4 + 20.
    assert protocol.duration_s == pytest.approx(2 * 1.024 + 4 * 0.230)
    assert duty_cycle(protocol) == pytest.approx((3 + 1 + 102) * 2 / 230_000)
    assert protocol.steps[1].readout.edges_ms == pytest.approx([0.03, 1.53, 3.03, 4.53, 6.03])


def test_a_train_is_one_step_after_its_saturating_echoes():
    (rows,) = Protocol(saturation={"recovery_ms": 50}).layout
    assert (rows.echoes, rows.step.recovery_ms, rows.step.scans) == (slice(20, 40), 50, 32)


def test_each_form_keeps_its_version_and_its_own_keys():
    assert (Protocol().format_version, cycle().format_version) == (1, 2)
    assert "cycle" not in Protocol().model_dump()
    assert parse_toml(format_toml(cycle()), Protocol, "It") == cycle()
    with pytest.raises(InputError, match="needs a single train"):
        _ = cycle().heights_us


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cycle().changed(acquisition={"scans": 4}), "acquisition.scans cannot be given"),
        (lambda: cycle().changed(sequence={"tau_us": 60}), "sequence cannot be given"),
        (lambda: cycle().changed(format_version=1), "needs format_version = 2"),
        (lambda: cycle(discard=True), "every step is discarded"),
        (lambda: cycle(readout=READOUT | {"echoes": 101}), "whole blocks of 25"),
        (lambda: cycle(recovery=1), "nearest is cycle.steps.recovery_ms"),
        (lambda: cycle(heights_us=[50] * 10**5, readout=READOUT | {"echoes": 10**5}), "200,000"),
    ],
)
def test_a_contradiction_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_table_has_each_steps_first_scan_at_its_time():
    table = compile_protocol(cycle())
    first, second = table.steps
    assert first.pulse_centres_us.tolist() == [0, 2000, 3000, 1_003_000, 1_003_050]
    assert second.window_centres_us[[0, 1, 2, -1]].tolist() == [203_120, 203_400, 203_460, 209_400]
    assert table.pulse_centres_us[5] == 2 * 1_024_000


@pytest.mark.parametrize(
    ("changes", "kind", "setting"),
    [
        ({"heights_us": [60, 10]}, "overlap", "step 2, height 2 (µs)"),
        ({"heights_us": [60.01]}, "raster", "step 2, height 1 (µs)"),
        ({"readout": READOUT | {"spacing_us": 30}}, "overlap", "step 2, readout.spacing_us"),
        ({"readout": READOUT | {"spacing_us": 60.02}}, "raster", "step 2, readout.spacing_us"),
        ({"readout": READOUT | {"echoes": 2000}}, "memory", "step 2, number of echoes"),
        ({"recovery_ms": 0.5}, "range", "step 2, recovery_ms"),
        ({"recovery_ms": 1, "rest_ms": 0}, "range", "step 2, rest_ms"),
        ({"recovery_ms": 200.0005}, "raster", "step 2, recovery_ms"),
        ({"rest_ms": 20.005}, "raster", "step 2, rest_ms"),
        ({"gaps_us": [2000, 1000.01]}, "raster", "cycle.saturation_gaps_us, entry 2"),
        ({"scans": 0}, "range", "step 2, scans"),
        ({"gaps_us": [2000, 40]}, "range", "cycle.saturation_gaps_us, entry 2"),
    ],
)
def test_a_fault_names_its_step(changes, kind, setting):
    assert [(f.kind, f.setting) for f in find_faults(cycle(**changes))] == [(kind, setting)]


def faults_of(steps, gaps_us=(6000,), pulse_us=2):
    sections = {"saturation_gaps_us": gaps_us, "steps": steps}
    faults = find_faults(Protocol(cycle=sections, pulses={"length_us": pulse_us}))
    return [(fault.kind, fault.setting, fault.nearest_legal) for fault in faults]


@pytest.mark.parametrize(("spacing_us", "gaps_us"), [(200, (6000,)), (1000, (250, 150))])
def test_rf_takes_at_most_a_fifth_of_a_readout_and_of_a_comb(spacing_us, gaps_us):
    readout = {"echoes": 100, "spacing_us": spacing_us}
    steps = [{"heights_us": [500], "recovery_ms": 200, "readout": readout}]
    assert faults_of(steps, gaps_us, 40) == []
    assert faults_of(steps, gaps_us, 40.02) == [("duty-cycle", "pulses.length_us", 40)]


def test_a_recovery_outlasts_the_combs_last_pulse_and_half_of_the_excitation():
    """Two half pulses take 1 ms, and the pulse program 0.2 ms and a few µs."""
    step = {"heights_us": [5000], "recovery_ms": 1.25}
    assert faults_of([step], pulse_us=1000) == []
    (fault,) = faults_of([step | {"recovery_ms": 1.2}], pulse_us=1000)
    assert fault == ("overlap", "step 1, recovery_ms", pytest.approx(1.225, abs=0.025))


def test_a_repetition_holds_at_most_two_million_points():
    """That is 62,500 windows of 32 points, and each step here has 500."""
    step = {"heights_us": [50], "recovery_ms": 200}
    steps = [step | {"readout": {"echoes": 499, "spacing_us": 60}}] * 125
    assert faults_of(steps) == []
    assert faults_of([*steps, step]) == [("memory", "number of heights and readout blocks", 62_500)]


def test_the_duty_limit_holds_for_each_scan_and_not_for_their_mean(bench_setup):
    setup = bench_setup.changed(rf={"max_duty_cycle": 0.0005})  # the cycle's mean is 0.0003
    (fault,) = find_faults(cycle(), setup)
    # 212 µs of RF need 424 ms, of which the scan takes 209.4.
    assert (fault.setting, fault.nearest_legal) == ("step 2, rest_ms", 214)
    assert not find_faults(cycle(rest_ms=214), setup)
    assert find_faults(cycle(rest_ms=213), setup)


def test_no_window_opens_within_the_dead_time(bench_setup):
    """Half a pulse, 30 µs and half a window are 39 µs, less the windows' shift of 1."""
    setup = bench_setup.changed(rf={"dead_time_us": 30}, receiver={"echo_shift_us": 1})
    (in_train,) = find_faults(Protocol(sequence={"heights_us": [38, 37.98]}), setup)
    (in_readout,) = find_faults(cycle(), setup)
    assert (in_train.setting, in_train.nearest_legal) == ("height 2 (µs)", 38)
    assert (in_readout.setting, in_readout.nearest_legal) == ("step 2, readout.spacing_us", 76)


def test_a_duty_limit_above_the_vendors_is_warned_of(bench_setup):
    (notice,) = setup_warnings(bench_setup.changed(rf={"max_duty_cycle": 0.0031}))
    assert notice.code == "duty-limit-above-vendors"
    assert "0.16 % for a PM25 and 0.3 % for a PM5" in notice.text
    assert not setup_warnings(bench_setup.changed(rf={"max_duty_cycle": 0.003}))


@pytest.mark.parametrize("target", PROCESSORS)
def test_one_minute_fits_a_minute_and_the_vendors_duty_limit(bench_setup, target):
    protocol = load_protocol("one-minute")
    assert protocol.duration_s <= 64
    assert not find_faults(protocol, bench_setup.changed(rf={"max_duty_cycle": 0.0016}), target)
