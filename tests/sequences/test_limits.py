"""Each limit from both sides: the last legal value passes, and the next is refused alone.

Expected values are worked out by hand, in the comments. Unless a test says otherwise the bench is
a DSP Kea under Prospa V3.22, with 2 µs pulses and windows of 32 points of 0.5 µs.
"""

import pytest

from sequences.compiler import compile_protocol
from sequences.limits import Fault, LimitError, duty_cycle, find_faults
from sequences.protocol import Protocol

REPETITION = "acquisition.repetition_time_ms"
RECOVERY = "saturation.recovery_ms"


def found(setup=None, target=None, **sections):
    """Kind, setting, value and nearest legal value of each fault of a protocol."""
    faults = find_faults(Protocol(**sections), setup, target)
    assert all(fault.problem for fault in faults)
    return [(fault.kind, fault.setting, fault.value, fault.nearest_legal) for fault in faults]


def cpmg(echo_time_us, echoes):
    return {"echo_time_us": echo_time_us, "echoes": echoes}


def heights(*heights_us):
    return {"heights_us": heights_us}


@pytest.mark.parametrize(
    ("key", "legal", "refused"),
    [
        ("amplitude_90_db", -10, -9.9),  # the setup's limit is -10 dB
        ("amplitude_180_db", -10, -9.9),
        ("amplitude_90_db", -85, -85.1),
        ("amplitude_180_db", -85, -85.1),
        ("max_amplitude_db", 0, 0.1),
        ("frequency_mhz", 1, 0.99),
        ("frequency_mhz", 400, 400.01),
    ],
)
def test_rf_settings_stay_in_range(bench_setup, key, legal, refused):
    assert found(bench_setup.changed(rf={key: legal})) == []
    setup = bench_setup.changed(rf={key: refused})
    assert found(setup) == [("range", f"rf.{key}", refused, legal)]
    with pytest.raises(LimitError, match=key):
        compile_protocol(Protocol(), setup)


@pytest.mark.parametrize("key", ["amplitude_90_db", "amplitude_180_db"])
def test_a_limit_above_full_scale_allows_no_more_than_full_scale(bench_setup, key):
    setup = bench_setup.changed(rf={"max_amplitude_db": 6, key: 3})
    assert found(setup) == [("range", "rf.max_amplitude_db", 6, 0), ("range", f"rf.{key}", 3, 0)]


@pytest.mark.parametrize("length_us", [1.98, 2.02])
def test_a_pulse_must_have_the_length_that_was_tuned(bench_setup, length_us):
    faults = found(bench_setup, pulses={"length_us": length_us})
    assert faults == [("range", "pulses.length_us", length_us, 2)]


@pytest.mark.parametrize(("legal_us", "refused_us"), [(0.5, 0.48), (1000, 1000.02)])
def test_pulse_length_range(legal_us, refused_us):
    train = heights(5000)
    assert found(sequence=train, pulses={"length_us": legal_us}) == []
    faults = found(sequence=train, pulses={"length_us": refused_us})
    assert faults == [("range", "pulses.length_us", refused_us, legal_us)]


@pytest.mark.parametrize(
    ("sections", "legal_us", "refused_us", "nearest_us"),
    [
        ({"sequence": cpmg(60, 10)}, 12, 12.02, 12),  # a fifth of 60 µs
        ({"sequence": heights(30, 40, 80)}, 20, 20.02, 20),  # 3 pulses in 300 µs
        ({"sequence": cpmg(60.8, 1000)}, 12.16, 12.18, 12.1),  # the sum gathers float error
        ({"sequence": cpmg(63.2, 7)}, 12.64, 12.66, 12.6),
        # Whichever of the two trains is denser decides.
        ({"sequence": cpmg(400, 5), "saturation": {"recovery_ms": 5, "height_us": 35}}, 14, 15, 14),
        ({"sequence": cpmg(70, 5), "saturation": {"recovery_ms": 5, "height_us": 200}}, 14, 15, 14),
    ],
)
def test_rf_takes_at_most_a_fifth_of_a_train(sections, legal_us, refused_us, nearest_us):
    assert found(pulses={"length_us": legal_us}, **sections) == []
    faults = found(pulses={"length_us": refused_us}, **sections)
    assert faults == [("duty-cycle", "pulses.length_us", refused_us, nearest_us)]


