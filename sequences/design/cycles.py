"""A cycle for one bench: what its limits allow, and a search among that for the least error."""

import math
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from pydantic import Field

from sequences import kea_facts
from sequences.bench_setup import Setup
from sequences.cycle import (
    LEAST_SOLVENT_SEEN_IN_CELLS,
    SATURATION_GAPS_US,
    WATER_UM2_PER_MS,
    Cycle,
    Readout,
    Step,
    solvent_left,
)
from sequences.design.request import DesignRequest, Grid, choose_grid
from sequences.design.review import echoes_into_readout, gradient_of
from sequences.errors import InputError
from sequences.limits import MAX_TRAIN_DUTY_CYCLE, LimitError, find_faults
from sequences.overheads import (
    processor_for,
    shortest_gap_us,
    shortest_heights_us,
    with_offered_dwell,
)
from sequences.protocol import Protocol, Train
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M

# From the shortest height to a function that rates steps. The lower, the better.
CycleErrors = Callable[[float], Callable[[Sequence[Step]], float]]
Picks = tuple[tuple[int, int], ...]
Choice = TypeVar("Choice")

_POINTS = 16
_LEAST_WINDOW_PULSES = 3  # an echo is about 1.5 pulses wide
_LONGEST_OVER_SHORTEST = 19
_SINGLE_HEIGHTS = 20
# Steps of the grid in a short train. No two pairs differ alike, so no stimulated echo is refocused.
_TRAIN_SHAPES = ((0, 3), (0, 4, 1), (0, 3, 1, 5), (0, 4, 1, 7, 2, 9))
_LONGEST_IN_TRAIN_OVER_SHORTEST = 9
_SHORT_RECOVERIES_MS = (200.0, 250.0, 300.0, 400.0, 500.0)
_LONG_RECOVERIES_MS = (4000.0, 4500.0, 5000.0, 6000.0)  # buffer's T1 is 3 s
_BLOCKS_IN_A_SECOND, _FEWEST_BLOCKS, _MOST_BLOCKS = 24, 4, 40  # of recovery
_LONGEST_BLOCK_US = 1700.0  # the first is lost to the analysis
_LEAST_SOLVENT_LEFT = 0.97  # by a readout that is slowed to suit the shortest height
MOST_STEPS = 24  # each costs the PC some time
FEWEST_AT_A_RECOVERY = 3  # steps, so that no single one decides a T1
_SCANS, _REST_MS = 2, 20.0
_TRIALS = 3000
_FIRST_TEMPERATURE = 0.004  # in ln of the error


class CycleRequest(Settings):
    """The flags of `tieta design --cycle`."""

    duration_s: float = Field(64.0, ge=40, le=3600)
    from_us: float | None = Field(None, gt=0, le=1e4)  # the shortest height
    d0: float = Field(WATER_UM2_PER_MS, ge=1e-4, le=100)  # the solvent's, in µm²/ms
    snr: float = Field(100.0, ge=1, le=1e6)
    seed: int = Field(0, ge=0)
    effort: float = Field(1.0, gt=0, le=100)
    name: str = Field("", max_length=200)

    @property
    def command(self) -> str:
        """The command line that asks for this, but for its files."""
        words = ["tieta", "design", "--cycle"]
        for key, value in self.model_dump(exclude_defaults=True).items():
            words += [f"--{key.replace('_', '-')}", str(value).removesuffix(".0")]
        return shlex.join(words)


@dataclass(frozen=True)
class _Choice:
    """Each pick is a train's number and a recovery: 0 short, 1 middle or 2 long."""

    picks: Picks
    short_ms: float
    long_ms: float


def duty_limit_of(setup: Setup | None) -> float:
    """Without a setup, the lowest of the vendor's."""
    return setup.rf.max_duty_cycle if setup else min(kea_facts.VENDOR_DUTY_CYCLES.values())


def processors_of(setup: Setup | None) -> list[kea_facts.Processor]:
    """Those that must be able to play a design. Without a setup, all."""
    return [processor_for(setup)] if setup else list(kea_facts.PROCESSORS.values())


