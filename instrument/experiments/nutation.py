"""Finding the 180° pulse, by its amplitude or by its length, and with it the 90° level.

An amplifier near full power is not linear, so the 90° level is measured and not taken to be 6 dB
down: each sweep is played with a weak excitation, and again with a strong one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from analysis.fits.phasing import phased
from analysis.fits.wording import with_sd
from instrument.experiments.figures import curves_figure
from instrument.experiments.first_echoes import fit_curve, require_echo, short_train
from instrument.experiments.set_up import (
    PlayedJobs,
    SetUpExperiment,
    TuningRequest,
    after_settling,
    proposal,
    suited,
)
from instrument.store.record import Finding, Job
from sequences import kea_facts
from sequences.arrays import Floats
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.notices import Notice, warning

_SWEEP_STEPS = 11
_SWEEP_BELOW_DB, _SWEEP_ABOVE_DB = 6.0, 4.0
_LENGTH_RANGE = (0.5, 1.5)  # of the present length
_EXCITATION_DROPS_DB = (8.5, 4.5)  # below the 180° pulse
_LINEAR_DROP_DB = 6.0
_NEAR_FULL_POWER_DB = -2.0
_MOST_SD_DB = 0.3
_DB_PER_NEPER = 20 / math.log(10)
_NEAR_FULL_POWER = warning(
    "amplitude-near-full-power",
    "So near full power an amplifier may not be linear, and the sweep cannot pass the peak, so "
    "nothing is proposed.",
    "Use the experiment length instead.",
)


def _both_excitations(sweep: list[Job]) -> list[Job]:
    def excited(step: Job, drop_db: float) -> Job:
        level_db = round(step.setup.rf.amplitude_180_db - drop_db, 2)
        return step.changed(setup=step.setup.changed(rf={"amplitude_90_db": level_db}))

    return after_settling([excited(step, drop) for drop in _EXCITATION_DROPS_DB for step in sweep])


def _first_echo(
    area_db: Floats,
    drop_db: Floats | float,
    echoes: int,
    height: float,
    tuned_db: float,
    tuned_drop_db: float,
    unrecovered: float = 0.0,
) -> Floats:
    """On resonance: sin α from the excitation, and sin²(θ/2) from refocusing by θ.

    `unrecovered` is exp(−repetition time/T1). What a scan leaves along the field then adds to the
    next, which in water would pass for 1 dB of excitation.
    """
    half_turn = np.pi / 2 * 10 ** ((area_db - tuned_db) / 20)
    excitation = half_turn * 10 ** ((tuned_drop_db - drop_db) / 20)
    left = np.cos(excitation) * np.cos(2 * half_turn) ** echoes
    echo: Floats = height * np.sin(excitation) * np.sin(half_turn) ** 2 / (1 - unrecovered * left)
    return echo


class _Sweep:
    """First echoes against the 180° pulse's amplitude or length, `x`, and their fit in dB."""

    def __init__(self, played: PlayedJobs, x: Floats, in_db: Callable[[Floats], Floats]) -> None:
        self._played, self._x, self._in_db, self.area_db = played, x, in_db, in_db(x)
        levels = [step.setup.rf for step in played.steps]
        drops_db = np.round([rf.amplitude_180_db - rf.amplitude_90_db for rf in levels], 2)
        signal = phased([echoes[0].sum() for echoes in played.echoes])
        best, echoes = int(signal.argmax()), len(played.echoes[0])
        require_echo(played.echoes[best])
        # A stored sweep with one excitation cannot show the 90° level.
        free, fixed = ([_LINEAR_DROP_DB, 0.1], []) if np.ptp(drops_db) else ([], [drops_db[0]])
        found, sds = fit_curve(
            lambda x, *trial: _first_echo(x, drops_db, echoes, *trial, *fixed),
            self.area_db,
            signal,
            [signal[best], self.area_db[best], *free],
            "sweep",
        )
        self._drops_db, self._signal, self._values = drops_db, signal, [*found.tolist(), *fixed]
        self.tuned_db, self.drop_db = self._values[1:3]
        self.sd_db, self.drop_sd_db = [*sds.tolist(), 0.0][1:3]

    def doubts(self, what: str) -> list[Notice]:
        if not self.area_db.min() < self.tuned_db < self.area_db.max():
            said = f"The best {what} lies outside the sweep."
            return [warning("sweep-misses", said, "Sweep around it to confirm it.")]
        if max(self.sd_db, self.drop_sd_db) > _MOST_SD_DB or self.drop_db <= 0:
            said = f"The sweep is too noisy, or too wide, to propose a pulse's {what}."
            return [warning("sweep-noisy", said, "Measure more scans.")]
        return []

    @property
    def about_excitation(self) -> tuple[str, dict[str, float]]:
        """In words and as values, if it was measured."""
        if not self.drop_sd_db:
            return "", {}
        values = {"drop_90_db": self.drop_db, "drop_90_sd_db": self.drop_sd_db}
        return f", 90° {with_sd(self.drop_db, self.drop_sd_db)} dB lower", values

    def figure(self, label: str, finding: Finding) -> Figure:
        def model(drop_db: float, fine: Floats) -> Floats:
            return _first_echo(
                self._in_db(fine), drop_db, len(self._played.echoes[0]), *self._values
            )

        curves = {
            f"Excitation {drop_db:g} dB lower": (
                self._x[self._drops_db == drop_db],
                self._signal[self._drops_db == drop_db],
                partial(model, drop_db),
            )
            for drop_db in np.unique(self._drops_db)
        }
        labels = label, "First echo, window sum (µV)"
        return curves_figure(curves, labels, finding, self._played.setup.simulated)


