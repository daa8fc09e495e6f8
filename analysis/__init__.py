"""Arrays in, typed results out. No files and no devices.

The names below load on first use, so that importing one module does not load them all.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sequences import forwarding

forwarding.install()

if TYPE_CHECKING:
    from analysis.calibration import Calibrant, Calibration, Verification, calibrate, verify_liquid
    from analysis.conditions import Conditions
    from analysis.echoes import integrate_echoes
    from analysis.liquids import known_liquid
    from analysis.options import AnalysisOptions
    from analysis.pipeline import analyze_decay, analyze_each, analyze_spin_echoes, analyze_steps
    from analysis.played import Played, PlayedStep, Storage
    from analysis.results import DiffusionResult
    from analysis.steadiness import Steadiness, check_steadiness

__all__ = [
    "AnalysisOptions",
    "Calibrant",
    "Calibration",
    "Conditions",
    "DiffusionResult",
    "Played",
    "PlayedStep",
    "Steadiness",
    "Storage",
    "Verification",
    "analyze_decay",
    "analyze_each",
    "analyze_spin_echoes",
    "analyze_steps",
    "calibrate",
    "check_steadiness",
    "integrate_echoes",
    "known_liquid",
    "verify_liquid",
]
_MODULES = (
    "liquids",
    "played",
    "conditions",
    "steadiness",
    "results",
    "echoes",
    "calibration",
    "options",
    "pipeline",
)  # light first


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
