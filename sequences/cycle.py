"""The steps of a cycle, and where the echoes of each lie in a repetition's data."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from sequences.arrays import Floats
from sequences.kea_facts import STORAGE_PHASES
from sequences.notices import Notice, warning
from sequences.settings import Settings
from sequences.timing import b_values_ms_per_um2

MAX_ECHOES = 100_000
MAX_STEPS = 500
MAX_ECHOES_IN_CYCLE = 200_000
MAX_SATURATION_GAPS = 100
# Each is longer than all later ones together, so that no pathway refocuses the old magnetisation.
SATURATION_GAPS_US = (6400.0, 3200.0, 1600.0, 800.0, 400.0, 200.0)
TRANSIENT_ECHOES = 16  # until the pathways of a readout have settled, so these are not analysed
WATER_UM2_PER_MS = 2.2
_LEAST_SOLVENT_SEEN = 0.5
# With 75 % left, about one emulated sample of cells in ten lies far outside its band.
LEAST_SOLVENT_SEEN_IN_CELLS = 0.9


class Readout(Settings):
    """A CPMG that goes on from a step's last echo. Neighbouring echoes are stored as their mean."""

    echoes: int = Field(ge=1, le=MAX_ECHOES)
    spacing_us: float  # from echo to echo
    echoes_per_block: int = Field(1, ge=1)

    @model_validator(mode="after")
    def _whole_blocks(self) -> Self:
        if self.echoes % self.echoes_per_block:
            raise ValueError(
                f"{self.echoes} echoes do not make whole blocks of {self.echoes_per_block}"
            )
        return self

    @property
    def blocks(self) -> int:
        """How many rows of the data it fills."""
        return self.echoes // self.echoes_per_block

    @property
    def edges_ms(self) -> Floats:
        """Of the blocks, halfway between echoes, counted from the last height's echo."""
        return (np.arange(self.blocks + 1) * self.echoes_per_block + 0.5) * self.spacing_us / 1000


class Storage(Settings):
    """The echo of a step's one height is stored along z, recalled, and encoded a second time."""

    mixing_ms: float  # from the storing pulse to the recalling one, between centres
    height_us: float  # of the second encoding


class Step(Settings):
    """Scans that are alike: saturation, a recovery, the heights, and perhaps a readout."""

    heights_us: tuple[float, ...] = Field(min_length=1, max_length=MAX_ECHOES)
    recovery_ms: float  # from the last saturating pulse to the excitation, between centres
    scans: int = 2  # or a whole phase cycle, if it stores
    readout: Readout | None = None
    rest_ms: float = Field(20.0, ge=0)  # after each scan: the PC's turn, and the coil's to cool
    discard: bool = False  # played and stored, but left out of the analysis
    storage: Storage | None = None

    @model_validator(mode="after")
    def _can_store(self) -> Self:
        if self.storage and not (len(self.heights_us) == 1 and self.readout):
            raise ValueError("a step with storage needs exactly one height, and a readout")
        if self.storage and "scans" not in self.model_fields_set:
            vars(self)["scans"] = len(STORAGE_PHASES.receiver)
        return self

    @model_serializer(mode="wrap")
    def _storage_only_if_used(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values: dict[str, Any] = serialize(self)
        if self.storage is None:  # so that releases without storage read the step
            values.pop("storage", None)
        return values

    @property
    def encoding_heights_us(self) -> tuple[float, ...]:
        """All that weigh diffusion before the readout: its own, and any after the storage."""
        return (*self.heights_us, self.storage.height_us) if self.storage else self.heights_us

    @property
    def played_heights_us(self) -> tuple[float, ...]:
        """One for each window, the readout's too. An echo that is stored has no window."""
        own_us = (self.storage.height_us,) if self.storage else self.heights_us
        if self.readout is None:
            return own_us
        return own_us + (self.readout.spacing_us / 2,) * self.readout.echoes


class Cycle(Settings):
    """Steps that are played in turn. Every scan starts with a comb of 90° pulses that saturates."""

    saturation_gaps_us: tuple[float, ...] = Field(
        SATURATION_GAPS_US, max_length=MAX_SATURATION_GAPS
    )  # between centres; there is one more pulse than gaps
    steps: tuple[Step, ...] = Field(min_length=1, max_length=MAX_STEPS)

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        if all(step.discard for step in self.steps):
            raise ValueError("every step is discarded")
        echoes = sum(len(step.heights_us) for step in self.steps)
        echoes += sum(step.readout.echoes for step in self.steps if step.readout)
        if echoes > MAX_ECHOES_IN_CYCLE:
            raise ValueError(
                f"the steps have {echoes:,} echoes; the limit is {MAX_ECHOES_IN_CYCLE:,}"
            )
        return self


@dataclass(frozen=True)
class StepRows:
    """A step, and its rows in the (windows, points) array of a repetition.

    Each row is a mean over the step's scans.
    """

    step: Step
    echoes: slice  # a row for each height
    readout: slice  # a row for each block; empty without a readout


def solvent_left(spacing_us: float, gradient_t_per_m: float, d0_um2_per_ms: float) -> float:
    """The share of a free liquid's signal that diffusion leaves until a readout has settled."""
    b = b_values_ms_per_um2([spacing_us / 2] * TRANSIENT_ECHOES, gradient_t_per_m)[-1]
    return math.exp(-b * d0_um2_per_ms)


def hidden_solvent(
    spacing_us: float,
    gradient_t_per_m: float,
    d0_um2_per_ms: float | None = None,
    hindered: bool = True,
) -> list[Notice]:
    """A warning if free liquid, by default water, has faded before a readout has settled.

    Where some of the liquid may be `hindered`, a smaller loss already bends the curve.
    """
    kept = solvent_left(spacing_us, gradient_t_per_m, d0_um2_per_ms or WATER_UM2_PER_MS)
    cause = f"with echoes {spacing_us:g} µs apart, diffusion leaves only {kept:.0%} of"
    remedy = "Use shorter pulses, with a thicker spacer."
    if kept < _LEAST_SOLVENT_SEEN:
        text = (
            f"The readouts hide the free liquid: {cause} its signal before they are read. For "
            "cells in buffer, D_inst and its band can lie far too low."
        )
        return [warning("readouts-hide-solvent", text, remedy)]
    if hindered and kept < LEAST_SOLVENT_SEEN_IN_CELLS:
        text = (
            f"The readouts are slow: {cause} the free liquid's signal before they are read. The "
            "first bins and their band can then lie too low, and the last too high."
        )
        return [warning("slow-readouts", text, remedy)]
    return []
