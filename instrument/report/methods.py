"""A methods paragraph for a paper, in plain sentences, from what the data themselves record."""

from collections.abc import Iterable, Sequence

import numpy as np

from analysis.findings.causes import CURVE
from analysis.findings.groups import Difference
from analysis.findings.wording import in_a_series
from analysis.quantities import QUANTITIES
from analysis.results import DiffusionResult
from instrument.report.exchange import exchange_methods
from instrument.report.materials import model_sentence
from instrument.results import selection
from instrument.results.evaluation import Evaluation
from instrument.results.likeness import Sample, recorded_steps
from instrument.results.measurement import Measurement
from instrument.store.version import VERSION

CITATION = (
    "Cai, Williamson, Witherspoon, Ravin and Basser, J. Chem. Phys. 154, 111105 (2021), "
    "doi:10.1063/5.0041354"
)
_PRIOR_ALLOWANCE = (
    "Since the inversion's prior can shrink a difference, about 30 % of the difference was added "
    "in quadrature to each interval's half width, but never more than the two results' own bands."
)
_OF_EQUAL_GROUPS = " (by Student's t-test where the groups were of equal size)"
COURSE_METHOD = (
    "Each repetition, or block of them, was inverted by itself. A constant level followed by an "
    "exponential approach was fitted to the first principal component of the results, and tested "
    "at the 1 % level against simulated steady series. Intervals of changes come from the scatter "
    f"about that fit, and hold for this sample alone. {_PRIOR_ALLOWANCE}"
)
RATE_COURSE_METHOD = (
    "Each set, or block of them, was analysed by itself. A constant level followed by an "
    "exponential approach was fitted to the logarithm of the rate, and tested at the 1 % level "
    "against simulated steady series. Intervals of changes come from the scatter about that fit, "
    f"and hold for this sample alone. {_PRIOR_ALLOWANCE}"
)


def methods_paragraph(evaluation: Evaluation, result: DiffusionResult) -> str:
    """How one result was measured and analysed."""
    data = evaluation.measurement
    count = len(data.amplitudes)
    used = "One repetition was used" if count == 1 else f"{count} repetitions were used"
    if left_out := evaluation.left_out:
        used += f" (leaving out {selection.ranges(left_out, 10)})"
    measured = [*_measured(evaluation), f"{used}.", _temperature([data])]
    return " ".join([*measured, *_analysed(evaluation, result)])


def study_methods(samples: Sequence[Sample], differences: Sequence[Difference]) -> str:
    """What holds for all samples is said once, and the rest for those of which it holds."""
    each = [[*_measured(s.evaluation), *_analysed(s.evaluation, s.result)] for s in samples]
    sharing: dict[str, list[str]] = {}
    for place in range(max(map(len, each))):
        for sample, own in zip(samples, each, strict=True):
            for sentence in own[place : place + 1]:
                sharing.setdefault(sentence, []).append(sample.label)
    sentences = [
        text if len(labels) == len(samples) else f"{text[:-1]} [{', '.join(labels)}]."
        for text, labels in sharing.items()
    ]
    temperature = _temperature([sample.data for sample in samples])
    return " ".join([*sentences, temperature, *(_compared(differences) if differences else ())])


def _measured(evaluation: Evaluation) -> list[str]:
    data = evaluation.measurement
    conditions = data.conditions
    sentences = ["These data were simulated, not measured."] if evaluation.simulated else []
    bench = ""
    if data.run and not data.simulated:
        bench = " on a Magritek Kea 2" + (f" with {conditions.probe}" if conditions.probe else "")
    if conditions.frequency_mhz:
        bench += f" at {conditions.frequency_mhz:g} MHz"
    assumed = " (assumed)" if conditions.gradient_t_per_m is None else ""
    if sd := evaluation.options.gradient_sd_t_per_m:
        assumed += f" with a standard deviation of {sd:.2g} T/m"
    what = "Exchange" if data.played.stored.all() else "Time-dependent diffusion"
    sentences.append(
        f"{what} was measured{bench} in a static gradient of "
        f"{evaluation.options.gradient_t_per_m:.4g} T/m{assumed}, with {_sequence(data)}."
    )
    if (protocol := data.protocol) and (steps := recorded_steps(data)):
        times_s = in_a_series(
            [f"{ms / 1000:g}" for ms in sorted({step.recovery_ms for step in steps})]
        )
        pace = f"{times_s} s after saturation" if protocol.saturates else f"every {times_s} s"
        sentences.append(
            f"Pulses lasted {protocol.pulses.length_us:g} µs, and a repetition held "
            f"{protocol.scans} scans, started {pace}."
        )
    return sentences


