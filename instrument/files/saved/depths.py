"""The files of a depth profile, as the NMR-MOUSE saves one with its lift."""

import re
from contextlib import suppress
from pathlib import Path

from instrument.files.saved.folders import entries
from instrument.files.saved.parameters import Parameters
from sequences.errors import InputError

ALL_DEPTHS_FILE = "data2d.dat"  # a row for each depth, in the order measured
MAX_DEPTHS = 2_000

# The stock macro `profiles` saves these for a name N, and no .par.
_STOCK_DECAYS, _STOCK_DEPTHS = "-decays.dat", (".dat", "-position.1d")
_STOCK_ENDINGS = (_STOCK_DECAYS, *_STOCK_DEPTHS, ".2d")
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
    if path.name.lower() != ALL_DEPTHS_FILE:
        return is_stock_profile(path)
    return bool(depth_files(path.parent)) or len(listed_depths_um(path.parent)) > 1


def stock_depths_file(decays: Path) -> Path | None:
    """The file that lists the depths of `N-decays.dat`."""
    if not decays.name.lower().endswith(_STOCK_DECAYS):
        return None
    found, name = entries(decays.parent), decays.name.lower().removesuffix(_STOCK_DECAYS)
    return next((found[name + end] for end in _STOCK_DEPTHS if name + end in found), None)


def is_stock_profile(path: Path) -> bool:
    """Whether this is a time and a column for each depth, with the depths beside it."""
    return stock_depths_file(path) is not None


def stock_profile_at(path: Path) -> Path | None:
    """The decays of the stock profile that a folder holds, or that a file is a part of."""
    if path.is_dir():
        found = sorted(filter(is_stock_profile, entries(path).values()))
    elif path.is_file():
        name, beside = path.name.lower(), entries(path.parent)
        names = (name.removesuffix(end) for end in _STOCK_ENDINGS if name.endswith(end))
        decays = (beside.get(name + _STOCK_DECAYS) for name in names)
        found = [file for file in decays if file and is_stock_profile(file)][:1]
    else:
        return None
    if len(found) > 1:
        listed = ", ".join(file.name for file in found[:10])
        raise InputError(f"{path} holds several depth profiles: {listed}.", "Give the path of one.")
    return found[0] if found else None
