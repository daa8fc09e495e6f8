"""A cycle for one sample, from a first run or a sample file, and what it should gain."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.cycle_information import ExpectedCycleError
from analysis.expected_sample import ExpectedSample, Part
from analysis.inversion.model import ANY_SAMPLE
from analysis.results import DiffusionResult
from instrument.bench.emulator import Sample, load_sample
from instrument.results import designing
from instrument.results.evaluation import Evaluation
from instrument.store.sample_sheet import SampleSheet, load_sample_sheet
from sequences.bench_setup import Setup
from sequences.cycle import WATER_UM2_PER_MS
from sequences.design.cycles import CycleRequest
from sequences.design.for_a_sample import SampleTimes, design_for_sample
from sequences.design.review import gradient_of
from sequences.errors import InputError
from sequences.limits import find_faults
from sequences.notices import Notice, note, warning
from sequences.protocol import RECOMMENDED_PRESET, Protocol, load_protocol
from sequences.settings import InvalidSettingsError

_SEARCHED_SAMPLES, _CHECKED_SAMPLES = 24, 96
_LEAST_GAIN = 0.15  # of the error; the prediction is no surer than this
_GENERAL_EFFORT = 0.1  # for a bench that cannot play the recommended preset
_TRUE_EDGES_US = np.array([0.0, 50, 100, 200, 350, 600])


@dataclass(frozen=True)
class Gain:
    """Predicted RMS errors of D_inst on samples like this one, in the same time."""

    against: str  # the name of the general cycle
    general_fraction_of_d0: float
    fraction_of_d0: float
    needs_calibration: bool  # if so, one that suits the general cycle suits this one too
    worthwhile: bool

    @property
    def notice(self) -> Notice:
        """In words. It is a warning if the new cycle is no better."""
        errors = (
            f"D_inst should be off by {100 * self.fraction_of_d0:.1f} % of D0, against "
            f"{100 * self.general_fraction_of_d0:.1f} % with {self.against} in the same time."
        )
        if not self.worthwhile:
            text = f"The new cycle gains next to nothing in D_inst. {errors}"
            return warning("design-gains-nothing", text, f"Keep {self.against}, unless for its T1.")
        needs = "a calibration: the run's own holds" if self.needs_calibration else "no calibration"
        return note("design-gains", f"With the new cycle {errors} It needs {needs}.")


@dataclass(frozen=True)
class Subject:
    """The sample to design for and, if it was measured, how."""

    name: str
    sample: ExpectedSample
    general: Protocol | None = None
    setup: Setup | None = None
    calibrated: bool = False
    total_snr: float | None = None  # of all the points of one repetition of `general`
    snr: float | None = None

    @classmethod
    def of_run(cls, evaluation: Evaluation, result: DiffusionResult) -> Self:
        """What a cycle found."""
        data, decay = evaluation.measurement, result.decay
        is_cycle = data.protocol and data.protocol.cycle
        sample = ExpectedSample.of(result, data.played) if is_cycle else None
        if sample is None or decay is None:
            raise InputError(
                f"{data.label} does not show T1 and T2, on which a design rests.",
                f"Measure {RECOMMENDED_PRESET} first, or give a sample file that holds both.",
            )
        snrs = np.divide(decay.fitted, decay.corrected_sd) / np.sqrt(result.repetitions)
        setup = data.run.record.setup if data.run else None
        total_snr = float(np.linalg.norm(snrs))
        return cls(data.label, sample, data.protocol, setup, result.calibrated, total_snr)

    @classmethod
    def of_file(cls, path: Path) -> Self:
        """A sample sheet, or else a sample of the emulator's, by its file or its name."""
        try:
            sheet = load_sample_sheet(path)
        except InputError as as_a_sheet:
            try:
                return cls.of_emulated(load_sample(path))
            except InputError as as_emulated:
                keys = (
                    dict(as_a_sheet.faults) if isinstance(as_a_sheet, InvalidSettingsError) else {}
                )
                is_sheet = path.is_file() and keys.keys() <= SampleSheet.model_fields.keys()
                raise (as_a_sheet if is_sheet else as_emulated) from None
        return cls.of_sheet(sheet.changed(name=sheet.name or path.stem[:200]))

    @classmethod
    def of_sheet(cls, sheet: SampleSheet) -> Self:
        """Without a D0 it is taken to be watery."""
        if not (sheet.t1_ms and sheet.t2_ms):
            raise InputError(
                f"The sample file of {sheet.name} lacks T1 or T2, on which a design rests.",
                f"Add t1_ms and t2_ms, or give a run of {RECOMMENDED_PRESET}.",
            )
        part = Part(1.0, (sheet.t1_ms, sheet.t1_ms), (sheet.t2_ms, sheet.t2_ms))
        return cls(sheet.name, ExpectedSample(sheet.d0_um2_per_ms or WATER_UM2_PER_MS, (part,)))

    @classmethod
    def of_emulated(cls, sample: Sample) -> Self:
        """Its quickest liquid counts as the solvent."""
        d0 = max(each.d0_um2_per_ms for each in (sample, *sample.other_pools)) or WATER_UM2_PER_MS
        late_us = _TRUE_EDGES_US[-2:]
        parts = tuple(
            Part(
                float(np.diff(pool.motion.msd_um2(late_us))[0] / np.ptp(late_us) * 500 / d0),
                (pool.t1_ms, pool.t1_ms),
                (pool.t2_ms, pool.t2_ms),
            )
            for pool in sample.pools
        )
        curve = sample.true_d_inst(_TRUE_EDGES_US)
        return cls(sample.name, ExpectedSample(d0, parts, _TRUE_EDGES_US, curve), snr=sample.snr)


