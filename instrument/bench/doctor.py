"""A check of a bench that fires no RF, with findings fit for a bug report."""

import math
import platform
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Literal

import numpy as np
import tomli_w

from instrument.bench.connection import Bench
from instrument.bench.drivers.kea import Kea
from instrument.bench.drivers.opsens import capture_reply, open_opsens
from instrument.bench.drivers.opsens_ports import address, serial_ports
from instrument.bench.drivers.opsens_search import (
    candidate_links,
    changed_settings,
    find_working_link,
)
from instrument.store.version import VERSION
from sequences import kea_facts
from sequences.bench_setup import OpsensLink, Setup
from sequences.compiler import compile_protocol
from sequences.cpp_runtime import load_cpp_runtime
from sequences.cycle import Cycle, Readout, Step
from sequences.errors import TietaError
from sequences.limits import setup_warnings
from sequences.notices import Notice
from sequences.overheads import processor_for
from sequences.prospa.binary import read_array
from sequences.prospa.job import MACRO_VERSION
from sequences.prospa.macro_text import macro_build
from sequences.prospa.par import read_par
from sequences.protocol import Protocol, Pulses

FORMAT_VERSION = 1

Verdict = Literal["ok", "warning", "failed", "skipped"]
_Finding = tuple[Verdict, list[str]]

_PACKAGES = ("numpy", "scipy", "pydantic", "pyserial", "pyvisa", "pyvisa-py")


@dataclass(frozen=True)
class Check:
    name: str
    verdict: Verdict
    details: tuple[str, ...]


@dataclass(frozen=True)
class BenchReport:
    created: datetime
    setup: Setup | None
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.verdict != "failed" for check in self.checks)

    @property
    def simulated(self) -> bool:
        return bool(self.setup and self.setup.simulated)

    def to_text(self) -> str:
        mark = ", SIMULATED bench" if self.simulated else ""
        lines = [f"sg-tieta doctor, format {FORMAT_VERSION}{mark}"]
        lines.append(self.created.isoformat(timespec="seconds"))
        for check in self.checks:
            lines += ["", f"[{check.verdict}] {check.name}"]
            lines += [f"    {detail}" for detail in check.details]
        if self.setup:
            lines += ["", "Setup", "", tomli_w.dumps(self.setup.model_dump(exclude_none=True))]
        return "\n".join(lines).rstrip() + "\n"


def examine_bench(
    setup: Setup | None, on_check: Callable[[Check], None] = lambda check: None
) -> BenchReport:
    """Run every check, whichever fail. Without a setup, only this PC is examined."""
    checks = []

    def check(name: str, examine: Callable[[], _Finding]) -> None:
        try:
            verdict, details = examine()
        except (TietaError, OSError) as error:
            verdict, details = "failed", str(error).splitlines()
        checks.append(Check(name, verdict, tuple(details)))
        on_check(checks[-1])

    check("Software", _software)
    check("C++ runtime", lambda: ("ok", [load_cpp_runtime()]))
    check("Serial ports", lambda: ("ok", serial_ports() or ["none found"]))
    if setup is None:
        check("Kea and Opsens", lambda: ("skipped", ["Give a setup file to examine a bench."]))
    else:
        check("Setup", lambda: _limits(setup))
        with ExitStack() as stack:
            spectrometer = _Spectrometer(setup, stack)
            check("Job server", spectrometer.connect)
            check("Prospa's commands", spectrometer.probe)
            check("Job round trip without RF", spectrometer.round_trip)
            check("Cycle and heartbeat without RF", spectrometer.long_job)
        if link := setup.opsens:
            check("Opsens, raw reply", lambda: _raw_reply(link))
            check("Opsens, reading", lambda: _reading(link))
        else:
            check("Opsens", lambda: ("skipped", ["The setup names no probe."]))
    return BenchReport(datetime.now(UTC), setup, tuple(checks))


def _software() -> _Finding:
    def version(package: str) -> str:
        try:
            return f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            return f"{package} is not installed"

    system = f"Python {platform.python_version()} on {platform.platform()}"
    return "ok", [system, ", ".join([f"sg-tieta {VERSION}", *map(version, _PACKAGES)])]


def _safe_height_us(setup: Setup) -> float:
    return 100 + 5 * round(setup.rf.pulse_length_us) + math.ceil(setup.rf.dead_time_us)


def _short_cycle(setup: Setup) -> Protocol:
    """Two steps, one with a readout and a scan that is longer than an FX3's patience."""
    height_us, pulse_us = _safe_height_us(setup), setup.rf.pulse_length_us
    readout = Readout(echoes=4, spacing_us=2 * height_us, echoes_per_block=2)
    rest_ms = 20 + math.ceil(8 * pulse_us / 1000 / setup.rf.max_duty_cycle)  # for its 8 pulses
    steps = (
        Step(heights_us=(height_us,), recovery_ms=50, scans=1, rest_ms=rest_ms),
        Step(heights_us=(height_us,), recovery_ms=1200, scans=1, rest_ms=rest_ms, readout=readout),
    )
    cycle = Cycle(saturation_gaps_us=(4 * height_us,), steps=steps)
    return Protocol(cycle=cycle, pulses=Pulses(length_us=pulse_us))


def _short_protocol(setup: Setup) -> Protocol:
    """Four uneven echoes, far enough apart for any legal pulse length and echo shift."""
    pulse_us = setup.rf.pulse_length_us
    return Protocol().changed(
        sequence={"tau_us": _safe_height_us(setup), "increments": [1, 3, 6]},
        pulses={"length_us": pulse_us},
        acquisition={"scans": 2, "repetition_time_ms": 1000},
    )


