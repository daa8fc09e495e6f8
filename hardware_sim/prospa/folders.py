"""The emulated Prospa's view of the disk: a working folder, and nothing beyond the allowed ones."""

import os
import re
import stat
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from hardware_sim.prospa.errors import MacroError

_NOT_IN_WINDOWS_NAMES = re.compile(r'[\x00-\x1f"<>|?*]')
_DRIVE = re.compile(r"[A-Za-z]:")


class Folders:
    def __init__(self, allowed: Sequence[Path], writable: bool = True) -> None:
        self._roots = tuple(_as_prefix(str(folder.resolve())) for folder in allowed)
        self._writable = writable
        self.current = allowed[0].resolve()

    def find(self, name: str | Path) -> Path | None:
        """Where a macro's path leads once `..` and links are followed; None if it is forbidden."""
        path, below_root = _spelt_out(str(self.current), str(name), self._roots)
        if path is None or (below_root is not None and not _has_link(below_root)):
            return path
        real = os.path.realpath(path)
        return Path(real) if _as_prefix(real).startswith(self._roots) else None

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


def _as_prefix(path: str) -> str:
    return os.path.normcase(path).rstrip(os.sep) + os.sep


@lru_cache(maxsize=256)
def _spelt_out(
    current: str, name: str, roots: tuple[str, ...]
) -> tuple[Path | None, tuple[str, ...] | None]:
    """The absolute path by its spelling alone, and its steps down from an allowed folder, if any.

    A polling server names the same few paths over and over. Only the test for links, which can
    appear at any time, is repeated.
    """
    name = name.replace("\\", "/")
    if _NOT_IN_WINDOWS_NAMES.search(name) or (os.name != "nt" and _DRIVE.match(name)):
        return None, None
    text = os.path.normpath(os.path.join(current, name))  # noqa: PTH118 (pathlib keeps "..")
    prefix = _as_prefix(text)
    root_length = max((len(root) for root in roots if prefix.startswith(root)), default=0)
    if not root_length:
        return Path(text), None
    ends = (end for end in range(root_length, len(prefix)) if prefix[end] == os.sep)
    return Path(text), tuple(text[:end] for end in ends)


def _is_junction(status: os.stat_result) -> bool:
    return bool(getattr(status, "st_reparse_tag", False))  # only Windows has the field


def _has_link(steps: tuple[str, ...]) -> bool:
    for step in steps:
        try:
            status = os.lstat(step)
        except OSError:
            return False
        if stat.S_ISLNK(status.st_mode) or _is_junction(status):
            return True
    return False
