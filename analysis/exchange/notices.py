"""What a user is told about an exchange rate."""

from collections.abc import Sequence

from sequences.notices import Notice, listed, note, warning

TOO_FEW_POINTS = warning(
    "exchange-too-few-points",
    "These points cannot give an exchange rate. It needs mid points (τ1 close to τ2) at four "
    "mixing times, end points (one τ short, the same total b) at two, and seven points in all.",
    "Measure the preset exchange or dexsy-22, or check the columns and their units.",
)
TOO_FEW_FOR_PAPER = warning(
    "exchange-too-few-points",
    "The paper's estimator needs mid points and end points at five mixing times each.",
    "Use the default method.",
)
NO_SIGNAL = note(
    "exchange-no-signal",
    "No signal is left after the two encodings, so there is no exchange rate. That is so for a "
    "pure liquid such as water.",
)
NO_EXCHANGE = note(
    "exchange-not-shown",
    "The mid points do not fall against the end points, so no exchange is shown. That is so for a "
    "pure liquid, for sealed pores, and for exchange that these mixing times cannot see.",
)
TOO_NOISY = warning(
    "exchange-in-noise", "The points scatter too much to show exchange.", "Average more sets."
)
EQUAL_HEIGHTS = warning(
    "exchange-equal-heights",
    "The mid points have τ1 = τ2. A stray echo then survives the phase cycle, and looks like fast "
    "exchange.",
    "Make them differ by 12 µs or more.",
)
NEAR_RELAXATION = warning(
    "exchange-near-t1",
    "The exchange is not much faster than T1 relaxation. If the pools differ in T1, the rate can "
    "be off by a quarter, which its interval does not allow for.",
    "The residence time from the preset exchange allows for T1.",
)
SEVERAL_RATES = note(
    "exchange-several-rates",
    "One rate does not describe the data, so this is an apparent rate.",
    "Compare it only with rates from the same estimator.",
)


def other_steps(count: int) -> Notice:
    """Of storing steps that were passed over."""
    text = f"{count} points have another total b or readout than the mid points, and are not used."
    return note("exchange-points-unused", text)


def out_of_reach(rate_per_s: float, slowest_per_s: float, fastest_per_s: float) -> Notice:
    """Of a rate that the mixing times do not fix."""
    side, times = ("below", "longer") if rate_per_s < slowest_per_s else ("above", "more short")
    return warning(
        "exchange-out-of-reach",
        f"The exchange rate lies {side} what these mixing times can see, {slowest_per_s:.2g} to "
        f"{fastest_per_s:.0f} per s.",
        f"Use {times} mixing times.",
    )


def bad_point(is_mid: bool, mixing_ms: float, size: float, left_out: bool) -> Notice:
    """Of one point that stands alone."""
    point = f"The {'mid' if is_mid else 'end'} point at {mixing_ms:g} ms"
    text = f"{point} is {abs(size):.0%} too {'high' if size > 0 else 'low'}"
    if left_out:
        return note("exchange-bad-point", f"{text}, and was left out.")
    return warning("exchange-bad-point", f"{text}.", "The default method leaves it out.")


def changed_in_set(size: float, names: Sequence[str] = ()) -> Notice:
    """Of one set, or of the named ones among several."""
    where = f"set{'s' * (len(names) > 1)} {listed(names)}" if names else "the set"
    return warning(
        "exchange-changed-in-set",
        f"The sample changed during {where}: the signal moved by about {abs(size):.0%}. That "
        "looks like exchange, or hides it.",
        "Leave such a set out.",
    )


def sets_disagree(lowest_per_s: float, highest_per_s: float) -> Notice:
    """Of sets that were averaged."""
    return warning(
        "exchange-sets-disagree",
        f"The exchange rate differs between the sets, from {lowest_per_s:.3g} to "
        f"{highest_per_s:.3g} per s, so that of their mean describes none of them.",
        "Look at each one or at the course, and select those that belong together.",
    )