class _Bench:
    """The steps that a bench can play. Without a setup: any Kea, at the vendor's duty limit."""

    def __init__(self, request: CycleRequest, setup: Setup | None) -> None:
        self.duration_s = request.duration_s
        self.scans = _SCANS * max(int(request.duration_s / CycleRequest().duration_s), 1)
        self._duty = duty_limit_of(setup)
        self.base = base = _base_protocol(setup)
        self._pulse_us = base.pulses.length_us
        processors = processors_of(setup)
        least_us = max(max(shortest_heights_us(base, setup, each)) for each in processors)
        quickest_us = 4.0 * math.ceil(max(least_us, self._pulse_us / MAX_TRAIN_DUTY_CYCLE) / 2)
        self._spacing_us, grid = quickest_us, _grid(request, base, setup, least_us)
        while not self._is_clear((grid.tau_us,)):
            self._spacing_us += 4
        if request.from_us is None and _worth_a_longer_height(
            self._spacing_us, quickest_us, gradient_of(setup), request.d0
        ):
            self._spacing_us = quickest_us
            while not self._is_clear((grid.tau_us,)):
                grid = replace(grid, tau_us=grid.tau_us + grid.delta_us)
        self.trains_us = list(filter(self._is_clear, _trains_us(grid)))
        gap_us = max(shortest_gap_us(base, setup, each) for each in processors)
        gap_us = max(gap_us, 10 * self._pulse_us)  # so that each pulse's signal has dephased
        stretch = math.ceil(gap_us / SATURATION_GAPS_US[-1])
        self.gaps_us = tuple(stretch * gap for gap in SATURATION_GAPS_US)
        block = min(
            1000 * self._pulses_per_ms / _BLOCKS_IN_A_SECOND, _LONGEST_BLOCK_US / self._spacing_us
        )
        self._block = max(2 * int(block / 2), 2)  # as many odd echoes as even

    def _is_clear(self, heights_us: tuple[float, ...]) -> bool:
        spacings = 3 if len(heights_us) == 1 else 2  # a calibration mends what a train has left
        return not any(
            echoes_into_readout(height_us, self._spacing_us, self.base, spacings)
            for height_us in heights_us
        )

    @property
    def _pulses_per_ms(self) -> float:
        return 1000 * self._duty / self._pulse_us

    def step(self, train: int, recovery_ms: float) -> Step:
        """With as long a readout as the duty limit allows, or else a short one and a rest."""
        heights_us = self.trains_us[train]
        others = len(self.gaps_us) + 2 + max(map(len, _TRAIN_SHAPES))  # alike for every train
        allowed = self._pulses_per_ms * (recovery_ms + _REST_MS) - others
        allowed /= max(1 - self._pulses_per_ms * self._spacing_us / 1000, 1e-9)
        echoes = self._block * min(max(int(allowed / self._block), _FEWEST_BLOCKS), _MOST_BLOCKS)
        needed_ms = (echoes + others) / self._pulses_per_ms - echoes * self._spacing_us / 1000
        return Step(
            heights_us=heights_us,
            recovery_ms=recovery_ms,
            scans=self.scans,
            readout=Readout(
                echoes=echoes, spacing_us=self._spacing_us, echoes_per_block=self._block
            ),
            rest_ms=max(_REST_MS, math.ceil(needed_ms - recovery_ms)),
        )

    def steps(self, choice: _Choice) -> list[Step] | None:
        """A step to discard, a reference, the picks and the reference again; None if too long.

        The middle recovery takes up the time that the others leave.
        """
        first = self.step(0, choice.short_ms).model_copy(update={"discard": True})
        picks = [(0, 1), *choice.picks, (0, 1)]
        middles = self.scans * sum(level == 1 for _, level in picks)
        middle_ms = choice.long_ms / 2
        while middle_ms >= 2 * choice.short_ms:
            levels_ms = (choice.short_ms, middle_ms, choice.long_ms)
            steps = [first, *(self.step(train, levels_ms[level]) for train, level in picks)]
            over_ms = sum(map(self._length_ms, steps)) - 1000 * self.duration_s
            if over_ms <= 0:
                return steps
            middle_ms -= 10 * math.ceil(over_ms / middles / 11)  # its readout shortens too
        return None

    def _length_ms(self, step: Step) -> float:
        assert step.readout
        played_us = 2 * sum(step.heights_us) + step.readout.echoes * self._spacing_us
        played_us += sum(self.gaps_us) + self.base.acquisition.window_us
        return step.scans * math.ceil(played_us / 1000 + step.recovery_ms + step.rest_ms)


