"""A check of a bench that fires no RF, with findings fit for a bug report."""

import platform
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import tomli_w

from instrument.bench.checks import Check, Outcome, Verdict
from instrument.bench.doctor_kea import KeaChecks, short_protocol
from instrument.bench.drivers.kea_folder import LAST_FAILED_JOB, Files, JobFolder, files_in
from instrument.bench.drivers.opsens import capture_reply, open_opsens
from instrument.bench.drivers.opsens_ports import address, serial_ports
from instrument.bench.drivers.opsens_search import (
    candidate_links,
    changed_settings,
    find_working_link,
)
from instrument.store.version import VERSION
from sequences.bench_setup import OpsensLink, Setup
from sequences.compiler import compile_protocol
from sequences.cpp_runtime import load_cpp_runtime
from sequences.errors import TietaError
from sequences.limits import find_faults, setup_warnings
from sequences.notices import Notice
from sequences.protocol import Protocol

__all__ = ["BenchReport", "Check", "Verdict", "examine_bench"]

FORMAT_VERSION = 1

_PACKAGES = ("numpy", "scipy", "pydantic", "pyserial", "pyvisa", "pyvisa-py")


@dataclass(frozen=True)
class BenchReport:
    """Every check of one examination, and what was examined."""

    created: datetime
    setup: Setup | None
    checks: tuple[Check, ...]
    protocol: Protocol | None = None
    evidence: Files = field(default_factory=dict, repr=False)  # the job folder's, without echoes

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
            lines += ["", f"[{check.verdict}] {check.name}" + f" ({check.code})" * bool(check.code)]
            lines += [f"    {detail}" for detail in check.details]
        if self.setup:
            lines += ["", "Setup", "", tomli_w.dumps(self.setup.model_dump(exclude_none=True))]
        return "\n".join(lines).rstrip() + "\n"


def examine_bench(
    setup: Setup | None,
    on_check: Callable[[Check], None] = lambda check: None,
    protocol: Protocol | None = None,
) -> BenchReport:
    """Run every check, whichever fail. Without a setup, only this PC is examined.

    A `protocol` is played once, with the RF off. One that a sound setup cannot play is refused.
    """
    if setup and protocol and not find_faults(short_protocol(setup), setup):
        compile_protocol(protocol, setup)
    checks: list[Check] = []

    def check(name: str, examine: Callable[[], Outcome]) -> None:
        try:
            verdict, details, code = examine()
        except (TietaError, OSError) as error:
            verdict, details, code = "failed", str(error).splitlines(), getattr(error, "code", "")
        checks.append(Check(name, verdict, tuple(details), code))
        on_check(checks[-1])

    check("Software", _software)
    check("C++ runtime", lambda: Outcome("ok", [load_cpp_runtime()]))
    check("Serial ports", lambda: Outcome("ok", serial_ports() or ["none found"]))
    if setup is None:
        check(
            "Kea and Opsens", lambda: Outcome("skipped", ["Give a setup file to examine a bench."])
        )
        return BenchReport(datetime.now(UTC), None, tuple(checks))
    check("Setup", lambda: _limits(setup))
    with ExitStack() as stack:
        kea = KeaChecks(setup, protocol, stack)
        for name, examine in kea.checks():
            check(name, examine)
    if link := setup.opsens:
        check("Opsens, raw reply", lambda: _raw_reply(link))
        check("Opsens, reading", lambda: _reading(link))
    else:
        check("Opsens", lambda: Outcome("skipped", ["The setup names no probe."]))
    job_folder = Path(setup.kea.job_folder)
    failed = files_in(job_folder / LAST_FAILED_JOB)
    evidence = JobFolder(job_folder).heartbeat_file() | kea.evidence
    evidence |= {f"last-failed-job/{name}": content for name, content in failed.items()}
    return BenchReport(datetime.now(UTC), setup, tuple(checks), protocol, evidence)


def _software() -> Outcome:
    def version(package: str) -> str:
        try:
            return f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            return f"{package} is not installed"

    system = f"Python {platform.python_version()} on {platform.platform()}"
    return Outcome("ok", [system, ", ".join([f"sg-tieta {VERSION}", *map(version, _PACKAGES)])])


def _limits(setup: Setup) -> Outcome:
    compile_protocol(short_protocol(setup), setup)
    warnings = setup_warnings(setup)
    within = "Frequency, amplitudes, gain and echo shift are within limits."
    return Outcome("warning" if warnings else "ok", [within, *warnings])


def _raw_reply(link: OpsensLink) -> Outcome:
    exchanges = capture_reply(link.changed(set_rate=False))
    lines = [f"At {address(link)}, as {link.dialect}:"]
    lines += [f"sent {sent!r}, received {received!r}" for sent, received in exchanges]
    return Outcome("ok" if any(received for _, received in exchanges) else "failed", lines)


def _reading(link: OpsensLink) -> Outcome:
    with open_opsens(link.changed(set_rate=False)) as opsens:
        temperature_c = None if opsens.problem else opsens.read_celsius()
    if temperature_c is None:
        return Outcome("failed", [Notice.of(opsens.problem or "").text, *_search(link)])
    lines = [f"{opsens.identity() or 'A unit without a name'}: {temperature_c:.2f} °C"]
    if link.ask_identity and opsens.identity() is None:
        return Outcome(
            "warning", [*lines, "Set ask_identity = false under [opsens]: it gives no identity."]
        )
    return Outcome("ok", lines)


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
