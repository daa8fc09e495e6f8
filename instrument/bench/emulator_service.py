"""An emulator that other programs drive through a setup file, as `tieta emulate` runs it."""

import contextlib
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from instrument.bench import emulator_link as link
from instrument.bench.connection import connected_like
from instrument.bench.drivers.kea import Kea
from instrument.bench.emulator import (
    STALE_PROBE_HEAD,
    EmulatorBench,
    Sample,
    drifted_from,
    head_named,
    load_sample,
    start_emulator,
)
from instrument.store import storage
from sequences.bench_setup import Setup, load_setup
from sequences.errors import DeviceError, InputError
from sequences.prospa.par import format_par

_LOOPBACK = "socket://127.0.0.1:"


def emulators_setup(path: Path) -> Setup:
    """The setup in this file, unless it is that of a real bench."""
    setup = load_setup(path)
    if not setup.simulated:
        raise InputError(
            f"{path} is the setup of a real bench, and is left as it is.",
            "Name a file that `tieta emulate` wrote, or a new one.",
        )
    return setup


def stale_probe_head(folder: Path) -> Path:
    """The probe-head file in this folder. If there is none, a PM25's is written."""
    path = folder / "selectedProbeHead.par"
    if not path.exists():
        storage.write_new_file(path, format_par(STALE_PROBE_HEAD))
    return path


@contextlib.contextmanager
def served_emulator(
    sample: str, earlier: Path | None, begun: Setup | None, **emulator: Any
) -> Iterator[EmulatorBench]:
    """The emulator of an `earlier` setup file, or a new one.

    `begun` is a setup from a probe-head file. The head has drifted from it, and is yet to be tuned.
    """
    if begun:
        emulator["head"] = drifted_from(begun)
    if earlier:
        with restarted_emulator(sample, earlier, **emulator) as bench:
            yield bench
        return
    with start_emulator(sample, **emulator) as bench:
        bench.install_storing_macros()  # any protocol may come
        if begun:
            kea = {"target": bench.setup.kea.target}
            bench.setup = connected_like(begun, bench.setup).changed(simulated=True, kea=kea)
        yield bench


@contextlib.contextmanager
def restarted_emulator(sample: str, path: Path, **emulator: Any) -> Iterator[EmulatorBench]:
    """The emulator of an earlier setup file, with its settings, and where it was if it can be."""
    earlier = emulators_setup(path)
    if Kea(earlier).server_alive():
        raise InputError(
            f"An emulator is already running on {path}.",
            "Stop it first, or give it another sample with --running in place of --setup-out.",
        )
    if earlier.rf.probe.startswith("stock head") and "head" not in emulator:
        raise InputError(
            f"{path} was begun from a probe-head file, which the emulated head follows.",
            "Give --untuned or --from-probe-head again. The setup keeps its tuning.",
        )
    jobs, port = Path(earlier.kea.job_folder), earlier.opsens.port if earlier.opsens else None
    number = (port or "").removeprefix(_LOOPBACK)
    settings: dict[str, Any] = {
        "target": earlier.kea.target,
        "head": head_named(earlier.rf.probe),
        "pulse_length_us": earlier.rf.pulse_length_us,
        "probe_dialect": earlier.opsens.dialect if earlier.opsens else None,
        "probe_port": int(number) if number.isdecimal() else 0,
        "folder": jobs.parent if jobs.name == "jobs" else None,
        "attempt": path.stat().st_mtime_ns,  # a resumed run must not meet the same noise again
    } | emulator
    with contextlib.ExitStack() as stack:
        if "folder" not in emulator and settings["folder"] and not jobs.parent.exists():
            stack.callback(shutil.rmtree, jobs.parent, ignore_errors=True)
        bench = stack.enter_context(start_emulator(sample, **settings))
        bench.install_storing_macros()
        kept = connected_like(earlier, bench.setup).changed(name=earlier.name)
        kept = kept.changed(kea={"target": settings["target"]})
        if settings["pulse_length_us"] != earlier.rf.pulse_length_us:
            kept = kept.changed(rf=bench.setup.rf.model_dump())
        bench.setup = kept
        yield bench


def announce(bench: EmulatorBench) -> None:
    """Say in the job folder whether time is skipped, and drop requests made to an earlier one."""
    folder = bench.hardware.job_folder
    for name in (link.SKIPS_TIME_FILE, link.SKIP_REQUEST, link.SAMPLE_REQUEST):
        (folder / name).unlink(missing_ok=True)
    if bench.clock.stands_still:
        (folder / link.SKIPS_TIME_FILE).touch()


def serve(bench: EmulatorBench, stopping: threading.Event) -> Iterator[str]:
    """Act on requests until stopped. Yields the name of each sample that is put in."""
    hardware = bench.hardware
    skip, change = (hardware.job_folder / name for name in (link.SKIP_REQUEST, link.SAMPLE_REQUEST))
    while not stopping.wait(link.POLL_S):
        with contextlib.suppress(OSError, ValueError):  # usually there is no request
            hardware.clock.skip(float(skip.read_text("utf-8")))
            skip.unlink()
        with contextlib.suppress(OSError, ValueError, InputError):
            hardware.load_sample(Sample.model_validate_json(change.read_bytes()))
            change.unlink()
            yield hardware.sample.name


def change_sample(path: Path, sample: str) -> str:
    """Put a sample in the coil of the emulator that runs on this setup file. Returns its name."""
    setup, loaded = emulators_setup(path), load_sample(sample)
    if not link.ask(setup, link.SAMPLE_REQUEST, loaded.model_dump_json()):
        raise DeviceError(
            f"No emulator is running on {path}.",
            "Start one, with --setup-out in place of --running.",
        )
    return loaded.name
