"""A network share as a Windows client sees it: a file not found stays "not found" for a while."""

import errno
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

MISS_LIFETIME_S = 5.0  # the SMB client's default


class _Client:
    def __init__(self, folder: Path, lifetime_s: float, local_thread: str) -> None:
        self._folder = folder
        self._lifetime_s = lifetime_s
        self._local_thread = local_thread
        self._missed_at_s: dict[Path, float] = {}

    def denies(self, path: Path) -> bool:
        """Whether the client says "not found", from its cache or afresh."""
        if threading.current_thread().name == self._local_thread:
            return False
        if self._folder not in path.parents:
            return False
        now_s = time.monotonic()
        if now_s - self._missed_at_s.get(path, -self._lifetime_s) < self._lifetime_s:
            return True
        if os.path.lexists(path):
            return False
        self._missed_at_s[path] = now_s
        return True

    def forget(self, path: Path) -> None:
        """What the client itself creates, it finds at once."""
        if threading.current_thread().name != self._local_thread:
            self._missed_at_s.pop(path, None)

    def wrap(self, name: str, real: Callable[..., Any]) -> Callable[..., Any]:
        """That method of `Path`, as it behaves on the share."""

        def method(path: Path, *arguments: Any, **options: Any) -> Any:
            mode = options.get("mode", arguments[0] if arguments else "r")
            if name == "replace":
                self.forget(Path(arguments[0]))
            elif name == "mkdir" or (name == "open" and not mode.startswith("r")):
                self.forget(path)
            elif self.denies(path):
                if name in ("open", "stat"):
                    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
                return False
            return real(path, *arguments, **options)

        return method


@contextmanager
def caching_share(folder: Path, lifetime_s: float, local_thread: str) -> Iterator[None]:
    """Make `pathlib` cache misses below the folder, but not for the thread of the PC it is on."""
    client = _Client(folder, lifetime_s, local_thread)
    with ExitStack() as stack:
        for name in ("exists", "is_dir", "is_file", "stat", "open", "mkdir", "replace"):
            stack.enter_context(
                mock.patch.object(Path, name, client.wrap(name, getattr(Path, name)))
            )
        yield
