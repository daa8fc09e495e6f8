"""A calibration as it is stored and used."""

import hashlib
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.calibration.cycle_gains import train_gains
from analysis.calibration.ratio_smoothing import LiquidRatios, Roughness, smooth_ratios
from analysis.calibration.stored_notices import coded
from analysis.conditions import Conditions, trains_behind
from analysis.decay import MIN_ECHOES
from analysis.played import Played
from analysis.window_weights import log_gain_of
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.settings import Settings
from sequences.timing import b_values_ms_per_um2

MAX_REACH = 256
# Weights let in stray pathways from far off resonance, whose share of an echo changes with the
# diffusivity. Sized on the emulator, from octanol to water and cells.
_WIDE_STRAY_SHARE, _WIDE_STRAY_B_RATIO = 0.009, 4.0


class Weighting(Settings):
    """The weights of the windows (see `analysis.window_weights`), and A_p(n) under them."""

    weights: tuple[tuple[float, ...], ...] = Field(min_length=1)  # (echoes, harmonics)
    shapes: tuple[tuple[float, ...], ...] = Field(min_length=1)  # of the first echoes, over noise
    liquids: tuple[LiquidRatios, ...] = Field(min_length=1, max_length=32)  # without `log_gain`
    roughness: Roughness

    @model_validator(mode="after")
    def _rows_agree(self) -> Self:
        rows = (*self.weights, *self.shapes)
        if len({len(row) for row in rows}) > 1 or not all(row and row[0] > 0 for row in rows):
            raise ValueError("weights and shapes need rows of one length that start positive")
        return self

    def log_gain(self, echoes: int) -> Floats:
        """About what the weights add to each echo, against what they add to the first."""
        return log_gain_of(np.array(self.weights), np.array(self.shapes), echoes)


class FoundGradient(Settings):
    """The gradient at which a known liquid would decay as it did."""

    t_per_m: float = Field(gt=0)
    sd_t_per_m: float = Field(ge=0)

    def __str__(self) -> str:
        return f"{self.t_per_m:.3g} ± {self.sd_t_per_m:.2g} T/m"


class StoredVerification(Settings):
    """What a calibration keeps of a test on a second liquid."""

    made: datetime
    liquid: str
    run: str = ""  # identifies the data, so that a second verdict on them replaces the first
    passed: bool
    # False if it proves nothing either way: too coarse, unsteady, or the calibrant over again.
    telling: bool
    summary: str
    reasons: tuple[Notice, ...] = ()
    gradient: FoundGradient | None = None