def _limits(setup: Setup) -> _Finding:
    compile_protocol(_short_protocol(setup), setup)
    warnings = setup_warnings(setup)
    within = "Frequency, amplitudes, gain and echo shift are within limits."
    return "warning" if warnings else "ok", [within, *warnings]


class _Spectrometer:
    """The checks that need the job server, which hold the bench's lock between them."""

    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        rf_off = dict.fromkeys(("amplitude_90_db", "amplitude_180_db"), kea_facts.RF_OFF_DB)
        self._setup = setup.changed(rf=rf_off)
        self._stack = stack
        self._kea: Kea | None = None

    def connect(self) -> _Finding:
        self._kea = self._stack.enter_context(Bench(self._setup).held())
        target = self._setup.kea.target
        return "ok", [f"Alive: version {MACRO_VERSION}, build {macro_build(target)}, for {target}."]

    def probe(self) -> _Finding:
        by_hand = Path(self._setup.kea.job_folder) / "probe.lst"
        if self._kea:
            lines = self._kea.probe_commands(_new_job_id())
        elif by_hand.is_file():
            lines = ["From TietaProbe.mac, run by hand:"]
            lines += by_hand.read_text("cp1252", "replace").splitlines()
        else:
            return "skipped", ["No server: run TietaProbe.mac in Prospa by hand, then try again."]
        return "failed" if any(line.endswith("FAILED") for line in lines) else "ok", lines

    def round_trip(self) -> _Finding:
        if self._kea is None:
            return "skipped", ["It needs the job server."]
        protocol, job_id = _short_protocol(self._setup), _new_job_id()
        started_s = time.monotonic()
        self._kea.submit(job_id, protocol)
        folder = self._kea.wait(job_id)
        assert folder is not None  # nothing aborts it
        elapsed_s = time.monotonic() - started_s
        used = read_par(folder / "acqu.par")
        noise_uv = float(np.std(read_array(folder / "data.2d").values.real))
        self._kea.discard(job_id)

        gate_us = self._setup.kea.gate_overhead_us
        if gate_us is None:
            gate_us = processor_for(self._setup).default_gate_overhead_us
        latency_us = kea_facts.receiver_latency_us(protocol.acquisition.dwell_us)
        warnings = []
        if not np.isclose(used["pgo"], gate_us):
            warnings.append(f"Set kea.gate_overhead_us = {used['pgo']} in the setup.")
        if not np.isclose(used["rxLat"], latency_us):
            warnings.append("The macros allow for this rxLat, but the limits do not: report it.")
        if noise_uv == 0:
            warnings.append("The receiver returned no noise at all: check its cable and gain.")
        return "warning" if warnings else "ok", [
            f"{protocol.acquisition.scans} scans came back verified after {elapsed_s:.2f} s.",
            f"pgo {used['pgo']} µs (expected {gate_us:g}), "
            f"rxLat {used['rxLat']} µs (expected {latency_us:g}), noise {noise_uv:.3g} µV rms.",
            *warnings,
        ]

    def long_job(self) -> _Finding:
        """A short job ends before the timeout even if no heartbeat in it can be read."""
        if self._kea is None:
            return "skipped", ["It needs the job server."]
        protocol, job_id = _short_cycle(self._setup), _new_job_id()
        self._kea.submit(job_id, protocol)
        self._kea.wait(job_id)
        heartbeat = self._kea.folder.await_status_in_job(job_id)
        self._kea.discard(job_id)
        scan_s = protocol.scan_length_ms(protocol.steps[-1]) / 1000
        if heartbeat is None or heartbeat.quiet_s < scan_s - 0.01:
            return "failed", [
                "The server's heartbeat during a job cannot be read, or does not cover the scan. "
                "Any job longer than kea.silence_timeout_s would fail.",
                "Please report this, with a copy of server.lst taken during a job.",
            ]
        return "ok", [
            f"A cycle of {len(protocol.steps)} steps came back verified.",
            f"Before its last scan, of {scan_s:.2f} s, the heartbeat announced "
            f"{heartbeat.quiet_s:.2f} s of silence.",
        ]


def _new_job_id() -> str:
    return f"doctor-{uuid.uuid4().hex}"


def _raw_reply(link: OpsensLink) -> _Finding:
    exchanges = capture_reply(link.changed(set_rate=False))
    lines = [f"At {address(link)}, as {link.dialect}:"]
    lines += [f"sent {sent!r}, received {received!r}" for sent, received in exchanges]
    return "ok" if any(received for _, received in exchanges) else "failed", lines


def _reading(link: OpsensLink) -> _Finding:
    with open_opsens(link.changed(set_rate=False)) as opsens:
        temperature_c = None if opsens.problem else opsens.read_celsius()
    if temperature_c is None:
        return "failed", [Notice.of(opsens.problem or "").text, *_search(link)]
    lines = [f"{opsens.identity() or 'A unit without a name'}: {temperature_c:.2f} °C"]
    if link.ask_identity and opsens.identity() is None:
        return "warning", [*lines, "Set ask_identity = false under [opsens]: it gives no identity."]
    return "ok", lines


def _search(link: OpsensLink) -> list[str]:
    found = find_working_link(link)
    if found is None:
        return [
            f"None of {len(candidate_links(link))} combinations of dialect, baud rate and line "
            "ending gave a reading. Check the port, the cable, the unit's power and its fibre."
        ]
    changes = changed_settings(link, found)
    if not changes:
        return ["It answered a second try with the same settings. Try a longer timeout_s."]
    return ["It answers after these changes under [opsens]:", *tomli_w.dumps(changes).splitlines()]
