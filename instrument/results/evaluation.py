"""From a measurement to D_inst(t), with what the run recorded unless the caller says otherwise."""

import copy
import functools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, Self

import numpy as np

from analysis.calibration import Calibration, calibration_warnings
from analysis.liquids import d0_against_temperature
from analysis.pipeline import analyze_spin_echoes, unusable_result
from analysis.results import DiffusionResult
from instrument.results import calibrant_checks, health, selection
from instrument.results.calibrating import calibration_doubts
from instrument.results.gradient_check import bench_notices
from instrument.results.heading import heading_of
from instrument.results.measurement import Measurement
from instrument.results.options import Changes, Choices, options_of, quick_effort, with_changes
from instrument.results.weighing import invert_each, invert_pooled
from instrument.store.units import unit_doubts
from instrument.store.verdicts import calibrations_near, with_verdicts
from sequences.errors import InputError
from sequences.notices import Notice, Noticed, note, warning
from sequences.timing import PAPER_GRADIENT_T_PER_M

_ASK_FOR_A_CURVE = ("fit_d0", "d0_um2_per_ms", "solvent", "bins_us")  # even of a calibrant
_USUAL_STORED_B = (3.0, 7.0)  # in ms/µm², of both encodings; the published sets have 4.5
_NO_GRADIENT = warning(
    "gradient-assumed",
    f"The data do not state their gradient, so {PAPER_GRADIENT_T_PER_M:g} T/m was assumed. "
    "Every diffusivity scales with its inverse square.",
)
_SIMULATED_CALIBRATION = warning(
    "calibration-simulated", "The calibration is simulated, so this result counts as such."
)


class Evaluation(Noticed):
    """A measurement with its repetitions chosen, its options settled and its calibration checked.

    `measurement` holds the repetitions that are used, as changed, and `whole` all of them.
    """

    def __init__(self, measurement: Measurement, choices: Changes | Choices | None = None) -> None:
        self.changes = choices.as_changes() if isinstance(choices, Choices) else choices or {}
        self.whole = measurement
        changed = with_changes(measurement, self.changes)
        self.measurement = changed.chosen(self.changes.get("select", "all"))
        self.sample = changed.sample
        effort = self.changes.get("effort") or "final"
        self.options = options_of(self.measurement).model_copy(update={"effort": effort})
        if calibration := changed.calibration:
            near = calibrations_near(changed.path.resolve().parent)
            calibration = with_verdicts(calibration, near)
        self.calibration_doubts = calibration_doubts(calibration) if calibration else []
        self._own_notices = unit_doubts(dict(self.options))
        self._own_notices += _about_conditions(changed, calibration)
        self._own_notices += bench_notices(changed)
        # An emulated sample's own D0 is true at any temperature, so only a stated one is doubted.
        stated = changed.standing.sample if changed.run else changed.sample
        self._stated_d0 = stated.d0_um2_per_ms, self.measurement.temperature_c
        self._own_notices += d0_against_temperature(*self._stated_d0, stated.model)
        self._stretches: dict[object, list[tuple[Self, DiffusionResult]]] = {}

    @property
    def notices(self) -> list[Notice]:
        """Those that need no inversion."""
        return [Notice.of(one) for one in (*self.measurement.warnings, *self._own_notices)]

    @property
    def label(self) -> str:
        """The sample's name, or else the folder's or file's."""
        return self.measurement.label

    @property
    def simulated(self) -> bool:
        """Whether the data or the calibration come from the emulator."""
        return self.measurement.rests_on_simulation

    @property
    def left_out(self) -> list[int]:
        """The numbers of the repetitions that are not used."""
        return sorted(set(self.whole.all_numbers) - set(self.measurement.numbers))

    def has_repetitions_of(self, stored: DiffusionResult) -> bool:
        """Whether a stored result is of those that are used, or were before some were damaged."""
        data = self.measurement
        before = {*data.numbers, *data.damaged.keys() - data.standing.excluded}
        if data.damaged and stored.selected:
            return stored.selected in map(selection.ranges, (data.numbers, before))
        return stored.repetitions == len(before)

    @functools.cached_property
    def trial_calibration(self) -> Calibration | None:
        """The one that this run would make, unless it has one or its curve is asked for."""
        asked = any(map(self.changes.get, _ASK_FOR_A_CURVE)) or self.options.method != "modes"
        if asked or self.whole.calibration or self.options.calibration:
            return None
        return calibrant_checks.trial_calibration(self.measurement)

    def heading(self) -> dict[str, Any]:
        """What stands beside the results in result.json and in exports."""
        return heading_of(self.measurement, self.options, self.left_out)

    def export_metadata(self) -> dict[str, str | float | bool]:
        """The heading without what is unknown."""
        heading = self.heading()
        del heading["format_version"]  # an export has a version of its own
        return {key: value for key, value in heading.items() if value is not None}

    def only(self, numbers: Collection[int]) -> Self:
        """The same analysis of some of its repetitions."""
        part = copy.copy(self)
        part.measurement, part._stretches = self.measurement.only(numbers), {}
        part.trial_calibration = None  # whoever asks for parts wants their curves
        if self.sample.d0_follows_temperature and part.measurement.temperature_c is not None:
            own = options_of(part.measurement)
            part.options = own.model_copy(update={"effort": self.options.effort})
        return part

    def rough(self) -> Self:
        """The same analysis for when there are many to make, unless its effort was chosen."""
        quick = copy.copy(self)
        effort = self.changes.get("effort") or quick_effort(self.measurement.protocol)
        quick.options, quick._stretches = self.options.model_copy(update={"effort": effort}), {}
        return quick

    def keeping_draws(self) -> Self:
        """The same analysis, whose results hold their `kept_draws`."""
        keeping = copy.copy(self)
        keeping.options = self.options.model_copy(update={"keep_draws": True})
        return keeping

    def pooled(self, derived: bool = True) -> DiffusionResult:
        """One result from all chosen repetitions together."""
        data, options = self.measurement, self.options.model_copy(update={"derived": derived})
        try:
            if data.tau_us is None or data.saved_steps:
                result = invert_pooled(data, options)
            else:
                rows = data.amplitudes
                result = analyze_spin_echoes(
                    rows, data.tau_us, options, data.noise_sd, data.numbers
                )
        except InputError as error:  # a refusal has no notices, so it must name likely causes
            causes = [*self.calibration_doubts, *unit_doubts(dict(options))]
            raise error.within(after=" ".join(causes)) from error
        result = self._annotated(result, slice(None))
        if result.left_in_coil or not result.steady:
            return result
        if trial := self.trial_calibration:
            # What the inversion objects to is the pulses, which this run is there to measure.
            kept = [notice for notice in result.notices if notice.code == "uncalibrated"]
            result = result.with_notices([*kept, *self.notices])
        name = trial.liquids[0].name if trial else calibrant_checks.calibrant_measured_again(data)
        return result.model_copy(update={"calibrant": name})

    def each(self, derived: bool = False) -> Iterator[DiffusionResult]:
        """One result for each repetition, lazily. One without a decay has `usable` false.

        Without `derived` they are those of series.csv, and `rough`.
        """
        data, analysis = self.measurement, self if derived else self.rough()
        if data.tau_us is not None or self.sample.d0_follows_temperature:
            return (result for _, result in analysis.blocks(1, derived))
        options = analysis.options.model_copy(update={"derived": derived})
        results = invert_each(data, options)
        return (self._annotated(one, slice(row, row + 1)) for row, one in enumerate(results))

    def blocks(self, size: int, derived: bool = True) -> Iterator[tuple[Self, DiffusionResult]]:
        """One result for each `size` repetitions, lazily, with the evaluation of that block."""
        parts = map(self.only, selection.in_blocks(self.measurement.numbers, size))
        return ((part, part._attempt(derived)) for part in parts)

    def stretches(self, result: DiffusionResult) -> list[tuple[Self, DiffusionResult]]:
        """If that mean is not steady, one result for each stretch of repetitions that agree."""
        found = result.steadiness
        if found is None or found.steady or found.change == "scatter":
            return []
        if found not in self._stretches:
            kept = sorted(set(self.measurement.numbers) - set(found.outliers))
            parts = [
                self.only([number for number in kept if first <= number <= last])
                for first, last in found.blocks
            ]
            self._stretches[found] = [(part, part._attempt(True)) for part in parts]
        return self._stretches[found]

    def _attempt(self, derived: bool) -> DiffusionResult:
        data = self.measurement
        try:
            return self.pooled(derived)
        except InputError as error:
            if len(data.amplitudes) == len(self.whole.amplitudes):
                raise
            which = {"repetitions": len(data.numbers), "selected": selection.ranges(data.numbers)}
            return unusable_result(data.played, self.options, error).model_copy(update=which)

    def _annotated(self, result: DiffusionResult, rows: slice) -> DiffusionResult:
        """With what only its run and its calibration can tell."""
        data, mistaken = self.measurement, []
        if result.usable and (mistaken := calibrant_checks.left_in_coil(data, self.options, rows)):
            result = calibrant_checks.without_verdict(result)
        known = {
            "selected": selection.ranges(data.numbers[rows]),
            "calibration_in_doubt": bool(self.calibration_doubts),
        }
        notices = [*mistaken, *result.notices, *self.notices]
        if result.material and not d0_against_temperature(*self._stated_d0, result.material):
            notices = [one for one in notices if one.code != "d0-unsuited-to-temperature"]
        return result.with_notices(notices).model_copy(update=known)


