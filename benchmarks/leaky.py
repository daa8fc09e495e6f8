"""One minute on living samples whose cells leak: every number that a user would quote.

    python -m benchmarks.leaky FOLDER [--set held-out] [--count 200] [--snr 200] [--calibration no]

Pulses are real, and the analysis gets one repetition and the solvent's D0. A calibration is four
minutes of octanol at the sample's SNR. FOLDER keeps the played samples, and a line of JSON for each
result, so a run that was stopped goes on. After a change to the analysis, name new `--lines`.
"""

import argparse
import json
import math
import time
import zlib
from collections import Counter
from dataclasses import asdict
from itertools import chain, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from analysis.results import DiffusionResult
from benchmarks.coverage import GROSS_MISS
from benchmarks.figures import show, skip
from benchmarks.leaky_samples import SETS, SNR, PlayedSample, samples_of
from benchmarks.living import result_at
from hardware_sim.samples import Sample

# Each key of a result's quantities, with the name of its truth.
TRUTH_OF = {
    "slow_fraction": "slow_fraction",
    "residence_ms": "residence_ms",
    "cell_radius_um": "radius_um",
}
# Any other warning counts as blaming the bench, which is faultless here.
ABOUT_THE_SAMPLE = {"uncalibrated", "short-t2-pool", "wide-band", "bins-extrapolated"}
HELD = {"at_least": 90, "at_most": 99}
Line = dict[str, Any]


class Case(NamedTuple):
    """What tells one line from another."""

    set_name: str
    name: str
    draw: int  # of the noise
    snr: float
    calibrated: bool
    effort: str


def analysed(case: Case, played: PlayedSample) -> DiffusionResult:
    """The noise depends on the sample's name and the draw alone."""
    seed = zlib.crc32(f"{case.set_name}/{case.name}/{case.draw}".encode())
    options = {"d0_um2_per_ms": played.truths.d0_um2_per_ms, "effort": case.effort}
    return result_at(played.repetition, case.snr, case.calibrated, seed, **options)


def _line(case: Case, played: PlayedSample) -> Line:
    started_s = time.process_time()
    result = analysed(case, played)
    cpu_s, whole = time.process_time() - started_s, result.model_dump(mode="json")
    return case._asdict() | {
        "truths": asdict(played.truths),
        "cpu_s": cpu_s,
        "d_inst": whole["d_inst"],
        "quantities": whole["quantities"],
        "quality": whole["quality"],
        "warnings": [notice.code for notice in result.notices if notice.level == "warning"],
    }


def lines_of(cases: list[Case], samples: dict[str, Sample], folder: Path, file: Path) -> list[Line]:
    """Those that the file lacks are made and added to it."""
    written = file.read_text("utf-8").splitlines() if file.is_file() else []
    known = {Case(*map(line.get, Case._fields)): line for line in map(json.loads, written)}
    missing = [case for case in cases if case not in known]
    for case in missing:
        played = PlayedSample.kept(samples[case.name], folder / case.set_name / case.name)
        if case is missing[0]:  # so that no time counts the loading of compiled code
            analysed(case._replace(effort="live"), played)
        known[case] = _line(case, played)
        with file.open("a", encoding="utf-8") as lines:
            print(json.dumps(known[case]), file=lines)
    return [known[case] for case in cases]


def _rms(values: object, axis: int | None = None) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def _curves(lines: list[Line]) -> np.ndarray:
    """(value, low, high; lines; bins), less the truth and over D0."""
    curves = np.array([[line["d_inst"][p] for line in lines] for p in ("value", "low", "high")])
    truths = [line["truths"] for line in lines]
    d0 = np.array([[each["d0_um2_per_ms"]] for each in truths])
    return (curves - [each["d_inst_um2_per_ms"] for each in truths]) / d0


def _show_curve(lines: list[Line], judged: bool) -> None:
    error, low, high = _curves(lines)
    each, held = _rms(error, axis=1), (low <= 0) & (high >= 0)
    show("D_inst: RMS error", _rms(error), "of D0", at_most=0.013 if judged else None)
    show("    mean over the samples", each.mean(), "of D0")
    show(f"    the worst sample, {lines[each.argmax()]['name']}", each.max(), "of D0")
    worst_bin = f"% (worst bin {held.mean(axis=0).min():.0%}, width {np.mean(high - low):.3f} D0)"
    show("    bins that hold the truth", 100 * held.mean(), worst_bin, **HELD if judged else {})
    gross = np.maximum(low, -high).max(axis=1) > GROSS_MISS
    show(f"    samples whose band misses by over {GROSS_MISS} D0", gross.sum())


def _estimate(line: Line, key: str) -> dict[str, float]:
    """Those of `value`, `low` and `high` that it has."""
    found = line["quantities"].get(key, {})
    return {part: found[part] for part in ("value", "low", "high") if found.get(part) is not None}


def _truth(line: Line, key: str) -> float:
    """Sealed cells keep their liquid for ever."""
    truth = line["truths"][TRUTH_OF[key]]
    return math.inf if truth is None else truth


def _holds(line: Line, key: str) -> bool:
    found = _estimate(line, key)
    return found.get("low", 0) <= _truth(line, key) <= found.get("high", math.inf)


