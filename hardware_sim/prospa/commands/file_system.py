"""Commands for folders and whole files. Several report failure by their result, not by an error."""

import shutil
import time

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.values import Strings, Value, truth

MISSING_FILE_INFO = np.float32(1e29)

commands = CommandSet()


@commands.add("cd", "setcwd")
def _change_folder(frame: Frame, name: str) -> None:
    folders = frame.interpreter.folders
    path = folders.for_reading(name)
    if not path.is_dir():
        raise MacroError(f"the folder {path} does not exist.")
    folders.current = path


@commands.add("getcwd")
def _current_folder(frame: Frame) -> str:
    return str(frame.interpreter.folders.current)


@commands.add("isfile")
def _is_file(frame: Frame, name: str) -> Value:
    path = frame.interpreter.folders.find(name)
    return truth(path and path.is_file())


@commands.add("isdir")
def _is_folder(frame: Frame, name: str) -> Value:
    path = frame.interpreter.folders.find(name)
    return truth(path and path.is_dir())


@commands.add("mkdir")
def _make_folder(frame: Frame, name: str) -> str:
    path = frame.interpreter.folders.for_writing(name)
    try:
        path.mkdir(parents=not frame.interpreter.is_v322)  # only Expert is seen to make several
    except FileExistsError:
        return "directory exists"
    except FileNotFoundError:
        return "path not found"
    except OSError:
        return "unknown error"
    return "ok"


@commands.add("rmdir")
def _remove_folder(frame: Frame, name: str) -> None:
    frame.interpreter.folders.for_writing(name).rmdir()


@commands.add("rmfile")
def _remove_file(frame: Frame, name: str) -> str:
    try:
        frame.interpreter.folders.for_writing(name).unlink()
    except FileNotFoundError:
        return "file not found"
    except PermissionError:
        return "file is read-only"
    except OSError:
        return "error"
    return "ok"


@commands.add("movefile")
def _move_file(frame: Frame, source: str, destination: str) -> str:
    folders = frame.interpreter.folders
    try:
        folders.for_writing(source).replace(folders.for_writing(destination))
    except OSError:
        return "error"
    return "ok"


@commands.add("copyfile")
def _copy_file(frame: Frame, source: str, destination: str, check: str = "false") -> str:
    folders = frame.interpreter.folders
    path = folders.for_writing(destination)
    if check == "true" and path.exists():
        return "error"
    try:
        shutil.copyfile(folders.for_reading(source), path)
    except OSError:
        return "error"
    return "ok"


@commands.add("getfilelist")
def _files_in(frame: Frame, name: str = ".") -> Strings:
    folder = frame.interpreter.folders.for_reading(name)
    return tuple(sorted(path.name for path in folder.iterdir() if path.is_file()))


@commands.add("getdirlist")
def _folders_in(frame: Frame, name: str = ".") -> Strings:
    folder = frame.interpreter.folders.for_reading(name)
    return tuple(sorted(path.name for path in folder.iterdir() if path.is_dir()))


@commands.add("fileinfo")
def _file_information(frame: Frame, name: str, item: str) -> Value:
    if item not in ("length", "age"):
        raise MacroError(f'\'fileinfo\' gives "length" or "age", not "{item}".')
    path = frame.interpreter.folders.find(name)
    if not (path and path.is_file()):
        return MISSING_FILE_INFO
    status = path.stat()
    return np.float32(status.st_size if item == "length" else time.time() - status.st_mtime)
