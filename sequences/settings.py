"""The base of every validated settings model, and its errors in words."""

import difflib
import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from sequences.errors import InputError

# Far from any real setting, and near enough that no product of a few of them overflows.
_LARGEST_NUMBER = 1e15
_SMALLEST_NUMBER = 1e-30
_LARGEST_WHOLE_NUMBER = 2**64  # seeds may be this large
_FAULTS_SHOWN = 40
_PLAIN_TYPES = (int, float, type(None))  # which have no spelling to tidy
_IS_A_SECTION = "this is a section, to be opened by its name in [brackets]"
_ADVICE = {
    "float_parsing": "a number is needed, without a unit and with a decimal point",
    "int_parsing": "a whole number is needed",
    "string_type": "text is needed; put it in quotes",
    "tuple_type": "a list is needed, such as [1, 2, 3]",
    "model_type": _IS_A_SECTION,
    "model_attributes_type": _IS_A_SECTION,
}

_Key = tuple[str, ...]  # the names of its sections, then its own


class InvalidSettingsError(InputError):
    """`faults` holds each wrong key, or "" for the whole, and the words that follow it."""

    source = ""
    faults: tuple[tuple[str, str], ...] = ()
    of_keywords = False  # and not of a file, in which a key has no other name

    @classmethod
    def of(cls, source: str, faults: Iterable[tuple[str, str]], remedy: str) -> Self:
        """The error for these faults."""
        error = cls("", remedy)
        error.source, error.faults = source, tuple(faults)
        error.cause = error.listed()
        error.args = error.cause, remedy
        return error

    def listed(self, name_of: Callable[[str], str] = str) -> str:
        """The cause, with each key called as a front end calls it."""
        lines = (f"  - {name_of(key) if key else ''}{words}" for key, words in self.faults)
        return "\n".join([f"{self.source} is not valid:", *lines])

    def within(self, before: str = "", after: str = "") -> Self:
        error = super().within(before, after)
        error.source = f"{before} {self.source}".strip()
        return error


class Settings(BaseModel):
    """Immutable, finite, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, values: Any) -> Any:
        """Keys and keywords may have any case; true and false are never numbers."""
        if not isinstance(values, Mapping):
            return values
        tidied, fields = {}, cls.model_fields
        for typed_key, value in values.items():
            key = _respell(typed_key, fields)
            if key in tidied:
                raise ValueError(f"{key} is given twice, in different spellings")
            is_plain = type(value) in _PLAIN_TYPES or key not in fields
            tidied[key] = value if is_plain else _tidy(cls, key, value)
        return tidied

    @model_validator(mode="after")
    def _no_absurd_numbers(self) -> Self:
        for key, value in vars(self).items():
            if isinstance(value, float) and 0 < abs(value) < _SMALLEST_NUMBER:
                raise ValueError(f"{key} = {value:g} is absurdly small")
            for number in value if isinstance(value, tuple | list) else [value]:
                if isinstance(number, float) and _LARGEST_NUMBER < abs(number) < math.inf:
                    raise ValueError(f"{key} = {number:g} is absurdly large")
                if isinstance(number, int) and abs(number) > _LARGEST_WHOLE_NUMBER:
                    raise ValueError(f"{key} is absurdly large")
        return self

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any], source: str) -> Self:
        """Validate, reporting every wrong key at once as an `InputError`."""
        _refuse_newer_format(cls, values, source)
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            details = error.errors(include_url=False)
            faults = [_describe(cls, detail) for detail in details[:_FAULTS_SHOWN]]
            if len(details) > _FAULTS_SHOWN:
                faults.append(("", f"and {len(details) - _FAULTS_SHOWN} more faults"))
            raise InvalidSettingsError.of(source, faults, "Correct these and try again.") from None

    @classmethod
    def from_keywords(cls, values: Mapping[str, Any], source: str) -> Self:
        """Like `from_mapping`, for values that may have been typed as flags."""
        try:
            return cls.from_mapping(values, source)
        except InvalidSettingsError as error:
            error.of_keywords = True
            raise

    def changed(self, **changes: Any) -> Self:
        """A validated copy. A dict changes keys within a section: `acquisition={"scans": 1}`."""
        values = self.model_dump()
        for key, change in changes.items():
            merge = isinstance(change, dict) and isinstance(values.get(key), dict)
            values[key] = values[key] | change if merge else change
        return self.from_mapping(values, f"The {type(self).__name__.lower()}")


def refuse_keywords(keys: Iterable[str], why: str) -> None:
    """Refuse these keywords, if there are any. Each front end calls them by its own names."""
    if faults := [(key, f" {why}") for key in keys]:
        remedy = "Leave it out." if len(faults) == 1 else "Leave them out."
        error = InvalidSettingsError.of("The request", faults, remedy)
        error.of_keywords = True
        raise error


def _parts(annotation: Any) -> Iterator[Any]:
    """A type, and every type within it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


@functools.cache
def _accepted(model: type[BaseModel], key: str) -> tuple[bool, tuple[Any, ...]]:
    """Whether a field would mistake true and false for numbers, and its keywords."""
    parts = list(_parts(model.model_fields[key].annotation))
    keywords = [word for part in parts if get_origin(part) is Literal for word in get_args(part)]
    takes_numbers = int in parts or float in parts or int in map(type, keywords)
    return takes_numbers and bool not in parts, tuple(keywords)