def _show_quantity(lines: list[Line], key: str, judged: bool) -> None:
    stated = [line for line in lines if _estimate(line, key)]
    valued = [line for line in stated if "value" in _estimate(line, key)]
    rest = f"% (bounded {len(stated) - len(valued)}, withheld {len(lines) - len(stated)})"
    show(f"{key}: given with a value", 100 * len(valued) / len(lines), rest)
    if stated:
        held = 100 * np.mean([_holds(line, key) for line in stated])
        limits = HELD if judged and key != "cell_radius_um" else {}
        show("    intervals and bounds that hold the truth", held, "%", **limits)
    if not (valued := [line for line in valued if math.isfinite(_truth(line, key))]):
        return
    value, low, high = np.array([[*_estimate(line, key).values()] for line in valued]).T
    truth = np.array([_truth(line, key) for line in valued])
    if key == "slow_fraction":
        errors, unit = np.abs(value - truth), ""
        show("    RMS error", _rms(errors), at_most=0.02 if judged else None)
        show(
            "    mean error", np.mean(value - truth), f"(median width {np.median(high - low):.3f})"
        )
    else:
        errors, unit = np.maximum(value / truth, truth / value), "times"
        show("    median error", np.median(errors), f"times (high/low {np.median(high / low):.2f})")
    show(f"    the worst sample, {valued[errors.argmax()]['name']}", errors.max(), unit)


def _show_by_residence(lines: list[Line]) -> None:
    for least_ms, most_ms in ((5, 50), (50, 500), (500, 5000)):
        some = [line for line in lines if least_ms <= _truth(line, "residence_ms") < most_ms]
        if stated := [line for line in some if _estimate(line, "residence_ms")]:
            valued = sum("value" in _estimate(line, "residence_ms") for line in stated)
            label = f"{valued} given and {len(stated) - valued} bounded of {len(some)}"
            held = 100 * np.mean([_holds(line, "residence_ms") for line in stated])
            show(f"    {least_ms} to {most_ms} ms: {label}, held", held, "%")


def show_summary(lines: list[Line]) -> None:
    """The targets are those of random samples at SNR 200."""
    judged = lines[0]["snr"] == SNR and lines[0]["set_name"] != "cases"
    _show_curve(lines, judged)
    for key in TRUTH_OF:
        _show_quantity(lines, key, judged)
        if key == "residence_ms":
            _show_by_residence(lines)
    blamed = np.mean([bool(set(line["warnings"]) - ABOUT_THE_SAMPLE) for line in lines])
    show("With a warning that blames the bench", 100 * blamed, "%", at_most=5 if judged else None)
    for code, times in Counter(chain(*(set(line["warnings"]) for line in lines))).most_common():
        show(f"    with {code}", times)
    times_s, limit_s = [line["cpu_s"] for line in lines], 1 if lines[0]["effort"] == "live" else 3
    show("CPU time: median", np.median(times_s), f"s (most {max(times_s):.2f})", at_most=limit_s)


def show_each(line: Line) -> None:
    """The targets are those of the four yeast samples at SNR 200."""
    name, error = line["name"], _rms(_curves([line])[0])
    judged = line["snr"] == SNR and name.removeprefix("yeast-").isdigit()
    show(f"{name}: error of D_inst", error, f"of D0 {' '.join(line['warnings'])}")
    for key in TRUTH_OF:
        found, truth = _estimate(line, key), _truth(line, key)
        said = ", ".join(f"{part} {number:.3g}" for part, number in found.items()) or "withheld"
        label, value = f"    {key} {truth:.3g}: {said}", found.get("value", math.nan)
        if key == "slow_fraction":
            show(label, abs(value - truth), "off", at_most=0.02 if judged else None)
        else:
            limit = 30 if judged and key == "residence_ms" and truth >= 100 else None
            show(label, 100 * abs(value / truth - 1), "% off", at_most=limit)


def main() -> None:
    """Analyse what the lines lack, and score them."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lines", type=Path, help="by default, results.jsonl in the folder")
    parser.add_argument("--set", action="append", choices=SETS, help="cases and held-out")
    parser.add_argument("--count", type=int, help="only the first so many of a set")
    parser.add_argument("--match", default="", help="only the samples with this in their name")
    parser.add_argument("--snr", action="append", type=float, help="200 and 30 by default")
    parser.add_argument("--calibration", action="append", choices=("yes", "no"), help="both")
    parser.add_argument("--draws", type=int, default=1, help="of the noise, for each sample")
    parser.add_argument("--effort", choices=("final", "live"), default="final")
    parser.add_argument("--each", action="store_true", help="show every sample, as for cases")
    asked = parser.parse_args()
    file = asked.lines or asked.folder / "results.jsonl"
    for set_name in asked.set or ("cases", "held-out"):
        samples = samples_of(set_name)
        if not (names := [name for name in samples if asked.match in name][: asked.count]):
            skip(set_name, "no name matches" if samples else "../shared/cases is absent")
            continue
        for snr, calibration in product(asked.snr or (SNR, 30), asked.calibration or ("yes", "no")):
            way = snr, calibration == "yes", asked.effort
            cases = [Case(set_name, *one, *way) for one in product(names, range(asked.draws))]
            title = f"{set_name}, {len(cases)} results, SNR {snr:g}, calibration: {calibration}"
            print(f"\n{title}", flush=True)
            lines = lines_of(cases, samples, asked.folder, file)
            for line in lines if asked.each or set_name == "cases" else ():
                show_each(line)
            show_summary(lines)


if __name__ == "__main__":
    main()
