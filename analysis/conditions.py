"""The settings for which a calibration holds, and how two sets of them differ."""

import math
from typing import Self

from pydantic import Field

from analysis.played import Played
from analysis.readouts import played_of
from sequences.bench_setup import Setup, Timing
from sequences.overheads import processor_for
from sequences.protocol import Protocol
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M

# Field, its name in words, its unit, and the largest change that is no difference.
_Rule = tuple[str, str, str, float]
_DECISIVE: tuple[_Rule, ...] = (
    ("pulse_length_us", "pulse length", " µs", 1e-4),
    ("amplitude_90_db", "90° amplitude", " dB", 0.01),
    ("amplitude_180_db", "180° amplitude", " dB", 0.01),
    ("window_us", "window", " µs", 1e-4),
    ("gradient_t_per_m", "gradient", " T/m", 0),
    ("probe", "probe", "", 0),
    ("frequency_mhz", "frequency", " MHz", 0.2),
)
_LESSER: tuple[_Rule, ...] = (
    ("dwell_us", "dwell time", " µs", 1e-4),
    ("echo_shift_us", "echo shift", " µs", 1e-4),
    ("phase_cycle", "phase cycle", "", 0),
)
# Prospa's files round the gradient to whole kHz/mm.
_RELATIVE_TOLERANCES = {"gradient_t_per_m": 0.005}
_UNKNOWN_TO = {
    (True, False): "not recorded in the calibration",
    (False, True): "not recorded in the measurement",
    (True, True): "recorded in neither",
}


def _timing_of(setup: Setup) -> Timing:
    processor = processor_for(setup)
    usual = {key: getattr(processor, key) for key, value in setup.timing if value is None}
    return setup.timing.model_copy(update=usual)


class CycleTrain(Settings):
    """The heights behind a point of a cycle, and its readout, which fix the pulses' loss."""

    heights_us: tuple[float, ...] = Field(min_length=1)
    readout_spacing_us: float = 0.0  # 0 without a readout

    @property
    def heights_in_words(self) -> str:
        """In µs, cut short if they are many."""
        shown = " ".join(f"{height_us:g}" for height_us in self.heights_us[:8])
        return f"{shown} …" if len(self.heights_us) > 8 else shown

    def __str__(self) -> str:
        readout = f" with readout echoes {self.readout_spacing_us:g} µs apart"
        return f"{self.heights_in_words} µs{readout if self.readout_spacing_us else ''}"


def trains_behind(played: Played) -> list[CycleTrain]:
    """One for each point."""
    return [
        CycleTrain.model_construct(
            heights_us=played.steps[step].heights_us[:pulses],
            readout_spacing_us=played.steps[step].readout_spacing_us,
        )
        for step, pulses in zip(played.step_of, played.pulses, strict=True)
    ]


