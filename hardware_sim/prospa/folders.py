"""The emulated Prospa's view of the disk: a working folder, and nothing beyond the allowed ones."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hardware_sim.prospa.errors import MacroError

_NOT_IN_WINDOWS_NAMES = re.compile(r'[\x00-\x1f"<>|?*]')
_DRIVE = re.compile(r"[A-Za-z]:")


class Folders:
    def __init__(self, allowed: Sequence[Path], writable: bool = True) -> None:
        self.current = allowed[0].resolve()
        self._writable = writable
        self._prefixes = tuple(self._as_prefix(str(folder.resolve())) for folder in allowed)

    def find(self, name: str | Path) -> Path | None:
        """Where a macro's path leads once links and `..` are followed; None if that is forbidden."""
        text = str(name).replace("\\", "/")
        if _NOT_IN_WINDOWS_NAMES.search(text) or (os.name != "nt" and _DRIVE.match(text)):
            return None
        real = os.path.realpath(os.path.join(self.current, text))  # noqa: PTH118 (pathlib is slow)
        return Path(real) if self._as_prefix(real).startswith(self._prefixes) else None

    def for_reading(self, name: str | Path) -> Path:
        if path := self.find(name):
            return path
        if _NOT_IN_WINDOWS_NAMES.search(str(name)):
            raise MacroError(
                f"the path {str(name)!r} holds a character that Windows forbids. "
                "A single backslash before n, r or t is an escape."
            )
        raise MacroError(f"{name} is outside the folders that the emulator may use.")

    def for_writing(self, name: str | Path) -> Path:
        if not self._writable:
            raise MacroError(f"{name} cannot be changed: this run only reads files.")
        return self.for_reading(name)

    @staticmethod
    def _as_prefix(path: str) -> str:
        return os.path.normcase(path).rstrip(os.sep) + os.sep
