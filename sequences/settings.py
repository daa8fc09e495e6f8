"""The base of every validated settings model, and its errors in words."""

import difflib
from collections.abc import Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from sequences.errors import InputError


class Settings(BaseModel):
    """Immutable, finite, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any], source: str) -> Self:
        """Validate, reporting every wrong key at once as an `InputError`."""
        _refuse_newer_format(cls, values, source)
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            lines = [f"  - {_describe(cls, detail)}" for detail in error.errors()]
            raise InputError(
                "\n".join([f"{source} is not valid:", *lines]), "Correct these and try again."
            ) from None

    def changed(self, **changes: Any) -> Self:
        """A validated copy. A dict changes keys within a section: `acquisition={"scans": 1}`."""
        values = self.model_dump()
        for key, change in changes.items():
            merge = isinstance(change, dict) and isinstance(values.get(key), dict)
            values[key] = values[key] | change if merge else change
        return self.from_mapping(values, f"The {type(self).__name__.lower()}")


def _refuse_newer_format(model: type[BaseModel], values: Mapping[str, Any], source: str) -> None:
    field = model.model_fields.get("format_version")
    version = values.get("format_version")
    if field and isinstance(version, int) and version > field.default:
        raise InputError(
            f"{source} has format version {version}; this release reads up to {field.default}.",
            "Upgrade sg-tieta.",
        )


def _sections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    found = {}
    for name, field in model.model_fields.items():
        for candidate in (field.annotation, *get_args(field.annotation)):
            if isinstance(candidate, type) and issubclass(candidate, BaseModel):
                found[name] = candidate
    return found


def _all_keys(model: type[BaseModel]) -> list[tuple[str, ...]]:
    keys: list[tuple[str, ...]] = [(name,) for name in model.model_fields]
    for name, section in _sections(model).items():
        keys += [(name, *key) for key in _all_keys(section)]
    return keys


def _nearest_key(model: type[BaseModel], wrong: tuple[str, ...]) -> str:
    def likeness(key: tuple[str, ...]) -> float:
        same_section = 0.1 * (key[:-1] == wrong[:-1])
        return difflib.SequenceMatcher(None, key[-1], wrong[-1][:100]).ratio() + same_section

    return ".".join(max(_all_keys(model), key=likeness))


def _describe(model: type[BaseModel], detail: ErrorDetails) -> str:
    names = tuple(part for part in detail["loc"] if isinstance(part, str))
    entry = "".join(f", entry {part + 1}" for part in detail["loc"] if isinstance(part, int))
    where = ".".join(names) + entry
    if detail["type"] == "extra_forbidden":
        return f"{where} is not a known key; the nearest is {_nearest_key(model, names)}"
    if detail["type"] == "missing":
        return f"{where} is missing and has no default"
    if detail["type"] == "value_error":
        return f"{where}: {detail['ctx']['error']}".removeprefix(": ")
    return f"{where} = {str(detail['input'])[:60]}: {detail['msg'][0].lower()}{detail['msg'][1:]}"