def _stepped_down(amplitude_db: float) -> float:
    """To 0.1 dB, so that a limit is never passed."""
    return math.floor(round(10 * amplitude_db, 6)) / 10


def _plan_amplitude(request: TuningRequest, setup: Setup) -> list[Job]:
    rf = setup.rf
    highest_db = min(rf.amplitude_180_db + _SWEEP_ABOVE_DB, rf.max_amplitude_db)
    usual_db = (highest_db - _SWEEP_ABOVE_DB - _SWEEP_BELOW_DB, highest_db)
    sweep_db: tuple[float, float] = request.parameters["sweep_db"] or usual_db
    if not sweep_db[1] - sweep_db[0] >= 1:
        raise InputError("A sweep must rise by 1 dB or more.", "Give its lower end first.")
    protocol = short_train(request.protocol)
    return _both_excitations(
        [
            Job(protocol=protocol, setup=setup.changed(rf={"amplitude_180_db": level_db}))
            for level_db in map(_stepped_down, np.linspace(*sweep_db, _SWEEP_STEPS))
        ]
    )


def _too_strong(tuned_db: float, limit_db: float) -> list[Notice]:
    if tuned_db > limit_db:
        text = f"A 180° pulse would need more than the setup's limit of {limit_db:g} dB"
        remedy = "Tune and match the probe, or find a longer pulse with the experiment length."
        return [warning("amplitude-over-limit", f"{text}, so nothing is proposed.", remedy)]
    return [_NEAR_FULL_POWER] if tuned_db > _NEAR_FULL_POWER_DB else []


def _evaluate_amplitude(played: PlayedJobs) -> tuple[Finding, Figure]:
    played = played.settled()
    levels_db = np.array([step.setup.rf.amplitude_180_db for step in played.steps])
    sweep = _Sweep(played, levels_db, np.asarray)
    tuned_db, limit_db = round(sweep.tuned_db, 2), played.setup.rf.max_amplitude_db
    level_db = _stepped_down(min(tuned_db + 0.05, levels_db.max()))
    words, values = sweep.about_excitation
    finding = proposal(
        f"180° at {with_sd(tuned_db, sweep.sd_db)} dB{words}",
        {"amplitude_180_db": tuned_db, "amplitude_180_sd_db": sweep.sd_db} | values,
        _too_strong(tuned_db, limit_db) or sweep.doubts("amplitude"),
        rf={"amplitude_90_db": round(level_db - sweep.drop_db, 1), "amplitude_180_db": level_db},
    )
    return finding, sweep.figure("Amplitude of the 180° pulse (dB)", finding)


def _plan_length(request: TuningRequest, setup: Setup) -> list[Job]:
    """Every step has the times that the longest pulse needs, so that only the pulses differ."""
    usual_us = np.multiply(_LENGTH_RANGE, setup.rf.pulse_length_us)
    low_us, high_us = request.parameters["sweep_us"] or usual_us.clip(
        *kea_facts.PULSE_LENGTH_RANGE_US
    )
    if not 0 < 1.2 * low_us <= high_us:
        raise InputError("A sweep must rise by a fifth or more.", "Give its lower end first.")
    lengths_us = np.linspace(low_us, high_us, _SWEEP_STEPS).round(1).tolist()
    setups = [setup.changed(rf={"pulse_length_us": length_us}) for length_us in lengths_us]
    protocol = short_train(suited(request.protocol, setups[-1]))
    return _both_excitations(
        [
            Job(protocol=protocol.changed(pulses={"length_us": length_us}), setup=each)
            for length_us, each in zip(lengths_us, setups, strict=True)
        ]
    )


def _evaluate_length(played: PlayedJobs) -> tuple[Finding, Figure]:
    played = played.settled()
    lengths_us = np.array([step.protocol.pulses.length_us for step in played.steps])
    sweep = _Sweep(played, lengths_us, lambda length_us: 20 * np.log10(length_us))
    length_us, level_db = 10 ** (sweep.tuned_db / 20), played.setup.rf.amplitude_180_db
    sd_us = length_us * sweep.sd_db / _DB_PER_NEPER
    level_90_db = round(level_db - sweep.drop_db, 1)
    words, values = sweep.about_excitation
    finding = proposal(
        f"180° in {with_sd(length_us, sd_us)} µs at {level_db:g} dB{words}",
        {"pulse_length_us": length_us, "pulse_length_sd_us": sd_us} | values,
        sweep.doubts("length"),
        rf={"pulse_length_us": round(length_us, 1), "amplitude_90_db": level_90_db},
    )
    return finding, sweep.figure("Pulse length (µs)", finding)


AMPLITUDE = SetUpExperiment(
    "Pulse amplitude",
    "Steps the RF amplitude, within the setup's limit, to find the 180° and 90° pulses. "
    "For a probe that has power to spare.",
    2,
    _plan_amplitude,
    _evaluate_amplitude,
)
LENGTH = SetUpExperiment(
    "Pulse length",
    "Steps the pulse's length at fixed power, to find the 180° pulse and the 90° level. For a "
    "probe that needs full power, such as a stock NMR-MOUSE, in place of the amplitude.",
    2,
    _plan_length,
    _evaluate_length,
)
