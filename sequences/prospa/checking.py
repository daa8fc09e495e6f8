"""Checks macro files without running them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.prospa import portability
from sequences.prospa.syntax import read_macro

_MACRO_SUFFIXES = (".mac", ".pex")


@dataclass(frozen=True)
class MacroReport:
    path: str
    errors: list[str]
    warnings: list[str]


def check_macros(paths: Iterable[Path], target: Target | None = None) -> list[MacroReport]:
    """A report for each file. A folder stands for the macros in and below it."""
    return [_check(file, target) for path in paths for file in _macro_files(path)]


def _macro_files(path: Path) -> list[Path]:
    if "*" in path.name and not path.exists():  # Windows' shell leaves wildcards to the program
        return sorted(path.parent.glob(path.name)) or [path]
    if path.is_dir():
        found = (file for file in path.rglob("*") if file.suffix.lower() in _MACRO_SUFFIXES)
        return sorted(found) or [path]
    return [path]


def _check(path: Path, target: Target | None) -> MacroReport:
    try:
        macro = read_macro(path)
    except InputError as error:
        return MacroReport(str(path), [f"{error.cause} {error.remedy}".strip()], [])
    errors, warnings = [], list(macro.warnings)
    if target == "prospa3":
        errors = portability.find_missing(macro)
        warnings += portability.find_traps(macro)
    if not (macro.procedures or macro.script):
        warnings.append((1, "the file holds no statement."))

    def placed(findings: list[tuple[int, str]]) -> list[str]:
        return [f"{path}, line {line}: {cause}" for line, cause in sorted(findings)]

    return MacroReport(str(path), placed(errors), placed(warnings))
