"""From the signals of storing steps to the exchange rate, or to the reason why there is none."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from analysis.exchange import notices as told
from analysis.exchange.one_set import FittedSet, fit_set
from analysis.exchange.paper_estimator import FEWEST_MIXING_TIMES, fit_as_the_paper
from analysis.exchange.points import StoredPoints, stored_points
from analysis.exchange.spread_fit import SpreadFit
from analysis.options import AnalysisOptions
from analysis.played import Played
from analysis.results import Exchange, ExchangeCurve, Interval
from sequences.arrays import Floats
from sequences.notices import Notice

_LEAST_LOG_ODDS = 4.0  # for exchange, against mid and end points that decay alike
_LEAST_FALL = 0.03  # of mid over end; pores that relax unalike can give less
_USUAL_FALL = 0.15  # a fall of this size that is not significant says more of the noise
_WRECKING_CHANGE = 0.05  # of the signal, within a set
_SLOWEST_IN_LONGEST, _FASTEST_IN_SECOND = 0.6, 2.5  # a rate times a mixing time of the mid points
_LEAST_OVER_RELAXATION = 6.0  # the rate over 1/T1
_ONE_RATE_CHANCE = 0.01
_DISAGREEING_CHANCE = 1e-3
_MOST_PARTS = 40  # a longer series is tested for steadiness in blocks
_SAME_HEIGHT_MS = 0.001
_CURVE_POINTS = 40


def exchange_of(
    rows: Floats,
    noise_sds: Floats,
    played: Played,
    options: AnalysisOptions,
    numbers: ArrayLike | None = None,
) -> tuple[Exchange, list[Notice]]:
    """From the mean of (sets, points of `played`). `numbers` name the sets in notices.

    `noise_sds` has that of one echo in one scan for each set, or NaN.
    """
    points, signals = stored_points(rows, played, options.gradient_t_per_m, options.d0_um2_per_ms)
    by_paper = options.method == "paper"
    unused = sum(step.storage is not None for step in played.steps) - len(points)
    notices = [told.other_steps(unused)] if unused else []
    blank = Exchange(
        estimator="paper" if by_paper else "spread",
        mixing_times_ms=np.unique(points.mixing_ms).tolist(),
    )
    whole = fit_set(points, signals, noise_sds, keep_all=by_paper)
    if isinstance(whole, Notice):
        return blank.model_copy(update={"withheld": whole.text}), [*notices, whole]
    fit, used = whole.fit, whole.fit.problem.points
    if by_paper and not used.has_mixing_times(FEWEST_MIXING_TIMES, FEWEST_MIXING_TIMES):
        refusal = told.TOO_FEW_FOR_PAPER
        return blank.model_copy(update={"withheld": refusal.text}), [*notices, refusal]

    rate, curves = _by_the_paper(fit) if by_paper else _by_the_spread(fit)
    doubt, withholds = _doubt(whole, rate, by_paper)
    between_sets = _about_sets(points, signals, noise_sds, numbers) if len(rows) > 1 else []
    one_rate = None if withholds or whole.change else fit.one_rate_chance > _ONE_RATE_CHANCE
    if (np.abs(used.first_height_ms - used.second_height_ms)[used.is_mid] < _SAME_HEIGHT_MS).any():
        notices.append(told.EQUAL_HEIGHTS)
    notices += [*between_sets, *filter(None, [doubt, whole.bad_point])]
    notices += [told.SEVERAL_RATES] if one_rate is False else []
    found = {
        "rate_per_s": None if withholds else rate,
        "withheld": doubt.text if doubt and withholds else None,
        "one_rate": one_rate,
        "steady": not (between_sets or whole.change),
        "curves": curves,
    }
    return blank.model_copy(update=found), notices


def _doubt(found: FittedSet, rate: Interval, by_paper: bool) -> tuple[Notice | None, bool]:
    """The weightiest reason to doubt the rate, and whether it is withheld for that.

    The papers give a number for every set, so their method is denied one only without exchange.
    """
    fit = found.fit
    if found.change:
        wrecked = abs(found.change) > _WRECKING_CHANGE
        return told.changed_in_set(found.change), wrecked and not by_paper
    if (fall := found.fall) < _LEAST_FALL:
        return told.NO_EXCHANGE, True
    if found.log_odds_of_exchange < _LEAST_LOG_ODDS:
        return (told.TOO_NOISY, not by_paper) if fall > _USUAL_FALL else (told.NO_EXCHANGE, True)
    _, second_ms, *_, longest_ms = fit.problem.points.mixing_times_ms(True)
    reach = 1000 * _SLOWEST_IN_LONGEST / longest_ms, 1000 * _FASTEST_IN_SECOND / second_ms
    if not reach[0] <= rate.value <= reach[1]:
        return told.out_of_reach(rate.value, *reach), not by_paper
    (left,) = fit.relaxed(np.array([longest_ms]))
    if rate.value * longest_ms / 1000 < -_LEAST_OVER_RELAXATION * np.log(left):
        return told.NEAR_RELAXATION, False
    return None, False


def _about_sets(
    points: StoredPoints, signals: Floats, noise_sds: Floats, numbers: ArrayLike | None
) -> list[Notice]:
    """Whether the sets that were averaged have one rate, and were each steady."""
    names = np.arange(1, len(signals) + 1) if numbers is None else np.asarray(numbers)
    parts = np.array_split(np.arange(len(signals)), min(len(signals), _MOST_PARTS))
    fits = [(part, fit_set(points, signals[part], noise_sds[part])) for part in parts]
    sets = {
        "-".join(map(str, np.unique(names[part[[0, -1]]]))): one
        for part, one in fits
        if isinstance(one, FittedSet)
    }
    notices = []
    rates = [one.fit.rate_per_s for one in sets.values() if not one.change]
    if len(rates) > 1:
        value, low, high = np.log([(one.value, one.low, one.high) for one in rates]).T
        precision = (2 * 1.96 / (high - low)) ** 2
        squares = precision @ (value - np.average(value, weights=precision)) ** 2
        if squares > chdtri(len(rates) - 1, _DISAGREEING_CHANCE):
            notices.append(told.sets_disagree(np.exp(value.min()), np.exp(value.max())))
    # Among many sets one is accused by chance, so only a large change counts.
    wrecked = {name: abs(one.change) for name, one in sets.items()}
    if wrecked := {name: size for name, size in wrecked.items() if size > _WRECKING_CHANGE}:
        notices.append(told.changed_in_set(max(wrecked.values()), list(wrecked)))
    return notices


def _by_the_spread(fit: SpreadFit) -> tuple[Interval, list[ExchangeCurve]]:
    return fit.rate_per_s, _curves(fit, fit.curve, fit.fitted[fit.best])


def _by_the_paper(fit: SpreadFit) -> tuple[Interval, list[ExchangeCurve]]:
    points = fit.problem.points
    paper = fit_as_the_paper(points, fit.problem.signal)
    low, high = paper.rate_per_s * np.exp([-paper.log_margin, paper.log_margin])
    fitted = np.where(
        points.is_mid, *(paper.signal(points.mixing_ms, is_mid) for is_mid in (True, False))
    )
    curves = _curves(fit, lambda point, at_ms: paper.signal(at_ms, points.is_mid[point]), fitted)
    return Interval(value=paper.rate_per_s, low=low, high=high), curves


def _curves(
    fit: SpreadFit, curve: Callable[[int, Floats], Floats], fitted: Floats
) -> list[ExchangeCurve]:
    points = fit.problem.points
    smooth_ms = np.geomspace(points.mixing_ms.min(), points.mixing_ms.max(), _CURVE_POINTS)
    return [
        ExchangeCurve(
            kind="mid" if points.is_mid[own[0]] else "end",
            tau1_ms=points.first_height_ms[own[0]],
            tau2_ms=points.second_height_ms[own[0]],
            tm_ms=points.mixing_ms[own].tolist(),
            measured=fit.problem.signal[own].tolist(),
            fitted=fitted[own].tolist(),
            smooth_tm_ms=smooth_ms.tolist(),
            smooth=curve(own[0], smooth_ms).tolist(),
        )
        for own in (np.flatnonzero(points.kind == kind) for kind in np.unique(points.kind))
    ]
