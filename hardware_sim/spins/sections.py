"""A scan cut where its physics allows a short cut: at a recovery, and before a long CPMG."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hardware_sim.scan import PlayedPulse, PlayedWindow, Scan
from hardware_sim.spins.cpmg import LEAST_ECHOES, block_edges
from hardware_sim.spins.timetable import read_timetable
from sequences.coherence.phase_graph import to_ticks

_LEAST_RECOVERY_US = 50_000.0  # by then only the Mz of order zero is left
_LEAST_SATURATING_PULSES = 3  # two pulses and a wait make a stimulated echo


@dataclass(frozen=True)
class CpmgTail:
    """The equal pulses that end a scan, each with a window at the same delay."""

    echoes: int
    first_pulse: int
    spacing_us: float
    condensed: Scan  # the scan with only one of these pulses and windows for each block


@lru_cache(maxsize=64)  # the scans of a cycle
def cut_at_recoveries(scan: Scan) -> list[tuple[float, Scan]]:
    """Parts that pass nothing but Mz to each other, with the time from which each one counts."""
    starts_us, firsts = [pulse.start_us for pulse in scan.pulses], [0]
    for index in (np.flatnonzero(np.diff(starts_us) >= _LEAST_RECOVERY_US) + 1).tolist():
        gap_us = starts_us[index] - starts_us[index - 1]
        before_us = starts_us[index - 1] - starts_us[firsts[-1]]
        part = replace(scan, pulses=scan.pulses[firsts[-1] : index], windows=())
        if (
            len(part.pulses) >= _LEAST_SATURATING_PULSES
            and gap_us > before_us
            and len(part.pulses) - 1 not in read_timetable(part, 0.0).stores
        ):
            firsts.append(index)
    if len(firsts) == 1:
        return [(0.0, scan)]
    opens_us = [window.start_us for window in scan.windows]
    cuts = np.searchsorted(opens_us, [starts_us[first] for first in firsts[1:]]).tolist()
    parts = []
    for (first, end), windows in zip(
        pairwise([*firsts, len(starts_us)]), pairwise([0, *cuts, len(opens_us)]), strict=True
    ):
        origin_us = starts_us[first]  # so that parts after unlike recoveries are the same
        part = replace(
            scan,
            pulses=tuple(
                PlayedPulse(
                    round(p.start_us - origin_us, 6), p.length_us, p.amplitude_fraction, p.phase_deg
                )
                for p in scan.pulses[first:end]
            ),
            windows=tuple(
                PlayedWindow(round(w.start_us - origin_us, 6), w.points, w.dwell_us)
                for w in scan.windows[slice(*windows)]
            ),
        )
        parts.append((origin_us, part))
    return parts


def find_cpmg_tail(scan: Scan) -> CpmgTail | None:
    """The long CPMG that ends the scan, if there is one."""
    most = min(len(scan.pulses) - 1, len(scan.windows))
    if most < LEAST_ECHOES:
        return None
    pulses = np.array(
        [(p.start_us, p.length_us, p.amplitude_fraction, p.phase_deg) for p in scan.pulses[-most:]]
    )
    windows = np.array([(w.start_us, w.points, w.dwell_us) for w in scan.windows[-most:]])
    gaps, delays = to_ticks(np.diff(pulses[:, 0])), to_ticks(windows[:, 0] - pulses[:, 0])
    traits = np.column_stack([np.append(gaps, gaps[-1]), delays, pulses[:, 1:], windows[:, 1:]])
    unlike = np.flatnonzero((traits != traits[-1]).any(axis=1))
    echoes = most - 1 - int(unlike[-1]) if len(unlike) else most
    if echoes < LEAST_ECHOES or not 0 < delays[-1] < gaps[-1]:
        return None
    dropped = echoes - (len(block_edges(echoes)) - 1)
    condensed = replace(scan, pulses=scan.pulses[:-dropped], windows=scan.windows[:-dropped])
    spacing_us = round(float(pulses[-1, 0] - pulses[-2, 0]), 6)
    return CpmgTail(echoes, len(scan.pulses) - echoes, spacing_us, condensed)
