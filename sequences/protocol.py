"""A protocol: what is played, on any bench. Defaults are the paper's settings.

Validation here covers types only. Limits are the compiler's, which reports them all at once.
"""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.settings import Settings
from sequences.user_files.toml_files import load_toml, parse_toml

MAX_ECHOES = 100_000
PAPER_INCREMENTS = (1, 3, 6, 7, 10, 12, 11, 15, 20, 21, 24, 26, 20, 21, 33, 35, 33, 34, 33)

PhaseCycleName = Literal["none", "two-step", "four-step"]
_INCREMENTED_KEYS = ("tau_us", "delta_us", "increments")
_CPMG_KEYS = ("echo_time_us", "echoes")


@dataclass(frozen=True)
class PhaseCycle:
    """Phases in quarter turns; scan s uses step s modulo `steps`."""

    excitation: tuple[int, ...]
    refocusing: tuple[int, ...]
    receiver: tuple[int, ...]

    @property
    def steps(self) -> int:
        return len(self.receiver)


# Each is the start of the next, so one compiled phase list serves all three.
PHASE_CYCLES: dict[PhaseCycleName, PhaseCycle] = {
    "none": PhaseCycle((0,), (1,), (0,)),
    "two-step": PhaseCycle((0, 2), (1, 1), (0, 2)),
    "four-step": PhaseCycle((0, 2, 0, 2), (1, 1, 3, 3), (0, 2, 0, 2)),
}


class Train(Settings):
    """The echo train, in one of three forms: increments, explicit heights, or a CPMG."""

    tau_us: float = 49.0
    delta_us: float = 14.0
    increments: tuple[int, ...] = Field(PAPER_INCREMENTS, max_length=MAX_ECHOES - 1)
    heights_us: tuple[float, ...] | None = Field(None, min_length=1, max_length=MAX_ECHOES)
    echo_time_us: float | None = None
    echoes: int | None = Field(None, ge=1, le=MAX_ECHOES)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.echo_time_us is None) != (self.echoes is None):
            raise ValueError("a CPMG needs both echo_time_us and echoes")
        if stray := sorted(self.model_fields_set - set(self.keys_in_use)):
            raise ValueError(
                f"{' and '.join(stray)} cannot be given with {' and '.join(self.keys_in_use)}"
            )
        return self

    @model_serializer(mode="wrap")
    def _only_its_form(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if key in self.keys_in_use}

    @property
    def keys_in_use(self) -> tuple[str, ...]:
        if self.heights_us is not None:
            return ("heights_us",)
        return _INCREMENTED_KEYS if self.echoes is None else _CPMG_KEYS

    def resolved_heights_us(self) -> tuple[float, ...]:
        if self.heights_us is not None:
            return self.heights_us
        if self.echo_time_us is not None and self.echoes is not None:
            return (self.echo_time_us / 2,) * self.echoes
        heights_us = [self.tau_us]
        for increment in self.increments:
            spacing_us = 2 * self.tau_us + increment * self.delta_us
            heights_us.append(round(spacing_us - heights_us[-1], 9))  # sheds binary float dust
        return tuple(heights_us)


class Pulses(Settings):
    length_us: float = 2.0


class Acquisition(Settings):
    window_us: float = 16.0
    dwell_us: float = Field(0.5, gt=0)
    scans: int = 32
    repetition_time_ms: float = 2000.0
    phase_cycle: PhaseCycleName = "two-step"

    @property
    def points(self) -> int:
        return round(self.window_us / self.dwell_us)

    @property
    def window_times_us(self) -> Floats:
        """When each point is sampled, from the centre of its window."""
        return (np.arange(self.points) + 0.5 - self.points / 2) * self.dwell_us


class Saturation(Settings):
    """A saturating train, with as many echoes as the measured one, played first in each scan."""

    recovery_ms: float  # from its last echo to the excitation pulse of the measured train
    height_us: float = 311.0  # long, so that the gratings it stores diffuse away quickly


class Protocol(Settings):
    format_version: Literal[1] = 1
    name: str = Field("", max_length=200)
    description: str = Field("", max_length=2000)
    sequence: Train = Train()
    pulses: Pulses = Pulses()
    acquisition: Acquisition = Acquisition()
    saturation: Saturation | None = None

    @property
    def heights_us(self) -> tuple[float, ...]:
        """h_n: the time from echo n−1 to pulse n, and from pulse n to echo n."""
        return self.sequence.resolved_heights_us()

    @property
    def phase_cycle(self) -> PhaseCycle:
        return PHASE_CYCLES[self.acquisition.phase_cycle]

    @property
    def duration_s(self) -> float:
        """The time that one repetition holds the bench."""
        return self.acquisition.scans * self.acquisition.repetition_time_ms / 1000


def preset_names() -> list[str]:
    files = (resources.files("sequences") / "presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_protocol(preset_or_path: str | Path) -> Protocol:
    """A TOML file if there is one at that path, else the preset of that name."""
    path = Path(preset_or_path)
    if path.is_file():
        protocol = load_toml(path, Protocol)
        return protocol if protocol.name else protocol.changed(name=path.stem)
    name = str(preset_or_path).lower()
    if name not in preset_names():
        raise InputError(
            f"There is no protocol file or preset called {preset_or_path}.",
            f"Give a TOML file or one of: {', '.join(preset_names())}.",
        )
    text = (resources.files("sequences") / "presets" / f"{name}.toml").read_text("utf-8")
    return parse_toml(text, Protocol, f"The preset {name}")