def _sequence(data: Measurement) -> str:
    if data.played.stored.all():
        return (
            f"{len(data.played.steps)} double spin echoes, each stored along z in between (DEXSY)"
        )
    if data.tau_us is not None:
        return (
            f"{len(data.tau_us)} spin echoes with half echo times of {min(data.tau_us):g} to "
            f"{max(data.tau_us):g} µs"
        )
    steps = data.played.steps
    heights_us = [height_us for step in steps for height_us in step.heights_us]
    span = f"{min(heights_us):g} to {max(heights_us):g} µs from pulse to echo"
    if data.played.is_train:
        return f"an SG-TIETA train of {len(heights_us)} echoes ({span})"
    readout = ", read out by CPMG trains" if data.played.has_readouts else ""
    return f"a cycle of {len(steps)} steps, spin echoes or short SG-TIETA trains ({span}){readout}"


def _temperature(measurements: Sequence[Measurement]) -> str:
    logs = [data.temperatures.readings_c for data in measurements if data.temperatures]
    for data in (data for data in measurements if data.saved_sets):
        stated_c = (data.saved_sets[number].temperature_c for number in data.numbers)
        logs.append(np.array([celsius for celsius in stated_c if celsius is not None]))
    if not (logs := [log for log in logs if log.size]):
        return "The temperature was not recorded."
    mean_c = sum(log.mean() for log in logs) / len(logs)
    span = f"{min(log.min() for log in logs):.1f} to {max(log.max() for log in logs):.1f} °C"
    where = ", where it was recorded" if len(logs) < len(measurements) else ""
    return f"The temperature was {mean_c:.1f} °C (readings from {span}){where}."


def _analysed(evaluation: Evaluation, result: DiffusionResult) -> list[str]:
    sentences = [] if result.only_exchange else _inverted(evaluation, result)
    sentences += [exchange_methods(result.exchange)] if result.exchange else []
    run, recorded = evaluation.measurement.run, ""
    if run and run.record.software_version != VERSION:
        recorded = f", on data recorded by version {run.record.software_version}"
    analysis = f" (analysis version {result.analysis_version})" if result.analysis_version else ""
    return [
        *sentences,
        f"The software was sg-tieta {VERSION}{analysis}{recorded}, which builds on {CITATION}.",
    ]


