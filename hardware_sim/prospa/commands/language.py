"""Commands for variables, errors, printing, time and the macro cache."""

import time
from datetime import datetime

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroAborted, MacroError
from hardware_sim.prospa.expressions import compile_expression
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.values import (
    Structure,
    Value,
    as_float,
    copied,
    to_text,
    truth,
    type_name,
)
from sequences.prospa.syntax import parse_expression

# In virtual time a `pause` sleeps for a share of the time since the last job. So jobs follow each
# other quickly, and an idle server costs next to nothing.
PAUSE_SHARE = 0.1
PAUSE_RANGE_S = (0.001, 0.05)

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

commands = CommandSet()


def _switch(word: str) -> bool:
    if word not in ("true", "false"):
        raise MacroError(f'expected "true" or "false", not "{word}".')
    return word == "true"


@commands.add("assign")
def _assign(frame: Frame, name: str, value: Value, scope: str = "local") -> None:
    interpreter = frame.interpreter
    scopes = {"local": frame.variables, "global": interpreter.globals}
    if interpreter.window_is_selected:
        scopes["window"] = interpreter.window_variables
    if scope not in scopes:
        raise MacroError(f'the emulator has no scope "{scope}" here.')
    scopes[scope][name] = copied(value)


@commands.add("isvar")
def _is_variable(frame: Frame, name: str) -> Value:
    name, arrow, member = name.partition("->")
    interpreter = frame.interpreter
    window = interpreter.window_variables if interpreter.window_is_selected else {}
    scopes = [scope for scope in (frame.variables, window, interpreter.globals) if name in scope]
    if not arrow:
        return truth(scopes)
    frame.interpreter.require_later_version(frame, "'isvar' on structure members", "3.36")
    return truth(scopes and isinstance(scopes[0][name], Structure) and member in scopes[0][name])


@commands.add("vartype")
def _variable_type(_: Frame, value: Value) -> str:
    return type_name(value)


@commands.add("version")
def _version(frame: Frame) -> Value:
    return np.float32(frame.interpreter.version)


@commands.add("eval")
def _evaluate(frame: Frame, text: str) -> Value:
    pieces = text.split("$")
    pieces[1::2] = [to_text(_evaluate(frame, piece)) for piece in pieces[1::2]]
    return compile_expression(parse_expression("".join(pieces)))(frame)


@commands.add("escapechar")
def _escape_characters(frame: Frame, state: str) -> None:
    frame.interpreter.escapes = _switch(state)


@commands.add("lasterror")
def _last_error(frame: Frame) -> Structure:
    cause, place = frame.interpreter.last_error or ("", frame.place)
    return Structure(
        description=cause,
        line=f"line {place.line}",
        linenr=np.float32(place.line),
        procedure=place.procedure,
        macro=place.path.name,
        path=str(place.path.parent),
    )


@commands.add("onerror")
def _on_error(frame: Frame, statements: str) -> None:
    frame.interpreter.on_error = statements


@commands.add("throw")
def _throw(_: Frame, text: str) -> None:
    raise MacroError(text)


@commands.add("abort")
def _abort(frame: Frame, text: str = "") -> None:
    if text:
        frame.interpreter.print(f"\n{text}\n")
    raise MacroAborted(text)


@commands.add("exit")
def _exit(_: Frame, code: int = 0) -> None:
    raise MacroAborted


@commands.add("message", "query")
def show_dialog(frame: Frame, title: str, text: str, *_: Value) -> None:
    cause = f"a dialog opens here, and nobody is there to close it. It says: {title}: {text}"
    frame.warn(cause)
    raise MacroError(cause)


@commands.add("pr", "print")
def _print(frame: Frame, value: Value) -> None:
    interpreter = frame.interpreter
    text = value if isinstance(value, str) else f"\n{to_text(value, '', interpreter.is_v322)}\n"
    interpreter.print(text)


@commands.add("printtofile")
def _print_to_file(frame: Frame, name: str) -> None:
    path = frame.interpreter.folders.for_writing(name)
    path.write_bytes(b"")
    frame.interpreter.print_file = str(path)


@commands.add("closeprint")
def _close_print(frame: Frame) -> None:
    frame.interpreter.print_file = None


@commands.add("pause")
def _pause(frame: Frame, seconds: float, *modes: Value) -> None:
    interpreter = frame.interpreter
    if modes:
        interpreter.require_later_version(frame, "the extra arguments of 'pause'", "3.54")
    if not 0 <= seconds < 1e9:
        raise MacroError(f"a pause cannot last {seconds:g} s.")
    seconds = interpreter.clock.sleep_length_s(max(seconds, 0.001))
    if interpreter.in_experiment or interpreter.clock.real_time:
        interpreter.clock.wait(seconds, interpreter.escape_key)
    else:
        idle_s = time.monotonic() - interpreter.last_work_s
        wanted_s = min(max(PAUSE_SHARE * idle_s, PAUSE_RANGE_S[0]), PAUSE_RANGE_S[1])
        longest_s = interpreter.clock.sleep_length_s(wanted_s)
        interpreter.escape_key.wait(min(seconds, longest_s))
    interpreter.count_step()


@commands.add("time")
def _time(frame: Frame, reset_to: Value = None) -> Value:
    interpreter = frame.interpreter
    now_s = interpreter.clock.macro_time_s()
    if reset_to is not None:
        interpreter.time_zero_s = now_s - as_float(reset_to)
    elapsed_s = round(now_s - interpreter.time_zero_s, 3)
    return np.float32(elapsed_s) if interpreter.is_v322 else np.float64(elapsed_s)


@commands.add("gettime")
def _time_of_day(_: Frame) -> str:
    return datetime.now().strftime("%H:%M:%S")


@commands.add("getdate")
def _date(_: Frame) -> str:
    today = datetime.now()
    return f"{today.day}-{_MONTHS[today.month - 1]}-{today.year}"


@commands.add("getmacropath")
def _macro_path(frame: Frame) -> str:
    return str(frame.macro.folder)


@commands.add("getmacroname")
def _macro_name(frame: Frame) -> str:
    return frame.macro.path.name


@commands.add("cachemacro")
def _cache_macro(frame: Frame, name: str, scope: str = "window") -> None:
    library = frame.interpreter.library
    library.cache(library.load(name))


@commands.add("cacheproc")
def _cache_procedures(frame: Frame, state: str) -> None:
    frame.interpreter.library.caches_every_call = _switch(state)


@commands.add("rmcachedmacros")
def _remove_cached_macros(frame: Frame) -> None:
    frame.interpreter.library.clear_cache()