def design_cycle(
    request: CycleRequest,
    errors: CycleErrors,
    setup: Setup | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Protocol:
    """The best cycle that annealing finds, within the bench's limits and the time given."""
    bench = _Bench(request, setup)
    choice = _anneal(bench, errors(bench.trains_us[0][0]), request, on_progress)
    steps = bench.steps(replace(choice, picks=interleaved(choice.picks)))
    for_whom = "" if setup is None else " for one bench's setup"
    description = (
        "Single echoes and short trains, each with a CPMG readout, at three recovery times. "
        f"Made by `{request.command}`{for_whom}."
    )
    cycle = {"saturation_gaps_us": bench.gaps_us, "steps": steps}
    protocol = bench.base.changed(name=request.name, description=description, cycle=cycle)
    if faults := find_faults(protocol, setup):
        raise LimitError(faults)
    return protocol


def _worth_a_longer_height(
    slowed_us: float, quickest_us: float, gradient: float, d0: float
) -> bool:
    """A slow readout costs the curve more than a longer first height does. But if even the quickest
    is slow, the heights would grow until nothing is left of their echoes.
    """
    slowed, quickest = (solvent_left(each_us, gradient, d0) for each_us in (slowed_us, quickest_us))
    return slowed < _LEAST_SOLVENT_LEFT and quickest >= LEAST_SOLVENT_SEEN_IN_CELLS


def _base_protocol(setup: Setup | None) -> Protocol:
    pulse_us = setup.rf.pulse_length_us if setup else Protocol().pulses.length_us
    dwells_us = sorted(kea_facts.DWELL_TIMES_US)
    wide = (dwell for dwell in dwells_us if _POINTS * dwell >= _LEAST_WINDOW_PULSES * pulse_us)
    dwell_us = max(next(wide, dwells_us[-1]), Protocol().acquisition.dwell_us)
    slowest = Step(heights_us=(Train().tau_us,), recovery_ms=_LONG_RECOVERIES_MS[-1])
    base = Protocol.model_validate(
        {
            "pulses": {"length_us": pulse_us},
            "acquisition": {"window_us": _POINTS * dwell_us, "dwell_us": dwell_us},
            "cycle": Cycle(steps=(slowest,)),
        }
    )
    return with_offered_dwell(base, setup)


def _grid(request: CycleRequest, base: Protocol, setup: Setup | None, least_us: float) -> Grid:
    """By default it starts where diffusion takes as little as it does in the paper's first echo."""
    weaker = (PAPER_GRADIENT_T_PER_M / gradient_of(setup)) ** 2 * WATER_UM2_PER_MS / request.d0
    from_us = request.from_us or max(1.1 * Train().tau_us * math.cbrt(weaker), least_us)
    return choose_grid(DesignRequest(echoes=1, from_us=from_us), base, setup)


def _spread(grid: Grid, longest_over_shortest: float, count: int) -> list[int]:
    heights_us = grid.tau_us * np.linspace(1, longest_over_shortest**0.5, count) ** 2
    return sorted({round((height - grid.tau_us) / grid.delta_us) for height in heights_us})


def single_heights_us(
    base: Protocol, from_us: float, stretch: float, setup: Setup | None
) -> list[float]:
    """The usual choice of them, with the longest stretched by this factor."""
    grid = choose_grid(DesignRequest(echoes=1, from_us=from_us), base, setup)
    return [*map(grid.height_us, _spread(grid, stretch * _LONGEST_OVER_SHORTEST, _SINGLE_HEIGHTS))]


def _trains_us(grid: Grid) -> list[tuple[float, ...]]:
    """Single heights and then trains, each kind from short to long."""
    singles = _spread(grid, _LONGEST_OVER_SHORTEST, _SINGLE_HEIGHTS)
    trains: list[tuple[int, ...]] = [(step,) for step in singles]
    for shape in _TRAIN_SHAPES:
        starts = _spread(grid, _LONGEST_IN_TRAIN_OVER_SHORTEST / math.cbrt(len(shape) / 2), 8)
        trains += [tuple(start + step for step in shape) for start in starts]
    return [tuple(map(grid.height_us, train)) for train in trains]


def _anneal(
    bench: _Bench,
    error: Callable[[Sequence[Step]], float],
    request: CycleRequest,
    on_progress: Callable[[float], None],
) -> _Choice:
    def cost(choice: _Choice) -> float:
        levels = [level for _, level in choice.picks]
        whole = min(levels.count(0), levels.count(2)) >= FEWEST_AT_A_RECOVERY
        steps = bench.steps(choice) if whole and len(choice.picks) + 3 <= MOST_STEPS else None
        return math.log(error(steps)) if steps else math.inf

    singles = sum(len(train) == 1 for train in bench.trains_us)
    picks = [(singles * part // 3, level) for part in range(3) for level in (0, 2)]
    picks += [(singles * part // 5, 1) for part in range(1, 5)]
    first = _Choice(tuple(picks), _SHORT_RECOVERIES_MS[2], _LONG_RECOVERIES_MS[0])
    nudged = partial(_nudged, len(bench.trains_us))
    return annealed(first, nudged, cost, request, _TRIALS, on_progress)


def annealed(
    first: Choice,
    nudged: Callable[[Choice, np.random.Generator], Choice],
    cost: Callable[[Choice], float],
    request: CycleRequest,
    usual_trials: int,
    on_progress: Callable[[float], None],
) -> Choice:
    """The cheapest choice on a random walk from the first. One that does not fit costs infinity."""
    best = choice = first
    least = now = cost(choice)
    if math.isinf(now):
        raise InputError(
            f"The duration binds: no cycle of {request.duration_s:g} s keeps the duty limit.",
            "Ask for a longer one.",
        )
    random, trials = np.random.default_rng(request.seed), math.ceil(request.effort * usual_trials)
    for trial in range(trials):
        on_progress(trial / trials)
        other = nudged(choice, random)
        tolerated = _FIRST_TEMPERATURE * (1 - trial / trials) ** 2 * random.exponential()
        if (then := cost(other)) < now + tolerated:
            choice, now = other, then
        if now < least:
            best, least = choice, now
    return best


def _nudged(trains: int, choice: _Choice, random: np.random.Generator) -> _Choice:
    move = random.random()
    if move < 0.05:
        return replace(choice, short_ms=float(random.choice(_SHORT_RECOVERIES_MS)))
    if move < 0.1:
        return replace(choice, long_ms=float(random.choice(_LONG_RECOVERIES_MS)))
    return replace(choice, picks=nudged_picks(choice.picks, trains, move, random))


def nudged_picks(before: Picks, trains: int, move: float, random: np.random.Generator) -> Picks:
    """One is added, changed or dropped, as `move` runs from 0.1 to 1."""
    picks = list(before)
    any_train, any_level = int(random.integers(trains)), int(random.integers(3))
    if move < 0.3:
        return (*picks, (any_train, any_level))
    train, level = picks.pop(random.integers(len(picks)))
    if move < 0.6:
        picks.append((int(np.clip(train + random.choice([-2, -1, 1, 2]), 0, trains - 1)), level))
    elif move < 0.8:
        picks.append((any_train, level))
    elif move < 0.92:
        picks.append((train, any_level))
    return tuple(picks)


def interleaved(picks: Sequence[tuple[int, int]]) -> Picks:
    """In steps of the golden ratio, so that a drift looks neither like T1 nor like diffusion."""
    ranked = sorted(picks, key=lambda pick: pick[::-1])
    places = (np.arange(len(ranked)) * (math.sqrt(5) - 1) / 2 + 0.5) % 1
    return tuple(ranked[index] for index in np.argsort(places))
