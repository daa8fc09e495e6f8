"""Steps that keep rules (i) to (v), built one echo at a time.

Steps whose remainders modulo 3 run 0 1 2 2 1 0 make every odd-numbered increment 1 and every
even-numbered one 0 modulo 3. No sum of one parity can then equal a sum of the other, which
settles (ii), (iv) and (v), and all remainders are used equally, so heights stay short.
That leaves (i) and (iii), which each forbid a few values of the next step.
"""

import numpy as np

from sequences.arrays import Floats, Integers

_REMAINDERS = (0, 1, 2, 2, 1, 0)
_STEPS_TRIED = 20_000
_JITTER_STEPS = 4.0


def steps_by_rules(echoes: int, top_step: int | None, seed: int) -> Integers | None:
    """Steps spread up to `top_step`, or None if none were found. Without it, they stay low."""
    random = np.random.default_rng(seed)
    aims = np.linspace(0, top_step or 0, echoes)
    highest = 4 * echoes if top_step is None else top_step  # leaves a free step at every echo
    for _ in range(max(_STEPS_TRIED // echoes, 1)):
        if (steps := _attempt(aims, highest, random)) is not None:
            return steps
    return None


def _attempt(aims: Floats, highest: int, random: np.random.Generator) -> Integers | None:
    steps = np.zeros(len(aims), dtype=np.int64)
    for n in range(1, len(aims)):
        same_parity = (steps[: n - 1] + steps[1:n])[::-1][1::2]  # earlier increments, latest first
        far = same_parity[1::2]
        completing_a_mean = 2 * same_parity[: len(far)] - far - steps[n - 1]
        # More choices than the n or so that can be forbidden, however wide the range is.
        lowest = max(3 * (int(aims[n]) // 3 - n), 0) + _REMAINDERS[n % 6]
        choices = np.arange(lowest, min(highest, lowest + 6 * n) + 1, 3)
        choices = choices[~np.isin(choices, np.append(steps[:n], completing_a_mean))]
        if not len(choices):
            return None
        distances = np.abs(choices - aims[n]) + random.uniform(0, _JITTER_STEPS, len(choices))
        steps[n] = choices[np.argmin(distances)]
    return steps
