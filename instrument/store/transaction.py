"""Several files of one folder, changed together or not at all."""

import contextlib
from pathlib import Path

from instrument.store import storage


class Transaction(contextlib.AbstractContextManager["Transaction"]):
    """Contents go to the disk as they are given, under hidden names. Leaving renames them all.

    So a full disk changes nothing. The renames follow the order of the calls, which decides what
    a kill can leave. If one fails, removed files come back and added ones go.
    """

    def __init__(self) -> None:
        self._renames: list[tuple[Path, Path]] = []
        self._hidden: list[Path] = []

    def write(self, path: Path, content: bytes | str) -> Path:
        """Returns where the content can be read until the end."""
        hidden = self._hidden_beside(path)
        storage.write_durably(hidden, content)
        self._renames.append((hidden, path))
        return hidden

    def remove(self, path: Path) -> None:
        """If it exists."""
        if path.exists():
            self._renames.append((path, self._hidden_beside(path)))

    def _hidden_beside(self, path: Path) -> Path:
        self._hidden.append(storage.partial_beside(path))
        return self._hidden[-1]

    def __exit__(self, *error: object) -> None:
        try:
            if not any(error):
                self._rename_all()
        finally:
            for hidden in self._hidden:
                with contextlib.suppress(OSError):
                    hidden.unlink()

    def _rename_all(self) -> None:
        with contextlib.ExitStack() as undo:
            for source, destination in self._renames:
                overwrites = destination.exists()
                storage.replace(source, destination)
                if overwrites:  # there is no way back from here
                    undo.pop_all()
                else:
                    undo.callback(storage.replace, destination, source)
            undo.pop_all()
