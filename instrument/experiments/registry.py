"""The one list of experiments, for the command line, plans, the console and scripts.

It names each by its place, so that listing them loads none.
"""

from collections.abc import Collection
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from instrument.store.setting_table import Pair, Setting
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.engine.experiment import Experiment

RUN = "run"

# In the order in which they are best done.
_PLACES = {
    "noise": "probe.NOISE",
    "amplitude": "nutation.AMPLITUDE",
    "length": "nutation.LENGTH",
    "centre": "probe.CENTRE",
    "timing": "timing.TIMING",
    "phase": "probe.PHASE",
    "gradient": "gradient.GRADIENT",
    "t2": "sample.T2",
    "t1": "sample.T1",
    "diffusion": "sample.DIFFUSION",
    RUN: "sg_tieta.SG_TIETA",
}
SET_UP_NAMES = [name for name in _PLACES if name != RUN]

# Settings that one experiment alone has. It finds their values in `request.parameters`.
PARAMETERS: dict[str, list[Setting]] = {
    "amplitude": [
        Setting("sweep_db", Pair, "Sweep", "The range of the 180° amplitude.", "dB", "automatic")
    ],
    "length": [
        Setting("sweep_us", Pair, "Sweep", "The range of the pulse length.", "µs", "automatic")
    ],
}


def all_parameters() -> list[Setting]:
    """Those of every experiment, each key once."""
    return list({one.key: one for own in PARAMETERS.values() for one in own}.values())


def checked_name(typed: str, among: Collection[str] = _PLACES) -> str:
    """The name as it is registered, in whatever case it was typed."""
    if (name := str(typed).lower()) not in among:
        raise InputError(f"There is no experiment {typed!r}.", f"Choose from {', '.join(among)}.")
    return name


def find_experiment(name: str) -> "Experiment[Any, Any]":
    """Load the experiment of that name."""
    name = checked_name(name)
    module, attribute = _PLACES[name].split(".")
    found = getattr(import_module(f"{__package__}.{module}"), attribute)
    experiment: Experiment[Any, Any] = found if name == RUN else replace(found, name=name)
    return experiment
