"""Settings models to and from TOML."""

import tomllib
from pathlib import Path
from typing import TypeVar

import tomli_w

from sequences.errors import InputError
from sequences.settings import Settings
from sequences.text import MEGABYTE, read_text

MAX_TOML_BYTES = 2 * MEGABYTE

Model = TypeVar("Model", bound=Settings)


def parse_toml(text: str, model: type[Model], source: str) -> Model:
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.", "Correct that line.") from None
    return model.from_mapping(values, source)


def load_toml(path: Path, model: type[Model]) -> Model:
    return parse_toml(read_text(path, MAX_TOML_BYTES), model, str(path))


def format_toml(settings: Settings) -> str:
    return tomli_w.dumps(settings.model_dump(mode="json", exclude_none=True))
