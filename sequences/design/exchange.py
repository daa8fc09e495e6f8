"""A cycle for the exchange rate: steps that store along z, spread among those of a plain cycle.

The plain steps stay as they are, so a calibration of that cycle serves this one too.
"""

import math
from itertools import accumulate

import numpy as np
from pydantic import Field

from sequences import kea_facts
from sequences.bench_setup import Setup
from sequences.coherence.storage_strays import heard_strays, stray_reach_us
from sequences.cycle import WATER_UM2_PER_MS, Readout, Step, Storage
from sequences.design.cycles import duty_limit_of, processors_of
from sequences.design.request import design_command
from sequences.design.review import gradient_of
from sequences.errors import InputError
from sequences.limits import LimitError, find_faults
from sequences.overheads import shortest_heights_us, shortest_mixing_us
from sequences.protocol import Protocol
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M

PLAIN_SHARE = 1 / 3  # of the time, if the plain steps are designed too

# The lab's two pairs of heights have one total b. Exchange lowers a mid point, and hardly an end.
_HEIGHTS_US = {"mid": (593.0, 581.0), "end": (200.0, 735.0)}
_CORD_RATE_PER_S = 140.0
# Each step's kind and mixing time in ms at that rate. These are among the lab's own, and give about
# the least variance for spinal cords of 36 to 300 /s. The middle end point shows a second T1. In
# this order, a signal that drifts by 1 % moves the rate by 0.3 % at most.
_POINTS = (
    ("mid", 160), ("mid", 20), ("mid", 7), ("mid", 2), ("mid", 0.2), ("mid", 300),
    ("mid", 80), ("mid", 20), ("mid", 7), ("end", 300), ("end", 20), ("end", 0.2),
)  # fmt: skip
_LONGEST_MIXING_MS = 1000.0  # T1 leaves little after that
_MARGIN = 1.2  # over the least distance at which strays may pass a window
_RECOVERY_RANGE_MS = (400, 2400)  # within it, a tissue's signal in a given time changes little
_FEWEST_BLOCKS = 4
_REST_MS = 20.0


class ExchangeRequest(Settings):
    """The flags of `tieta design --exchange`."""

    rate_per_s: float = Field(_CORD_RATE_PER_S, ge=1, le=2000)
    duration_s: float = Field(192.0, ge=120, le=3600)
    d0: float = Field(WATER_UM2_PER_MS, ge=1e-4, le=100)  # the solvent's, in µm²/ms
    name: str = Field("", max_length=200)

    @property
    def command(self) -> str:
        """The command line that asks for this, but for its files."""
        return design_command(self, "--exchange")


def design_exchange(
    request: ExchangeRequest, plain: Protocol, setup: Setup | None = None
) -> Protocol:
    """The cycle `plain`, with as much of the request's time as it leaves spent on storing steps."""
    readouts = [step.readout for step in plain.steps if step.readout]
    if plain.stores or not readouts:
        raise InputError(
            f"{plain.name or 'The base'} is not a cycle that has readouts and does not store.",
            "Give one such as one-minute, or none.",
        )
    if faults := find_faults(plain, setup):
        raise LimitError(faults)
    readout = max(readouts, key=lambda each: each.echoes)
    shortest_ms = (
        max(shortest_mixing_us(plain, setup, each) for each in processors_of(setup)) / 1000
    )
    steps = []
    for kind, cord_ms in _POINTS:
        mixing_ms = max(_mixing_ms(cord_ms, request.rate_per_s), shortest_ms)
        storage = Storage(mixing_ms=mixing_ms, height_us=_HEIGHTS_US[kind][1])
        step = Step(
            heights_us=_HEIGHTS_US[kind][:1], recovery_ms=0, readout=readout, storage=storage
        )
        steps.append(_with_clear_heights(step, plain, request.d0, setup))
    steps = _paced(steps, plain, request.duration_s, duty_limit_of(setup))
    for_whom = "" if setup is None else " for one bench's setup"
    protocol = plain.changed(
        format_version=3,
        name=request.name,
        description=f"The steps of {plain.name or 'a cycle'}, and among them steps that store "
        f"along z, for an exchange rate near {request.rate_per_s:g} /s. "
        f"Made by `{request.command}`{for_whom}.",
        cycle={"steps": _interleaved(plain, steps)},
    )
    if faults := find_faults(protocol, setup):
        raise LimitError(faults)
    return protocol


