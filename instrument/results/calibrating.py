"""From measurements of pure liquids to a calibration, settling each liquid's D0 and T2."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from analysis.calibration import Calibrant, Calibration, calibrate
from analysis.calibration import calibration_doubts as calibration_doubts
from analysis.liquids import Liquid, known_liquid
from instrument.results import health
from instrument.results.measurement import Measurement
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError, said_of
from sequences.notices import Notice

_ALIKE = "Calibrate from runs with the same pulses, window and timings."


@dataclass(frozen=True)
class CalibrationOutcome:
    calibration: Calibration
    sources: list[str]  # for each liquid, in words: the D0 and T2 used, and where D0 came from
    warnings: list[str]


def calibrate_from(
    measurements: Sequence[Measurement],
    given: Sequence[SampleSheet] | None = None,
    gradient_t_per_m: float | None = None,
) -> CalibrationOutcome:
    """`given` holds one sheet for each measurement; its name is the liquid's."""
    sheets = given or [SampleSheet()] * len(measurements)
    if len({measurement.simulated for measurement in measurements}) > 1:
        raise InputError(
            "Simulated and real measurements cannot make one calibration.", "Leave one kind out."
        )
    measurements = [each.chosen().at_gradient(gradient_t_per_m) for each in measurements]
    pairs = [calibrant_of(*pair) for pair in zip(measurements, sheets, strict=True)]
    longest = max(measurements, key=lambda measurement: len(measurement.heights_us))
    conditions = longest.conditions
    calibration = calibrate([calibrant for calibrant, _ in pairs], conditions, longest.simulated)
    warnings, lasting = list(calibration.warnings), list(calibration.warnings)
    for measurement in measurements:
        with said_of(f"{measurement.path} and {longest.path} were not measured alike.", _ALIKE):
            differences = calibration.check(measurement.conditions)
        own = [Notice.of(one).of_part(measurement.label) for one in measurement.warnings]
        warnings += [*own, *(Notice.of(one).of_part(measurement.label) for one in differences)]
        lasting += [one for one in own if one.code in health.BENDS_THE_DECAY]
    calibration = calibration.changed(warnings=tuple(dict.fromkeys(lasting)))
    return CalibrationOutcome(calibration, [source for _, source in pairs], warnings)


def _tabulated(measurement: Measurement, given: SampleSheet) -> Liquid | None:
    if given.name and given.d0_um2_per_ms is None:
        return known_liquid(given.name, measurement.temperature_c)
    with contextlib.suppress(InputError):  # any name will do once D0 is known
        return known_liquid(given.name or measurement.sample.name, measurement.temperature_c)
    return None


def calibrant_of(measurement: Measurement, given: SampleSheet) -> tuple[Calibrant, str]:
    """A measured D0 wins over a tabulated one, and that over an emulated sample's own."""
    if measurement.tau_us is not None or measurement.played.stored.all():
        what = "double spin echoes" if measurement.tau_us is None else "single spin echoes"
        raise InputError(
            f"{measurement.path} holds {what}, not an echo train.",
            "They need no calibration, and can neither make nor verify one.",
        )
    measured = (measurement.run.sample if measurement.run else SampleSheet()).overlaid(given)
    known = measurement.sample.overlaid(given)
    liquid = _tabulated(measurement, given.changed(d0_um2_per_ms=measured.d0_um2_per_ms))
    if measured.d0_um2_per_ms:
        d0, d0_sd, source = measured.d0_um2_per_ms, measured.d0_sd_um2_per_ms, "as given"
    elif liquid:
        d0, d0_sd, source = liquid.d0_um2_per_ms, liquid.d0_sd, liquid.source
    elif known.d0_um2_per_ms:
        d0, d0_sd, source = known.d0_um2_per_ms, None, "the emulated sample's"
    else:
        raise InputError(
            f"The diffusivity of the liquid in {measurement.path} is not known.",
            "Name the liquid (water, decane, octanol or d6), or give its D0 in µm²/ms.",
            code="liquid-unknown",
        )
    t2_ms = known.t2_ms or (liquid.t2_ms if liquid else None)
    name = known.name or measurement.label
    calibrant = Calibrant(
        name,
        measurement.amplitudes,
        measurement.noise_sd,
        d0,
        given.d0_sd_um2_per_ms or d0_sd or 0.0,
        t2_ms,
        recorded_name=measurement.sample.name,
        recorded_d0_um2_per_ms=measurement.sample.d0_um2_per_ms,
        harmonics=measurement.harmonics,
        played=measurement.played,
    )
    relaxation = f"T2 {t2_ms:.4g} ms" if t2_ms else "T2 unknown and not corrected"
    if measurement.played.has_readouts:
        relaxation = "T2 from its readouts"
    return calibrant, f"{name}: D0 {d0:.4g} µm²/ms ({source}), {relaxation}"