@pytest.mark.parametrize(
    ("saturation", "limit", "least_ms"),
    [
        (None, 0.001, 200),  # 99 refocusing pulses and the excitation make 200 µs
        ({"recovery_ms": 5}, 0.001, 400),  # the saturating train doubles it
        (None, 0.00001, 20_000),
        (None, 0.0009, 223),  # 222.2 ms, rounded up
    ],
)
def test_rf_of_all_trains_stays_within_the_probes_duty_limit(
    bench_setup, saturation, limit, least_ms
):
    setup = bench_setup.changed(rf={"max_duty_cycle": limit})

    def at(repetition_ms):
        acquisition = {"repetition_time_ms": repetition_ms}
        return found(setup, sequence=cpmg(100, 99), saturation=saturation, acquisition=acquisition)

    assert at(least_ms) == []
    assert at(least_ms - 1) == [("duty-cycle", REPETITION, least_ms - 1, least_ms)]


def test_a_duty_fault_is_reported_beside_the_other_faults_of_its_setting(bench_setup):
    assert ("duty-cycle", "pulses.length_us", 2, 0.8) in found(sequence=heights(2))
    faults = found(bench_setup, acquisition={"repetition_time_ms": 1})  # 42 µs of RF, at 1 %
    assert faults == [("range", REPETITION, 1, 20), ("duty-cycle", REPETITION, 1, 5)]


def test_the_duty_cycle_is_rf_time_over_repetition_time(bench_setup):
    protocol = Protocol(sequence=cpmg(100, 99), acquisition={"repetition_time_ms": 50})
    assert duty_cycle(protocol) == pytest.approx(200 / 50_000)
    assert duty_cycle(protocol.changed(saturation={"recovery_ms": 5})) == pytest.approx(0.008)
    (fault,) = find_faults(protocol, bench_setup.changed(rf={"max_duty_cycle": 0.0025}))
    assert "would be 0.4 %, above the setup's limit of 0.25 %" in fault.problem


@pytest.mark.parametrize(
    ("sections", "least_ms"),
    [
        ({}, 20),  # the Kea's own floor: the paper's train takes 7.3 ms
        ({"sequence": heights(14_992, 15_000)}, 60),  # 59 984 µs and a window
        ({"sequence": heights(14_992.02, 15_000)}, 61),
        ({"sequence": cpmg(50, 999)}, 50),  # 49.966 ms
        # 2·(3000 + 1992) + 16 µs, 2·2·5000 µs of saturation, and the recovery
        ({"sequence": heights(3000, 1992), "saturation": {"height_us": 5000, "recovery_ms": 70}},
         100),
        ({"sequence": heights(3000, 1993), "saturation": {"height_us": 5000, "recovery_ms": 70}},
         101),
    ],
)  # fmt: skip
def test_a_scan_ends_before_the_next_begins(sections, least_ms):
    assert found(acquisition={"repetition_time_ms": least_ms}, **sections) == []
    faults = found(acquisition={"repetition_time_ms": least_ms - 1}, **sections)
    assert faults == [("range", REPETITION, least_ms - 1, least_ms)]


@pytest.mark.parametrize("repetition_ms", [0, -5])
def test_no_repetition_time_is_one_fault_and_no_division_by_zero(bench_setup, repetition_ms):
    faults = found(bench_setup, acquisition={"repetition_time_ms": repetition_ms})
    assert faults == [("range", REPETITION, repetition_ms, 20)]


@pytest.mark.parametrize(
    ("key", "legal", "refused"),
    [
        ("scans", 1, 0),
        ("scans", 1_000_000, 1_000_001),
        ("repetition_time_ms", 1e8, 1e8 + 1),
        ("window_us", 16, 17),  # 34 points
        ("window_us", 2, 1),  # 2 points
    ],
)
def test_acquisition_settings(key, legal, refused):
    assert found(acquisition={key: legal}) == []
    assert found(acquisition={key: refused}) == [("range", f"acquisition.{key}", refused, legal)]