def _mixing_ms(cord_ms: float, rate_per_s: float) -> float:
    """The shortest stays. The others follow the rate, and close up where T1 would cut them off."""
    shortest_ms, *others_ms = sorted({mixing_ms for _, mixing_ms in _POINTS})
    if cord_ms == shortest_ms:
        return cord_ms
    span_ms = np.array([others_ms[0], others_ms[-1]])
    longest_ms = min(span_ms[1] * _CORD_RATE_PER_S / rate_per_s, _LONGEST_MIXING_MS)
    first_ms = min(span_ms[0] * _CORD_RATE_PER_S / rate_per_s, longest_ms / 10)
    log_ms = np.interp(np.log(cord_ms), np.log(span_ms), np.log([first_ms, longest_ms]))
    return float(f"{np.exp(log_ms):.2g}")


def _with_clear_heights(step: Step, plain: Protocol, d0: float, setup: Setup | None) -> Step:
    """Its heights scaled to the bench, then moved apart or together until no stray is heard.

    Both keep the lab's attenuation of the free liquid.
    """
    assert step.storage
    weaker = (PAPER_GRADIENT_T_PER_M / gradient_of(setup)) ** 2 * WATER_UM2_PER_MS / d0
    first_us, second_us = (math.cbrt(weaker) * each for each in step.encoding_heights_us)
    cubes = first_us**3 + second_us**3
    least_us = max(max(shortest_heights_us(plain, setup, each)) for each in processors_of(setup))
    firsts_us = range(math.ceil(least_us), math.floor(math.cbrt(max(cubes - least_us**3, 0))))
    nearest_us = sorted(firsts_us, key=lambda each: abs(each - first_us))
    reach_us = stray_reach_us(plain)
    for height_us in nearest_us[: math.ceil(0.3 * first_us)]:
        other_us = float(round(math.cbrt(cubes - height_us**3)))
        storage = step.storage.model_copy(update={"height_us": other_us})
        moved = step.model_copy(update={"heights_us": (float(height_us),), "storage": storage})
        if not heard_strays(moved, _MARGIN * reach_us):
            return moved
    raise InputError(
        f"No heights near {first_us:.0f} and {second_us:.0f} µs keep stray echoes out of the "
        "readout's windows: the pulses are too long for this gradient.",
        "Use shorter pulses, with a thicker spacer.",
    )


def _paced(steps: list[Step], plain: Protocol, duration_s: float, duty_limit: float) -> list[Step]:
    """With one recovery and one readout for all, both as long as time and duty limit allow."""
    readout = steps[0].readout
    assert readout
    pulses_per_ms = 1000 * duty_limit / plain.pulses.length_us
    others = sum(segment.pulses for segment in plain.segments(steps[0])) - readout.echoes
    spare_ms = 1000 * (duration_s - plain.duration_s)
    whole_cycle = len(kea_facts.STORAGE_PHASES.receiver)
    least_ms, most_ms = _RECOVERY_RANGE_MS
    scans = whole_cycle * max(math.ceil(spare_ms / (whole_cycle * len(steps) * most_ms)), 1)
    for recovery_ms in range(most_ms, least_ms - 1, -10):
        allowed = (pulses_per_ms * (recovery_ms + _REST_MS) - others) // readout.echoes_per_block
        blocks = min(max(int(allowed), _FEWEST_BLOCKS), readout.blocks)
        echoes = blocks * readout.echoes_per_block
        needed_ms = (echoes + others) / pulses_per_ms - echoes * readout.spacing_us / 1000
        pace = {
            "recovery_ms": float(recovery_ms),
            "scans": scans,
            "readout": Readout(**readout.model_dump() | {"echoes": echoes}),
            "rest_ms": float(max(_REST_MS, math.ceil(needed_ms - recovery_ms))),
        }
        paced = [step.model_copy(update=pace) for step in steps]
        if scans * sum(map(plain.repetition_time_ms, paced)) <= spare_ms:
            return paced
    raise InputError(
        f"The duration binds: the plain steps take {plain.duration_s:g} of its {duration_s:g} s, "
        "which leaves too little for those that store.",
        "Ask for a longer one.",
    )


def _interleaved(plain: Protocol, storing: list[Step]) -> list[Step]:
    """Each kind in its own order and spread over the whole time, between the plain cycle's ends."""
    first, inner, last = plain.steps[:1], plain.steps[1:-1], plain.steps[1:][-1:]
    placed = []
    for steps in (inner, storing):
        lengths_ms = [step.scans * plain.repetition_time_ms(step) for step in steps]
        for step, length_ms, end_ms in zip(steps, lengths_ms, accumulate(lengths_ms), strict=True):
            placed.append(((end_ms - length_ms / 2) / sum(lengths_ms), step))
    return [*first, *(step for _, step in sorted(placed, key=lambda each: each[0])), *last]
