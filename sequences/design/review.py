"""Everything that `tieta check` says about a protocol."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sequences.arrays import Floats
from sequences.bench_setup import Setup
from sequences.coherence.leakage import (
    LEAKAGE_D_UM2_PER_MS,
    LEAKAGE_FLIP_DEG,
    direct_amplitudes,
    echo_leakage,
    worst_leak,
)
from sequences.coherence.pathways import Pathway, strongest_pathways
from sequences.coherence.phase_graph import TICK_US, TooManyPathwaysError, to_ticks
from sequences.coherence.storage_strays import Stray, strays
from sequences.compiler import compile_protocol
from sequences.cycle import hidden_solvent
from sequences.limits import duty_cycle, setup_warnings, target_warnings
from sequences.notices import Notice, note, warning
from sequences.protocol import Protocol
from sequences.pulse_table import PulseTable
from sequences.rules import RULES_OF_THUMB, STATEMENTS, RuleReport, check_rules
from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2, echo_times_us

MEASURABLE_SIGNAL = 0.01  # of the direct pathway, under the conditions that define leakage
_NOTABLE_SHARE = 1e-3
_HIGH_LEAKAGE = 0.05  # twice the paper's
# The finer the grid of heights, the more orders are alive, so the fewer echoes are followed.
_ECHOES_PER_GRID_US, _FEWEST_FOLLOWED = 10_000, 200


@dataclass(frozen=True)
class Review:
    """A protocol with its timing, its rules and its leaks."""

    protocol: Protocol
    table: PulseTable
    gradient_t_per_m: float
    rules: dict[str, RuleReport]
    echo_leakage: Floats  # signed; NaN where it could not be computed
    measurable_echoes: int
    pathways: list[Pathway]  # among the measurable echoes
    notes: list[Notice]

    @property
    def b_ms_per_um2(self) -> Floats:
        return b_values_ms_per_um2(self.protocol.heights_us, self.gradient_t_per_m)

    @property
    def leakage(self) -> float:
        return worst_leak(self.echo_leakage)

    @property
    def measurable_leakage(self) -> float:
        return worst_leak(self.echo_leakage[: self.measurable_echoes])

    @property
    def broken_rules(self) -> list[str]:
        """The numerals of those that matter in themselves: the rules of thumb are left out."""
        return [
            numeral
            for numeral, report in self.rules.items()
            if report.count and numeral not in RULES_OF_THUMB
        ]

    @property
    def rules_in_words(self) -> str:
        """One line on all six rules."""
        if self.broken_rules:
            return "broken: " + ", ".join(f"({numeral})" for numeral in self.broken_rules)
        if any(report.count for report in self.rules.values()):
            return "(i) and (vi) kept; in place of (ii) to (v), judge by the leakage"
        return "all six kept"

    @property
    def rule_warnings(self) -> list[str]:
        """A sentence for each of `broken_rules`."""
        return [
            f"Rule ({numeral}), “{STATEMENTS[numeral]}”, is broken: {report.violations[0].text}"
            + (f" (and {report.count - 1} more)" if report.count > 1 else "")
            for numeral, report in self.rules.items()
            if numeral in self.broken_rules
        ]

    def as_dict(self) -> dict[str, Any]:
        """What `tieta check --json` prints."""
        cut_short = [
            f"Only the first {len(report.violations)} of the {report.count} violations of rule "
            f"({numeral}) are listed."
            for numeral, report in self.rules.items()
            if report.count > len(report.violations)
        ]
        return {
            "name": self.protocol.name,
            "heights_us": self.protocol.heights_us,
            "echo_times_us": echo_times_us(self.protocol.heights_us).round(6),
            "b_ms_per_um2": self.b_ms_per_um2,
            "gradient_t_per_m": self.gradient_t_per_m,
            "duration_s": self.protocol.duration_s,
            "scan_length_us": round(self.table.length_us, 6),
            "duty_cycle": duty_cycle(self.protocol),
            "rules": {
                numeral: [asdict(violation) for violation in report.violations]
                for numeral, report in self.rules.items()
            },
            "rule_counts": {numeral: report.count for numeral, report in self.rules.items()},
            "leakage": self.leakage,
            "echo_leakage": self.echo_leakage,
            "measurable_echoes": self.measurable_echoes,
            "measurable_leakage": self.measurable_leakage,
            "pathways": [asdict(pathway) for pathway in self.pathways],
            "notes": cut_short + self.notes,
        }


@dataclass(frozen=True)
class CycleReview:
    """A cycle with its timing. The paper's rules and leakage are for long trains."""

    protocol: Protocol
    table: PulseTable
    gradient_t_per_m: float
    notes: list[Notice]

    @property
    def b_ms_per_um2(self) -> list[float]:
        """Of each step's heights, before and after any storage."""
        trains_us = (step.encoding_heights_us for step in self.protocol.steps)
        return [float(b_values_ms_per_um2(each, self.gradient_t_per_m)[-1]) for each in trains_us]

    @property
    def strays(self) -> dict[int, list[Stray]]:
        """The unwanted pathways of each step that stores and is kept, by its number."""
        numbered = enumerate(self.protocol.steps, 1)
        return {n: strays(step) for n, step in numbered if step.storage and not step.discard}

    def as_dict(self) -> dict[str, Any]:
        """What `tieta check --json` prints."""
        counted = [
            {
                "step": number,
                "count": len(found),
                "kept": [
                    {"notation": each.notation, "miss_us": each.miss_us}
                    for each in found
                    if not each.removed_by_phase_cycle
                ],
            }
            for number, found in self.strays.items()
        ]
        return {
            "name": self.protocol.name,
            "steps": [step.model_dump() for step in self.protocol.steps],
            "b_ms_per_um2": self.b_ms_per_um2,
            "gradient_t_per_m": self.gradient_t_per_m,
            "duration_s": self.protocol.duration_s,
            "duty_cycle": duty_cycle(self.protocol),
            "notes": self.notes,
            "stray_pathways": counted,
        }


