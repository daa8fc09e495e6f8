"""From a measurement to D_inst(t), with what the run recorded unless the caller says otherwise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from analysis.calibration import Calibration
from analysis.pipeline import AnalysisOptions, analyze_decay, analyze_each
from analysis.results import DiffusionResult
from instrument.results.health import refuse_simulated_calibration
from instrument.results.measurement import Measurement
from instrument.store.record import software_version
from instrument.store.sample_sheet import SampleSheet

RESULT_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Choices:
    method: str = "modes"
    sample: SampleSheet = field(default_factory=SampleSheet)  # overrides the run's values
    fit_d0: bool = False  # ignore any D0 that is known
    calibration: Calibration | Literal["recorded"] | None = "recorded"
    gradient_t_per_m: float | None = None
    bins_us: tuple[float, ...] | None = None
    regularisation: float | None = None


class Evaluation:
    """A measurement with its analysis options settled and its calibration checked."""

    def __init__(self, measurement: Measurement, choices: Choices | None = None) -> None:
        choices = choices or Choices()
        self.measurement = measurement
        self.sample = measurement.sample.overlaid(choices.sample)
        self.warnings = list(measurement.warnings)
        recorded_gradient = measurement.conditions.assumed_gradient_t_per_m
        calibration = choices.calibration
        if isinstance(calibration, str):
            calibration = measurement.calibration
        if calibration:
            self._check(calibration)
        options = {
            "method": choices.method,
            "d0_um2_per_ms": None if choices.fit_d0 else self.sample.d0_um2_per_ms,
            "t2_ms": self.sample.t2_ms,
            "gradient_t_per_m": (
                recorded_gradient if choices.gradient_t_per_m is None else choices.gradient_t_per_m
            ),
            "calibration": calibration,
            "bins_us": choices.bins_us,
            "regularisation": choices.regularisation,
        }
        self.options = AnalysisOptions.from_mapping(options, "The analysis request")

    @property
    def label(self) -> str:
        return self.sample.name or self.measurement.label

    @property
    def simulated(self) -> bool:
        calibration = self.options.calibration
        return self.measurement.simulated or bool(calibration and calibration.simulated)

    def pooled(self) -> DiffusionResult:
        """One result from all repetitions together."""
        data = self.measurement
        result = analyze_decay(
            data.amplitudes, data.protocol.heights_us, self.options, data.noise_sd
        )
        return self._with_warnings(result)

    def each(self, derived: bool = False) -> Iterator[DiffusionResult]:
        data = self.measurement
        options = self.options.model_copy(update={"derived": derived})
        results = analyze_each(data.amplitudes, data.protocol.heights_us, options, data.noise_sd)
        return map(self._with_warnings, results)

    def heading(self) -> dict[str, Any]:
        """What stands beside the results in result.json and in exports."""
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "software_version": software_version(),
            "simulated": self.simulated,
            "sample": self.label,
            "run_id": self.measurement.run.record.id if self.measurement.run else None,
            "repetitions": len(self.measurement.amplitudes),
            "given_d0_um2_per_ms": self.options.d0_um2_per_ms,
            "given_t2_ms": self.options.t2_ms,
            "gradient_t_per_m": self.options.gradient_t_per_m,
        }

    def export_metadata(self) -> dict[str, str | float | bool]:
        heading = self.heading()
        del heading["format_version"]  # an export has a version of its own
        return {key: value for key, value in heading.items() if value is not None}

    def _check(self, calibration: Calibration) -> None:
        data = self.measurement
        if data.run:
            refuse_simulated_calibration(calibration, data.simulated)
        elif calibration.simulated and not data.simulated:
            self.warnings.append("The calibration is simulated, so this result counts as such.")
        self.warnings += calibration.check(data.conditions)

    def _with_warnings(self, result: DiffusionResult) -> DiffusionResult:
        warnings = list(dict.fromkeys([*result.warnings, *self.warnings]))
        return result.model_copy(update={"warnings": warnings})


def distinct_labels(evaluations: Sequence[Evaluation]) -> list[str]:
    """Sample names, with the folder added where two share one."""
    names = [evaluation.label for evaluation in evaluations]
    return [
        f"{name} ({evaluation.measurement.path.name})" if names.count(name) > 1 else name
        for name, evaluation in zip(names, evaluations, strict=True)
    ]
