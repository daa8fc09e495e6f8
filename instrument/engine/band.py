"""How wide a result's band is, whether that is narrow enough, and whether it can become so."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.pipeline import AnalysisOptions, analyze_decay
from analysis.readouts import played_of
from analysis.results import DiffusionResult
from instrument.report.words import counted
from sequences.arrays import Floats
from sequences.notices import Notice, warning
from sequences.protocol import Protocol

LEAST_REPETITIONS = 2  # one alone cannot show whether the sample is steady
_USUAL_LIMIT, _USUAL_LIMIT_S = 100, 3600
_ENDLESS = 100  # times the limit, where noise has all but ceased to matter
_CLEARLY_OVER = 1.2  # a projection is itself uncertain
_SURELY_OVER = 2.0  # the floor depends on the curve, which a few weak repetitions hardly fix


def usual_limit(period_s: float) -> int:
    """The most repetitions of a run that was given a band and no other limit."""
    return max(_USUAL_LIMIT, math.ceil(_USUAL_LIMIT_S / period_s))


def _first_bin_seen(result: DiffusionResult) -> int:
    """Bins before it lie mostly below the train's shortest times, and no averaging narrows them."""
    edges_us = np.array(result.d_inst.edges_us)
    from_us = result.sensitivity.from_us if result.sensitivity else 0.0
    return int(np.argmax(edges_us[:-1] + edges_us[1:] >= 2 * from_us))


def relative_band(result: DiffusionResult, d0_um2_per_ms: float | None) -> float:
    """The largest half-width from the first bin seen on, over the given or else fitted D0.

    That of an exchange rate, over the rate, counts too.
    """
    rate = result.exchange.rate_per_s if result.exchange else None
    of_rate = [(rate.high - rate.low) / 2 / rate.value] if rate else []
    of_curve = [_curve_band(result, d0_um2_per_ms)] if result.usable else []
    return max(of_rate + of_curve, default=math.inf)


def band_basis(result: DiffusionResult) -> str:
    """What `relative_band` is a fraction of."""
    if result.only_exchange:
        return "the exchange rate"
    return "D0 and the exchange rate" if result.exchange and result.exchange.rate_per_s else "D0"


def _curve_band(result: DiffusionResult, d0_um2_per_ms: float | None) -> float:
    curve = result.d_inst
    if d0_um2_per_ms is None or result.d0_given is False:
        d0_um2_per_ms = result.derived.d0_um2_per_ms.value if result.derived else max(curve.value)
    half_width = float(np.subtract(curve.high, curve.low)[_first_bin_seen(result) :].max()) / 2
    return half_width / d0_um2_per_ms if d0_um2_per_ms > 0 else math.inf


def percent(fraction: float) -> str:
    """Such as "±4.12 %"."""
    return f"±{100 * fraction:.3g} %"


@dataclass(frozen=True)
class BandState:
    """A pooled result beside the band that was asked for. Both are as `relative_band` gives."""

    repetitions: int
    result: DiffusionResult
    band: float
    target: float | None
    narrowing: tuple[tuple[int, float], ...] = ()  # (repetitions, band) of each look up to this

    @property
    def steady(self) -> bool:
        """Whether the repetitions agree, in their curves and in any exchange rate."""
        return self.result.steady and (self.result.exchange is None or self.result.exchange.steady)

    @property
    def reached(self) -> bool:
        """Never true of repetitions that disagree, whose band is too narrow."""
        enough = self.repetitions >= LEAST_REPETITIONS and self.steady
        return enough and self.target is not None and self.band <= self.target

    @property
    def summary(self) -> str:
        """In one line."""
        count = counted(self.repetitions)
        if not self.steady:
            return f"{count}, which disagree: the band of their mean is too narrow to trust."
        if self.result.only_exchange and math.isinf(self.band):
            return f"{count}: no exchange rate so far."
        aim = "" if self.target is None else f"; the aim is {percent(self.target)}"
        from_us = self.result.d_inst.edges_us[_first_bin_seen(self.result)]
        since = f" from {from_us:g} µs on" if from_us else ""
        return f"{count}: within {percent(self.band)} of {band_basis(self.result)}{since}{aim}."

    @property
    def shortfall(self) -> list[Notice]:
        """The warning for a run that has ended without its band."""
        if self.target is None or self.reached:
            return []
        why = f"It is {percent(self.band)}." if math.isfinite(self.band) else "There is none."
        if not self.steady:
            why = "The repetitions disagree, so no band of their mean counts."
        elif self.band <= self.target:
            why = "One repetition cannot show whether the sample is steady."
        aim = f"{percent(self.target)} of {band_basis(self.result)}"
        text = f"The run ended without reaching a band of {aim}. {why}"
        return [warning("band-not-reached", text)]


def outlook_warning(
    state: BandState,
    mean_decay: Floats,
    protocol: Protocol,
    options: AnalysisOptions,
    limit: int,
) -> Notice | None:
    """Why `limit` repetitions will clearly not reach the target, if they will not.

    The fitted decay is inverted again, with the noise that so many repetitions would leave. It
    lacks the steps that store, so a run with those gets no outlook.
    """
    decay, quality, target = state.result.decay, state.result.quality, state.target
    if not (decay and quality and target) or state.result.exchange:
        return None
    smooth, used = mean_decay.copy(), np.array(decay.echo) - 1
    played = played_of(protocol)
    smooth[used] *= np.divide(decay.fitted, decay.corrected)

    def band_after(repetitions: int) -> float:
        noise_sd = quality.noise_sd / played.relative_noise[used].min()
        noise_sd *= math.sqrt(state.repetitions / repetitions)
        result = analyze_decay(smooth, played, options, noise_sd)
        return relative_band(result, options.d0_um2_per_ms)

    if (at_limit := min(band_after(limit), state.band)) <= _CLEARLY_OVER * target:
        return None
    aim = f"a band of {percent(target)} of D0"
    if (floor := min(band_after(_ENDLESS * limit), at_limit)) <= _SURELY_OVER * target:
        return warning(
            "band-unlikely",
            f"This run is unlikely to reach {aim}: its limit of {limit:,} repetitions should give "
            f"about ±{100 * at_limit:.2g} %.",
            "It goes on to that limit, and can then be extended.",
        )
    remedies = ["a better known D0" if state.result.d0_given else "a known D0"]
    if options.calibration:
        remedies.insert(0, "a calibration from more repetitions")
    return warning(
        "band-out-of-reach",
        f"This run cannot reach {aim}: even {_ENDLESS} times its repetitions would leave about "
        f"±{100 * floor:.2g} %. What remains is not noise, but doubt about the calibration, about "
        "D0, and about times that the train barely sees.",
        f"Try {' or '.join(remedies)}, or accept a wider band. Unless you stop it, the run goes "
        "on to its limit.",
    )
