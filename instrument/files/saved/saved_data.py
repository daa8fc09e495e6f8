"""Everything under a path, read once and identified. Every command starts from this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.depths import ALL_DEPTHS_FILE, depth_files, stock_profile_at
from instrument.files.saved.folders import (
    SERIES_FIRST,
    STOCK_READOUTS_FILE,
    STOCK_SERIES_FILE,
    entries,
    find_data_files,
    numbered_folders,
)
from instrument.files.saved.kinds import STEPPED_KINDS, Content, identify
from instrument.files.saved.recordings import Recording, read_recording, stack_values
from sequences.notices import Notice


def _profile_files(path: Path) -> list[Path]:
    """The first depth's file, if the depths have their own; one for each numbered profile."""
    if path.name.lower() == ALL_DEPTHS_FILE or path.suffix.lower() == ".par":
        path = path.parent if path.is_file() else path
    if not path.is_dir():
        return []
    if len(depths := depth_files(path)) > 1:
        return [depths[0][1]]
    inner = numbered_folders(path) if entries(path).keys().isdisjoint(SERIES_FIRST) else []
    if not inner or len(depth_files(inner[0])) < 2:
        return []
    return [depths[0][1] for depths in map(depth_files, inner) if depths]


@dataclass(frozen=True)
class SavedData:
    """Several files come from numbered folders, which may be repetitions or steps."""

    files: list[Path]
    first: Recording
    content: Content
    folder_notes: list[Notice]

    @classmethod
    def open(cls, path: Path, preferred: Sequence[str], find_axis: bool = True) -> Self:
        """Read the first file. `preferred` names the files to choose in a folder.

        A stock series without an axis gives way to the table beside it, unless not `find_axis`.
        """
        if files := _profile_files(path):
            content = Content(files[0].parent, "profile", "a file for each depth")
            return cls(files, read_recording(files[0]), content, [])
        decays = stock_profile_at(path)
        files, notes = ([decays], []) if decays else find_data_files(path, preferred)
        first = read_recording(files[0])
        saved = cls(files, first, identify(first), notes)
        if find_axis and saved.content.kind in STEPPED_KINDS and saved._lacks_axis(path):
            table = saved.beside(STOCK_SERIES_FILE)
            if table and table.first.x is not None and len(table.first.x) == len(first.values):
                return table
        return saved

    def _lacks_axis(self, given: Path) -> bool:
        name = self.first.path.name.lower()
        is_stock = name == "data.1d" or (name == STOCK_READOUTS_FILE and given != self.first.path)
        return is_stock and self.first.x is None

    def beside(self, name: str) -> Self | None:
        """The files of this lower-case name in the same folders, if each folder has one."""
        files = [found for file in self.files if (found := entries(file.parent).get(name))]
        if len(files) < len(self.files):
            return None
        first = read_recording(files[0])
        return replace(self, files=files, first=first, content=identify(first))

    def one_file(self, file: Path) -> Self:
        """One of its repetitions."""
        return replace(self, files=[file], first=read_recording(file), folder_notes=[])

    def part(self, name: str) -> Self:
        """One signal of a table that holds several."""
        return replace(self, first=self.first.part(name), folder_notes=[])

    @cached_property
    def values(self) -> NDArray[Any]:
        """Those of all files along a new first axis; refused if their settings differ."""
        return stack_values(self.first, self.files[1:])

    @property
    def repetitions(self) -> NDArray[Any]:
        """The values, with a row for each file or for each of a table's signals."""
        if self.first.is_echo_table:
            return np.concatenate(self.values.transpose(0, 2, 1))
        columns = self.first.columns
        return columns if columns is not None and len(self.files) == 1 else self.values

    @property
    def simulated(self) -> bool:
        """Whether the file or its parameters say so."""
        return self.first.simulated or self.first.parameters.simulated

    @property
    def notes(self) -> list[Notice]:
        """What reading the files had to assume or leave out."""
        return self.first.notes + self.first.parameters.notes + self.folder_notes