class Calibration(Settings):
    """`cumulative` is the product of `a_p` up to each echo, and 1 at the first.

    Both are for reading and plotting. `correction` smooths the liquids' ratios afresh for each
    sample, since the liquid nearest to it in diffusivity should count most. For a cycle they
    run over its single echoes and then its trains, and `a_p` is the mean over a train's pulses.
    """

    format_version: Literal[2] = 2
    created: datetime
    simulated: bool = False
    conditions: Conditions
    liquids: tuple[LiquidRatios, ...] = Field(min_length=1, max_length=32)
    roughness: Roughness
    a_p: tuple[float, ...]
    a_p_sd: tuple[float, ...]
    cumulative: tuple[float, ...]
    cumulative_sd: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()  # the `warnings`, with their codes
    gradient: FoundGradient | None = None  # None if the liquids cannot show it
    verifications: tuple[StoredVerification, ...] = ()  # oldest first
    weighting: Weighting | None = None  # None: it is for plain sums only
    # Set only by `weigh`, on the copy that corrects one measurement's weighted sums.
    shape_errors: tuple[float, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_codes(cls, values: Any) -> Any:
        """Version 1 had only the sentences, and a caller may still change only those."""
        if not isinstance(values, Mapping):
            return values
        values = dict(values)
        if values.get("format_version") == 1:
            values["format_version"] = 2
        sentences, notices = values.get("warnings", ()), values.get("notices", ())
        if not (isinstance(sentences, list | tuple) and isinstance(notices, list | tuple)):
            return values
        given = [*map(Notice.of, notices), *(one for one in sentences if isinstance(one, Notice))]
        known = {str(notice): notice for notice in given}
        values["notices"] = [known.get(text) or coded(text) for text in map(str, sentences)]
        return values

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        reach = max(liquid.reach for liquid in self.liquids)
        curves = (self.a_p, self.a_p_sd, self.cumulative, self.cumulative_sd)
        if any(len(curve) != reach for curve in curves):
            raise ValueError(f"a_p, cumulative and their SDs need {reach} entries each")
        trains = self.conditions.trains
        if any((each.single_echoes is None) != (trains is None) for each in self.liquids):
            raise ValueError("its liquids and its conditions must both be of a cycle, or neither")
        if trains is not None:
            if any(liquid.reach != len(trains) + 1 for liquid in self.liquids):
                raise ValueError(f"each liquid needs {len(trains) + 1} ratios")
        elif not MIN_ECHOES <= reach <= min(len(self.conditions.heights_us), MAX_REACH):
            raise ValueError(f"a reach of {reach} echoes does not suit its heights")
        if self.weighting and max(each.reach for each in self.weighting.liquids) > reach:
            raise ValueError("the weighted ratios reach further than the plain ones")
        return self

    @property
    def identity(self) -> str:
        """The same for every copy of it, whatever has been verified since."""
        made_from = (self.created.timestamp(), [liquid.ratio for liquid in self.liquids])
        return hashlib.sha256(repr(made_from).encode()).hexdigest()[:16]

    def with_verifications(self, more: Iterable[StoredVerification]) -> Self:
        """A copy that knows of these too."""
        every = sorted(dict.fromkeys([*self.verifications, *more]), key=lambda each: each.made)
        return self.model_copy(update={"verifications": tuple(every)})

    @property
    def verdict(self) -> StoredVerification | None:
        """The last verification that tells something, unless its run was judged again since."""
        latest = {each.run or index: each for index, each in enumerate(self.verifications)}
        standing = [each for each in self.verifications if each in latest.values()]
        return next((each for each in reversed(standing) if each.telling), None)

    @property
    def reach(self) -> int:
        """The last echo that can be corrected."""
        weighting = self._weighting_in_use
        return max(liquid.reach for liquid in (weighting or self).liquids)

    @property
    def reach_in_words(self) -> str:
        """Such as "reaches echo 20"."""
        if (trains := self.conditions.trains) is None:
            return f"reaches echo {self.reach}"
        return f"covers {len(trains)} train{'' if len(trains) == 1 else 's'} of a cycle"

    @property
    def _weighting_in_use(self) -> Weighting | None:
        return None if self.shape_errors is None else self.weighting

    def liquid_curves(self) -> list[tuple[LiquidRatios, Floats, Floats]]:
        """Each liquid, with the ln of the ratios that it would show again, and their covariance."""
        curves = []
        for liquid in (self._weighting_in_use or self).liquids:
            noise = np.diag(np.divide(liquid.ratio_sd, liquid.ratio) ** 2)
            curves.append((liquid, *self._as_integrated(np.log(liquid.ratio), noise)))
        return curves

    def _as_integrated(self, log_gain: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        if self.weighting is None or self.shape_errors is None:
            return log_gain, covariance
        echoes = len(log_gain)
        errors = np.pad(self.shape_errors, (0, echoes))[:echoes] - self.shape_errors[0]
        return log_gain + self.weighting.log_gain(echoes), covariance + np.outer(errors, errors)

    @property
    def relaxation_rate_per_ms(self) -> float:
        """The mean 1/T2 that was taken out of the liquids' decays."""
        return float(np.mean([1 / (liquid.t2_ms or np.inf) for liquid in self.liquids]))

    @property
    def b_values(self) -> Floats:
        """In ms/µm², at the gradient with which the ratios were computed."""
        return b_values_of(self.conditions)

    def check(self, conditions: Conditions) -> list[Notice]:
        """Refuse a measurement that this does not hold for; return warnings for lesser matters."""
        # The ratios were computed at some gradient, whether or not one was given.
        assumed = self.conditions.assumed_gradient_t_per_m
        computed_for = self.conditions.model_copy(update={"gradient_t_per_m": assumed})
        if differences := computed_for.decisive_differences(conditions):
            if differences != self.conditions.decisive_differences(conditions):
                differences.append(f"(it was given no gradient, and assumed {assumed:g} T/m)")
            lines = [f"  - {difference}" for difference in differences]
            ours, theirs = self.conditions.protocol_name, conditions.protocol_name
            names = ""
            if ours and theirs and ours != theirs:
                names = f" (it is for the protocol {ours}, and the measurement uses {theirs})"
            raise InputError(
                "\n".join([f"The calibration was made with other settings{names}:", *lines]),
                "Calibrate with the settings of this measurement, or analyse it uncalibrated.",
                code="calibration-unsuited",
            )
        return [
            warning("calibration-differs", f"The calibration differs in {difference}.")
            for difference in self.conditions.lesser_differences(conditions)
        ]

    def correction(self, d_um2_per_ms: float) -> tuple[Floats, Floats]:
        """ln ∏A_p and its covariance, for a sample that decays at about this diffusivity."""
        used = self._weighting_in_use or self
        smoothed = smooth_ratios(used.liquids, self.b_values, used.roughness, d_um2_per_ms)
        log_gain, covariance = self._as_integrated(*smoothed)
        if used is not self:
            apart = min(abs(d_um2_per_ms - liquid.d0_um2_per_ms) for liquid in used.liquids)
            faded = -np.expm1(-_WIDE_STRAY_B_RATIO * apart * self.b_values[: len(log_gain)])
            covariance += np.diag((_WIDE_STRAY_SHARE * (faded - faded[0])) ** 2)
        return log_gain, covariance

    def step_correction(self, played: Played, d_um2_per_ms: float) -> tuple[Floats, Floats]:
        """As `correction`, for each point of a cycle that `check` has let pass."""
        trains = self.conditions.trains or ()
        entry_of = {train: entry for entry, train in enumerate(trains, 1)}
        entries = np.array([entry_of.get(train, 0) for train in trains_behind(played)])
        log_gain, covariance = train_gains(self.liquids, trains, d_um2_per_ms)
        return log_gain[entries], covariance[np.ix_(entries, entries)]


def b_values_of(conditions: Conditions) -> Floats:
    """In ms/µm², for as many echoes as a calibration can reach."""
    heights_us = conditions.heights_us[:MAX_REACH]
    return b_values_ms_per_um2(heights_us, conditions.assumed_gradient_t_per_m)
