"""Writes that survive a kill, a power cut and Windows' habit of refusing renames."""

import itertools
import os
import re
import shlex
import shutil
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from sequences.errors import InputError

RENAME_PATIENCE_S = 5.0
PARTIAL_PATTERN = ".*.partial"


def quoted(path: Path) -> str:
    """The path as it must be typed in a command, on this system."""
    if os.name != "nt":
        return shlex.quote(str(path))
    return str(path) if re.fullmatch(r"[\w.:\\/-]+", str(path)) else f'"{path}"'


def seen_from(folder: Path, file: Path) -> str:
    """The way to a file that stays right when both move together. A link keeps its own name."""
    place = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(place, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return place.as_posix()


def partial_beside(path: Path) -> Path:
    """A hidden name for what is not whole yet."""
    return path.with_name(f".{uuid.uuid4().hex[:8]}.partial")


def replace(source: Path, destination: Path) -> None:
    """Rename atomically, waiting out a virus scanner or reader that holds either file open."""
    deadline_s = time.monotonic() + RENAME_PATIENCE_S
    while True:
        try:
            source.replace(destination)
        except PermissionError:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.02)
        else:
            return


def write_durably(path: Path, content: bytes | str) -> None:
    """Create a file and wait until it is on the disk."""
    with path.open("xb") as file:
        file.write(content.encode("utf-8") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make a rename inside the folder durable. Windows has no such call and needs none."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Readers see the old content or the new, never a part."""
    partial = partial_beside(path)
    try:
        write_durably(partial, content)
        replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def folder_contents(folder: Path) -> dict[str, bytes | str]:
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def add_folder(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Make a folder appear whole or not at all. Renaming onto a filled folder always fails."""
    partial = partial_beside(folder)
    partial.mkdir()
    try:
        for name, content in files.items():
            write_durably(partial / name, content)
        sync_folder(partial)
        replace(partial, folder)
        sync_folder(folder.parent)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def refuse_existing(path: Path) -> None:
    """Raise unless the path is free or an empty folder."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{path} already exists, and nothing is ever overwritten.", "Choose another name."
        )


def new_file_format(path: Path, formats: Sequence[str], what: str) -> str:
    """The one of these that a new file's suffix asks for. Call it before any long work."""
    if (file_format := path.suffix.lower().lstrip(".")) not in formats:
        endings = f".{', .'.join(formats[:-1])} or .{formats[-1]}"
        raise InputError(f"{path} is not a kind of {what}.", f"End its name in {endings}.")
    refuse_existing(path)
    return file_format


def free_name(path: Path) -> Path:
    """The path itself, or the first of name-2, name-3, ... that does not exist."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())


def create_output_folder(folder: Path) -> None:
    """Make an empty one, never over anything."""
    write_new_folder(folder, {})


def write_new_file(path: Path, content: bytes | str) -> None:
    """Write an output that the user named, never over an existing one."""
    refuse_existing(path)
    with InputError.if_system_fails(f"{path} cannot be written", "Choose another place."):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)


def write_new_folder(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Start an output folder that the user named. One that exists must be empty."""
    refuse_existing(folder)
    with InputError.if_system_fails(f"The folder {folder} cannot be made", "Choose another place."):
        if folder.exists():
            for name, content in files.items():
                write_durably(folder / name, content)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            add_folder(folder, files)
