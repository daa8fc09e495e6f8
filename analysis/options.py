"""What a user chooses or knows before an inversion."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.calibration import Calibration
from analysis.model_choice import ModelChoice
from analysis.results import Method
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M

MAX_BINS = 200
DEFAULT_D0_RELATIVE_SD = 0.02  # a degree Celsius, or a gradient that is 1 % off
_LARGEST_GRADIENT_RELATIVE_SD = 0.15

Effort = Literal["final", "live"]
BinWidth = Annotated[float, Field(ge=0.01, le=1e7)]


class AnalysisOptions(Settings):
    """How to invert a decay, and what is known of the sample."""

    method: Method = "modes"
    d0_um2_per_ms: float | None = Field(None, ge=1e-6, le=1000)  # of the solvent
    t2_ms: float | None = Field(None, gt=0)
    gradient_t_per_m: float = Field(PAPER_GRADIENT_T_PER_M, ge=1e-4, le=1e4)
    calibration: Calibration | None = None
    bins_us: tuple[BinWidth, ...] | None = Field(None, min_length=1, max_length=MAX_BINS)  # widths
    regularisation: float | None = Field(None, ge=1e-15, le=1e9)  # λ of the method "paper"
    derived: bool = True
    d0_sd_um2_per_ms: float | None = Field(None, ge=0)  # of the given D0; None stands for 2 %
    recovery_ms: float | None = Field(None, gt=0)  # before each scan of a train or of spin echoes
    t1_ms: float | None = Field(None, gt=0)  # if the sample is known to have a single one
    skip: int = Field(0, ge=0)  # how many of a spin-echo series' first points to leave out
    effort: Effort = "final"  # "live" is several times quicker, and its bands are rougher
    seed: int = Field(0, ge=0)  # of the sampler
    keep_draws: bool = False  # in the result's `kept_draws`
    gradient_sd_t_per_m: float = Field(0.0, ge=0)
    model: ModelChoice = "any"  # what is assumed of the sample

    @property
    def gradient_relative_sd(self) -> float:
        """As a fraction of the gradient."""
        return self.gradient_sd_t_per_m / self.gradient_t_per_m

    @property
    def given_d0_sd_um2_per_ms(self) -> float:
        """The SD that applies to the given D0, or zero without one."""
        if self.d0_um2_per_ms is None or self.d0_sd_um2_per_ms is None:
            return DEFAULT_D0_RELATIVE_SD * (self.d0_um2_per_ms or 0.0)
        return self.d0_sd_um2_per_ms

    @model_validator(mode="after")
    def _d0_sd_is_below_d0(self) -> Self:
        sd, d0 = self.d0_sd_um2_per_ms, self.d0_um2_per_ms
        if sd is not None and d0 is not None and sd > d0 / 2:
            raise ValueError(
                f"an SD of {sd:g} µm²/ms is over half of D0 = {d0:g}. Give it in µm²/ms and not "
                "in per cent, or give no D0"
            )
        return self

    @model_validator(mode="after")
    def _gradient_is_roughly_known(self) -> Self:
        if self.gradient_relative_sd > _LARGEST_GRADIENT_RELATIVE_SD:
            raise ValueError(
                f"an SD of {self.gradient_sd_t_per_m:g} T/m is over "
                f"{_LARGEST_GRADIENT_RELATIVE_SD:.0%} of the gradient. Give it in T/m and not in "
                "per cent"
            )
        return self
