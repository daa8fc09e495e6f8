"""Numba, with a cache in the user's folder that may be damaged or unwritable without harm.

Importing this loads Numba, so import the modules that use it only where they are needed.
It builds on Numba's cache classes, which are not public: pyproject.toml bounds the version.
"""

# mypy: disable-error-code="no-untyped-call"

import contextlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import platformdirs
from filelock import FileLock

from sequences.cpp_runtime import load_cpp_runtime

load_cpp_runtime()

import numba  # noqa: E402
from numba.core import caching, config  # noqa: E402
from numba.extending import is_jitted  # noqa: E402

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_S = 60  # for another process that is compiling


class _CheckedFiles(caching.IndexDataCacheFile):
    """Machine code with a flipped bit would crash the process, so each file ends in a checksum."""

    def _dump(self, content: Any) -> bytes:
        data: bytes = super()._dump(content)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if zlib.crc32(data[:-4]).to_bytes(4) != data[-4:]:
            raise ValueError(f"{name} is damaged")
        return pickle.loads(data)


class _ForgivingCache(caching.FunctionCache):
    """What cannot be read is compiled again, and what cannot be written is done without."""

    def __init__(self, function: Callable[..., Any]) -> None:
        users_own = config.CACHE_DIR  # type: ignore[attr-defined]
        folder = users_own or str(platformdirs.user_cache_path("sg-tieta") / "numba")
        vars(config)["CACHE_DIR"] = folder  # for this function alone, not for the user's
        try:
            if caching.UserProvidedCacheLocator.from_function(function, _file(function)) is None:
                raise OSError(f"{folder} is unwritable")  # Numba would turn to the package's
            super().__init__(function)
        finally:
            vars(config)["CACHE_DIR"] = users_own
        stamp = self._impl.locator.get_source_stamp(), *_stamps_of_imported_code(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # it reads the index first, which may be damaged
            super().save_overload(sig, data)


def _file(function: Callable[..., Any]) -> str:
    return function.__code__.co_filename


def _stamps_of_imported_code(function: Callable[..., Any]) -> list[tuple[float, int]]:
    """Numba notices changes to a function's own file only, though it inlines those it imports."""
    imported = (each for each in function.__globals__.values() if is_jitted(each))
    files = sorted({_file(each.py_func) for each in imported} - {_file(function)})
    return [(state.st_mtime, state.st_size) for state in (Path(file).stat() for file in files)]


def _one_process_at_a_time(compile_for: Callable[..., Any], lock_file: Path) -> Callable[..., Any]:
    """The others wait, and then find the code in the cache."""

    def in_turn(*arguments: Any, **keywords: Any) -> Any:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):  # then it compiles unlocked
                stack.enter_context(FileLock(lock_file, timeout=_PATIENCE_S))
            return compile_for(*arguments, **keywords)

    return in_turn


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, cached, free of the GIL, and keeping the function's type."""

    def decorate(function: Function) -> Function:
        if vars(config)["DISABLE_JIT"]:  # a user's switch, for debugging
            return function
        dispatcher = numba.njit(nogil=True, **options)(function)
        with contextlib.suppress(OSError):
            dispatcher._cache = cache = _ForgivingCache(function)
            dispatcher._compile_for_args = _one_process_at_a_time(
                dispatcher._compile_for_args, Path(cache.cache_path, f"{function.__module__}.lock")
            )
        return cast(Function, dispatcher)

    return decorate
