"""Finds macro files by name, and caches them as Prospa does."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from hardware_sim.prospa.errors import MacroError, Place
from hardware_sim.prospa.folders import Folders
from sequences.errors import InputError
from sequences.prospa import nodes
from sequences.prospa.nodes import MacroSyntaxError
from sequences.prospa.syntax import read_macro

MAX_FOLDERS_SEARCHED = 500  # below each folder


@dataclass(frozen=True)
class MacroFile:
    """A parsed macro, and where it came from."""

    path: Path
    tree: nodes.Macro

    @cached_property
    def folder(self) -> Path:
        return self.path.parent

    @cached_property
    def _procedures(self) -> dict[str, nodes.Procedure]:
        return {procedure.name.lower(): procedure for procedure in reversed(self.tree.procedures)}

    def procedure(self, name: str) -> nodes.Procedure | None:
        """The first of that name, in any case."""
        return self._procedures.get(name.lower())


def file_name(name: str) -> str:
    """A macro's name with its suffix, which is `.mac` unless it has one."""
    return name if name.lower().endswith((".mac", ".pex")) else f"{name}.mac"


class MacroLibrary:
    """The macros that one Prospa can call."""

    def __init__(self, folders: Folders) -> None:
        self.search_path: list[Path] = []
        self.caches_every_call = False
        self._folders = folders
        self._cached: dict[str, MacroFile] = {}

    def load(self, path: str | Path) -> MacroFile:
        path = self._folders.for_reading(path)
        try:
            return MacroFile(path, read_macro(path))
        except MacroSyntaxError as error:
            raise MacroError(error.reason, place=Place(path, error.line)) from None
        except InputError as error:
            raise MacroError(error.cause) from None

    def cache(self, macro: MacroFile) -> None:
        self._cached[macro.path.name.lower()] = macro

    def clear_cache(self) -> None:
        self._cached.clear()

    def find(self, name: str, caller: MacroFile) -> MacroFile | None:
        """The cached macro of that name, else the first on the disk, read afresh."""
        name = file_name(name).lower()
        if name in self._cached:
            return self._cached[name]
        for folder, files in self._listings(caller.folder):
            for file in files:
                if file.lower() == name:
                    macro = self.load(Path(folder, file))
                    if self.caches_every_call:
                        self.cache(macro)
                    return macro
        return None

    def _listings(self, caller_folder: Path) -> Iterator[tuple[str, list[str]]]:
        depths = [(self._folders.current, 1)]
        depths += [(root, MAX_FOLDERS_SEARCHED) for root in (caller_folder, *self.search_path)]
        for root, limit in depths:
            for folder, subfolders, files in islice(os.walk(root), limit):
                subfolders.sort()
                yield folder, files