def design_cycle_for(
    subject: Subject,
    request: CycleRequest,
    setup: Setup | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> tuple[Protocol, Gain]:
    """The protocol that `tieta design --cycle --for` writes. The request's own values win."""
    general, sample = subject.general or _general_cycle(setup), subject.sample
    given, edges_us = request.model_fields_set, designing.bin_edges_us(general.plain_steps)
    if "duration_s" not in given:
        request = request.model_copy(update={"duration_s": general.duration_s})

    def expected(samples: int, seed: int) -> ExpectedCycleError:
        d0, gradient = sample.d0_um2_per_ms, gradient_of(setup)
        return ExpectedCycleError(edges_us, d0, gradient, samples, seed, ANY_SAMPLE, sample)

    with threadpool_limits(1, "blas"):
        searched = expected(_SEARCHED_SAMPLES, request.seed)
        checked = expected(_CHECKED_SAMPLES, request.seed + 1)  # others than it was chosen on
        snr, way = request.snr, 0 if subject.calibrated else 1
        if "snr" not in given and subject.total_snr:
            snr = checked.snr_from(general.plain_steps, subject.total_snr, subject.calibrated)
        elif "snr" not in given:
            snr = subject.snr or snr
        protocol = design_for_sample(
            request,
            general,
            SampleTimes(sample.t1_range_ms, sample.t2_ms, sample.d0_um2_per_ms),
            lambda steps: float(designing.overall(searched(steps, [snr])[0, way])),
            subject.calibrated,
            setup,
            on_progress,
        )
        in_its_time = snr * np.sqrt(protocol.duration_s / general.duration_s)
        before, after = (
            float(designing.overall(checked(each.plain_steps, [at])[0, way]) / sample.d0_um2_per_ms)
            for each, at in ((general, in_its_time), (protocol, snr))
        )
    has_trains = any(len(step.heights_us) > 1 for step in protocol.steps)
    name = general.name or "the general cycle"
    gain = Gain(name, before, after, has_trains, after < (1 - _LEAST_GAIN) * before)
    description = f"The pulses of {name}, with recoveries, readouts and heights for {subject.name}."
    return protocol.changed(description=description), gain


def _general_cycle(setup: Setup | None) -> Protocol:
    preset = load_protocol(RECOMMENDED_PRESET)
    if find_faults(preset, setup):
        return designing.design_cycle(CycleRequest(effort=_GENERAL_EFFORT), setup)
    return preset
