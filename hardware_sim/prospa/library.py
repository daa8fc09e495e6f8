"""Finds macro files by name, and caches them as Prospa does."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from hardware_sim.prospa.errors import MacroError, Place
from hardware_sim.prospa.folders import Folders
from hardware_sim.prospa.frames import MacroFile
from sequences.errors import InputError
from sequences.prospa.nodes import MacroSyntaxError
from sequences.prospa.syntax import read_macro

MAX_FOLDERS_SEARCHED = 500  # below each folder


class MacroLibrary:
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
        self._cached[macro.path.stem.lower()] = macro

    def clear_cache(self) -> None:
        self._cached.clear()

    def find(self, name: str, caller: MacroFile) -> MacroFile | None:
        """The cached macro of that name, else the first on the disk, read afresh."""
        name = name.lower().removesuffix(".mac")
        if name in self._cached:
            return self._cached[name]
        for folder, files in self._listings(caller.folder):
            for file in files:
                if file.lower() == f"{name}.mac":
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
