"""The versions of the libraries whose arithmetic and random numbers a result rests on."""

import platform
from functools import cache
from importlib import import_module

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")


@cache
def library_versions() -> dict[str, str]:
    """By name, Python's first."""
    own = {name: str(import_module(name).__version__) for name in _LIBRARIES}
    return {"python": platform.python_version(), **own}