def _inverted(evaluation: Evaluation, result: DiffusionResult) -> list[str]:
    options, edges_us = evaluation.options, result.d_inst.edges_us
    sentences = []
    if options.skip:
        sentences.append(f"Of each series, the first {options.skip} of the points were left out.")
    sentences += _points_not_fitted(evaluation, result)
    if calibration := options.calibration:
        liquids = in_a_series([liquid.name for liquid in calibration.liquids])
        sentences.append(
            f"Imperfect pulses were corrected for with {liquids}, calibrated on "
            f"{calibration.created:%Y-%m-%d}."
        )
    elif result.needs_calibration:
        sentences.append("Imperfect pulses were not corrected for.")
    elif evaluation.measurement.played.pulses.max() > 1:
        sentences.append("Without a calibration, only the single echoes were used.")
    if result.relaxation:
        sentences.append("Relaxation times were fitted together with the diffusion.")
    elif options.t2_ms:
        sentences.append(f"The echoes were corrected for a T2 of {options.t2_ms:.3g} ms.")
    else:
        sentences.append("The echoes were not corrected for T2.")
    if result.d0_given and (sheet := evaluation.sample).d0_follows_temperature:
        sentences.append(
            f"The solvent's free diffusivity D0 was taken as that of {sheet.solvent} at the "
            "logged temperature."
        )
    elif result.d0_given and options.d0_um2_per_ms:
        sentences.append(
            f"The solvent's free diffusivity D0 was taken as {options.d0_um2_per_ms:.3g} ± "
            f"{options.given_d0_sd_um2_per_ms:.2g} µm²/ms."
        )
    else:
        sentences.append("The free diffusivity D0 was fitted.")
    if result.t1_weighted:
        sentences.append("Pools of liquid count by their signal, which their T1 weights.")
    how = "Bayesian inversion for a mixture of free and restricted pools, with 95 % credible bands"
    if result.method == "paper":
        how = f"the paper's regularised least squares (λ = {result.regularisation or 0:.2g})"
    sentences.append(
        f"The instantaneous diffusivity D_inst(t) in {len(edges_us) - 1} bins up to "
        f"{edges_us[-1]:g} µs was found by {how}."
    )
    if result.method == "modes":
        sentences.append(model_sentence(options.model, result))
    return sentences


def _points_not_fitted(evaluation: Evaluation, result: DiffusionResult) -> list[str]:
    """Beyond those that the user skipped. The numbers are those of the decay's table."""
    if (decay := result.decay) is None:
        return []
    count, sentences = int((~evaluation.measurement.played.stored).sum()), []
    if (unused := count - len(decay.echo) - (evaluation.options.skip or 0)) > 0:
        sentences.append(f"The analysis left out {unused} of the {count} points of the decay.")
    if decay.discounted:
        sentences.append(
            f"The fit gave little or no weight to {len(decay.discounted)} of {len(decay.echo)} "
            f"points as unreliable (no. {selection.ranges(decay.discounted, 10)})."
        )
    return sentences


def _compared(differences: Sequence[Difference]) -> list[str]:
    first = differences[0]
    sizes = [f"{first.reference} (n = {first.reference_samples})"]
    sizes += [f"{one.group} (n = {one.samples})" for one in differences]
    groups = f"The groups were {in_a_series(sizes)}, and the unit was the sample."
    if all(one.p_value is None for one in differences):
        return [groups, "No test was made, and intervals come from the single results' bands."]
    test = "a paired t-test" if first.paired else "Welch's t-test"
    if not first.paired and any(2 in (one.samples, one.reference_samples) for one in differences):
        test += " (or, for a group of two, Student's where that was more cautious)"
    holm = ", with Holm's correction for the number of groups" if len(differences) > 1 else ""
    if not first.has_curve:
        test += _OF_EQUAL_GROUPS * (not first.paired)
        rates = "The logarithms of the exchange rates were compared"
        return [groups, f"{rates} by {test}, two-sided at the 5 % level{holm}.", _PRIOR_ALLOWANCE]
    what = {"decays": "normalised fitted decays", "bins": "bins of D_inst", "quantities": "rates"}
    tested = " or ".join(dict.fromkeys(what[one.tested] for one in differences))
    return [
        groups,
        f"They were compared by {test}, two-sided at the 5 % level, on the first principal "
        f"component of the {tested}{holm}.",
        *causes_method(
            (key for one in differences for key in one.p_values),
            _OF_EQUAL_GROUPS * (not first.paired),
        ),
        "Intervals of differences are 95 % t-intervals for each bin. The scatter between samples "
        f"was taken as at least 0.5 %. {_PRIOR_ALLOWANCE}",
    ]


def causes_method(tested: Iterable[str], how: str = "") -> list[str]:
    """A sentence on the quantities that a verdict covers beside the curve, if there are any."""
    if not (
        names := [QUANTITIES[key].name.lower() for key in dict.fromkeys(tested) if key != CURVE]
    ):
        return []
    return [
        f"The test was repeated for the {in_a_series(names)}{how}, with Holm's correction over all "
        "tests. Sizes and times were compared as logarithms, and a bound counted at its end."
    ]