def review_cycle(protocol: Protocol, setup: Setup | None = None) -> CycleReview:
    """What the hardware cannot play raises a `LimitError`."""
    table, notes = compile_protocol(protocol, setup), _bench_notes(protocol, setup)
    if len({step.recovery_ms for step in protocol.plain_steps}) == 1:
        text = "All steps have one recovery, so pools with a short T1 will count too much."
        notes.append(warning("one-recovery", text))
    notes += [
        warning(
            "height-echoes-into-readout",
            f"Step {number} will read wrongly: an unwanted echo of its height of {height_us:g} µs "
            "falls into the readout's windows.",
            "Move that height away from 0.5 and 1.5 times the readout's spacing.",
        )
        for number, step in enumerate(protocol.steps, 1)
        if step.readout and step in protocol.plain_steps and len(step.heights_us) == 1
        for height_us in step.heights_us
        if echoes_into_readout(height_us, step.readout.spacing_us, protocol)
    ]
    spacing_us = max(step.readout.spacing_us if step.readout else 0 for step in protocol.steps)
    notes += hidden_solvent(spacing_us, gradient_of(setup))
    return CycleReview(protocol, table, gradient_of(setup), notes)


def echoes_into_readout(
    height_us: float, spacing_us: float, protocol: Protocol, spacings: int = 2
) -> bool:
    """Whether its stimulated echo lands in the window of one of a readout's first `spacings`.

    On the emulator the first three change the whole readout by up to 19 %, 1.5 % and 0.2 %.
    """
    reach_us = protocol.acquisition.window_us / 2 + protocol.pulses.length_us
    return any(abs(height_us - (echo + 0.5) * spacing_us) < reach_us for echo in range(spacings))


def _bench_notes(protocol: Protocol, setup: Setup | None) -> list[Notice]:
    return [*target_warnings(protocol, setup.kea.target), *setup_warnings(setup)] if setup else []


def gradient_of(setup: Setup | None) -> float:
    return setup.magnet.gradient_t_per_m if setup else PAPER_GRADIENT_T_PER_M


def review_protocol(protocol: Protocol, setup: Setup | None = None) -> Review:
    """Broken rules are reported. What the hardware cannot play raises a `LimitError`."""
    table = compile_protocol(protocol, setup)
    physics = (LEAKAGE_FLIP_DEG, LEAKAGE_D_UM2_PER_MS, gradient_of(setup))
    rules = check_rules(protocol)
    direct = direct_amplitudes(protocol.heights_us, *physics)
    measurable = direct[direct >= MEASURABLE_SIGNAL]
    leaks = _affordable_leakage(protocol.heights_us, *physics)
    pathways = strongest_pathways(protocol, measurable, *physics)
    notes = _bench_notes(protocol, setup)
    if (known := int(np.isfinite(leaks).sum())) < len(leaks):
        text = (
            f"Leakage covers the first {known} echoes: in later ones the direct pathway has "
            "vanished, or the pathways are too many to follow."
        )
        notes.append(note("leakage-incomplete", text))
    notes += _near_miss_notes(pathways) + _high_leakage_notes(protocol, leaks[: len(measurable)])
    return Review(
        protocol, table, gradient_of(setup), rules, leaks, len(measurable), pathways, notes
    )


def _affordable_leakage(heights_us: tuple[float, ...], *physics: float) -> Floats:
    """The leak of each echo, for as long a start of the train as the phase graph will follow."""
    grid_us = TICK_US * np.gcd.reduce(to_ticks(heights_us))
    echoes = min(len(heights_us), max(round(_ECHOES_PER_GRID_US * grid_us), _FEWEST_FOLLOWED))
    while True:
        try:
            leaks = echo_leakage(heights_us[:echoes], *physics)
        except TooManyPathwaysError:
            echoes //= 2
        else:
            return np.pad(leaks, (0, len(heights_us) - echoes), constant_values=math.nan)


def _high_leakage_notes(protocol: Protocol, leaks: Floats) -> list[Notice]:
    """A CPMG gets none: it lives on the other pathways."""
    if len(set(protocol.heights_us)) == 1 or not (high := np.abs(leaks) > _HIGH_LEAKAGE).any():
        return []
    text = (
        f"Other pathways change echo {high.argmax() + 1} by over {100 * _HIGH_LEAKAGE:g} %, and a "
        "calibration on one liquid corrects that only in part for another."
    )
    return [warning("leakage-high", text, "A design finds orders that leak less.")]


def _near_miss_notes(pathways: list[Pathway]) -> list[Notice]:
    uncounted = (
        pathway
        for pathway in pathways
        if (pathway.offset_us or pathway.born_at_pulse)
        and not pathway.removed_by_phase_cycle
        and abs(pathway.share) >= _NOTABLE_SHARE
    )
    if (first := next(uncounted, None)) is None:
        return []
    text = (
        f"Leakage understates this train's error: pathway {first.notation} peaks in window "
        f"{first.echo}, {abs(first.offset_us):g} µs from the direct echo, and the phase cycle "
        "keeps it. Leakage counts only exact coincidences from the excitation pulse."
    )
    return [warning("leakage-understated", text)]
