"""Settings models to and from TOML."""

import re
import textwrap
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import TypeVar

import tomli_w

from sequences.errors import InputError
from sequences.settings import Settings
from sequences.user_files.text import MEGABYTE, UNKNOWN_CHARACTER, read_text
from sequences.user_files.toml_typing import strict_toml, without_strings

MAX_TOML_BYTES = 2 * MEGABYTE
MAX_TOML_KEYS = 10_000
MAX_TOML_NESTING = 16

Model = TypeVar("Model", bound=Settings)

_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_TOML_NESTING}}}")
# Long strings are matched too, so that what is inside them is passed over.
_NUMBER_COLUMN = re.compile(
    r'"""(?>(?:\\.|[^\\"]++)*)"""|\[\n(?P<numbers>(?>(?: +[-+.e0-9]+,\n)+))\]'
)
_ROW_CHARACTERS = 80
_NOT_MEANT = "Check that it is the file you meant."


def _refuse_deep_nesting(text: str, source: str) -> None:
    structure = without_strings(text)
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", structure))
    if any(depth > MAX_TOML_NESTING for depth in accumulate(steps)) or _DEEP_KEY.search(structure):
        raise InputError(f"{source} is nested past the limit of {MAX_TOML_NESTING}.", _NOT_MEANT)


def _syntax_error(error: ValueError, text: str, source: str) -> InputError:
    cause = f"{source} is not valid TOML: {str(error)[:200]}."
    if found := re.search(r"\(at line (\d+), column \d+\)$", str(error)):
        cause += "\n    " + text.split("\n")[int(found[1]) - 1].strip()[:100]
    return InputError(
        cause,
        "Give each key once, as key = value: numbers without units, text in quotes, "
        "lists as [1, 2, 3].",
    )


def parse_toml(text: str, model: type[Model], source: str) -> Model:
    if text.count("=") > MAX_TOML_KEYS and len(re.findall(r"[^=]=[^=]", text)) > MAX_TOML_KEYS:
        raise InputError(f"{source} has more than {MAX_TOML_KEYS:,} keys, the limit.", _NOT_MEANT)
    strict = strict_toml(text, source)
    if (position := strict.find(UNKNOWN_CHARACTER)) >= 0:
        line = strict.count("\n", 0, position) + 1
        raise InputError(
            f"{source}, line {line} has letters in an unknown encoding.", "Save it as UTF-8."
        )
    _refuse_deep_nesting(strict, source)
    try:
        values = tomllib.loads(strict)
    except ValueError as error:  # also a whole number of thousands of digits
        raise _syntax_error(error, text, source) from None
    return model.from_mapping(values, source)


def load_toml(path: Path, model: type[Model]) -> Model:
    text = read_text(path, MAX_TOML_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty.", "Check that it was saved.")
    return parse_toml(text, model, str(path))


def _in_rows(found: re.Match[str]) -> str:
    """tomli_w gives each number of a list its own line."""
    if not found["numbers"]:
        return found[0]
    numbers = " ".join(found["numbers"].split())
    if len(numbers) <= _ROW_CHARACTERS:
        return f"[{numbers.removesuffix(',')}]"
    rows = textwrap.wrap(numbers, _ROW_CHARACTERS, break_on_hyphens=False)
    return "\n    ".join(["[", *rows]) + "\n]"


def format_toml(settings: Settings) -> str:
    """Line breaks are written as such: after a drive letter, `\\n` would be read as a path."""
    values = settings.model_dump(mode="json", exclude_none=True)
    return _NUMBER_COLUMN.sub(_in_rows, tomli_w.dumps(values, multiline_strings=True))
