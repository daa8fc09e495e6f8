"""Built-in commands and core procedures as Python functions.

A function takes the calling frame, then the macro's arguments, which are checked and converted
according to its annotations.
"""

import inspect
from collections.abc import Callable, Mapping
from operator import call
from typing import TypeVar

from hardware_sim.prospa import values
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.values import Value

Function = TypeVar("Function", bound=Callable[..., Value])

_CONVERTERS: dict[object, Callable[[Value], Value]] = {
    str: values.as_string,
    float: values.as_float,
    int: values.as_integer,
    values.Strings: values.as_list,
    values.Matrix: values.as_matrix,
    values.Structure: values.as_structure,
    Value: lambda value: value,
}


class Command:
    def __init__(self, name: str, function: Callable[..., Value]) -> None:
        self.name = name
        self._function = function
        parameters = list(inspect.signature(function).parameters.values())[1:]
        named = [each for each in parameters if each.kind is not each.VAR_POSITIONAL]
        self._converters = [_CONVERTERS[each.annotation] for each in named]
        self._fewest = sum(each.default is each.empty for each in named)
        self._takes_more = len(named) < len(parameters)

    def __call__(self, frame: Frame, arguments: tuple[Value, ...]) -> Value:
        most = len(self._converters)
        if len(arguments) < self._fewest or (len(arguments) > most and not self._takes_more):
            wanted = f"{self._fewest} to {most}" if most > self._fewest else str(most)
            raise MacroError(
                f"'{self.name}' takes {wanted} argument(s) in the emulator, not {len(arguments)}."
            )
        try:
            converted = list(map(call, self._converters, arguments))
        except MacroError as error:
            raise MacroError(f"'{self.name}' {error.cause}") from None
        return self._function(frame, *converted, *arguments[most:])


class CommandSet(dict[str, Command]):
    """Commands by their name in lower case: Prospa ignores the case of a command."""

    @classmethod
    def of(cls, functions: Mapping[str, Callable[..., Value]]) -> "CommandSet":
        return cls({name.lower(): Command(name, function) for name, function in functions.items()})

    def add(self, *names: str) -> Callable[[Function], Function]:
        def register(function: Function) -> Function:
            self.update(self.of(dict.fromkeys(names, function)))
            return function

        return register
