"""A whole emulated bench: Prospa running our exported macros, a Kea, a sample and an Opsens."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from hardware_sim.clock import EmulatorClock
from hardware_sim.faults import Faults
from hardware_sim.opsens import EmulatedOpsens
from hardware_sim.probe import HEADS, EmulatedProbe, Head
from hardware_sim.prospa_pc import ProspaPc
from hardware_sim.samples import Sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from sequences import kea_facts
from sequences.bench_setup import (
    KeaLink,
    Magnet,
    OpsensDialect,
    OpsensLink,
    Receiver,
    Rf,
    Setup,
    Timing,
)
from sequences.errors import DeviceError
from sequences.kea_facts import Target
from sequences.prospa.export import export_files
from sequences.protocol import Protocol

AMPLITUDE_HEADROOM_DB = 6.0  # above the 180° pulse, so that a tuning sweep can pass it
MAX_DUTY_CYCLE = HEADS["solenoid"].max_duty_cycle
SILENCE_TIMEOUT_S = 30.0  # simulating a long train for the first time can take many seconds


class EmulatedBench:
    """A context manager. Once entered, a driver reaches it through `setup` like any bench.

    A `folder` that is given stays, and a bench can be started on it again after a kill.
    `head` is the paper's solenoid, a stock NMR-MOUSE or any probe, tuned for its usual pulses.
    `true_timing` is what the Kea's commands really take; `setup` still assumes the usual.
    """

    def __init__(
        self,
        sample: Sample,
        *,
        seed: int = 0,
        real_time: bool = False,
        target: Target = "prospa3",
        pulse_length_us: float | None = None,
        folder: Path | None = None,
        probe_dialect: OpsensDialect | None = "picom",
        true_timing: Timing | None = None,
        probe_port: int = 0,
        head: Head | EmulatedProbe = "solenoid",
    ) -> None:
        self.clock = EmulatorClock(real_time)
        probe = head if isinstance(head, EmulatedProbe) else HEADS[head]
        self.spectrometer = EmulatedSpectrometer(sample, seed, probe)
        self.opsens = (
            EmulatedOpsens(
                lambda: self.sample.temperature_c, probe_dialect, seed, preferred_port=probe_port
            )
            if probe_dialect
            else None
        )
        self._target = target
        usual_us = probe.pulse_length_us
        self._pulse_length_us = usual_us if pulse_length_us is None else pulse_length_us
        self._folder = folder
        self._true_timing = true_timing or Timing()
        self._stores = False

    @property
    def sample(self) -> Sample:
        return self.spectrometer.sample

    def load_sample(self, sample: Sample) -> None:
        self.spectrometer.load_sample(sample)

    def install_storing_macros(self) -> None:
        """Replace the macros with those that can store along z, as an operator would, once."""
        if not self._stores:
            self._stores = True
            self.prospa.stop()
            self.prospa.install(self._export())
            self.prospa.start()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = self._folder or Path(
                stack.enter_context(
                    tempfile.TemporaryDirectory(prefix="tieta-", ignore_cleanup_errors=True)
                )
            )
            folder = folder.resolve()
            self.job_folder = folder / "jobs"
            if self.opsens:
                stack.enter_context(self.opsens)
            self.setup = self._setup(self.spectrometer.probe, self._pulse_length_us)
            self.prospa = ProspaPc(self._target, folder, self.spectrometer, self.clock)
            self.faults = Faults(self.prospa, self.job_folder, self.clock)
            stack.callback(self.prospa.stop)
            stack.callback(self.faults.clear)
            try:
                self.job_folder.mkdir(parents=True, exist_ok=True)
                shutil.rmtree(self.prospa.application_folder, ignore_errors=True)
                self.prospa.install(self._export())
            except OSError as error:
                raise DeviceError(
                    f"The emulator cannot write to {folder}: {error.strerror}.",
                    "Check the free space and your right to write there.",
                ) from error
            self.prospa.set_true_timing(self._true_timing)
            self.prospa.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _export(self) -> dict[str, bytes]:
        """A relative job folder keeps the macros ASCII under any user's home folder."""
        protocol = Protocol()  # jobs bring their own, so any that a probe can play will do
        relative = self.prospa.path_from_server(self.job_folder)
        setup = self._setup(HEADS["solenoid"], protocol.pulses.length_us)
        setup = setup.changed(kea={"prospa_job_folder": relative})
        return export_files(protocol, self._target, setup, stores=self._stores)

    def _setup(self, probe: EmulatedProbe, pulse_length_us: float) -> Setup:
        """What an operator who had tuned this probe would write."""
        shortest_us, longest_us = kea_facts.PULSE_LENGTH_RANGE_US
        # A length out of range is the compiler's to refuse.
        tunable_us = min(max(pulse_length_us, shortest_us), longest_us)
        excitation_db, refocusing_db = probe.tuned_amplitudes_db(tunable_us)
        return Setup(
            name="Emulated bench",
            simulated=True,
            kea=KeaLink(
                job_folder=str(self.job_folder),
                target=self._target,
                silence_timeout_s=SILENCE_TIMEOUT_S,
            ),
            magnet=Magnet(
                gradient_t_per_m=probe.gradient_t_per_m,
                checked_gradient_t_per_m=probe.gradient_t_per_m,
            ),
            rf=Rf(
                probe=probe.name,
                frequency_mhz=probe.frequency_mhz,
                pulse_length_us=pulse_length_us,
                amplitude_90_db=excitation_db,
                amplitude_180_db=refocusing_db,
                max_amplitude_db=min(round(refocusing_db + AMPLITUDE_HEADROOM_DB, 1), 0),
                max_duty_cycle=probe.max_duty_cycle,
                dead_time_us=probe.dead_time_us,
            ),
            receiver=Receiver(
                gain_db=probe.gain_db,
                phase_deg=probe.receiver_phase_deg,
                echo_shift_us=probe.echo_shift_us,
                full_scale_uv=probe.full_scale_uv,
            ),
            opsens=OpsensLink(port=self.opsens.url, dialect=self.opsens.dialect)
            if self.opsens
            else None,
        )
