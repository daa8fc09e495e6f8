"""Arrays in, typed results out. No files and no devices.

The names below load on first use, so that importing one module does not load them all.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sequences import forwarding

forwarding.install()

if TYPE_CHECKING:
    from analysis.calibration import Calibrant, Calibration, calibrate
    from analysis.conditions import Conditions
    from analysis.echoes import integrate_echoes
    from analysis.liquids import known_liquid
    from analysis.pipeline import AnalysisOptions, analyze_decay, analyze_each, analyze_spin_echoes
    from analysis.results import DiffusionResult

__all__ = [
    "AnalysisOptions",
    "Calibrant",
    "Calibration",
    "Conditions",
    "DiffusionResult",
    "analyze_decay",
    "analyze_each",
    "analyze_spin_echoes",
    "calibrate",
    "integrate_echoes",
    "known_liquid",
]
_MODULES = ("liquids", "conditions", "results", "echoes", "calibration", "pipeline")  # light first


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
