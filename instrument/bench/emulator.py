"""The one module of the application that reaches `hardware_sim`. It starts the emulator."""

import contextlib
import shutil
import tempfile
import threading
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from hardware_sim.bench import EmulatedBench
from hardware_sim.clock import EmulatorClock
from hardware_sim.echo_preview import EchoPreview, preview_echoes
from hardware_sim.probe import STALE_PROBE_HEAD, EmulatedProbe, Head, drifted_from, head_named
from hardware_sim.prospa.timeline import MacroTimeline, macro_timeline
from hardware_sim.samples import Sample, load_sample, sample_names
from hardware_sim.walks import Free, Geometry, PackedSpheres, WalkResult, random_walk
from instrument.bench.connection import Bench, Clock
from instrument.store.record import Emulation, Record, TrueCurve
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import OpsensDialect, Timing
from sequences.kea_facts import Target
from sequences.protocol import Protocol

__all__ = [
    "STALE_PROBE_HEAD",
    "EchoPreview",
    "EmulatorBench",
    "Free",
    "Geometry",
    "MacroTimeline",
    "PackedSpheres",
    "Sample",
    "WalkResult",
    "drifted_from",
    "head_named",
    "load_sample",
    "macro_timeline",
    "preview_echoes",
    "random_walk",
    "reopen_emulator",
    "sample_names",
    "start_emulator",
]

_TRUTH_BINS = 100


class _EmulatedClock(Clock):
    def __init__(self, clock: EmulatorClock) -> None:
        self._clock = clock
        self.stands_still = not clock.real_time
        self._origin = datetime.now(UTC) - timedelta(seconds=clock.now_s())

    def now(self) -> datetime:
        return self._origin + timedelta(seconds=self._clock.now_s())

    def wait(self, duration_s: float, interrupt: threading.Event) -> None:
        (super().wait if self._clock.real_time else self._clock.skip)(duration_s, interrupt)

    def skip_to(self, moment: datetime) -> None:
        if not self._clock.real_time:
            self._origin += moment - self.now()


class EmulatorBench(Bench):
    """A bench whose hardware runs in this process. `hardware.faults` injects faults."""

    def __init__(self, hardware: EmulatedBench, seed: int) -> None:
        super().__init__(hardware.setup, _EmulatedClock(hardware.clock))
        self.hardware = hardware
        self._seed = seed

    def load_sample(self, name_or_path: str) -> None:
        self.hardware.load_sample(load_sample(name_or_path))

    def install_storing_macros(self) -> None:
        self.hardware.install_storing_macros()

    def emulated_sample(self) -> SampleSheet:
        sample = self.hardware.sample
        if not sample.pools_are_alike:
            return SampleSheet(name=sample.name, notes=sample.description)
        return SampleSheet(
            name=sample.name,
            notes=sample.description,
            d0_um2_per_ms=sample.d0_um2_per_ms or None,
            t1_ms=sample.t1_ms,
            t2_ms=sample.t2_ms,
        )

    def emulation(self, protocol: Protocol) -> Emulation:
        sample = self.hardware.sample
        longest_us = max(max(step.encoding_heights_us) for step in protocol.steps)
        edges_us = np.linspace(0, 2 * longest_us, _TRUTH_BINS + 1)
        return Emulation(
            sample=sample.model_dump(mode="json"),
            seed=self._seed,
            real_time=self.hardware.clock.real_time,
            known=self.emulated_sample(),
            true_d_inst=TrueCurve(
                edges_us=tuple(edges_us.round(3)),
                value=tuple(sample.true_d_inst(edges_us).round(6)),
            ),
        )


@contextlib.contextmanager
def start_emulator(
    sample: str | Path | Sample,
    *,
    seed: int = 0,
    real_time: bool = False,
    pulse_length_us: float | None = None,
    target: Target = "prospa3",
    probe_dialect: OpsensDialect | None = "picom",
    folder: Path | None = None,
    run_id: str | None = None,
    attempt: int = 1,
    probe_port: int = 0,
    true_timing: Timing | None = None,
    head: Head | EmulatedProbe = "solenoid",
    jobs_done: int = 0,
) -> Iterator[EmulatorBench]:
    """Run the emulator. A `folder` is kept afterwards.

    With `run_id` its files outlive a kill, so that a resume finds the job that was under way.
    `jobs_done` counts the repetitions that a changing sample has behind it.
    """
    loaded = sample if isinstance(sample, Sample) else load_sample(sample)
    # Shared noise would cancel between a calibrant and a sample, or repeat itself after a resume.
    entropy = [seed, attempt, zlib.crc32(loaded.name.encode("utf-8", "replace"))]
    with contextlib.ExitStack() as stack:
        if run_id and not folder:
            folder = Path(tempfile.gettempdir()) / f"tieta-{run_id}"
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
        hardware = EmulatedBench(
            loaded,
            seed=int(np.random.SeedSequence(entropy).generate_state(1)[0]),
            real_time=real_time,
            target=target,
            pulse_length_us=pulse_length_us,
            folder=folder,
            probe_dialect=probe_dialect,
            probe_port=probe_port,
            true_timing=true_timing,
            head=head,
        )
        if jobs_done:
            hardware.spectrometer.load_sample(loaded, jobs_done)
        yield EmulatorBench(stack.enter_context(hardware), seed)


def reopen_emulator(
    record: Record, jobs_done: int = 0
) -> contextlib.AbstractContextManager[EmulatorBench]:
    """The emulator that a run was started on."""
    emulation, setup = record.emulation, record.setup
    assert emulation is not None
    return start_emulator(
        Sample.from_mapping(emulation.sample, "The run's emulated sample"),
        seed=emulation.seed,
        real_time=emulation.real_time,
        pulse_length_us=setup.rf.pulse_length_us,
        target=setup.kea.target,
        probe_dialect=setup.opsens.dialect if setup.opsens else None,
        run_id=record.id,
        attempt=record.attempt + 1,
        head=head_named(setup.rf.probe),
        jobs_done=jobs_done,
    )