def test_dwell_time_and_gain_are_on_the_keas_menus(bench_setup):
    faults = found(acquisition={"dwell_us": 0.8, "window_us": 12.8})
    assert faults == [("range", "acquisition.dwell_us", 0.8, 1)]
    faults = found(bench_setup.changed(receiver={"gain_db": 30}))  # -20, -17, ... 28, 31
    assert faults == [("range", "receiver.gain_db", 30, 31)]


def test_heights_leave_room_for_the_window():
    # Pulse to echo: half a pulse, an index step, half the window less rxLat, the shortest delay:
    # 1 + 0.13 + 7.76 + 1 = 9.89. Echo to pulse: the rest of `acquire`, an index step, pgo, half a
    # pulse, the shortest delay: 16.76 + 0.13 + 1.5 + 1 + 1 = 20.39. Both go up to a tick.
    assert found(sequence=heights(9.9, 20.4)) == []
    assert found(sequence=heights(9.88, 20.38)) == [
        ("overlap", "height 1 (µs)", 9.88, 9.9),
        ("overlap", "height 2 (µs)", 20.38, 20.4),
    ]
    assert found(saturation={"recovery_ms": 5, "height_us": 20.4}) == []
    faults = found(saturation={"recovery_ms": 5, "height_us": 20.38})
    assert faults == [("overlap", "saturation.height_us", 20.38, 20.4)]


def test_the_setups_gate_overhead_lengthens_the_shortest_height(bench_setup):
    setup = bench_setup.changed(kea={"gate_overhead_us": 41.5})  # 40 µs more than the usual
    # Now the first height is held by the way to its pulse: 1 + 0.07 + 0.26 + 41.5 + 1 + 1 = 44.83.
    assert found(setup, sequence=heights(44.82, 60.38)) == [
        ("overlap", "height 1 (µs)", 44.82, 44.84),
        ("overlap", "height 2 (µs)", 60.38, 60.4),
    ]


def test_a_height_is_positive_and_fits_a_table_delay():
    assert found(sequence=heights(0)) == [("height", "height 1 (µs)", 0, 9.9)]
    assert found(sequence=heights(60, 0.5)) == [("overlap", "height 2 (µs)", 0.5, 20.4)]
    assert found(sequence=heights(327_670)) == []
    faults = found(sequence=heights(327_670.02))
    assert faults == [("range", "height 1 (µs)", 327_670.02, 327_670)]


@pytest.mark.parametrize(("legal_ms", "refused_ms"), [(1, 0.999), (167_000, 167_000.001)])
def test_recovery_range(legal_ms, refused_ms):
    acquisition = {"repetition_time_ms": 200_000}
    assert found(saturation={"recovery_ms": legal_ms}, acquisition=acquisition) == []
    faults = found(saturation={"recovery_ms": refused_ms}, acquisition=acquisition)
    assert faults == [("range", RECOVERY, refused_ms, legal_ms)]
    assert found(saturation={"recovery_ms": 0.1}) == [("range", RECOVERY, 0.1, 1)]


def test_no_pulse_falls_into_the_saturating_trains_last_window(bench_setup):
    # 2048 points of 2 µs. From the echo, `acquire` lasts -2048 - 4.26 + 4108 + 4.6 + 1 µs. With
    # 3.63 µs to the pulse's centre and 200 µs for the recovery's commands that is 2264.97 µs.
    def sections(recovery_ms):
        return {
            "sequence": heights(3000),
            "acquisition": {"window_us": 4096, "dwell_us": 2},
            "saturation": {"recovery_ms": recovery_ms, "height_us": 3000},
        }

    for recovery_ms in (0.5, 1, 2.264):
        assert found(**sections(recovery_ms)) == [("overlap", RECOVERY, recovery_ms, 2.265)]
    _, _, window, excitation, *_ = compile_protocol(Protocol(**sections(2.265))).events
    assert window.start_ticks + window.length_ticks < excitation.start_ticks
    late = bench_setup.changed(receiver={"echo_shift_us": 10})
    assert found(late, **sections(2.265)) == [("overlap", RECOVERY, 2.265, 2.275)]


