"""Finding the dialect, baud rate and line ending of an Opsens, by asking it for readings."""

import itertools
import threading
import time
from contextlib import closing, suppress

from instrument.bench.drivers import opsens_facts as facts
from instrument.bench.drivers.opsens import open_opsens
from instrument.bench.drivers.opsens_lines import Connection, NoReadingError
from instrument.bench.drivers.opsens_ports import baud_rate_of
from sequences.bench_setup import OpsensLink

LONGEST_TRY_S = 1.0


def candidate_links(link: OpsensLink) -> list[OpsensLink]:
    """Every combination that is known, on this link's port, with the most similar first."""
    rates = dict.fromkeys((baud_rate_of(link), *facts.BAUD_RATES))
    candidates = []
    for dialect, rate, ending in itertools.product(facts.DIALECTS, rates, facts.COMMAND_ENDINGS):
        unsaid = link.baud_rate is None and rate == facts.DIALECTS[dialect].baud_rate
        candidates.append(
            link.changed(dialect=dialect, baud_rate=None if unsaid else rate, line_ending=ending)
        )
    return sorted(candidates, key=lambda candidate: len(changed_settings(link, candidate)))


def changed_settings(old: OpsensLink, new: OpsensLink) -> dict[str, object]:
    """The keys of [opsens] that differ, with their new values."""
    return {key: value for key, value in new if value != getattr(old, key)}


def find_working_link(link: OpsensLink) -> OpsensLink | None:
    """The first combination that gives a reading. Only this link's port is opened.

    Nothing is sent but line endings and the requests for a reading and for the identity.
    """
    for candidate in candidate_links(link):
        hasty = candidate.changed(timeout_s=min(link.timeout_s, LONGEST_TRY_S), set_rate=False)
        if _answers(hasty):
            with open_opsens(hasty) as opsens:
                if opsens.read_celsius() is not None:
                    return candidate.changed(ask_identity=opsens.identity() is not None)
    return None


def _answers(link: OpsensLink) -> bool:
    with closing(Connection(link, threading.Event())) as connection, suppress(NoReadingError):
        connection.send(b"")  # ends whatever the last try left half said
        time.sleep(facts.QUIET_S)
        connection.take_waiting()
        connection.send(facts.DIALECTS[link.dialect].read)
        return any(facts.celsius(line) is not None for line in connection.listen())
    return False
