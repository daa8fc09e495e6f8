"""What a resume may change: the connections and when to end, but nothing that shapes the data."""

from instrument.bench.connection import connected_like
from instrument.engine.band import usual_limit
from instrument.store.record import MAX_REPETITIONS, ExperimentRecord, Record, Schedule
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.settings import Settings


def new_schedule(
    record: Record, stored: int, repetitions: int | None, until_band: float | None
) -> Schedule:
    """The schedule to go on with, given a new total, a new band, both or neither."""
    if repetitions is not None and repetitions < stored:
        raise InputError(
            f"The run already holds {stored} repetitions, so its total cannot be {repetitions}.",
            f"Give the new total: {stored + repetitions} adds {repetitions}.",
        )
    schedule = record.schedule
    if until_band is not None:
        schedule = schedule.changed(until_band=until_band)
        if repetitions is None and not record.resumable:  # its limits may have been used up
            more = stored + usual_limit(schedule.period_s(record.protocol))
            repetitions = min(max(more, schedule.repetitions or 0), MAX_REPETITIONS)
    if repetitions is not None:
        schedule = schedule.changed(repetitions=repetitions, duration_s=None)
    return schedule


def refuse_other_settings(record: Record, given: Setup) -> None:
    """Repetitions made with two setups must never be averaged as one run."""
    checked = given.magnet.model_dump(exclude={"gradient_t_per_m"})  # a check changes no echo
    recorded = connected_like(record.setup, given).changed(magnet=checked)
    if isinstance(record, ExperimentRecord) and record.format_version == 1:
        # It kept only its steps' setups, whose amplitudes need not be the bench's.
        amplitudes = given.rf.model_dump(include={"amplitude_90_db", "amplitude_180_db"})
        recorded = recorded.changed(rf=amplitudes)
    differing = [
        f"[{section}]" if isinstance(kept, Settings) else section
        for section, kept in recorded
        if kept != getattr(given, section)
    ]
    if recorded.kea.target != given.kea.target:
        differing.append("kea.target")
    if differing:
        raise InputError(
            f"This setup differs from the run's in {', '.join(differing)}.",
            "Only the job folder and the probe's port may change. Start a new run for the rest.",
        )
