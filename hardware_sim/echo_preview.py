"""A protocol's echoes with real pulses on a tuned probe, without noise, relaxation or a Kea."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hardware_sim.motion import FreeMotion
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Pool
from hardware_sim.scan import PlayedPulse, PlayedWindow, Scan
from hardware_sim.spins.exchange import TradingPools
from hardware_sim.spins.response import ScanResponse
from sequences.arrays import Complexes, Floats
from sequences.coherence.phase_graph import check_heights
from sequences.cycle import Step
from sequences.errors import InputError
from sequences.protocol import Protocol, Pulses, Train

MAX_POINTS = 4_000_000
_INSTANT_US = 1e-4


@dataclass(frozen=True)
class EchoPreview:
    amplitude: Floats  # each window's real sum, over that of an echo of perfect pulses
    shapes: Complexes  # (echoes, points), as a part of the sample's equilibrium magnetisation
    window_times_us: Floats  # from the direct echo


def preview_echoes(
    protocol: Protocol,
    d0_um2_per_ms: float,
    gradient_t_per_m: float,
    probe: EmulatedProbe | None = None,
) -> EchoPreview:
    """The mean of one phase cycle, each scan from equilibrium. A saturating train is left out."""
    _refuse_unplayable(protocol)
    probe = replace(probe or EmulatedProbe(), gradient_t_per_m=gradient_t_per_m)
    acquisition = protocol.acquisition
    shapes = _cycled_shapes(protocol, d0_um2_per_ms, probe)
    one_perfect_echo = Protocol(
        sequence=Train(heights_us=protocol.heights_us[:1]),
        pulses=Pulses(length_us=_INSTANT_US),
        acquisition=acquisition.changed(phase_cycle="none"),
    )
    perfect = _cycled_shapes(one_perfect_echo, 0.0, replace(probe, b1_spread=0.0, compression=0.0))
    times_us = (np.arange(acquisition.points) - (acquisition.points - 1) / 2) * acquisition.dwell_us
    return EchoPreview(shapes.real.sum(axis=1) / perfect.real.sum(), shapes, times_us)


def _cycled_shapes(protocol: Protocol, d_um2_per_ms: float, probe: EmulatedProbe) -> Complexes:
    pool = Pool(1.0, FreeMotion(d_um2_per_ms), t1_ms=math.inf, t2_ms=math.inf)
    cycle = protocol.phase_cycle
    total = np.zeros(len(protocol.heights_us) * protocol.acquisition.points, np.complex128)
    for step, quarter_turns in enumerate(cycle.receiver):
        scan = tuned_scan(protocol, probe, step)
        points = ScanResponse(scan, TradingPools((pool,)), probe).from_equilibrium()
        total += 1j**quarter_turns / cycle.steps * points
    return total.reshape(-1, protocol.acquisition.points)


def tuned_scan(
    protocol: Protocol, probe: EmulatedProbe, step: int = 0, of: Step | None = None
) -> Scan:
    """One `step` of the phase cycle, with every setting exactly right.

    It is a whole scan `of` one of the protocol's steps, or else the measured train alone.
    """
    acquisition, length_us = protocol.acquisition, protocol.pulses.length_us
    cues = protocol.cues(of) if of else protocol.segments(protocol.steps[0])[-1].cues()
    fractions = {flip: probe.amplitude_fraction(flip, length_us) for flip in (90, 180)}
    window_us = acquisition.points * acquisition.dwell_us
    opens_us = (length_us - window_us) / 2 + probe.echo_shift_us
    pulses, windows, now_us = [], [], 0.0
    for after_us, kind, phases in cues:
        now_us += after_us
        if kind == "window":
            windows.append(
                PlayedWindow(now_us + opens_us, acquisition.points, acquisition.dwell_us)
            )
        elif kind:
            fraction = fractions[180 if kind == "refocusing" else 90]
            pulses.append(PlayedPulse(now_us, length_us, fraction, 90 * phases[step]))
    return Scan(
        pulses=tuple(pulses),
        windows=tuple(windows),
        duration_us=windows[-1].start_us + window_us,
        frequency_mhz=probe.frequency_mhz,
        receiver_gain_db=probe.gain_db,
        receiver_phase_deg=probe.receiver_phase_deg,
    )


def _refuse_unplayable(protocol: Protocol) -> None:
    heights_us, acquisition = np.array(protocol.heights_us), protocol.acquisition
    check_heights(heights_us)
    length_us, window_us = protocol.pulses.length_us, acquisition.window_us
    points = window_us / acquisition.dwell_us
    if not (1 <= points <= MAX_POINTS / len(heights_us) and math.isclose(points, round(points))):
        raise InputError(
            f"A window must hold a whole number of points, and a train at most {MAX_POINTS}.",
            "Change acquisition.window_us or acquisition.dwell_us.",
        )
    least_us = max(length_us, (length_us + window_us) / 2)
    if length_us < _INSTANT_US or heights_us.min() < least_us:
        raise InputError(
            f"Pulses of {length_us:g} µs and windows of {window_us:g} µs do not fit "
            f"a height of {heights_us.min():g} µs.",
            "Give pulses a positive length and shorten them or the window, or give a flip angle "
            "for instantaneous pulses.",
            code="pulses-do-not-fit",
        )
