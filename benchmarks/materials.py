"""One minute on emulsions and porous solids, under the default, the right and the wrong models.

    python -m benchmarks.materials FOLDER [--count 50] [--wrong 15]

Pulses are real, and the analysis gets one calibrated repetition at SNR 200 and the water's D0.
FOLDER keeps the played samples and each result, so a run that was stopped goes on. After a change
to the analysis, delete its results.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np

from analysis.results import DiffusionResult
from benchmarks.figures import show
from benchmarks.living import SNRS, result_at
from benchmarks.material_samples import Material, emulsion, porous_solid
from benchmarks.scoring import Score

HELD_OUT_SEED = 2  # the priors were tried out on seed 1
MAKERS = {"emulsion": emulsion, "porous": porous_solid}
LARGEST_ERRORS = {"emulsion": 0.01, "porous": 0.02}


def _scored(material: Material, path: Path, model: str, seed: int, whole: bool) -> Score:
    """Without the `whole` result, a chosen model is not weighed against the others."""
    repetition, truth = material.played(path.with_suffix(".npz"))
    if not (kept := path.with_suffix(f".{model}.json")).is_file():
        options = {"d0_um2_per_ms": material.d0, "model": model, "derived": whole}
        result = result_at(repetition, SNRS[0], True, seed, **options)
        kept.write_text(result.model_dump_json(), "utf-8")
    result = DiffusionResult(**json.loads(kept.read_text("utf-8")))
    curve = result.d_inst
    parts = (np.array([curve.value, curve.low, curve.high]) - truth) / material.d0
    return Score(*parts[:, None], (result,))


def _show_quantity(key: str, materials: list[Material], score: Score, judged: bool) -> None:
    pairs = [
        (result.quantities[key], material.truths[key])
        for result, material in zip(score.results, materials, strict=True)
        if key in material.truths
    ]
    if not (stated := [(found, truth) for found, truth in pairs if not found.withheld]):
        return
    held = [(found.low or 0) <= truth <= (found.high or math.inf) for found, truth in stated]
    errors = [abs(found.value / truth - 1) for found, truth in stated if found.value] or [math.nan]
    valued = sum(found.value is not None for found, _ in stated)
    counts = f"{valued} given and {len(stated) - valued} bounded of {len(pairs)}"
    show(f"    {key}: {counts}, held", 100 * np.mean(held), "%", at_least=90 if judged else None)
    show("        median error", 100 * np.median(errors), f"% (worst {100 * max(errors):.0f})")


def _show(name: str, model: str, materials: list[Material], score: Score) -> None:
    default, right, worst = model == "any", model == name, np.sqrt(np.mean(score.error**2, 1).max())
    print(f"\n{name}, {len(materials)} samples, model {model}")
    limit = LARGEST_ERRORS[name] if right else None
    show("    RMS error", score.rms, f"of D0 (worst sample {worst:.3f})", at_most=limit)
    for words, held, least in (
        ("bins", score.covered, 90),
        ("first bins", score.covered[:, 0], 85),
    ):
        show(f"    {words} held", 100 * held.mean(), "%", at_least=least if default else None)
    show("    mean width of the band", score.width, "of D0")
    for key in dict.fromkeys(key for material in materials for key in material.truths):
        _show_quantity(key, materials, score, right and key in ("oil_fraction", "tortuosity"))
    weighed = [result for result in score.results if result.model_evidence]
    best = [max(one.model_evidence, key=one.model_evidence.get) == name for one in weighed]
    show(f"    of {len(weighed)} weighed, {name} has the most evidence in", sum(best))
    for code in ("model-beaten", "poor-fit", "model-would-narrow", "oil-or-pores"):
        if count := sum(result.has(code) for result in score.results):
            show(f"    with {code}", count)


def main() -> None:
    """Analyse what the folder lacks, and score it."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=50, help="of each material")
    parser.add_argument("--wrong", type=int, default=15, help="for which models are weighed")
    asked = parser.parse_args()
    for name, make in MAKERS.items():
        for model in dict.fromkeys(["any", name, "cells", *MAKERS]):
            count = asked.count if model in ("any", name) else min(asked.wrong, asked.count)
            materials = [make(HELD_OUT_SEED, index) for index in range(count)]
            scores = [
                _scored(one, asked.folder / f"{name}-{index:03}", model, index, index < asked.wrong)
                for index, one in enumerate(materials)
            ]
            if scores:
                _show(name, model, materials, Score.joined(scores))


if __name__ == "__main__":
    main()
