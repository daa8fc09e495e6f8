"""Measure, calibrate and analyse from Python. docs/python-api.md starts with an example.

The names in __init__.pyi load on first use, so that importing this package is quick.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _refuse_namesakes() -> None:
    """Our other packages have everyday names, and Python prefers a file beside the script."""
    for name in ("sequences", "analysis", "hardware_sim"):
        spec = find_spec(name)
        if spec and spec.origin and not Path(spec.origin).with_name("py.typed").exists():
            raise ImportError(
                f"Your {spec.origin} hides sg-tieta's own package {name!r}, so please rename it."
            )


_refuse_namesakes()
import_module("sequences")  # which makes the forwards of moved names work
