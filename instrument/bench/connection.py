"""A bench that this program holds: real or emulated, it is driven the same way."""

import contextlib
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout

from instrument.bench import emulator_link
from instrument.bench.awake import kept_awake
from instrument.bench.drivers.kea import Kea
from instrument.store.record import Emulation
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.errors import DeviceError
from sequences.protocol import Protocol

LOCK_FILE = "bench.lock"
_LONGEST_NAP_S = 0.2


class Clock:
    """The wall clock. An emulated bench has one of its own, in which waiting takes no time."""

    stands_still = False  # between jobs and waits, so that work done then delays nothing

    def now(self) -> datetime:
        return datetime.now(UTC)

    def wait(self, duration_s: float, interrupt: threading.Event) -> None:
        """Wait in short naps, since on Windows Ctrl-C is heard only between them."""
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            if interrupt.wait(min(left_s, _LONGEST_NAP_S)):
                return

    def skip_to(self, moment: datetime) -> None:
        """Never run behind `moment`, which only a virtual clock can have reached early."""

    def job_played(self, duration_s: float) -> None:
        """Hear of a job's time, for a clock that cannot tell it by itself."""


class _SkippingClock(Clock):
    """Keeps the time of an emulator in another process, which skips scans and waits."""

    stands_still = True

    def __init__(self, setup: Setup) -> None:
        self._setup, self._now = setup, datetime.now(UTC)

    def now(self) -> datetime:
        return self._now

    def wait(self, duration_s: float, interrupt: threading.Event) -> None:
        emulator_link.ask(self._setup, emulator_link.SKIP_REQUEST, str(duration_s))
        self._now += timedelta(seconds=duration_s)

    def skip_to(self, moment: datetime) -> None:
        self._now = moment

    def job_played(self, duration_s: float) -> None:
        self._now += timedelta(seconds=duration_s)


def connected_like(setup: Setup, other: Setup) -> Setup:
    """The first setup's settings, reached through the other's job folder and probe port."""
    link = other.kea.model_dump(include={"job_folder", "prospa_job_folder", "silence_timeout_s"})
    return setup.changed(name=other.name, kea=link, opsens=other.opsens)


class Bench:
    def __init__(self, setup: Setup, clock: Clock | None = None) -> None:
        self.setup = setup
        self.clock = clock or Clock()
        self._clock_was_given = clock is not None
        self._lock = FileLock(Path(setup.kea.job_folder) / LOCK_FILE, timeout=0)

    def emulated_sample(self) -> SampleSheet:
        """The true values of the sample, when this program runs the emulator itself."""
        return SampleSheet()

    def emulation(self, protocol: Protocol) -> Emulation | None:
        """What a run must keep to start that emulator again."""
        return None

    def install_storing_macros(self) -> None:
        """On a real bench that is the operator's work."""

    @contextlib.contextmanager
    def held(self, stores: bool = False) -> Iterator[Kea]:
        """The connected Kea, for this thread alone, which may nest this. See `Kea.connect`.

        The operating system frees the lock of a program that dies.
        """
        job_folder = Path(self.setup.kea.job_folder)
        kea = Kea(self.setup)
        if not job_folder.is_dir():
            kea.connect()  # raises, and explains; taking the lock would create the folder
        try:
            self._lock.acquire()
        except Timeout:
            raise DeviceError(
                f"Another program is driving this bench (job folder {job_folder}).",
                "Wait for it to finish, or stop it.",
            ) from None
        except OSError as error:
            raise DeviceError(
                f"The job folder {job_folder} cannot be written: {error.strerror}.",
                "Check the share and its permissions.",
            ) from error
        try:
            if stores:
                self.install_storing_macros()
            kea.connect(stores)
            if not self._clock_was_given and self._lock.lock_counter == 1:
                skips = emulator_link.skips_time(self.setup)
                self.clock = _SkippingClock(self.setup) if skips else Clock()
            with kept_awake():
                yield kea
        finally:
            with contextlib.suppress(OSError):  # the share may have gone
                self._lock.release()