def _respell(typed: Any, known: Mapping[str, Any] | tuple[Any, ...]) -> Any:
    """The known word that differs only in case and separators, if there is one."""

    def letters(word: object) -> str:
        return re.sub(r"[\s_-]", "", str(word)).lower()

    if not isinstance(typed, str) or typed in known:
        return typed
    wanted = letters(typed)
    return next(
        (word for word in known if isinstance(word, str) and letters(word) == wanted), typed
    )


def _kinds(model: type[BaseModel], key: str) -> dict[str, type[BaseModel]]:
    """If a section comes in several kinds, the model of each, by the word that chooses it."""
    chooser = model.model_fields[key].discriminator
    if not isinstance(chooser, str):
        return {}
    members = (section for name, section in _sections(model) if name == key)
    return {word: member for member in members for word in _accepted(member, chooser)[1]}


def _quoted_whole_number(value: Any) -> Any:
    """The number that text such as "1" spells; anything else as it is."""
    found = re.fullmatch(r"\s*([0-9]{1,9})(?:\.0+)?\s*", value) if isinstance(value, str) else None
    return int(found[1]) if found else value


def _tidy(model: type[BaseModel], key: str, value: Any) -> Any:
    is_numeric, keywords = _accepted(model, key)
    if isinstance(value, Mapping) and (kinds := _kinds(model, key)):
        chooser = model.model_fields[key].discriminator
        typed = next((name for name in value if _respell(name, (chooser,)) == chooser), None)
        others = {name: entry for name, entry in value.items() if name != typed}
        return others if typed is None else {chooser: _respell(value[typed], kinds)} | others

    def as_word(entry: Any) -> Any:
        """As text, a boolean fails validation in its own place, along with any other faults."""
        return str(entry).lower() if isinstance(entry, bool) and is_numeric else entry

    if isinstance(value, str) and int in map(type, keywords):
        return _quoted_whole_number(value)  # as any other number in quotes is read
    if isinstance(value, list | tuple) and bool in map(type, value):
        return [as_word(entry) for entry in value]
    return _respell(as_word(value), keywords) if keywords else as_word(value)


def _shown(value: Any) -> str:
    try:
        return str(value)[:60]
    except ValueError:  # Python refuses to print thousands of digits
        return "a huge number"


def _refuse_newer_format(model: type[BaseModel], values: Mapping[str, Any], source: str) -> None:
    field = model.model_fields.get("format_version")
    version = _quoted_whole_number(values.get("format_version"))
    if field and isinstance(version, int) and version > field.default:
        raise InputError(
            f"{source} has format version {_shown(version)}; "
            f"this release reads up to {field.default}.",
            "Upgrade sg-tieta.",
        )


def _sections(model: type[BaseModel]) -> Iterator[tuple[str, type[BaseModel]]]:
    for name, field in model.model_fields.items():
        for candidate in _parts(field.annotation):
            if isinstance(candidate, type) and issubclass(candidate, BaseModel):
                yield name, candidate


def _all_keys(model: type[BaseModel]) -> list[_Key]:
    keys: list[_Key] = [(name,) for name in model.model_fields]
    for name, section in _sections(model):
        keys += [(name, *key) for key in _all_keys(section)]
    return keys


def _locate(model: type[BaseModel], place: list[str]) -> tuple[_Key, list[_Key]]:
    """A fault's key as it is typed, and the keys that may have been meant by it.

    Pydantic puts a section's kind into the place. Keys of its other kinds would be no help.
    """
    key: _Key = ()
    on_the_way: list[_Key] = []
    section, has_kind = model, False
    while place:
        name, *place = place
        on_the_way += [(*key, known) for known in section.model_fields]
        key += (name,)
        if place and name in section.model_fields and place[0] in _kinds(section, name):
            section, has_kind = _kinds(section, name)[place.pop(0)], True
        else:
            section = dict(_sections(section)).get(name, section)
    return key, on_the_way if has_kind else _all_keys(model)


def _nearest_key(wrong: _Key, known: list[_Key]) -> str:
    def likeness(key: _Key) -> float:
        same_section = 0.1 * (key[:-1] == wrong[:-1])
        return (
            difflib.SequenceMatcher(None, key[-1], wrong[-1][:100].lower()).ratio() + same_section
        )

    return ".".join(max(known, key=likeness))


def _describe(model: type[BaseModel], detail: ErrorDetails) -> tuple[str, str]:
    key, known = _locate(model, [part for part in detail["loc"] if isinstance(part, str)])
    entry = "".join(f", entry {part + 1}" for part in detail["loc"] if isinstance(part, int))
    where = ".".join(key)[:200]
    if detail["type"] == "extra_forbidden":
        return where, f"{entry} is not a known key; the nearest is {_nearest_key(key, known)}"
    if detail["type"] == "missing":
        return where, f"{entry} is missing and has no default"
    if detail["type"] == "value_error":
        reason = str(detail["ctx"]["error"])
        return where, f"{entry}: {reason}" if where else reason
    if detail["type"] in ("union_tag_not_found", "union_tag_invalid"):
        about = detail["ctx"]
        where += entry + "." + about["discriminator"].strip("'")
        if "tag" not in about:
            return where, " is missing and has no default"
        return where, f" = {_shown(about['tag'])}: it should be one of {about['expected_tags']}"
    advice = _ADVICE.get(detail["type"], detail["msg"][0].lower() + detail["msg"][1:200])
    return where, f"{entry} = {_shown(detail['input'])}: {advice}"