def _about_conditions(data: Measurement, calibration: Calibration | None) -> list[Notice]:
    """Refuses a calibration that does not hold for the measurement."""
    if data.tau_us is not None:
        return [_NO_GRADIENT] if data.conditions.gradient_t_per_m is None else []
    if data.saved_sets and calibration is None:
        return [] if data.conditions.gradient_t_per_m else [_assumed_for_exchange(data)]
    if calibration is None:
        return []
    if data.run:
        health.refuse_simulated_calibration(calibration, data.simulated)
    notices = list(map(Notice.of, calibration_warnings(calibration, data.conditions)))
    if calibration.simulated and not data.simulated:
        notices.insert(0, _SIMULATED_CALIBRATION)
    return notices


def _assumed_for_exchange(data: Measurement) -> Notice:
    """The gradient only decides how much of the exchange the end points show."""
    b_value = float(np.median(data.played.b_values(PAPER_GRADIENT_T_PER_M)))
    text = f"The data do not state their gradient, so {PAPER_GRADIENT_T_PER_M:g} T/m was assumed."
    if _USUAL_STORED_B[0] <= b_value <= _USUAL_STORED_B[1]:
        return note("gradient-assumed", text)
    odd = f"{text} That gives an unusual b of {b_value:.2g} ms/µm², and may bias the rate."
    return warning("gradient-assumed", odd, "Give the gradient.")


def distinct_labels(evaluations: Sequence[Evaluation]) -> list[str]:
    """Sample names, with the folder or the repetitions added where two share one."""
    names = [evaluation.label for evaluation in evaluations]
    paths = [evaluation.measurement.path for evaluation in evaluations]

    def difference(data: Measurement) -> str:
        return selection.ranges(data.numbers, 4) if paths.count(data.path) > 1 else data.path.name

    return [
        f"{name} ({difference(evaluation.measurement)})" if names.count(name) > 1 else name
        for name, evaluation in zip(names, evaluations, strict=True)
    ]
