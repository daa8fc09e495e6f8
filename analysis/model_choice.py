"""What a user may assume of the sample: a built-in model by its name, or a model of their own."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Discriminator, Field, Tag, model_validator

from sequences.settings import Settings

MaterialName = Literal["cells", "porous", "emulsion"]
ModelName = Literal["any", MaterialName]
KindName = Literal[
    "free", "slow", "oil", "closed", "hindered", "disordered", "packed", "short T2", "tethered"
]
MODEL_NAMES: tuple[ModelName, ...] = get_args(ModelName)
MATERIAL_WORDS = {"cells": "cells or tissue", "porous": "a porous solid", "emulsion": "an emulsion"}

_Radius = Annotated[float, Field(ge=1e-3, le=1e4)]
_Share = Annotated[float, Field(ge=0, le=1)]
_WITHOUT_WALLS = ("free", "slow", "oil", "short T2")
_OF_FIXED_D = ("free", "closed")


class OwnPool(Settings):
    """One kind of pool that the sample may hold. Each range runs from its least to its largest."""

    kind: KindName
    chance: float = Field(1.0, gt=0)  # relative to the other kinds
    radius_um: tuple[_Radius, _Radius] | None = None
    d_over_d0: tuple[_Share, _Share] | None = None  # at long times

    @model_validator(mode="after")
    def _ranges_suit_the_kind(self) -> Self:
        for key, unsuited in (("radius_um", _WITHOUT_WALLS), ("d_over_d0", _OF_FIXED_D)):
            if (ends := getattr(self, key)) and self.kind in unsuited:
                raise ValueError(f"a pool of the kind {self.kind} takes no {key}")
            if ends and ends[0] > ends[1]:
                raise ValueError(f"{key} must give its least value first")
        return self


class OwnModel(Settings):
    """A built-in material with changes. Its results are told in that material's words."""

    format_version: Literal[1] = 1
    name: str = Field("own model", min_length=1, max_length=200)
    based_on: MaterialName
    pools: tuple[OwnPool, ...] = Field((), max_length=12)  # in place of that material's kinds
    usual_t1_ms: float | None = Field(None, ge=1, le=1e5)
    leaky_odds: float | None = Field(None, ge=0, lt=1)  # the chance of cells that leak into a bath

    def __str__(self) -> str:
        return f"{self.name} (own, based on {self.based_on})"


def material_of(choice: "ModelChoice | None") -> MaterialName | None:
    """The material that this model takes the sample to be, if it takes it to be one."""
    if isinstance(choice, OwnModel):
        return choice.based_on
    return None if choice == "any" else choice


def _form_of(choice: Any) -> str:
    return "name" if isinstance(choice, str) else "own"


ModelChoice = Annotated[
    Annotated[ModelName, Tag("name")] | Annotated[OwnModel, Tag("own")], Discriminator(_form_of)
]
