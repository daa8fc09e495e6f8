"""Whether a measurement is of a calibrant: on purpose, or because it was left in the coil."""

import contextlib
from dataclasses import replace

from analysis import AnalysisOptions, Calibration, DiffusionResult
from analysis.calibration import left_in_coil_warnings, matching_calibrant
from analysis.liquids import liquid_mentioned
from instrument.results.calibrating import calibrate_from, calibration_doubts
from instrument.results.measurement import Measurement
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError
from sequences.notices import Notice


def trial_calibration(data: Measurement) -> Calibration | None:
    """The calibration that a run would make, if it is named as a pure liquid and bears that out."""
    if (liquid := liquid_mentioned(data.sample.name)) is None or data.run is None:
        return None
    if not data.played.is_train:  # a cycle gives a curve without a calibration
        return None
    with contextlib.suppress(InputError):
        as_chosen = replace(data, standing=data.standing.changed(excluded=()))
        made = calibrate_from([as_chosen], [SampleSheet(name=liquid.name)]).calibration
        return None if calibration_doubts(made) else made
    return None


def calibrant_measured_again(data: Measurement) -> str | None:
    """The liquid's name, if it is named as one and decays as it did in its calibration."""
    if not (data.calibration and liquid_mentioned(data.sample.name)):
        return None
    same = matching_calibrant(data.amplitudes, data.played, data.calibration, data.noise_sd)
    return same.name if same else None


def left_in_coil(data: Measurement, options: AnalysisOptions, rows: slice) -> list[Notice]:
    """A warning if these repetitions decay like the calibrant, yet claim to be something else."""
    if options.calibration is None:
        return []
    found = left_in_coil_warnings(
        data.amplitudes[rows],
        data.played,
        options.calibration,
        None if data.noise_sd is None else data.noise_sd[rows],
        d0_um2_per_ms=options.d0_um2_per_ms,
        sample_name=data.sample.name,
    )
    return list(map(Notice.of, found))


def without_verdict(result: DiffusionResult) -> DiffusionResult:
    """The result of a calibrant that was left in the coil says nothing of the sample."""
    undecided = {"verdict": "undecided", "restricted": False, "restricted_probability": None}
    return result.model_copy(update=undecided | {"left_in_coil": True})
