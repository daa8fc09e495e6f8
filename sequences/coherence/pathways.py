"""The single coherence pathways behind a leak, written out as in `+0-`.

A pathway has one symbol for each stretch between pulses: `+` and `-` dephase in opposite senses,
`0` lies along the field. Mirror images count as one, so the first transverse stretch is `+`.
The phase graph sums pathways; this search keeps the strongest ones apart, to name them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.protocol import PhaseCycle, Protocol
from sequences.timing import echo_times_us, gamma_g_rad_per_um_ms, refocusing_times_us

_PLUS, _MINUS, _STORED, _UNEXCITED = range(4)
_SYMBOLS = "+-00"
_SLOPES = np.array([1, -1, 0, 0])
_SLOPE_OF_SYMBOL = {"+": 1, "-": -1, "0": 0}
_NS_PER_US = 1000
_MAX_FOLLOWED = 10_000  # past this many, only the strongest partial pathways are followed


@dataclass(frozen=True)
class Pathway:
    notation: str
    echo: int  # the first window that it reaches; refocused from there on, it stays in later ones
    share: float  # its peak over the direct pathway's
    offset_us: float  # of its peak, from the direct echo
    born_at_pulse: int  # 0 for the excitation pulse, n for refocusing pulse n
    removed_by_phase_cycle: bool


@dataclass(frozen=True)
class _Front:
    """The partial pathways at one echo. `parent` points into the front of the echo before."""

    state: Integers
    order_ns: Integers
    amplitude: Floats
    parent: Integers

    def keep(self, which: Integers) -> "_Front":
        return _Front(
            self.state[which], self.order_ns[which], self.amplitude[which], self.parent[which]
        )


def strongest_pathways(
    protocol: Protocol,
    direct: Floats,
    flip_deg: float,
    d0_um2_per_ms: float,
    gradient_t_per_m: float,
    count: int = 8,
) -> list[Pathway]:
    """The strongest unwanted pathways that peak inside a window, among `len(direct)` echoes.

    First come `count` from the excitation pulse, then half as many born at refocusing pulses.
    An ideal excitation would leave nothing for the latter, so theirs turns by half of `flip_deg`.
    """
    heights_ns = [round(height_us * _NS_PER_US) for height_us in protocol.heights_us[: len(direct)]]
    decay_per_ns3 = d0_um2_per_ms * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * 1e-18
    left_along_field = 1 / math.tan(math.radians(flip_deg / 2))  # for each unit excited
    found = []
    for state, amplitude, wanted in (
        (_PLUS, 1.0, count),
        (_UNEXCITED, left_along_field, count // 2),
    ):
        origin = np.zeros(1, dtype=np.int64)
        fronts = [_Front(origin + state, origin, np.array([amplitude]), origin)]
        for height_ns in heights_ns:
            refocused = _pulse(_drift(fronts[-1], height_ns, decay_per_ns3), flip_deg)
            # One more than is wanted, since the direct pathway takes a place.
            fronts.append(_strongest(_drift(refocused, height_ns, decay_per_ns3), wanted + 1))
        arrivals = _arrivals(fronts, direct, protocol.acquisition.window_us, wanted)
        ranked = sorted(arrivals, key=lambda arrival: -round(abs(arrival[0]), 12))[:wanted]
        found += [_describe(fronts, *arrival, protocol.phase_cycle) for arrival in ranked]
    return found


def direct_notation(echoes: int) -> str:
    return ("+-" * (echoes // 2 + 1))[: echoes + 1]


def dephasing_us(notation: str, heights_us: Sequence[float]) -> tuple[Floats, Floats]:
    """The corners of a pathway's F(t)/γg: at excitation, at each pulse and at its echo."""
    own_us = heights_us[: len(notation) - 1]
    times_us = np.array([0, *refocusing_times_us(own_us), echo_times_us(own_us)[-1]])
    slopes = [_SLOPE_OF_SYMBOL[symbol] for symbol in notation]
    return times_us, np.append(0, np.cumsum(slopes * np.diff(times_us)))


def _drift(front: _Front, time_ns: int, decay_per_ns3: float) -> _Front:
    end_ns = front.order_ns + _SLOPES[front.state] * time_ns
    start, end = front.order_ns.astype(float), end_ns.astype(float)
    loss = decay_per_ns3 * time_ns * (start**2 + start * end + end**2) / 3
    return _Front(front.state, end_ns, front.amplitude * np.exp(-loss), front.parent)


def _pulse(front: _Front, flip_deg: float) -> _Front:
    sine, cosine = math.sin(math.radians(flip_deg)), math.cos(math.radians(flip_deg))
    kept, flipped = (1 + cosine) / 2, (1 - cosine) / 2
    transfer = np.array(  # from the row's state to the column's
        [
            [kept, flipped, -sine / 2, 0],
            [flipped, kept, sine / 2, 0],
            [sine, -sine, cosine, 0],
            [sine, 0, 0, cosine],
        ]
    )
    parent, state = np.nonzero(transfer[front.state])
    amplitude = front.amplitude[parent] * transfer[front.state[parent], state]
    return _Front(state, front.order_ns[parent], amplitude, parent)


def _strongest(front: _Front, per_node: int) -> _Front:
    """Pathways with one state and order share their future, so the weaker can never overtake."""
    by_strength = np.argsort(-np.abs(front.amplitude), kind="stable")
    node = (4 * front.order_ns + front.state)[by_strength]
    by_node = np.argsort(node, kind="stable")
    rank = np.arange(len(node)) - np.searchsorted(node[by_node], node[by_node])
    return front.keep(by_strength[np.sort(by_node[rank < per_node])][:_MAX_FOLLOWED])


def _arrivals(
    fronts: list[_Front], direct: Floats, window_us: float, per_echo: int
) -> Iterator[tuple[float, int, int]]:
    """Share, echo and place in its front of each pathway that is new to the windows."""
    inside = [
        (front.state <= _MINUS) & (2 * np.abs(front.order_ns) <= window_us * _NS_PER_US)
        for front in fronts
    ]
    for echo, front in enumerate(fronts[1:], 1):
        flipped = front.state != fronts[echo - 1].state[front.parent]
        new = inside[echo] & ~(inside[echo - 1][front.parent] & flipped)
        for place in np.flatnonzero(new)[:per_echo].tolist():
            yield float(front.amplitude[place] / direct[echo - 1]), echo, place


def _describe(
    fronts: list[_Front], share: float, echo: int, place: int, cycle: PhaseCycle
) -> Pathway:
    offset_ns = -fronts[echo].order_ns[place] * _SLOPES[fronts[echo].state[place]]
    symbols = []
    for front in fronts[echo::-1]:
        symbols.append(_SYMBOLS[front.state[place]])
        place = front.parent[place]
    notation = "".join(reversed(symbols))
    return Pathway(
        notation=notation,
        echo=echo,
        share=share,
        offset_us=float(offset_ns / _NS_PER_US),
        born_at_pulse=notation.index("+"),
        removed_by_phase_cycle=_cancels(notation, cycle),
    )


def _cancels(notation: str, cycle: PhaseCycle) -> bool:
    """Each pulse adds its phase once for each step of coherence order that it makes."""
    at_excitation = _SLOPE_OF_SYMBOL[notation[0]] * _SLOPE_OF_SYMBOL[notation[-1]]
    at_refocusing = 1 - at_excitation
    steps = zip(cycle.excitation, cycle.refocusing, cycle.receiver, strict=True)
    total: complex = sum(
        1j ** (at_excitation * excitation + at_refocusing * refocusing - receiver)
        for excitation, refocusing, receiver in steps
    )
    return abs(total) < 1e-9
