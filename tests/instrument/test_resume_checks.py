"""What a resume may change, and what it must refuse."""

from datetime import UTC, datetime

import pytest

from instrument.engine.resume_checks import new_schedule, refuse_other_settings
from instrument.store.record import ExperimentRecord, Job, RunRecord, Schedule
from sequences.errors import InputError
from sequences.protocol import Protocol

COMMON = {
    "id": "a",
    "created": datetime(2026, 1, 1, tzinfo=UTC),
    "software_version": "0",
    "simulated": False,
    "sample": {},
}


@pytest.fixture
def record(bench_setup):
    schedule = Schedule(repetitions=10, duration_s=9000, interval_s=100, until_band=0.1)
    return RunRecord(
        **COMMON, schedule=schedule, protocol=Protocol(), setup=bench_setup, pulse_table_sha256=""
    )


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"rf": {"amplitude_90_db": -21}}, "[rf]"),
        ({"rf": {"amplitude_180_db": -15}}, "[rf]"),
        ({"receiver": {"gain_db": 28}}, "[receiver]"),
        ({"magnet": {"gradient_t_per_m": 7}}, "[magnet]"),
        ({"timing": {"loop_entry_us": 1}}, "[timing]"),
        ({"kea": {"gate_overhead_us": 3}}, "[kea]"),
        ({"kea": {"target": "expert-dsp"}}, "[kea], kea.target"),
        ({"simulated": True}, "simulated"),
    ],
)
def test_another_setting_is_refused_by_name(record, changes, named):
    with pytest.raises(InputError) as refusal:
        refuse_other_settings(record, record.setup.changed(**changes))
    assert refusal.value.cause.endswith(f" in {named}.")
    assert "Start a new run" in refusal.value.remedy


def test_other_connections_are_accepted(record, tmp_path):
    kea = {"job_folder": str(tmp_path), "prospa_job_folder": "J:", "silence_timeout_s": 60}
    moved = record.setup.changed(name="Moved", kea=kea, opsens={"port": "COM9"})
    assert refuse_other_settings(record, moved) is None


def test_only_a_first_release_sweep_cannot_tell_the_benchs_amplitudes(bench_setup):
    swept = bench_setup.changed(rf={"amplitude_90_db": -26, "amplitude_180_db": -20})
    steps = (Job(protocol=Protocol(), setup=swept),)
    old = ExperimentRecord(**COMMON, format_version=1, experiment="amplitude", steps=steps)
    refuse_other_settings(old, bench_setup)
    with pytest.raises(InputError, match=r"\[rf\]"):
        refuse_other_settings(old, bench_setup.changed(rf={"frequency_mhz": 14}))
    with pytest.raises(InputError, match=r"\[rf\]"):
        refuse_other_settings(old.changed(format_version=2), bench_setup)


@pytest.mark.parametrize(
    ("status", "total", "band", "changes"),
    [
        ("aborted", None, None, {}),
        ("aborted", 30, None, {"repetitions": 30, "duration_s": None}),
        ("aborted", None, 0.05, {"until_band": 0.05}),
        ("complete", 30, 0.05, {"repetitions": 30, "duration_s": None, "until_band": 0.05}),
        ("complete", None, 0.05, {"repetitions": 107, "duration_s": None, "until_band": 0.05}),
    ],
)
def test_a_resume_changes_only_the_limits_that_it_must(record, status, total, band, changes):
    schedule = new_schedule(record.changed(status=status), 7, total, band)
    assert schedule == record.schedule.changed(**changes)


def test_a_new_band_never_lowers_the_limit(record):
    ended = record.changed(status="complete", schedule={"repetitions": 500})
    assert new_schedule(ended, 7, None, 0.05).repetitions == 500
