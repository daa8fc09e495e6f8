"""Versioned settings models to and from JSON files."""

import json
from pathlib import Path

from sequences.errors import InputError
from sequences.settings import Settings
from sequences.user_files.text import MEGABYTE, read_text
from sequences.user_files.toml_files import Model

MAX_JSON_BYTES = 50 * MEGABYTE


def load_json(path: Path, model: type[Model], what: str) -> Model:
    """`what` names the kind of file for messages: "a calibration"."""
    try:
        values = json.loads(read_text(path, MAX_JSON_BYTES))
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict) or "format_version" not in values:
        raise InputError(
            f"{path} is not {what} written by sg-tieta, or it is damaged.",
            "Check that it is the file you meant, or restore it from a backup.",
        )
    return model.from_mapping(values, str(path))


def format_json(settings: Settings) -> str:
    return settings.model_dump_json(indent=2) + "\n"
