"""Which files make up a measurement. Names are matched as on Windows, whatever their case."""

from collections.abc import Sequence
from pathlib import Path

from instrument.files.saved.parameters import Parameters
from sequences.errors import InputError, refuse_past
from sequences.notices import Notice, note
from sequences.prospa.binary import ARRAY_SUFFIXES

MAX_REPETITIONS = 100_000

# Prospa's own names, in the order of preference when windows, or one value a time, are wanted.
WINDOWS_FIRST = ("data.2d", "data2.csv", "data.1d", "data.csv", "data2d.dat")
SERIES_FIRST = ("data.1d", "data.csv", "data.2d", "data2.csv", "data2d.dat")
# The NMR-MOUSE's stock series keep their axis in the first, and a CPMG for each step in the second.
STOCK_SERIES_FILE, STOCK_READOUTS_FILE = "data.dat", "data2d.dat"
DELAY_FILES = ("t1axis.dat", "delaylist.txt", "delays.txt", "delaylist.lst", "delays.lst")

_DATA_SUFFIXES = (*ARRAY_SUFFIXES, ".csv", ".dat", ".tsv", ".txt")
_NOT_DATA = ("t2axis.dat", "diffaxis.dat", "pulse_table.csv", "temperature.csv", *DELAY_FILES)


def entries(folder: Path) -> dict[str, Path]:
    """Everything in a folder that is not hidden, by lower-case name."""
    with InputError.if_system_fails(
        f"The folder {folder} cannot be read", "Check the path and its permissions."
    ):
        return {path.name.lower(): path for path in folder.iterdir() if path.name[0] != "."}


def _data_files(found: dict[str, Path]) -> list[Path]:
    """A workbook beside other data is somebody's notes on them. Excel's lock files start with ~."""
    names = [name for name in found if name.endswith(_DATA_SUFFIXES) and name not in _NOT_DATA]
    names = names or [name for name in found if name.endswith((".xlsx", ".dps")) and name[0] != "~"]
    return sorted(found[name] for name in names)


def _data_file(folder: Path, preferred: Sequence[str]) -> Path | None:
    found = entries(folder)
    if known := [found[name] for name in preferred if name in found]:
        return known[0]
    candidates = _data_files(found)
    with_parameters = [path for path in candidates if f"{path.stem.lower()}.par" in found]
    candidates = with_parameters or candidates
    if len(candidates) > 1:
        names = ", ".join(path.name for path in candidates[:10])
        raise InputError(f"{folder} holds several data files: {names}.", "Give the path of one.")
    return candidates[0] if candidates else None


def numbered_folders(folder: Path) -> list[Path]:
    numbered = [path for name, path in entries(folder).items() if name.isdecimal()]
    refuse_past(len(numbered), MAX_REPETITIONS, "numbered folders, the limit", folder, "Split it.")
    return sorted(filter(Path.is_dir, numbered), key=lambda path: (int(path.name), path.name))


def find_data_files(path: Path, preferred: Sequence[str]) -> tuple[list[Path], list[Notice]]:
    """The data file of each repetition under a path, and notes on folders that have none."""
    if path.suffix.lower() == ".par" and path.is_file():
        namesakes = [file for file in _data_files(entries(path.parent)) if file.stem == path.stem]
        return find_data_files(namesakes[0] if len(namesakes) == 1 else path.parent, preferred)
    if not path.is_dir():
        return [path], []
    has_own_data = not entries(path).keys().isdisjoint(preferred)
    folders = [] if has_own_data else numbered_folders(path)
    found = {folder: _data_file(folder, preferred) for folder in folders or [path]}
    files = [file for file in found.values() if file]
    if not files:
        raise InputError(
            f"{path} holds no data file (.1d to .4d, .csv, .dat, .xlsx), itself or in numbered "
            "folders.",
            "Give the folder of one experiment. Saved plots (.pt1, .pt2) cannot be read: "
            "export their data in Prospa.",
        )
    empty = [folder.name for folder, file in found.items() if not file]
    said = note("folders-empty", f"Folders without data were left out: {', '.join(empty[:20])}.")
    return files, [said] if empty else []


def parameters_beside(data_file: Path) -> Parameters:
    """Its namesake, else acqu.par, else the folder's only .par if no other data could claim it."""
    if not data_file.is_file():
        return Parameters()
    found = entries(data_file.parent)
    if path := found.get(f"{data_file.stem.lower()}.par") or found.get("acqu.par"):
        return Parameters.read(path)
    candidates = [path for name, path in found.items() if name.endswith(".par")]
    if len(candidates) == 1 and len({path.stem for path in _data_files(found)}) == 1:
        return Parameters.read(candidates[0])
    return Parameters()
