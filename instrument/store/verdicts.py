"""A run holds a copy of its calibration. Later verifications are in the file that it came from."""

import contextlib
import functools
from datetime import UTC, datetime
from pathlib import Path

from analysis.calibration import Calibration
from analysis.calibration.record import StoredVerification
from instrument.store.folder import is_run, load_calibration
from sequences.errors import InputError
from sequences.notices import Notice

_FOLDERS_SEARCHED = 3  # from a step of a plan to the console's data folder
_LARGEST_BYTES = 5_000_000


def calibrations_near(folder: Path) -> dict[Path, Calibration]:
    """Those in this folder, the two above it, and their `calibrations` folders."""
    files: list[Path] = []
    for place in [folder, *folder.parents][:_FOLDERS_SEARCHED]:
        with contextlib.suppress(OSError):
            if not is_run(place):
                files += [*place.glob("*.json"), *place.glob("calibrations/*.json")]
    return calibrations_among(files)


def calibrations_among(files: list[Path]) -> dict[Path, Calibration]:
    """Files of another kind are passed over."""
    found = {}
    for file in files:
        with contextlib.suppress(OSError):
            state = file.stat()
            if calibration := _loaded(file, state.st_size, (state.st_ino, state.st_mtime_ns)):
                found[file] = calibration.with_verifications(_verified_earlier(file))
    return found


def copies_of(calibration: Calibration, near: dict[Path, Calibration]) -> dict[Path, Calibration]:
    """Those of the files that hold this calibration, whatever each knows of its verifications."""
    identity = calibration.identity
    return {file: one for file, one in near.items() if one.identity == identity}


def with_verdicts(calibration: Calibration, near: dict[Path, Calibration]) -> Calibration:
    """A copy that knows of every verification which those files hold of it."""
    same = copies_of(calibration, near).values()
    return calibration.with_verifications(each for one in same for each in one.verifications)


@functools.lru_cache(maxsize=1024)
def _loaded(file: Path, size_bytes: int, _edition: object) -> Calibration | None:
    with contextlib.suppress(InputError):
        return load_calibration(file) if 0 < size_bytes <= _LARGEST_BYTES else None
    return None


def _verified_earlier(calibration_file: Path) -> list[StoredVerification]:
    """The console of version 0.1 kept its last verdict as a line of text beside the file."""
    file = calibration_file.with_suffix(".verification.txt")
    with contextlib.suppress(OSError):
        if not file.is_symlink() and (line := file.read_text("utf-8", "replace").strip()):
            passed = line.partition(":")[0] == "Passed"
            verdict = StoredVerification(
                made=datetime.fromtimestamp(file.stat().st_mtime, UTC),
                liquid="a second liquid",
                passed=passed,
                telling=True,
                summary=line,
                reasons=() if passed else (Notice.of(line),),
            )
            return [verdict]
    return []
