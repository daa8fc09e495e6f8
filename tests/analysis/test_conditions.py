import pytest
from pydantic import ValidationError

from analysis.conditions import Conditions
from sequences.bench_setup import Setup
from sequences.protocol import Protocol

SETUP = Setup(
    kea={"job_folder": "jobs"},
    magnet={"gradient_t_per_m": 7.0},
    rf={
        "probe": "PM10",
        "frequency_mhz": 13.79,
        "pulse_length_us": 2.0,
        "amplitude_90_db": -22.0,
        "amplitude_180_db": -16.0,
        "max_amplitude_db": -10.0,
        "max_duty_cycle": 0.1,
    },
    receiver={"echo_shift_us": 0.6},
)
PROTOCOL = Protocol(
    sequence={"heights_us": (49, 63, 77)},
    pulses={"length_us": 2.0},
    acquisition={"window_us": 16.0, "dwell_us": 0.5, "scans": 8},
)
KNOWN = Conditions(
    heights_us=(49, 63, 77),
    pulse_length_us=2.0,
    window_us=16.0,
    dwell_us=0.5,
    phase_cycle=PROTOCOL.acquisition.phase_cycle,
    scans=8,
    gradient_t_per_m=7.0,
    probe="PM10",
    frequency_mhz=13.79,
    amplitude_90_db=-22.0,
    amplitude_180_db=-16.0,
    echo_shift_us=0.6,
)
BARE = Conditions(heights_us=KNOWN.heights_us)


def differences(**changes):
    other = KNOWN.changed(**changes)
    return KNOWN.decisive_differences(other), KNOWN.lesser_differences(other)


def test_conditions_come_from_the_protocol_and_the_setup():
    assert Conditions.of(PROTOCOL, SETUP).changed(timing=None) == KNOWN
    assert Conditions.of(PROTOCOL, SETUP.changed(rf={"probe": ""})).probe is None
    assert Conditions.of(PROTOCOL).not_compared(KNOWN) == [
        "90° amplitude, 180° amplitude, gradient, probe, frequency "
        "(not recorded in the calibration)"
    ]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("field", "harmless", "harmful", "words", "decisive"),
    [
        ("pulse_length_us", 5e-5, 2e-4, "pulse length: 2 µs in the calibration", True),
        ("amplitude_90_db", 0.009, 0.011, "90° amplitude: -22 dB in the calibration", True),
        ("amplitude_180_db", 0.009, 0.011, "180° amplitude: -16 dB in the calibration", True),
        ("window_us", 5e-5, 2e-4, "window: 16 µs in the calibration", True),
        ("gradient_t_per_m", 0.034, 0.036, "gradient: 7 T/m in the calibration", True),
        ("frequency_mhz", 0.19, 0.21, "frequency: 13.79 MHz in the calibration", True),
        ("dwell_us", 5e-5, 2e-4, "dwell time: 0.5 µs in the calibration", False),
        ("echo_shift_us", 5e-5, 2e-4, "echo shift: 0.6 µs in the calibration", False),
    ],
)
def test_each_setting_has_its_tolerance(field, harmless, harmful, words, decisive, sign):
    value = getattr(KNOWN, field)
    assert differences(**{field: value + sign * harmless}) == ([], [])
    major, minor = differences(**{field: value + sign * harmful})
    (found,) = major if decisive else minor
    assert found.startswith(words)
    assert not (minor if decisive else major)


@pytest.mark.parametrize("probe", ["PM05", "PM25"])
def test_names_must_be_equal(probe):
    assert differences(probe=probe) == (
        [f"probe: 'PM10' in the calibration and '{probe}' in the measurement"],
        [],
    )
    assert differences(probe="".join(["PM", "10"]), scans=32) == ([], [])
    assert differences(phase_cycle="none")[1][0].startswith("phase cycle")


def test_every_difference_is_listed_whatever_comes_before_it():
    major, _ = differences(pulse_length_us=None, amplitude_90_db=-22.001, window_us=8, probe="X")
    assert [line.split(":")[0] for line in major] == ["window", "probe"]


def test_only_the_first_other_height_is_named_and_a_shorter_train_agrees():
    assert differences(heights_us=(49, 63.002, 91))[0] == [
        "timings: the height of echo 2 is 63 µs in the calibration and 63.002 µs in the measurement"
    ]
    for heights_us in [(49,), (49, 63.0005, 77, 105)]:
        assert differences(heights_us=heights_us) == ([], [])


def test_what_is_unknown_is_no_difference_but_is_said():
    assert KNOWN.decisive_differences(BARE) == BARE.decisive_differences(KNOWN) == []
    assert KNOWN.not_compared(KNOWN) == []
    ours, theirs = KNOWN.changed(probe=None, window_us=None), KNOWN.changed(probe=None)
    assert ours.not_compared(theirs.changed(amplitude_90_db=None, frequency_mhz=None)) == [
        "90° amplitude, frequency (not recorded in the measurement)",
        "window (not recorded in the calibration)",
        "probe (recorded in neither)",
    ]


def test_another_timing_is_a_lesser_difference_unless_it_is_the_usual_one():
    made = Conditions.of(PROTOCOL, SETUP)
    assert Conditions.model_validate_json(made.model_dump_json()) == made
    spelt_out = Conditions.of(PROTOCOL, SETUP.changed(timing=made.timing.model_dump()))
    assert made.lesser_differences(spelt_out) == made.lesser_differences(KNOWN) == []
    slower = Conditions.of(PROTOCOL, SETUP.changed(timing={"loop_pass_us": 0.9}))
    (found,) = made.lesser_differences(slower)
    assert "timing.loop_pass_us" in found


def test_the_papers_gradient_is_assumed_only_where_none_is_known():
    assert (BARE.assumed_gradient_t_per_m, KNOWN.assumed_gradient_t_per_m) == (15.3, 7.0)
    assert Conditions(heights_us=(49,), gradient_t_per_m=0.5).assumed_gradient_t_per_m == 0.5


@pytest.mark.parametrize("change", [{"heights_us": ()}, {"gradient_t_per_m": 0}])
def test_impossible_conditions_are_refused(change):
    with pytest.raises(ValidationError):
        Conditions(**({"heights_us": (49,)} | change))
