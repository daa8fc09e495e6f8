"""Numbers that describe a run, such as its depth or dose. They stand beside its record."""

import contextlib
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from instrument.store.json_files import format_json, load_json
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.settings import Settings

LABELS_FILE = "labels.json"
RECORDED_AXES = ("time", "temperature")  # every run can be plotted against these without a label
_NAME = r"[^\W\d_]\w{0,39}"
_REMEDY = "Write a name that ends in its unit, and a plain number: depth_um=300 or dose_mm=0.5."

# {"depth_um": 300}, or as typed: "depth_um=300". None, or "none", drops a label.
TypedLabels = Mapping[str, float | str | None] | Iterable[str] | str


class Labels(Settings):
    """The contents of labels.json."""

    format_version: Literal[1] = 1
    labels: dict[Annotated[str, Field(pattern=f"^{_NAME}$")], float]


def read_labels(run: Path) -> dict[str, float]:
    """Those of the run in this folder. A damaged file raises `InputError`."""
    file = run / LABELS_FILE
    return load_json(file, Labels, "a run's labels").labels if file.exists() else {}


def labels_or_warning(run: Path) -> tuple[dict[str, float], list[Notice]]:
    """`read_labels` for a view that must not fail."""
    try:
        return read_labels(run), []
    except InputError:
        text = f"Labels are missing, as {LABELS_FILE} cannot be read."
        return {}, [warning("run-damaged", text, "Restore it, or delete it and label again.")]


def labels_json(labels: Mapping[str, float | None]) -> str:
    """The file for those that have a value."""
    kept = {name: value for name, value in labels.items() if value is not None}
    return format_json(Labels(labels=kept))


def checked_labels(typed: TypedLabels) -> dict[str, float | None]:
    """Each name with its finite number, or None."""
    entries = [typed] if isinstance(typed, str) or not isinstance(typed, Iterable) else typed
    if isinstance(entries, Mapping):
        entries = [f"{name}={value}" for name, value in entries.items()]
    labels: dict[str, float | None] = {}
    for entry in entries:
        name, _, number = (part.strip() for part in str(entry).partition("="))
        if not re.fullmatch(_NAME, name):
            raise InputError(f"The label {entry!s:.80} does not begin with a name.", _REMEDY)
        if name in RECORDED_AXES:
            raise InputError(f"A label cannot be called {name}: runs record that.", _REMEDY)
        if name in labels:
            raise InputError(f"The label {name} is given twice.", "Give it once.")
        labels[name] = None if number.lower() == "none" else _number(name, number)
    return labels


def _number(name: str, text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise InputError(f"The label {name} needs a number, and {text!r:.60} is none.", _REMEDY)
