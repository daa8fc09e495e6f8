"""When repetitions were measured."""

import re
from typing import Any

from instrument.results.measurement import Measurement


def times_of(data: Measurement, selected: str) -> dict[str, Any]:
    """The start of the first of these repetitions, by the clock and since the run began."""
    if (run := data.run) is None:
        return {"started_utc": None, "elapsed_s": None}
    first = re.match(r"[0-9]+", selected)
    started = run.repetition(int(first[0]) if first else data.numbers[0]).started
    elapsed_s = (started - run.record.created).total_seconds()
    return {"started_utc": started.isoformat(timespec="milliseconds"), "elapsed_s": elapsed_s}
