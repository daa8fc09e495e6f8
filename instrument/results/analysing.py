"""From a measurement to D_inst(t), with what the run recorded unless the caller says otherwise."""

import contextlib
import copy
import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from analysis.calibration import (
    Calibration,
    calibration_warnings,
    left_in_coil_warnings,
    matching_calibrant,
)
from analysis.inversion.warning_texts import UNCALIBRATED
from analysis.liquids import liquid_mentioned
from analysis.pipeline import (
    AnalysisOptions,
    analyze_decay,
    analyze_each,
    analyze_spin_echoes,
    unusable_result,
)
from analysis.results import DiffusionResult
from instrument.results import selection
from instrument.results.calibrating import calibrate_from, calibration_doubts
from instrument.results.health import refuse_simulated_calibration
from instrument.results.judged import JudgedResult
from instrument.results.measurement import Measurement
from instrument.results.selection import Repetitions
from instrument.store.amendments import Standing
from instrument.store.folder import RunFolder
from instrument.store.record import software_version
from instrument.store.sample_sheet import SampleSheet
from instrument.store.units import unit_doubts
from sequences.errors import InputError
from sequences.timing import PAPER_GRADIENT_T_PER_M

RESULT_FORMAT_VERSION = 1
_NO_GRADIENT = (
    f"The data do not state their gradient, so {PAPER_GRADIENT_T_PER_M:g} T/m was assumed. "
    "Every diffusivity scales with its inverse square."
)


@dataclass(frozen=True)
class Choices:
    """Where an analysis departs from what the run recorded. None leaves a value as it stands."""

    method: str | None = None
    sample: SampleSheet = field(default_factory=SampleSheet)  # overrides the run's values
    fit_d0: bool = False  # ignore any D0 that is known
    calibration: Calibration | Literal["recorded"] | None = "recorded"
    gradient_t_per_m: float | None = None
    bins_us: tuple[float, ...] | Literal["default"] | None = None
    regularisation: float | Literal["auto"] | None = None
    select: Repetitions = "all"
    exclude: Repetitions = ()
    include: Repetitions = ()


def _options(
    standing: Standing,
    sample: SampleSheet,
    calibration: Calibration | None,
    gradient_t_per_m: float,
    choices: Choices,
) -> AnalysisOptions:
    method = standing.method if choices.method is None else choices.method
    bins_us = standing.bins_us if choices.bins_us is None else choices.bins_us
    weight = choices.regularisation
    if weight is None and method == standing.method:
        weight = standing.regularisation
    d0 = None if choices.fit_d0 else sample.d0_um2_per_ms
    options = {
        "method": method,
        "d0_um2_per_ms": d0,
        "d0_sd_um2_per_ms": sample.d0_sd_um2_per_ms if d0 else None,
        "t2_ms": sample.t2_ms,
        "gradient_t_per_m": gradient_t_per_m,
        "calibration": calibration,
        "bins_us": None if bins_us == "default" else bins_us,
        "regularisation": None if weight == "auto" else weight,
    }
    return AnalysisOptions.from_mapping(options, "The analysis request")


def standing_options(run: RunFolder) -> AnalysisOptions:
    """What series.csv is made with: the run's own settings, as last amended."""
    standing = run.standing
    gradient = standing.gradient_t_per_m or run.record.setup.magnet.gradient_t_per_m
    options = _options(standing, run.known_under(standing), run.calibration(), gradient, Choices())
    return options.model_copy(update={"derived": False})


def same_analysis(one: AnalysisOptions, other: AnalysisOptions) -> bool:
    """Whether they give the same D_inst."""
    return one.model_dump(exclude={"derived"}) == other.model_dump(exclude={"derived"})


