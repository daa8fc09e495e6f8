"""Whatever differs between measurements, other than the sample, and could explain a result."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.results import DiffusionResult
from instrument.results.evaluation import Evaluation
from instrument.results.heading import calibration_words
from instrument.results.measurement import Measurement
from sequences.cycle import Step
from sequences.notices import Notice, listed, note, warning

_PER_CENT_PER_C = 2.3  # by which water's diffusivity rises, near room temperature
_SAME_C = 0.3
_SAME_PART = 0.005  # of a number that is a setting
_SAME_SNR_RATIO = 2.0


@dataclass(frozen=True)
class Sample:
    """One member of a comparison. Without groups, each is in a group of its own."""

    group: str
    label: str
    evaluation: Evaluation
    result: DiffusionResult

    @property
    def data(self) -> Measurement:
        """The repetitions that were used."""
        return self.evaluation.measurement


def recorded_steps(data: Measurement) -> tuple[Step, ...]:
    """Empty for a bare table, whose protocol holds mere defaults beside its timings."""
    known = data.tau_us is None and data.conditions.pulse_length_us is not None
    return data.protocol.steps if data.protocol and known else ()


def _recoveries_ms(sample: Sample) -> set[float]:
    steps = recorded_steps(sample.data) or sample.data.played.steps
    known = (step.recovery_ms or sample.evaluation.options.recovery_ms for step in steps)
    return set(filter(None, known))


def unlike(samples: Sequence[Sample]) -> list[Notice]:
    """A notice for each way in which they were not measured or analysed alike."""
    protocol = _differences(samples, _OF_THE_PROTOCOL)
    notices = [
        warning("unlike-protocols", text, "Measure all samples with one protocol and setup.")
        for text in protocol
    ]
    notices += _about_temperature(samples)
    notices += [
        warning("unlike-calibrations", text, "Analyse all with one calibration.")
        for text in _differences(samples, {"calibrations": _calibration})
    ]
    notices += [
        warning("unlike-analyses", text, "Unless that is meant, analyse all alike.")
        for text in _differences(samples, _OF_THE_ANALYSIS)
    ]
    return [*notices, *_about_noise(samples), *_about_unknowns(samples)]


@dataclass(frozen=True)
class _Fact:
    """`value` is None if it is not known, and then it differs from nothing."""

    value: Hashable
    words: str = ""

    def same(self, other: "_Fact") -> bool:
        if isinstance(self.value, float) and isinstance(other.value, float):
            return abs(self.value - other.value) <= _SAME_PART * abs(self.value)
        return self.value == other.value


def _number(value: float | None, unit: str, absent: str | None = None) -> _Fact:
    return _Fact(absent, absent or "") if value is None else _Fact(value, f"{value:.4g} {unit}")


def _word(value: object) -> _Fact:
    return _Fact(None if value is None else str(value), str(value))


def _timings(sample: Sample) -> _Fact:
    data = sample.data
    if data.saved_sets:
        points = frozenset(data.played.steps)
        return _Fact(points, f"{len(points)} double spin echoes")
    if data.tau_us is None and data.protocol and data.protocol.cycle:
        steps = data.protocol.steps
        played = tuple((step.heights_us, step.readout, step.storage) for step in steps)
        return _Fact(played, f"{data.protocol.name}, a cycle of {len(steps)} steps".lstrip(", "))
    kind, heights_us = "echoes" if data.tau_us is None else "spin echoes", data.heights_us
    words = (
        f"{len(heights_us)} {kind} with heights of {min(heights_us):g} to {max(heights_us):g} µs"
    )
    return _Fact((kind, *np.round(heights_us, 2)), words)


def _recovery(sample: Sample) -> _Fact:
    times_s = sorted(ms / 1000 for ms in _recoveries_ms(sample))
    words = f"{', '.join(f'{time_s:g}' for time_s in times_s)} s"
    if times_s and sample.data.protocol and sample.data.protocol.saturates:
        words += " after saturation"
    return _word(words if times_s else None)


def _calibration(sample: Sample) -> _Fact:
    if calibration := sample.evaluation.options.calibration:
        return _Fact(calibration.identity, calibration_words(calibration))
    return _word("none" if sample.result.needs_calibration else None)


def _d0(sample: Sample) -> _Fact:
    if sample.result.d0_given and (sheet := sample.evaluation.sample).d0_follows_temperature:
        return _word(f"that of {sheet.solvent} at its temperature")
    given = sample.evaluation.options.d0_um2_per_ms if sample.result.d0_given else None
    return _number(given, "µm²/ms", "fitted")


def _t2(sample: Sample) -> _Fact:
    """Each sample has a T2 of its own, so only whether it was allowed for counts."""
    allowed_for = sample.evaluation.options.t2_ms or sample.result.relaxation
    return _word("a T2 correction" if allowed_for else "none")


_Facts = dict[str, Callable[[Sample], _Fact]]
_OF_THE_PROTOCOL: _Facts = {
    "sources of the data": lambda s: _word("simulated" if s.data.simulated else "measured"),
    "echo timings": _timings,
    "repetition or recovery times, which weight the pools by their T1,": _recovery,
    "pulse lengths": lambda s: _number(s.data.conditions.pulse_length_us, "µs"),
    "windows": lambda s: _number(s.data.conditions.window_us, "µs"),
    "phase cycles": lambda s: _word(s.data.conditions.phase_cycle),
    "probes": lambda s: _word(s.data.conditions.probe),
    "frequencies": lambda s: _number(s.data.conditions.frequency_mhz, "MHz"),
    "90° amplitudes": lambda s: _number(s.data.conditions.amplitude_90_db, "dB"),
    "180° amplitudes": lambda s: _number(s.data.conditions.amplitude_180_db, "dB"),
    "gradients": lambda s: _number(s.evaluation.options.gradient_t_per_m, "T/m"),
}
_OF_THE_ANALYSIS: _Facts = {
    "values of D0": _d0,
    "corrections for relaxation": _t2,
    "methods": lambda s: _word(s.result.method),
    "models of the sample": lambda s: _word(str(s.evaluation.options.model)),
    "numbers of points skipped": lambda s: _word(s.evaluation.options.skip),
    "bins": lambda s: _word(",".join(f"{edge:g}" for edge in s.result.d_inst.edges_us) + " µs"),
    "analysis versions": lambda s: _word(s.result.analysis_version),
}


def _differences(samples: Sequence[Sample], facts: _Facts) -> Iterator[str]:
    for what, fact_of in facts.items():
        kinds: dict[_Fact, list[str]] = {}
        for sample in samples:
            if (fact := fact_of(sample)).value is not None:
                kinds.setdefault(next(filter(fact.same, kinds), fact), []).append(sample.label)
        if len(kinds) > 1:
            each = [f"{fact.words} for {listed(labels)}" for fact, labels in kinds.items()]
            yield f"The {what} differ: {'; '.join(each)}. That alone can change D_inst."


def _group_means(pairs: Iterable[tuple[Sample, float | None]]) -> dict[str, float]:
    known: dict[str, list[float]] = {}
    for sample, value in pairs:
        if value is not None:
            known.setdefault(sample.group, []).append(value)
    return {group: float(np.mean(values)) for group, values in known.items()}


def _about_temperature(samples: Sequence[Sample]) -> list[Notice]:
    means_c = _group_means((sample, sample.data.temperature_c) for sample in samples)
    each_c = [c for sample in samples if (c := sample.data.temperature_c) is not None]
    if len(means_c) > 1 and (span_c := np.ptp([*means_c.values()])) > _SAME_C:
        each = listed([f"{mean_c:.1f} °C for {group}" for group, mean_c in means_c.items()])
        text = (
            f"The temperatures differ: {each}. That alone changes the diffusivity of water by "
            f"about {_PER_CENT_PER_C * span_c:.1f} %."
        )
        return [warning("unlike-temperatures", text, "Keep all samples at one temperature.")]
    if each_c and np.ptp(each_c) > 3 * _SAME_C:
        text = (
            f"The samples were at {min(each_c):.1f} to {max(each_c):.1f} °C, which adds to their "
            "scatter."
        )
        return [note("scattered-temperatures", text)]
    return []


def _about_noise(samples: Sequence[Sample]) -> list[Notice]:
    snrs = _group_means((s, s.result.quality.snr if s.result.quality else None) for s in samples)
    if len(snrs) == len(samples) or not snrs:  # single curves show it in their bands
        return []
    if max(snrs.values()) <= _SAME_SNR_RATIO * min(snrs.values()):
        return []
    each = listed([f"{snr:.0f} for {group}" for group, snr in snrs.items()])
    text = (
        f"The signal-to-noise ratios differ: {each}. The prior pulls a noisier curve further, "
        "so its pull does not cancel."
    )
    return [warning("unlike-noise", text, "Average as many scans in each group.")]


def _about_unknowns(samples: Sequence[Sample]) -> list[Notice]:
    lacking = {
        "temperature": [s.label for s in samples if s.data.temperature_c is None],
        "repetition time": [s.label for s in samples if not _recoveries_ms(s)],
    }
    each = [
        f"the {what} of {'any sample' if len(labels) == len(samples) else listed(labels)}"
        for what, labels in lacking.items()
        if labels
    ]
    if not each or len(samples) < 2:
        return []
    text = f"The data do not record {', nor '.join(each)}."
    return [note("likeness-unknown", text, "Check in your notes that all were alike.")]
