"""Checks macro files without running them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.limits import dwell_warnings
from sequences.prospa import conventions, portability
from sequences.prospa.par import read_par
from sequences.prospa.syntax import read_macro

_MACRO_SUFFIXES = (".mac", ".pex")
_WINDOW_KEYS = ("experiment", "position", "windowSize")  # in every published defaults file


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
    in_defaults = []
    if target and conventions.is_pulse_program(macro):
        errors += conventions.find_compiler_faults(macro, target)
        warnings += conventions.find_doubts(macro, target)
        in_defaults = _defaults_warnings(path, target)
    if not (macro.procedures or macro.script):
        warnings.append((1, "the file holds no statement."))

    def placed(findings: list[tuple[int, str]]) -> list[str]:
        return [f"{path}, line {line}: {cause}" for line, cause in sorted(findings)]

    return MacroReport(str(path), placed(errors), placed(warnings) + in_defaults)


def _defaults_warnings(pulse_program: Path, target: Target) -> list[str]:
    path = pulse_program.with_name(f"{pulse_program.stem.removesuffix('_pp')}Default.par")
    if not path.is_file():
        return []
    try:
        defaults = read_par(path)
    except InputError as error:
        return [error.cause]
    dwell_us = defaults.get("dwellTime")
    causes: list[str] = [*dwell_warnings(dwell_us, target)] if isinstance(dwell_us, float) else []
    if target == "prospa3" and (absent := [key for key in _WINDOW_KEYS if key not in defaults]):
        causes.append(f"without {', '.join(absent)}, V3.22's window may not open.")
    return [f"{path}: {cause}" for cause in causes]
