"""The files of a depth profile, as the NMR-MOUSE saves one with its lift."""

import re
from contextlib import suppress
from pathlib import Path

from instrument.files.saved.folders import entries
from instrument.files.saved.parameters import Parameters
from sequences.errors import InputError

ALL_DEPTHS_FILE = "data2d.dat"  # a row for each depth, in the order measured
MAX_DEPTHS = 2_000

_DEPTH_FILE = re.compile(r"data-(-?[0-9]{1,9}(?:\.[0-9]{1,9})?) ?[uµ]m\.(?:dat|csv|txt)")


def depth_files(folder: Path) -> list[tuple[float, Path]]:
    """Each `data-01000um.dat` with its depth in µm, the least first."""
    matches = ((_DEPTH_FILE.fullmatch(name), path) for name, path in entries(folder).items())
    return sorted((float(match[1]), path) for match, path in matches if match)


def listed_depths_um(folder: Path) -> list[float]:
    """The depths in the order measured, from the lift's window; empty if it saved none."""
    if path := entries(folder).get("gui.par"):
        with suppress(InputError):
            listed = str(Parameters.read(path).values.get("depthListValues", ""))
            return [float(depth) for depth in re.findall(r"-?[0-9]{1,9}(?:\.[0-9]+)?", listed)]
    return []


def is_profile(path: Path) -> bool:
    """Whether this is the file with all depths of a profile."""
    return path.name.lower() == ALL_DEPTHS_FILE and (
        bool(depth_files(path.parent)) or len(listed_depths_um(path.parent)) > 1
    )
