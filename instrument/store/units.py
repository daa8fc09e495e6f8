"""Values that were probably typed in another unit: refused if impossible, else questioned."""

from collections.abc import Mapping
from typing import Any

from sequences.errors import InputError
from sequences.notices import Notice, warning

# The range in which a value can be right, and the narrower one in which it is unremarkable.
_D0_POSSIBLE, _D0_USUAL = (1e-4, 100.0), (0.005, 10.0)  # µm²/ms; glycerol is near 0.002
_TIMES_MS = {"t1_ms": ("T1", 1.0, 10.0), "t2_ms": ("T2", 0.3, 4.0)}  # least possible, least usual
_LONGEST_USUAL_MS = 10_000.0
_UM2_PER_MS_IN = {"m²/s": 1e9, "cm²/s": 1e5, "mm²/s": 1e3, "10⁻¹⁰ m²/s": 0.1, "µm²/s": 1e-3}
_STRONGEST_USUAL_T_PER_M = 100.0
_T_PER_M_PER_KHZ_PER_MM = 1 / 42.577


def refuse_wrong_units(values: Mapping[str, Any]) -> None:
    """Raise for a D0, T1 or T2 that no liquid has, and ask whether another unit was meant."""
    for impossible, cause, question in _oddities(values):
        if impossible:
            raise InputError(cause, question)


def unit_doubts(values: Mapping[str, Any]) -> list[Notice]:
    """A warning for each value that is likelier in another unit."""
    return [warning("unit-doubtful", cause, question) for _, cause, question in _oddities(values)]


def _oddities(values: Mapping[str, Any]) -> list[tuple[bool, str, str]]:
    found = []
    d0 = _positive(values.get("d0_um2_per_ms"))
    if d0 and not _D0_USUAL[0] <= d0 <= _D0_USUAL[1]:
        cause = f"A D0 of {d0:g} µm²/ms is far from water's 2.2 and octanol's 0.12."
        found.append((not _D0_POSSIBLE[0] <= d0 <= _D0_POSSIBLE[1], cause, _d0_question(d0)))
    for key, (name, possible_ms, usual_ms) in _TIMES_MS.items():
        if not (time_ms := _positive(values.get(key))):
            continue
        if time_ms < usual_ms:
            question = f"Is it in seconds? Then give {1000 * time_ms:g}: {name} is in ms."
            cause = f"A {name} of {time_ms:g} ms is very short for a liquid."
            found.append((time_ms < possible_ms, cause, question))
        elif time_ms > _LONGEST_USUAL_MS and key == "t2_ms":
            question = f"Is it in µs? Then give {time_ms / 1000:g}: {name} is in ms."
            found.append((False, f"A {name} of {time_ms:g} ms is very long.", question))
    gradient = _positive(values.get("gradient_t_per_m"))
    if gradient and gradient > _STRONGEST_USUAL_T_PER_M:
        question = f"Is it in kHz/mm? Then give {gradient * _T_PER_M_PER_KHZ_PER_MM:.3g}."
        found.append((False, f"A gradient of {gradient:g} T/m is very strong.", question))
    return found


def _d0_question(d0: float) -> str:
    for unit, factor in _UM2_PER_MS_IN.items():
        if 0.05 <= d0 * factor <= 5:
            return f"Did you mean {d0 * factor:.6g}? That is {d0:g} {unit} in µm²/ms."
    return "Give it in µm²/ms, which is 10⁻⁹ m²/s."


def _positive(value: Any) -> float | None:
    """Anything that is no positive number is left to the validation proper."""
    try:
        return float(value) if 0 < float(value) < 1e15 else None
    except (TypeError, ValueError, OverflowError):
        return None