class Evaluation:
    """A measurement with its repetitions chosen, its options settled and its calibration checked.

    `measurement` holds the repetitions that are used, and `whole` all of them.
    """

    def __init__(self, measurement: Measurement, choices: Choices | None = None) -> None:
        self.choices = choices = choices or Choices()
        self.whole = measurement
        self.sample = measurement.sample.overlaid(choices.sample)
        calibration = choices.calibration
        if isinstance(calibration, str):
            calibration = measurement.calibration
        gradient = choices.gradient_t_per_m
        if gradient is None:
            gradient = measurement.conditions.assumed_gradient_t_per_m
        self.options = _options(measurement.standing, self.sample, calibration, gradient, choices)
        if choices.sample.d0_sd_um2_per_ms is not None and self.options.d0_um2_per_ms is None:
            raise InputError("An SD of D0 was given, but no D0.", "Give D0 too, or leave it out.")
        chosen = measurement.chosen(choices.select, choices.exclude, choices.include)
        self.measurement = chosen.at_gradient(choices.gradient_t_per_m)
        self._own_warnings = unit_doubts(dict(self.options))
        if self.measurement.tau_us is not None:
            unknown = self.measurement.conditions.gradient_t_per_m is None
            self._own_warnings += [_NO_GRADIENT] * unknown
        elif calibration:
            self._check(calibration)
        self._calibration_doubts = calibration_doubts(calibration) if calibration else []
        self._stretches: dict[object, list[tuple[Self, JudgedResult]]] = {}

    @property
    def warnings(self) -> list[str]:
        """Those that need no inversion."""
        return [*self.measurement.warnings, *self._own_warnings]

    @property
    def label(self) -> str:
        """The sample's name, or else the folder's or file's."""
        return self.sample.name or self.measurement.label

    @property
    def simulated(self) -> bool:
        """Whether the data or the calibration come from the emulator."""
        calibration = self.options.calibration
        return self.measurement.simulated or bool(calibration and calibration.simulated)

    @property
    def left_out(self) -> list[int]:
        """The numbers of the repetitions that are not used."""
        return sorted(set(self.whole.numbers) - set(self.measurement.numbers))

    def only(self, numbers: Collection[int]) -> Self:
        """The same analysis of some of its repetitions."""
        part = copy.copy(self)
        part.measurement, part._stretches = self.measurement.only(numbers), {}
        part.trial_calibration = None  # whoever asks for parts wants their curves
        return part

    def pooled(self, derived: bool = True) -> JudgedResult:
        """One result from all chosen repetitions together."""
        data, options = self.measurement, self.options.model_copy(update={"derived": derived})
        if data.tau_us is None:
            with self._naming_likely_causes():
                result = analyze_decay(
                    data.amplitudes, data.heights_us, options, data.noise_sd, data.numbers
                )
        else:
            result = analyze_spin_echoes(
                data.amplitudes, data.tau_us, options, data.noise_sd, data.numbers
            )
        return self._judged(result)

    def each(self, derived: bool = False) -> Iterator[JudgedResult]:
        """One result for each repetition, lazily. One without a decay has `usable` false."""
        data = self.measurement
        if data.tau_us is not None:
            return (result for _, result in self.blocks(1, derived))
        options = self.options.model_copy(update={"derived": derived})
        results = analyze_each(data.amplitudes, data.heights_us, options, data.noise_sd)
        noise_sds = [None] * len(data.amplitudes) if data.noise_sd is None else data.noise_sd
        rows = zip(results, data.numbers, data.amplitudes, noise_sds, strict=True)
        return (self._annotated(result, str(number), *row) for result, number, *row in rows)

    def blocks(self, size: int, derived: bool = True) -> Iterator[tuple[Self, JudgedResult]]:
        """One result for each `size` repetitions, lazily, with the evaluation of that block."""
        parts = map(self.only, selection.in_blocks(self.measurement.numbers, size))
        return ((part, part._attempt(derived)) for part in parts)

    def stretches(self, result: DiffusionResult) -> list[tuple[Self, JudgedResult]]:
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

    @functools.cached_property
    def trial_calibration(self) -> Calibration | None:
        """The calibration that it would make, if it is named as a pure liquid and bears that out.

        None too if it has one, or if the caller's choices ask for an inversion.
        """
        data, choices = self.measurement, self.choices
        liquid = liquid_mentioned(self.sample.name)
        asked = choices.fit_d0 or choices.sample.d0_um2_per_ms or self.options.method != "modes"
        asked = asked or choices.bins_us not in (None, "default") or data.calibration is not None
        if liquid is None or asked or self.options.calibration or data.run is None:
            return None
        with contextlib.suppress(InputError):
            as_chosen = replace(data, standing=data.standing.changed(excluded=()))
            made = calibrate_from([as_chosen], [SampleSheet(name=liquid.name)]).calibration
            return None if calibration_doubts(made) else made
        return None

    def heading(self) -> dict[str, Any]:
        """What stands beside the results in result.json and in exports."""
        data, options = self.measurement, self.options
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "software_version": software_version(),
            "simulated": self.simulated,
            "sample": self.label,
            "run_id": data.run.record.id if data.run else None,
            "repetitions": len(data.amplitudes),
            "left_out": selection.ranges(self.left_out) or None,
            "given_d0_um2_per_ms": options.d0_um2_per_ms,
            "given_d0_sd_um2_per_ms": options.given_d0_sd_um2_per_ms or None,
            "given_t2_ms": options.t2_ms,
            "gradient_t_per_m": options.gradient_t_per_m,
            "calibration": calibration_words(options.calibration) or None,
            "temperature_c": data.temperatures.mean_c if data.temperatures else None,
        }

    def export_metadata(self) -> dict[str, str | float | bool]:
        """The heading without what is unknown."""
        heading = self.heading()
        del heading["format_version"]  # an export has a version of its own
        return {key: value for key, value in heading.items() if value is not None}

    def _check(self, calibration: Calibration) -> None:
        data = self.measurement
        if data.run:
            refuse_simulated_calibration(calibration, data.simulated)
        elif calibration.simulated and not data.simulated:
            self._own_warnings.append(
                "The calibration is simulated, so this result counts as such."
            )
        self._own_warnings += calibration_warnings(calibration, data.conditions)

    @contextlib.contextmanager
    def _naming_likely_causes(self) -> Iterator[None]:
        """A refusal has no warnings, so it must itself name a doubtful calibration or unit."""
        try:
            yield
        except InputError as error:
            if causes := [*self._calibration_doubts, *unit_doubts(dict(self.options))]:
                raise InputError(" ".join([error.cause, *causes]), error.remedy) from error
            raise

    def _attempt(self, derived: bool) -> JudgedResult:
        try:
            return self.pooled(derived)
        except InputError as error:
            if len(self.measurement.amplitudes) == len(self.whole.amplitudes):
                raise
            data = self.measurement
            fields = dict(unusable_result(data.heights_us, self.options, error))
            fields |= {
                "repetitions": len(data.amplitudes),
                "selected": selection.ranges(data.numbers),
            }
            return JudgedResult(**fields)

    def _judged(self, result: DiffusionResult) -> JudgedResult:
        data, calibration = self.measurement, self.options.calibration
        judged = self._annotated(
            result, selection.ranges(data.numbers), data.amplitudes, data.noise_sd
        )
        if judged.left_in_coil or not result.steady:
            return judged
        if trial := self.trial_calibration:
            # What the inversion objects to is the pulses, which this run is there to measure.
            warnings = list(dict.fromkeys([UNCALIBRATED, *self.warnings]))
            return judged.model_copy(
                update={"calibrant": trial.liquids[0].name, "warnings": warnings}
            )
        if calibration and liquid_mentioned(self.sample.name):
            same = matching_calibrant(data.amplitudes, data.heights_us, calibration, data.noise_sd)
            return judged.model_copy(update={"calibrant": same.name if same else None})
        return judged

    def _annotated(
        self, result: DiffusionResult, selected: str, amplitudes: Any, noise_sd: Any
    ) -> JudgedResult:
        left_in_coil = []
        if (calibration := self.options.calibration) and result.usable:
            left_in_coil = left_in_coil_warnings(
                amplitudes,
                self.measurement.heights_us,
                calibration,
                noise_sd,
                d0_um2_per_ms=self.options.d0_um2_per_ms,
                sample_name=self.sample.name,
            )
        changes: dict[str, Any] = {
            "warnings": list(dict.fromkeys([*left_in_coil, *result.warnings, *self.warnings])),
            "selected": selected,
            "left_in_coil": bool(left_in_coil),
            "calibration_in_doubt": bool(self._calibration_doubts),
        }
        if left_in_coil:
            changes |= {"verdict": "undecided", "restricted": False, "restricted_probability": None}
        return JudgedResult.model_construct(**dict(result) | changes)


def calibration_words(calibration: Calibration | None) -> str:
    """Its liquids and when it was made; empty for none."""
    if calibration is None:
        return ""
    liquids = ", ".join(liquid.name for liquid in calibration.liquids)
    return f"{liquids}; {calibration.created:%Y-%m-%d %H:%M} UTC"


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
