"""Measure, calibrate and analyse from Python. docs/python-api.md starts with an example.

The names below load on first use, so that importing this package is quick.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instrument.api.benches import OpenBench, open_bench, resume
    from instrument.api.calibrations import Calibration, calibrate, load_calibration
    from instrument.api.comparing import Overlay, compare
    from instrument.api.courses import Course, time_course
    from instrument.api.data import Data, Run, load
    from instrument.api.examining import doctor
    from instrument.api.first_setup import setup_from_probe_head
    from instrument.api.groups import Study, compare_groups
    from instrument.api.listing import RunTable, list_runs
    from instrument.api.macro_export import export_macros
    from instrument.api.marking import mark, marks, unmark
    from instrument.api.results import Amended, Result, Results
    from instrument.api.runs import RunSummary, amend, history, summarise
    from instrument.api.saved_files import Fit, fit, inspect
    from instrument.api.sequences import Checked, check, design
    from instrument.api.simulating import Simulation, simulate
    from instrument.api.tuning import Tuning
    from instrument.api.verifying import Verification, verify
    from instrument.engine.control import Control
    from sequences.errors import DeviceError, InputError

__all__ = [
    "Amended",
    "Calibration",
    "Checked",
    "Control",
    "Course",
    "Data",
    "DeviceError",
    "Fit",
    "InputError",
    "OpenBench",
    "Overlay",
    "Result",
    "Results",
    "Run",
    "RunSummary",
    "RunTable",
    "Simulation",
    "Study",
    "Tuning",
    "Verification",
    "amend",
    "calibrate",
    "check",
    "compare",
    "compare_groups",
    "design",
    "doctor",
    "export_macros",
    "fit",
    "history",
    "inspect",
    "list_runs",
    "load",
    "load_calibration",
    "mark",
    "marks",
    "open_bench",
    "resume",
    "setup_from_probe_head",
    "simulate",
    "summarise",
    "time_course",
    "unmark",
    "verify",
]
_PLACES = {
    "instrument.api.benches": ("OpenBench", "open_bench", "resume"),
    "instrument.api.calibrations": ("Calibration", "calibrate", "load_calibration"),
    "instrument.api.comparing": ("Overlay", "compare"),
    "instrument.api.courses": ("Course", "time_course"),
    "instrument.api.groups": ("Study", "compare_groups"),
    "instrument.api.listing": ("RunTable", "list_runs"),
    "instrument.api.marking": ("mark", "marks", "unmark"),
    "instrument.api.data": ("Data", "Run", "load"),
    "instrument.api.examining": ("doctor",),
    "instrument.api.saved_files": ("Fit", "fit", "inspect"),
    "instrument.api.sequences": ("Checked", "check", "design"),
    "instrument.api.simulating": ("Simulation", "simulate"),
    "instrument.api.first_setup": ("setup_from_probe_head",),
    "instrument.api.macro_export": ("export_macros",),
    "instrument.api.results": ("Amended", "Result", "Results"),
    "instrument.api.runs": ("RunSummary", "amend", "history", "summarise"),
    "instrument.api.verifying": ("Verification", "verify"),
    "instrument.api.tuning": ("Tuning",),
    "instrument.engine.control": ("Control",),
    "sequences.errors": ("DeviceError", "InputError"),
}

if not TYPE_CHECKING:  # so that a type checker reports a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _PLACES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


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
