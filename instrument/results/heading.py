"""What stands beside the results in result.json and in exports."""

from collections.abc import Sequence
from typing import Any

from analysis import AnalysisOptions, Calibration
from instrument.results import selection
from instrument.results.measurement import Measurement
from instrument.store.setting_table import ANALYSIS
from instrument.store.version import VERSION

RESULT_FORMAT_VERSION = 1


def heading_of(
    data: Measurement, options: AnalysisOptions, left_out: Sequence[int]
) -> dict[str, Any]:
    """Exports take its keys as columns, so new ones go at the end."""
    heading = {
        "format_version": RESULT_FORMAT_VERSION,
        "software_version": VERSION,
        "simulated": data.rests_on_simulation,
        "sample": data.label,
        "run_id": data.run.record.id if data.run else None,
        "repetitions": len(data.amplitudes),
        "left_out": selection.ranges(left_out) or None,
        "given_d0_um2_per_ms": options.d0_um2_per_ms,
        "given_d0_sd_um2_per_ms": options.given_d0_sd_um2_per_ms or None,
        "given_t2_ms": options.t2_ms,
        "gradient_t_per_m": options.gradient_t_per_m,
        "calibration": calibration_words(options.calibration) or None,
        "temperature_c": data.temperature_c,
    }
    declared = (one.key for one in ANALYSIS if one.in_heading and one.key not in heading)
    heading |= {key: getattr(data.standing, key) for key in declared}
    return heading | {
        "gradient_sd_t_per_m": options.gradient_sd_t_per_m or None,
        "model": str(options.model),
    }


def calibration_words(calibration: Calibration | None) -> str:
    """Its liquids and when it was made; empty for none."""
    if calibration is None:
        return ""
    liquids = ", ".join(liquid.name for liquid in calibration.liquids)
    return f"{liquids}; {calibration.created:%Y-%m-%d %H:%M} UTC"