class Conditions(Settings):
    """None stands for a setting that is not known: no difference, but `not_compared`."""

    heights_us: tuple[float, ...] = Field(min_length=1)
    pulse_length_us: float | None = None
    window_us: float | None = None
    dwell_us: float | None = None
    phase_cycle: str | None = None
    scans: int | None = None  # for the record: A_p(n) does not depend on it
    gradient_t_per_m: float | None = Field(None, gt=0)
    probe: str | None = None
    frequency_mhz: float | None = None
    amplitude_90_db: float | None = None
    amplitude_180_db: float | None = None
    echo_shift_us: float | None = None
    protocol_name: str | None = None  # for the record and for messages
    timing: Timing | None = None  # the setup's, with the usual values filled in
    # Of a cycle, its distinct trains of several heights; `heights_us` then has those of all steps.
    trains: tuple[CycleTrain, ...] | None = None

    @classmethod
    def of_played(cls, played: Played, gradient_t_per_m: float | None = None) -> Self:
        """What the timings alone fix. Steps that store need no calibration, and have no trains."""
        trains = None
        if not played.is_train:
            several = (train for train in trains_behind(played) if len(train.heights_us) > 1)
            trains = tuple(dict.fromkeys(several))
        heights_us = tuple(played.all_heights_us.tolist())
        return cls(heights_us=heights_us, trains=trains, gradient_t_per_m=gradient_t_per_m)

    @classmethod
    def of(cls, protocol: Protocol, setup: Setup | None = None) -> Self:
        """What a protocol and a setup fix. Without a setup its settings are unknown."""
        timings = cls.of_played(played_of(protocol))
        return cls(
            heights_us=timings.heights_us,
            trains=timings.trains,
            pulse_length_us=protocol.pulses.length_us,
            window_us=protocol.acquisition.window_us,
            dwell_us=protocol.acquisition.dwell_us,
            phase_cycle=protocol.acquisition.phase_cycle,
            scans=protocol.scans,
            gradient_t_per_m=setup.magnet.gradient_t_per_m if setup else None,
            probe=(setup.rf.probe or None) if setup else None,
            frequency_mhz=setup.rf.frequency_mhz if setup else None,
            amplitude_90_db=setup.rf.amplitude_90_db if setup else None,
            amplitude_180_db=setup.rf.amplitude_180_db if setup else None,
            echo_shift_us=setup.receiver.echo_shift_us if setup else None,
            protocol_name=protocol.name or None,
            timing=_timing_of(setup) if setup else None,
        )

    @property
    def assumed_gradient_t_per_m(self) -> float:
        """The gradient, or the paper's if none is known."""
        return self.gradient_t_per_m or PAPER_GRADIENT_T_PER_M

    def decisive_differences(self, measured: "Conditions") -> list[str]:
        """What changes A_p(n). Trains agree if one is the start of the other."""
        return self._other_timings(measured)[:1] + self._differences(measured, _DECISIVE)

    def _other_timings(self, measured: "Conditions") -> list[str]:
        if self.trains is not None and measured.trains is not None:
            return [
                f"timings: the measurement has a train of {train}, and the calibration has not"
                for train in measured.trains
                if train not in self.trains
            ]
        if self.trains != measured.trains:
            ours, theirs = (
                "a single train" if each.trains is None else "a cycle" for each in (self, measured)
            )
            return [f"timings: the calibration is of {ours}, and the measurement is {theirs}"]
        pairs = enumerate(zip(self.heights_us, measured.heights_us, strict=False), start=1)
        return [
            f"timings: the height of echo {echo} is {ours:g} µs in the calibration "
            f"and {theirs:g} µs in the measurement"
            for echo, (ours, theirs) in pairs
            if not math.isclose(ours, theirs, abs_tol=1e-3)
        ]

    def lesser_differences(self, measured: "Conditions") -> list[str]:
        """What changes A_p(n) too little to refuse a calibration for it."""
        found = self._differences(measured, _LESSER)
        if self.timing and measured.timing:
            found += [
                f"the setup's timing.{key}: {ours} in the calibration and {theirs} in the "
                "measurement"
                for (key, ours), (_, theirs) in zip(self.timing, measured.timing, strict=True)
                if ours != theirs
            ]
        return found

    def not_compared(self, measured: "Conditions") -> list[str]:
        """The decisive settings that either side does not know, grouped by which side."""
        groups: dict[str, list[str]] = {}
        for field, words, _, _ in _DECISIVE:
            unknown = getattr(self, field) is None, getattr(measured, field) is None
            if any(unknown):
                groups.setdefault(_UNKNOWN_TO[unknown], []).append(words)
        return [f"{', '.join(names)} ({where})" for where, names in groups.items()]

    def _differences(self, measured: "Conditions", rules: tuple[_Rule, ...]) -> list[str]:
        found = []
        for field, words, unit, tolerance in rules:
            ours, theirs = getattr(self, field), getattr(measured, field)
            if ours is None or theirs is None or ours == theirs:
                continue
            if isinstance(ours, str):
                ours, theirs = repr(ours), repr(theirs)
            elif abs(ours - theirs) > tolerance + _RELATIVE_TOLERANCES.get(field, 0) * abs(ours):
                ours, theirs = f"{ours:g}{unit}", f"{theirs:g}{unit}"
            else:
                continue
            found.append(f"{words}: {ours} in the calibration and {theirs} in the measurement")
        return found
