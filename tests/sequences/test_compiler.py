import hashlib
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.limits import LimitError, find_faults
from sequences.protocol import Protocol, load_protocol
from sequences.timing import b_values_ms_per_um2

PAPER_HEIGHTS_US = (
    49, 63, 77, 105, 91, 147, 119, 133, 175, 203, 189, 245, 217, 161, 231, 329, 259, 301, 273, 287,
)  # fmt: skip


def test_the_preset_gives_the_published_heights_and_is_the_default():
    paper = load_protocol("paper")
    assert paper.heights_us == PAPER_HEIGHTS_US
    assert paper.changed(name="", description="") == Protocol()


def test_pulses_are_spaced_as_published_and_windows_centred_on_the_echoes():
    table = compile_protocol(Protocol())
    spacings_us = np.diff(table.pulse_centres_us)
    assert spacings_us[:4].tolist() == [49, 98 + 14, 98 + 3 * 14, 98 + 6 * 14]
    assert spacings_us.max() == 588
    assert table.window_centres_us.tolist() == (2 * np.cumsum(PAPER_HEIGHTS_US)).tolist()
    assert table.sha256 == hashlib.sha256(table.to_csv().encode()).hexdigest()


def test_b_gives_the_published_free_decay():
    decay = np.exp(-2.15 * b_values_ms_per_um2(PAPER_HEIGHTS_US))
    assert decay[[4, 9, 12, 14, 17, 19]] == pytest.approx(
        [0.936, 0.566, 0.265, 0.178, 0.026, 0.009], abs=5e-4
    )


def test_a_saturating_train_comes_first_and_the_recovery_follows_its_last_echo():
    protocol = Protocol(sequence={"increments": [1]}, saturation={"recovery_ms": 5})
    centres_us = compile_protocol(protocol).pulse_centres_us
    assert centres_us.tolist() == [0, 311, 933, 6244, 6293, 6405]


def test_every_fault_is_reported_in_one_pass(bench_setup):
    protocol = Protocol(
        sequence={"heights_us": [49.013, -7, 15, 63]},
        acquisition={"repetition_time_ms": 20, "scans": 0},
    )
    setup = bench_setup.changed(rf={"amplitude_180_db": -3, "max_duty_cycle": 1e-4})
    with pytest.raises(LimitError) as refusal:
        compile_protocol(protocol, setup)
    found = {(fault.kind, fault.value, fault.nearest_legal) for fault in refusal.value.faults}
    # Half the window, rxLat, acquire, an index step, pgo, half a pulse and the shortest delay.
    shortest_us = math.ceil((-8 + 0.24 + 24.52 + 0.13 + 1.5 + 1 + 1) / 0.02) * 0.02
    assert found == {
        ("raster", 49.013, 49.02),
        ("height", -7, round(shortest_us, 2)),
        ("overlap", 15, round(shortest_us, 2)),
        ("range", 0, 1),
        ("range", -3, -10),
        ("duty-cycle", 20, 100),
    }


@pytest.mark.parametrize(
    ("target", "window_us", "echoes", "kind", "most"),
    [("prospa3", 16, 2001, "memory", 2000), ("expert-fx3", 2, 9000, "table", 8190)],
)
def test_capacity(target, window_us, echoes, kind, most):
    protocol = Protocol(
        sequence={"echo_time_us": 60, "echoes": echoes}, acquisition={"window_us": window_us}
    )
    faults = find_faults(protocol, target=target)
    assert [(fault.kind, fault.nearest_legal) for fault in faults] == [(kind, most)]


def test_a_pulse_length_that_the_amplitudes_were_not_tuned_for_is_refused(bench_setup):
    with pytest.raises(LimitError, match="tuned"):
        compile_protocol(Protocol(pulses={"length_us": 4}), bench_setup)


@given(st.floats(-50, 400), st.sampled_from(["prospa3", "expert-dsp", "expert-fx3"]))
def test_following_the_nearest_legal_height_ends_in_a_table_without_overlap(height_us, target):
    protocol = Protocol(sequence={"heights_us": [60, height_us]})
    if faults := find_faults(protocol, target=target):
        legal_us = max(fault.nearest_legal for fault in faults)
        protocol = Protocol(sequence={"heights_us": [60, legal_us]})
    events = compile_protocol(protocol, target=target).events
    for earlier, later in itertools.pairwise(events):
        assert earlier.start_ticks + earlier.length_ticks < later.start_ticks


def test_rf_has_no_defaults(bench_setup):
    with pytest.raises(InputError) as refusal:
        type(bench_setup).from_mapping({"kea": {"job_folder": "jobs"}, "rf": {}}, "bench.toml")
    for key in ("frequency_mhz", "amplitude_90_db", "amplitude_180_db", "max_duty_cycle"):
        assert f"rf.{key} is missing" in str(refusal.value)


def test_two_forms_of_a_train_cannot_be_mixed():
    with pytest.raises(InputError, match="tau_us cannot be given with heights_us"):
        Protocol.from_mapping({"sequence": {"tau_us": 49, "heights_us": [49]}}, "p.toml")
