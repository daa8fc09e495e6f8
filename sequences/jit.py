"""Numba, with its cache in the user's folder instead of inside the installed package.

Importing this loads Numba, so import the modules that use it only where they are needed.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import platformdirs

from sequences.cpp_runtime import load_cpp_runtime

load_cpp_runtime()

import numba  # noqa: E402

Function = TypeVar("Function", bound=Callable[..., Any])

if not os.environ.get("NUMBA_CACHE_DIR"):
    os.environ["NUMBA_CACHE_DIR"] = str(platformdirs.user_cache_path("sg-tieta") / "numba")
    numba.core.config.reload_config()


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, cached, free of the GIL, and keeping the function's type."""
    return cast(Callable[[Function], Function], numba.njit(cache=True, nogil=True, **options))
