"""The commands of a pulse program. They emit instructions and play nothing."""

from collections.abc import Iterable

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.values import Strings, Value, as_float, check_size

MAX_INSTRUCTIONS = 20_000
ACQUIRE_KINDS = ("overwrite", "append", "sum", "integrate")

# A value, and the first letters that its name may have; "#" allows a number.
_Operand = tuple[Value, str]

commands = CommandSet()


def parameter_names(instructions: Iterable[tuple[object, str, tuple[str | float, ...]]]) -> Strings:
    """In order of first use, loop labels included."""
    operands = (operand for _, _, operands in instructions for operand in operands)
    return tuple(dict.fromkeys(operand for operand in operands if isinstance(operand, str)))


def _emit(frame: Frame, command: str, *operands: _Operand, optional: _Operand = (None, "")) -> None:
    interpreter = frame.interpreter
    if interpreter.pulse_program is None:
        raise MacroError(f"'{command}' works only in a pulse program.")
    if command != "initpp" and not interpreter.emitted:
        raise MacroError(f"'{command}' comes before 'initpp'.")
    check_size(len(interpreter.emitted), MAX_INSTRUCTIONS)
    given = operands if optional[0] is None else (*operands, optional)
    checked = tuple(_operand(command, *operand) for operand in given)
    interpreter.emitted.append((frame.place, command, checked))


def _operand(command: str, value: Value, letters: str) -> str | float:
    if isinstance(value, str) and value[:1].isalpha() and value[0] in letters:
        return value
    if "#" in letters and not isinstance(value, str):
        return as_float(value)
    wanted = " or ".join(
        "a number" if letter == "#" else f"a name starting with '{letter}'" for letter in letters
    )
    found = f"'{value}'" if isinstance(value, str) else "a variable's value"
    raise MacroError(f"'{command.split()[0]}' needs {wanted} here, not {found}.")


def _needs_expert(frame: Frame, value: Value, feature: str) -> None:
    if value is not None and frame.interpreter.is_v322:
        frame.interpreter.refuse_unless_tolerant(frame, f"only Expert has {feature}.")


@commands.add("initpp")
def _begin(frame: Frame, folder: Value = None) -> None:
    frame.interpreter.emitted.clear()
    _emit(frame, "initpp")


@commands.add("endpp")
def _end(frame: Frame, print_events: Value = None, *_: Value) -> Strings:
    _needs_expert(frame, print_events, "an argument to 'endpp'")
    _emit(frame, "endpp")
    return parameter_names(frame.interpreter.emitted)


@commands.add("cleardata")
def _clear_data(frame: Frame, points: Value, summations: Value = None) -> None:
    _needs_expert(frame, summations, "a second argument to 'cleardata'")
    _emit(frame, "cleardata", (points, "n#"))


@commands.add("pulse")
def _pulse(
    frame: Frame,
    mode: Value,
    amplitude: Value,
    phase: Value,
    length: Value,
    frequency: Value = None,
) -> None:
    if frequency is not None:
        cause = "the emulator does not model a pulse's own frequency, or any time it takes to set."
        frame.interpreter.refuse_unless_tolerant(frame, cause)
    _emit(frame, "pulse", (amplitude, "a#"), (phase, "p#"), (length, "d#"))


@commands.add("delay")
def _delay(frame: Frame, length: Value) -> None:
    _emit(frame, "delay", (length, "dt#"))


@commands.add("wait")
def _wait(frame: Frame, length: Value) -> None:
    _emit(frame, "wait", (length, "w#"))


@commands.add("loop")
def _loop(frame: Frame, label: Value, passes: Value, overhead: Value = None) -> None:
    _needs_expert(frame, overhead, "a third argument to 'loop'")
    _emit(frame, "loop", (label, "l"), (passes, "n#"), optional=(overhead, "d#"))


@commands.add("endloop")
def _end_loop(frame: Frame, label: Value, overhead: Value = None) -> None:
    _needs_expert(frame, overhead, "a second argument to 'endloop'")
    _emit(frame, "endloop", (label, "l"), optional=(overhead, "d#"))


@commands.add("setindex")
def _set_index(frame: Frame, table: Value, index: Value) -> None:
    _emit(frame, "setindex", (table, "t"), (index, "n#"))


def _add_index_step(command: str) -> None:
    @commands.add(command)
    def step_index(frame: Frame, table: Value, words: Value = None) -> None:
        _needs_expert(frame, words, f"a second argument to '{command}'")
        _emit(frame, command, (table, "t"), optional=(words, "n#"))


_add_index_step("incindex")
_add_index_step("decindex")


@commands.add("acquire")
def _acquire(frame: Frame, kind: str, points: Value, length: Value = None) -> None:
    if kind not in ACQUIRE_KINDS:
        raise MacroError(f"'acquire' knows {', '.join(ACQUIRE_KINDS)}, but not '{kind}'.")
    _emit(frame, f"acquire {kind}", (points, "n#"), optional=(length, "d#"))


@commands.add("iftrue")
def _if_true(frame: Frame, label: Value, condition: Value) -> None:
    _emit(frame, "iftrue", (label, "s"), (condition, "n#"))


@commands.add("endiftrue")
def _end_if_true(frame: Frame, label: Value) -> None:
    _emit(frame, "endiftrue", (label, "s"))


@commands.add("gradon")
def _set_gradient(frame: Frame, channel: Value, level: Value) -> None:
    _emit(frame, "gradon", (level, "n#"))
