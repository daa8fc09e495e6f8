"""A run holds a copy of its calibration. Later verifications are in the file that it came from."""

import contextlib
import errno
import functools
import os
import stat
from datetime import UTC, datetime
from pathlib import Path

from filelock import SoftFileLock, Timeout

from analysis.calibration import Calibration
from analysis.calibration.record import StoredVerification
from instrument.store import storage
from instrument.store.folder import RunFolder, is_run, load_calibration
from instrument.store.json_files import format_json
from sequences.errors import InputError
from sequences.notices import Notice

_FOLDERS_SEARCHED = 3  # from a step of a plan to the console's data folder
_LARGEST_BYTES = 5_000_000
_LOCK_PATIENCE_S = 10.0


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


def files_given_to(data: Path, calibration: Calibration) -> list[Path]:
    """The file that the calibration of these data came from. Several mean that it cannot be told.

    The search nearby serves only data that do not record the file, or that have moved.
    """
    place = data.resolve()
    near = list(copies_of(calibration, calibrations_near(place.parent)))
    if is_run(place) and (recorded := RunFolder(place).file_of(calibration)):
        given = Path(os.path.normpath(place / recorded))
        if copies_of(calibration, calibrations_among([given])):
            return [given]
        near = [file for file in near if file.name == given.name]
    return list({file.resolve(): file for file in near}.values())


def keep_verdict(file: Path, calibration: Calibration, verdict: StoredVerification) -> None:
    """Add it to what the file holds now. Raises `OSError` if the file is not to be changed."""
    target = file.resolve()  # a link stays a link
    mode = stat.S_IMODE(target.stat().st_mode)
    if not (mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH) and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "it is read-only")
    # This kind of lock works across PCs, and leaves nothing behind in the user's folder.
    lock = target.with_name(f".{target.name}.lock")
    try:
        with SoftFileLock(lock, timeout=_LOCK_PATIENCE_S):
            held = load_calibration(target)
            if held.identity != calibration.identity:
                raise OSError(errno.EINVAL, "it holds another calibration by now")
            storage.write_atomically(target, format_json(held.with_verifications([verdict])))
            with contextlib.suppress(OSError):  # some shares have no such rights
                target.chmod(mode)
    except Timeout:
        why = f"it is locked; if no verification is running, delete {lock.name}"
        raise OSError(errno.EBUSY, why) from None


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
