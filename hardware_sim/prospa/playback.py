"""What the processor plays: a program and its parameter words, stepped through in nanoseconds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.program import Instruction, Program
from hardware_sim.prospa.scan_plan import Hardware, Operand, Timeline, block_in_memory
from hardware_sim.scan import PlayedWindow
from sequences import kea_facts
from sequences.kea_facts import Processor

MAX_STEPS = 2_000_000
FULL_AMPLITUDE_WORD = 16384

# From the vendor's help pages.
MIN_DELAY_US = 0.25
MIN_WAIT_US = 2.0
MIN_DSP_TABLE_WORD = 20  # the code takes 19 ticks off an entry for its own run time
DSP_CLEAR_US = 0.15
DSP_CLEAR_PER_POINT_US = 0.04


def to_word(letter: str, value: float, processor: Processor) -> float:
    """The machine word of a parameter whose name starts with `letter`."""
    if not math.isfinite(value):
        raise MacroError(f"a pulse program cannot use the value {value}.")
    if letter in "dw":
        return math.floor(value / processor.tick_us + 0.5)
    if letter == "a":
        if value > kea_facts.AMPLITUDE_RANGE_DB[1]:
            raise MacroError(f"an amplitude of {value:g} dB is above the full scale of 0 dB.")
        return kea_facts.amplitude_fraction(value) * FULL_AMPLITUDE_WORD
    return math.floor(value + 0.5) if letter == "n" else value


def play(
    program: Program,
    words: Mapping[str, float],
    tables: Mapping[str, tuple[float, ...]],
    hardware: Hardware,
) -> Timeline:
    return _Processor(program, words, tables, hardware).run()


def _nanoseconds(time_us: float) -> int:
    return round(1000 * time_us)


@dataclass
class _Loop:
    label: Operand
    body_start: int
    passes: int
    done: int = 0


class _Processor:
    def __init__(
        self,
        program: Program,
        words: Mapping[str, float],
        tables: Mapping[str, tuple[float, ...]],
        hardware: Hardware,
    ) -> None:
        self._instructions = program.instructions
        self._words = words
        self._tables = tables
        self._hardware = hardware
        self._facts = hardware.processor
        self._is_dsp = self._facts.name == "DSP"
        self._next = self._now_ns = self._memory_end = self._stored_points = 0
        self._table_delays_us = self._table_entries_us = 0.0
        self._loops: list[_Loop] = []
        self._indices = dict.fromkeys(tables, 0)
        self._pulses: list[tuple[float, float, float, Operand]] = []
        self._windows: list[PlayedWindow] = []
        self._kinds: list[str] = []
        self._warnings: dict[str, None] = {}

    def run(self) -> Timeline:
        self._refuse_runaway()
        steps = [self._step_for(instruction) for instruction in self._instructions]
        try:
            while self._next < len(steps):
                step, operands = steps[self._next]
                self._next += 1
                step(*operands)
        except MacroError as error:
            error.place = self._instructions[self._next - 1].place
            raise
        patience_us = self._facts.uncounted_patience_us or math.inf
        if self._table_delays_us > patience_us:
            self._warn(
                f"the table delays take {self._table_delays_us / 1e6:.3g} s. KeaExpert waits only "
                f"{patience_us / 1e6:g} s for them, cuts the scan off, and reports it as good."
            )
        return Timeline(
            self._hardware,
            tuple(self._pulses),
            tuple(self._windows),
            tuple(self._kinds),
            self._stored_points,
            self._now_ns / 1000,
            tuple(self._warnings),
            self._now_ns / 1000 - self._table_delays_us + patience_us,
            self._now_ns / 1000 - self._table_entries_us,
        )

    def _step_for(
        self, instruction: Instruction
    ) -> tuple[Callable[..., None], tuple[Operand, ...]]:
        command, *kind = instruction.command.split()
        return getattr(self, f"_{command}"), (*kind, *instruction.operands)

    def _refuse_runaway(self) -> None:
        repeats, steps = [1.0], 0.0
        for place, command, operands in self._instructions:
            steps += repeats[-1]
            if steps > MAX_STEPS:
                raise MacroError(
                    f"the loops repeat this line {repeats[-1]:.0f} times; the emulator plays at "
                    f"most {MAX_STEPS} commands in a scan.",
                    place=place,
                )
            if command == "loop":
                repeats.append(repeats[-1] * max(self._count(operands[1]), 0))
            elif command == "endloop":
                repeats.pop()

    def _warn(self, cause: str) -> None:
        self._warnings[f"{self._instructions[self._next - 1].place}: {cause}"] = None

    def _word(self, operand: Operand, letter: str) -> float:
        if isinstance(operand, str):
            return self._words[operand]
        return to_word(letter, operand, self._facts)

    def _count(self, operand: Operand) -> int:
        return int(self._word(operand, "n"))

    def _time_us(self, operand: Operand, what: str, least_us: float, most_us: float) -> float:
        time_us = round(self._word(operand, "d") * self._facts.tick_us, 6)
        if not least_us - self._facts.tick_us / 2 <= time_us <= most_us:
            name = f" {operand}" if isinstance(operand, str) else ""
            raise MacroError(
                f"the {what}{name} is {time_us:g} µs, outside {least_us:g} to {most_us:g} µs."
            )
        return time_us

    def _spend(self, time_us: float) -> None:
        self._now_ns += _nanoseconds(time_us)

    def _initpp(self) -> None:
        pass

    _endpp = _initpp

    def _cleardata(self, points: Operand) -> None:
        if self._is_dsp:
            self._spend(DSP_CLEAR_US + DSP_CLEAR_PER_POINT_US * self._count(points))

    def _pulse(self, amplitude: Operand, phase: Operand, length: Operand) -> None:
        length_us = self._time_us(length, "pulse length", *kea_facts.PULSE_LENGTH_RANGE_US)
        self._spend(self._word(self._hardware.gate_overhead_us, "d") * self._facts.tick_us)
        fraction = self._word(amplitude, "a") / FULL_AMPLITUDE_WORD
        self._pulses.append((self._now_ns / 1000, length_us, fraction, phase))
        self._spend(length_us + self._facts.pulse_tail_us)

    def _delay(self, length: Operand) -> None:
        if isinstance(length, str) and length in self._tables:
            entry_us = self._table_delay_us(length)
            time_us = entry_us + self._facts.table_delay_overhead_us
            self._table_entries_us += entry_us
            self._table_delays_us += time_us
            self._spend(time_us)
        else:
            self._spend(self._time_us(length, "delay", MIN_DELAY_US, self._facts.max_delay_us))

    def _wait(self, length: Operand) -> None:
        most_us = kea_facts.MAX_WAIT_US if self._is_dsp else 1e12
        self._spend(self._time_us(length, "wait", MIN_WAIT_US, most_us))

    def _table_delay_us(self, name: str) -> float:
        word = self._table_word(name, 0)
        if self._is_dsp:
            ticks, least_ticks = word + 1, MIN_DSP_TABLE_WORD + 1
        else:
            low = self._table_word(name, 1)
            if not (0 <= word < 2**16 and 0 <= low < 2**16):
                raise MacroError(f"the table {name} holds a value that is not a 16-bit word.")
            ticks, least_ticks = word * 2**16 + low, round(MIN_DELAY_US / self._facts.tick_us)
        time_us = ticks * self._facts.tick_us
        if ticks < least_ticks or time_us > self._facts.max_delay_us:
            encoding = "one word, 50·T − 1" if self._is_dsp else "two 16-bit words of 100·T"
            raise MacroError(
                f"the table {name} gives a delay of {time_us:g} µs at index {self._indices[name]}, "
                f"outside {least_ticks * self._facts.tick_us:g} to {self._facts.max_delay_us:g} µs."
                f" The {self._facts.name} reads a delay of T µs as {encoding}."
                " For the other processor's programs, give --target."
            )
        return time_us

    def _table_word(self, name: str, offset: int) -> int:
        table, index = self._tables[name], self._indices[name] + offset
        if not 0 <= index < len(table):
            passes = "".join(
                f", in pass {loop.done + 1} of {loop.passes} of loop {loop.label}"
                for loop in self._loops[-1:]
            )
            raise MacroError(
                f"table overrun: {name} holds {len(table)} words, but index {index} is read"
                f"{passes}. A Kea does not check this, and would play whatever follows in memory."
            )
        word = round(table[index])
        if abs(table[index] - word) > 0.01:
            self._warn(
                f"{name} holds fractions of a tick. They are rounded here; a Kea may differ."
            )
        return word

    def _setindex(self, table: str, index: Operand) -> None:
        self._indices[table] = self._count(index)
        if not self._is_dsp:  # no cost is published for the DSP
            self._spend(self._facts.index_step_us)

    def _incindex(self, table: str, words: Operand = 1.0) -> None:
        self._indices[table] += self._count(words)
        self._spend(self._facts.index_step_us)

    def _decindex(self, table: str, words: Operand = 1.0) -> None:
        self._incindex(table, -float(self._count(words)))

    def _loop_cost_us(self, usual_us: float, asked: Operand | None) -> float:
        if asked is None or self._is_dsp:
            return usual_us
        return self._time_us(asked, "loop overhead", 0.1, self._facts.max_delay_us)

    def _loop(self, label: Operand, count: Operand, overhead: Operand | None = None) -> None:
        passes = self._count(count)
        if passes < 0:
            raise MacroError(f"the loop {label} is asked for {passes} passes.")
        self._spend(self._loop_cost_us(self._facts.loop_entry_us, overhead))
        if passes:
            self._loops.append(_Loop(label, self._next, passes))
            return
        self._warn("a loop of no passes is documented as legal, but not known to work on V3.22.")
        self._skip_past("endloop", label)

    def _skip_past(self, end: str, label: Operand) -> None:
        self._next = next(
            position + 1
            for position, (_, command, operands) in enumerate(self._instructions)
            if command == end and operands[0] == label
        )

    def _iftrue(self, label: Operand, condition: Operand) -> None:
        """The vendor's own estimate gives it no time, and none is published."""
        if not self._count(condition):
            self._skip_past("endiftrue", label)

    def _endiftrue(self, _: Operand) -> None:
        pass

    def _gradon(self, level: Operand) -> None:
        if self._count(level):
            self._warn("a gradient is switched on. Its time is counted, but not its effect.")
        self._spend(self._facts.gradient_step_us)

    def _endloop(self, _: Operand, overhead: Operand | None = None) -> None:
        loop = self._loops[-1]
        loop.done += 1
        self._spend(self._loop_cost_us(self._facts.loop_pass_us, overhead))
        if loop.done < loop.passes:
            self._next = loop.body_start
        else:
            self._loops.pop()
            self._spend(self._facts.loop_exit_us)

    def _acquire(self, kind: str, count: Operand, length: Operand | None = None) -> None:
        hardware, points = self._hardware, self._count(count)
        if points < 1:
            raise MacroError(f"'acquire' is asked for {points} points.")
        length_us = needed_us = kea_facts.true_acquisition_time_us(
            points, hardware.dwell_us, hardware.flat_filter
        )
        if length is not None:
            length_us = self._time_us(length, "acquire duration", 0, self._facts.max_delay_us)
            if length_us <= needed_us:
                raise MacroError(
                    f"'acquire' is given {length_us:g} µs, but {points} points at "
                    f"{hardware.dwell_us:g} µs need more than {needed_us:g} µs."
                )
            length_us = self._as_stretched_us(length_us, points)
        opens_us = (self._now_ns - _nanoseconds(hardware.receiver_latency_us)) / 1000
        self._windows.append(PlayedWindow(opens_us, points, hardware.dwell_us))
        self._kinds.append(kind)
        _, self._memory_end = block_in_memory(kind, points, self._memory_end)
        self._stored_points = max(self._stored_points, self._memory_end)
        self._spend(length_us)

    def _as_stretched_us(self, length_us: float, points: int) -> float:
        least_us, stretched_us = kea_facts.FX3_ACQUIRE_OVERHEAD_US
        sampling_us = (points + kea_facts.DISCARDED_POINTS) * self._hardware.dwell_us
        if self._is_dsp or length_us >= sampling_us + least_us - 1e-6:
            return length_us
        self._warn(
            f"'acquire' is given {length_us:g} µs. Below {sampling_us + least_us:g} µs an FX3 may "
            f"take {sampling_us + stretched_us:g} µs instead, as it does here."
        )
        return sampling_us + stretched_us