@pytest.mark.parametrize(
    ("sections", "setting", "value", "nearest"),
    [
        ({"pulses": {"length_us": 2.005}}, "pulses.length_us", 2.005, 2),
        ({"pulses": {"length_us": 2.005}, "sequence": heights(60)}, "pulses.length_us", 2.005, 2),
        ({"sequence": heights(60, 60.015)}, "sequence.heights_us, entry 2", 60.015, 60.02),
        ({"sequence": heights(60.0001)}, "sequence.heights_us, entry 1", 60.0001, 60),
        # Two heights make an echo time, so its raster is two ticks.
        ({"sequence": cpmg(60.025, 3)}, "sequence.echo_time_us", 60.025, 60.04),
        ({"sequence": {"tau_us": 49.005}}, "sequence.tau_us", 49.005, 49),
        ({"sequence": {"delta_us": 14.015}}, "sequence.delta_us", 14.015, 14.02),
        ({"saturation": {"recovery_ms": 5.0006}}, RECOVERY, 5.0006, 5.001),
        ({"saturation": {"recovery_ms": 5, "height_us": 99.995}}, "saturation.height_us", 99.995,
         100),
    ],
)  # fmt: skip
def test_a_time_off_the_raster_is_refused_and_not_rounded(sections, setting, value, nearest):
    assert found(**sections) == [("raster", setting, value, nearest)]


def test_the_raster_is_that_of_the_target(bench_setup):
    fx3 = bench_setup.changed(kea={"target": "expert-fx3"})  # 0.01 µs, against a DSP's 0.02
    assert found(fx3, sequence=heights(60.01)) == []
    assert found(bench_setup, "expert-fx3", sequence=heights(60.01)) == []
    assert [kind for kind, *_ in found(fx3, "prospa3", sequence=heights(60.01))] == ["raster"]
    faults = found(bench_setup.changed(receiver={"echo_shift_us": 0.015}))
    assert faults == [("raster", "receiver.echo_shift_us", 0.015, 0.02)]


@pytest.mark.parametrize(
    ("target", "window_us", "saturated", "kind", "most"),
    [
        ("prospa3", 16, False, "memory", 2000),  # 64 000 points, 32 an echo
        ("prospa3", 16, True, "memory", 1000),
        ("prospa3", 256, True, "memory", 62),  # 62.5, rounded down
        ("expert-fx3", 2, False, "table", 8190),  # 4·(8190 + 1) + 1 words of 32 768
        ("expert-fx3", 2, True, "table", 4094),  # 8·(4094 + 1) + 1
    ],
)
def test_both_trains_fit_the_keas_table_and_memory(target, window_us, saturated, kind, most):
    def with_echoes(echoes):
        return found(
            target=target,
            sequence=cpmg(300, echoes),
            acquisition={"window_us": window_us, "repetition_time_ms": 5000},
            saturation={"recovery_ms": 5, "height_us": 150} if saturated else None,
        )

    assert with_echoes(most) == []
    assert with_echoes(most + 1) == [(kind, "number of echoes", most + 1, most)]


def test_an_fx3_is_given_no_more_table_delays_than_it_waits_for():
    """It waits 1 s, of which 80 % may be used. What passes the shortest height is in the table."""
    legal, refused = (heights(50, *[50_000] * 7, last_us) for last_us in (50_000, 50_500))
    assert found(target="expert-fx3", sequence=legal) == found(sequence=refused) == []
    faults = found(target="expert-fx3", sequence=refused)
    assert faults == [("table", "time in table delays (ms)", 801, 800)]


def test_a_window_of_no_points_is_one_fault_and_no_division_by_zero():
    assert found(acquisition={"window_us": 0}) == [("range", "acquisition.window_us", 0, 2)]


@pytest.mark.parametrize(("count", "summary"), [(20, []), (23, ["  - and 3 more such faults"])])
def test_a_refusal_shows_twenty_faults_of_each_kind(count, summary):
    faults = [Fault("raster", "tau", 1.5, "odd", 2)] * count + [Fault("range", "n", 0, "low", 1)]
    refusal = LimitError(faults)
    assert refusal.cause.splitlines()[1:] == [
        *["  - tau = 1.5: odd; the nearest legal value is 2"] * 20,
        *summary,
        "  - n = 0: low; the nearest legal value is 1",
    ]
    assert "nothing is clipped" in refusal.remedy
    assert refusal.faults == faults
