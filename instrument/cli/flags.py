"""A command's flags, made from the table of settings."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from instrument.store.setting_table import Numbers, Pair, Setting

Command = Callable[..., None]

_METAVARS = {float: "X", int: "N", str: "TEXT", Path: "FILE", Numbers: "X,X,...", Pair: "LOW HIGH"}
_TYPES = {bool: bool, Pair: tuple[str, str] | None, list[str]: list[str] | None}


def _metavar(setting: Setting) -> str:
    return setting.metavar or "|".join(setting.choices) or _METAVARS.get(setting.kind, "")


def repeatable(setting: Setting, how: str) -> Setting:
    """For a flag that may be given several times."""
    return replace(setting, kind=list[str], help=f"{how} {setting.help}", metavar=_metavar(setting))


def _parameter(setting: Setting) -> inspect.Parameter:
    """Values stay text, so that the API reads them alike for every front end."""
    about = f"{setting.help} In {setting.unit}." if setting.unit else setting.help
    option = typer.Option(setting.flag, metavar=_metavar(setting) or None, help=about)
    return inspect.Parameter(
        setting.key,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if setting.kind is bool else None,
        annotation=Annotated[_TYPES.get(setting.kind, str | None), option],
    )


def with_flags(*settings: Setting) -> Callable[[Command], Command]:
    """Give a command a flag for each setting. Its `**given` receives those that were typed."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**values: Any) -> None:
            typed = {one.key: values.pop(one.key) for one in settings}
            command(
                **values, **{key: one for key, one in typed.items() if one not in (None, False)}
            )

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *map(_parameter, settings)]
        vars(call)["__signature__"] = inspect.Signature(parameters)
        call.__annotations__ = {one.name: one.annotation for one in parameters}
        return call

    return decorate
