"""What a correction makes of a run's standing settings, and the change in words."""

from collections.abc import Mapping
from typing import Any, get_args

from analysis.calibration import Calibration
from instrument.results import selection
from instrument.results.analysing import Evaluation, calibration_words
from instrument.results.measurement import load_measurement
from instrument.store.amendments import SampleValue, Standing
from instrument.store.folder import RunFolder

_WORDS = {
    "name": ("Name", "{}", "none"),
    "notes": ("Notes", "{}", "none"),
    "d0_um2_per_ms": ("D0", "{:g} µm²/ms", "fitted"),
    "d0_sd_um2_per_ms": ("SD of D0", "{:g} µm²/ms", "2 %"),
    "t1_ms": ("T1", "{:g} ms", "unknown"),
    "t2_ms": ("T2", "{:g} ms", "unknown"),
    "calibration": ("Calibration", "{}", "none"),
    "excluded": ("Excluded repetitions", "{}", "none"),
    "method": ("Method", "{}", ""),
    "bins_us": ("Bins", "{} µs", "default"),
    "regularisation": ("Regularisation", "{:g}", "automatic"),
    "gradient_t_per_m": ("Gradient", "{:g} T/m", "the setup's"),
}


def with_sample(standing: Standing, values: Mapping[str, Any]) -> Standing:
    """With these of the sample's values replaced. None drops one; a new D0 drops the old SD."""
    values = dict(values)
    if "d0_um2_per_ms" in values:
        values.setdefault("d0_sd_um2_per_ms", None)
    for key in {"name", "notes"} & values.keys():
        values[key] = values[key] or ""
    dropped = [
        key
        for key in get_args(SampleValue)
        if (values[key] is None if key in values else key in standing.dropped)
    ]
    return standing.changed(sample=values, dropped=dropped)


def as_standing(evaluation: Evaluation) -> Evaluation:
    """The same analysis of a run as it is now, with the caller's choices as its own settings."""
    choices, options, data = evaluation.choices, evaluation.options, evaluation.whole
    assert data.run is not None
    now = data.run.sample  # it may have been renamed meanwhile
    values = {"name": now.name, "notes": now.notes}
    values |= choices.sample.model_dump(exclude_defaults=True)
    dropped = dict.fromkeys(["d0_um2_per_ms", "d0_sd_um2_per_ms"] if choices.fit_d0 else [])
    standing = with_sample(data.standing, values | dropped).changed(
        excluded=evaluation.left_out,
        method=options.method,
        bins_us=options.bins_us,
        regularisation=options.regularisation,
        gradient_t_per_m=choices.gradient_t_per_m or data.standing.gradient_t_per_m,
    )
    if data.run.repetition_numbers() != list(data.numbers):
        data = load_measurement(data.path)
    return Evaluation(data.under(standing, options.calibration))


def same_calibration(one: Calibration | None, other: Calibration | None) -> bool:
    """By their contents, whatever their classes."""
    return (one and one.model_dump()) == (other and other.model_dump())


def changes_in_words(run: RunFolder, new: Standing, calibration: Calibration | None) -> list[str]:
    """A line for each setting that would differ from what stands, such as "T2: 59 ms → 41 ms"."""
    old_calibration = run.calibration()
    before, after = _shown(run, run.standing, old_calibration), _shown(run, new, calibration)
    differs = {key for key in _WORDS if before[key] != after[key]}
    if not same_calibration(old_calibration, calibration):
        differs.add("calibration")
    return [
        f"{name}: "
        + " → ".join(form.format(one[key]) if one[key] else blank for one in (before, after))
        for key, (name, form, blank) in _WORDS.items()
        if key in differs
    ]


def _shown(run: RunFolder, standing: Standing, calibration: Calibration | None) -> dict[str, Any]:
    return {
        **dict(standing),
        **dict(run.known_under(standing)),
        "calibration": calibration_words(calibration),
        "excluded": selection.ranges(standing.excluded),
        "bins_us": ",".join(f"{width_us:g}" for width_us in standing.bins_us or ()),
    }
