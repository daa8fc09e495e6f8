"""Keeps released names importable after they have moved, by following `sequences.forwards`."""

import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from sequences.forwards import FORWARDS


def current_module(name: str) -> str:
    """Today's name of a module, which is the same unless it or one of its packages has moved."""
    if name in FORWARDS:
        return FORWARDS[name]
    package, dot, leaf = name.rpartition(".")
    return f"{current_module(package)}.{leaf}" if dot else name


def _moved_names() -> dict[str, dict[str, str]]:
    by_module: dict[str, dict[str, str]] = {}
    for old, new in FORWARDS.items():
        module, _, name = old.partition(":")
        if name:
            by_module.setdefault(current_module(module), {})[name] = new
    return by_module


_MOVED_NAMES = _moved_names()
_OLD_MODULES = {old.partition(":")[0] for old in FORWARDS}
_OLD_PACKAGES = {module.rpartition(".")[0] for module in _OLD_MODULES}


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is now {new.replace(':', '.')}.", DeprecationWarning, stacklevel=3)


def _forward_names(module: ModuleType) -> None:
    moved = _MOVED_NAMES.get(module.__name__, {})
    own_lookup = vars(module).get("__getattr__")

    def look_up(name: str) -> Any:
        if name in moved:
            _warn(f"{module.__name__}.{name}", moved[name])
            place, _, new_name = moved[name].partition(":")
            return getattr(importlib.import_module(place), new_name)
        if own_lookup:
            return own_lookup(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = look_up


class _ThinnedModule(SourceFileLoader):
    """Loads a module that still exists, and answers for the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward_names(module)


class _VanishedModule:
    """Gives the module's successor itself, so that both names share one state, or a stand-in."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old, new = module.__name__, current_module(module.__name__)
        if new == old:
            _forward_names(module)
        else:
            sys.modules[old] = importlib.import_module(new)
            _warn(old, new)
            package, _, leaf = old.rpartition(".")
            if leaf in getattr(sys.modules[package], "__all__", ()):
                sys.modules[package].__class__ = _GuardedPackage


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        vanished: Any = _VanishedModule()
        if current_module(name) != name:
            return ModuleSpec(name, vanished)
        if name not in _MOVED_NAMES and (path is None or name not in _OLD_PACKAGES):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # an upgrade may leave an empty folder behind
            return ModuleSpec(name, vanished, is_package=True) if path else None
        if name in _MOVED_NAMES:
            spec.loader = _ThinnedModule(name, spec.origin)
        return spec


class _GuardedPackage(ModuleType):
    """Importing a module binds it in its package, which must not replace a public name there."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (isinstance(value, ModuleType) and name in self.__all__):
            super().__setattr__(name, value)


def stand_in_for(old_module: str, function: Callable[..., Any]) -> None:
    """Let a public function that took a moved module's name offer that module's contents too."""
    contents = vars(importlib.import_module(current_module(old_module)))
    vars(function).update({name: contents[name] for name in contents if name[0] != "_"})


def install() -> None:
    """Make the old names importable. Each of the four packages calls this; once is enough."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
