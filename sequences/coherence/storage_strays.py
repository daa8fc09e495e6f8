"""The unwanted pathways of a step that stores along z, and which of them its receiver hears.

A pathway has a symbol for each of the five stretches from the excitation to the second echo, as in
`pathways.py`. Real pulses feed every one of them, so this counts them without weighing them.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

from sequences.cycle import Step
from sequences.kea_facts import STORAGE_PHASES
from sequences.protocol import Protocol

_SYMBOLS = {1: "+", -1: "-", 0: "0"}
_DIRECT = ("+-0+-", "+-0-+")  # storage keeps half of the echo, which comes back in both senses
# An echo of five real pulses has wide wings. On the emulator, one that peaks this many pulse
# lengths outside the window changes the readout's sum by under 0.2 %.
_WING_PULSES = 3
_SEARCHED_US = 2000


@dataclass(frozen=True)
class Stray:
    """One unwanted pathway. Mirror images count as one."""

    notation: str
    removed_by_phase_cycle: bool
    miss_us: float  # from its echo to the centre of the nearest window that it could reach


def strays(step: Step) -> list[Stray]:
    """Every unwanted pathway of a step that stores, under the scans that it plays."""
    assert step.storage
    assert step.readout
    first_us, second_us = step.heights_us[0], step.storage.height_us
    stretches_us = (first_us, first_us, 1000 * step.storage.mixing_ms, second_us, second_us)
    found = []
    for notation, slopes, removed in _pathways(step.scans):
        dephasing_us = abs(sum(slope * us for slope, us in zip(slopes, stretches_us, strict=True)))
        # What lies along z starts to rephase at a readout pulse, half a spacing before a window.
        spacings = (0,) if slopes[-1] else (0.5, 1.5)
        miss_us = min(abs(dephasing_us - each * step.readout.spacing_us) for each in spacings)
        found.append(Stray(notation, removed, round(miss_us, 6)))
    return found


def stray_reach_us(protocol: Protocol) -> float:
    """How far from a window's centre a stray must peak, so as not to be heard."""
    return protocol.acquisition.window_us / 2 + _WING_PULSES * protocol.pulses.length_us


def heard_strays(step: Step, reach_us: float) -> list[Stray]:
    """Those that the phase cycle keeps, and whose echo comes within `reach_us` of a window."""
    kept = (stray for stray in strays(step) if not stray.removed_by_phase_cycle)
    return [stray for stray in kept if stray.miss_us < reach_us]


def nearest_clear_height_us(step: Step, reach_us: float) -> float | None:
    """The second height nearest to the step's own at which no stray is heard, if there is one."""
    assert step.storage
    for shift_us in sorted(range(-_SEARCHED_US, _SEARCHED_US), key=abs):
        height_us = round(step.storage.height_us) + shift_us
        storage = step.storage.model_copy(update={"height_us": height_us})
        moved = step.model_copy(update={"storage": storage})
        if height_us > 0 and not heard_strays(moved, reach_us):
            return height_us
    return None


@lru_cache(maxsize=16)
def _pathways(scans: int) -> list[tuple[str, tuple[int, ...], bool]]:
    """Each one's notation, its slope in each stretch, and whether these scans cancel it."""
    *pulses, _, receiver = STORAGE_PHASES  # the readout's phase is constant, so it selects nothing
    found = []
    for slopes in product(_SYMBOLS, repeat=len(pulses)):
        notation = "".join(_SYMBOLS[slope] for slope in slopes)
        if not notation.lstrip("0").startswith("+") or notation in _DIRECT:
            continue
        changes = [after - before for before, after in pairwise((0, *slopes))]
        total = 0j
        for column, heard in enumerate(receiver):
            turns = sum(change * row[column] for change, row in zip(changes, pulses, strict=True))
            total += len(range(column, scans, len(receiver))) * 1j ** ((turns - heard) % 4)
        found.append((notation, slopes, abs(total) < 1e-9))
    return found
