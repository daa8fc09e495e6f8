"""Everything under a path, read once and identified. Every command starts from this."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from instrument.files.saved.depths import ALL_DEPTHS_FILE, depth_files
from instrument.files.saved.folders import SERIES_FIRST, entries, find_data_files, numbered_folders
from instrument.files.saved.kinds import Content, identify
from instrument.files.saved.recordings import Recording, read_recording, stack_values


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
    folder_notes: list[str]

    @classmethod
    def open(cls, path: Path, preferred: Sequence[str]) -> Self:
        """Read the first file. `preferred` names the files to choose in a folder."""
        if files := _profile_files(path):
            content = Content(files[0].parent, "profile", "a file for each depth")
            return cls(files, read_recording(files[0]), content, [])
        files, notes = find_data_files(path, preferred)
        first = read_recording(files[0])
        return cls(files, first, identify(first), notes)

    @cached_property
    def values(self) -> NDArray[Any]:
        """Those of all files along a new first axis; refused if their settings differ."""
        return stack_values(self.first, self.files[1:])

    @property
    def simulated(self) -> bool:
        """Whether the file or its parameters say so."""
        return self.first.simulated or self.first.parameters.simulated

    @property
    def notes(self) -> list[str]:
        """What reading the files had to assume or leave out."""
        return self.first.notes + self.first.parameters.notes + self.folder_notes
