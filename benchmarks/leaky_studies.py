"""Do three samples against three, and a time course, name what changed in leaky yeast?

    python -m benchmarks.leaky_studies FOLDER [CONDITION ...]

Each sample is `leaky-yeast` with its own share of cells (SD 0.02), residence time (SD 15 %), radius
(3 %) and temperature (0.2 °C). It has one uncalibrated cycle at SNR 200, and the culture's D0 is
given. Each is inverted once and kept in FOLDER, and the studies are drawn from those pools, so
they share samples. After a change to the analysis, delete the files that end in .result.
"""

import argparse
import zlib
from collections import Counter
from pathlib import Path

import numpy as np

from analysis.findings.causes import CURVE
from analysis.findings.groups import Difference
from analysis.results import DiffusionResult
from benchmarks.figures import show
from benchmarks.findings import SCATTER, SPEED_SCATTER, drawn_study
from benchmarks.leaky_samples import SNR, PlayedSample
from benchmarks.living import result_at
from hardware_sim.samples import Sample, load_sample

YEAST = load_sample("leaky-yeast")
STUDIES, CONTROLS, TREATED = 1000, 24, 12
RESIDENCE_SCATTER, RADIUS_SCATTER = 0.15, 0.03
# What each condition multiplies: the share of cells, the residence time and the radius.
CONDITIONS = {
    "control": (None, (1, 1, 1)),
    "100-ms": ("residence_ms", (1, 0.2, 1)),
    "35-percent": ("slow_fraction", (35 / 45, 1, 1)),
    "radius-less-25": ("cell_radius_um", (1, 1, 0.75)),
    "radius-less-35": ("cell_radius_um", (1, 1, 0.65)),
}


def _seed(condition: str, index: int) -> int:
    return zlib.crc32(f"{condition}/{index}".encode())


def sample_of(condition: str, index: int) -> Sample:
    """One preparation."""
    random, (cells,) = np.random.default_rng([_seed(condition, index), 1]), YEAST.other_pools
    share, stay, size = CONDITIONS[condition][1]
    speed = random.normal(1, SPEED_SCATTER)
    cells = cells.changed(
        fraction=random.normal(share * cells.fraction, SCATTER),
        residence_ms=stay * cells.residence_ms * random.lognormal(0, RESIDENCE_SCATTER),
        pores={"radius_um": size * cells.pores.radius_um * random.lognormal(0, RADIUS_SCATTER)},
        d0_um2_per_ms=speed * cells.d0_um2_per_ms,
    )
    return YEAST.changed(d0_um2_per_ms=speed * YEAST.d0_um2_per_ms, other_pools=[cells])


def pool_of(condition: str, folder: Path) -> list[DiffusionResult]:
    """The result of each preparation."""
    count = CONTROLS if condition == "control" else TREATED
    paths = [folder / condition / f"{index:03}.result" for index in range(count)]
    for index, path in enumerate(paths):
        if not path.is_file():
            played = PlayedSample.kept(sample_of(condition, index), path.with_suffix(""))
            given, seed = {"d0_um2_per_ms": YEAST.d0_um2_per_ms}, _seed(condition, index)
            result = result_at(played.repetition, SNR, False, seed, **given)
            path.write_text(result.model_dump_json(), "utf-8")
    return [DiffusionResult.model_validate_json(path.read_bytes()) for path in paths]


def show_studies(found: list[Difference], cause: str | None) -> None:
    """A change of the share or the size changes D_inst too; one of the residence time does not."""
    differing = 100 * np.mean([one.differs for one in found])
    show("    a difference is found in", differing, "%", at_most=None if cause else 6)
    if cause:
        true = {cause} if cause == "residence_ms" else {cause, CURVE}
        right = [cause in one.what_changed and true >= {*one.what_changed} for one in found]
        least = None if cause == "cell_radius_um" else 80
        show(
            "    the right cause, and nothing false, in", 100 * np.mean(right), "%", at_least=least
        )
    named = Counter(key for one in found for key in one.what_changed)
    for key, tested in Counter(key for one in found for key in one.p_values).items():
        tested_in = f"% (tested in {tested / len(found):.0%})"
        show(f"        {key} is named in", 100 * named[key] / len(found), tested_in)


def main() -> None:
    """Set each condition against the controls."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("conditions", nargs="*", help=f"any of {', '.join(CONDITIONS)}")
    parser.add_argument("--samples", type=int, default=3, help="in each group")
    asked = parser.parse_args()
    control, random = pool_of("control", asked.folder), np.random.default_rng(1)
    for condition in asked.conditions or CONDITIONS:
        treated = control if condition == "control" else pool_of(condition, asked.folder)
        print(f"{condition}: {STUDIES} studies from {len(treated)} samples", flush=True)
        found = [drawn_study(control, treated, random, asked.samples) for _ in range(STUDIES)]
        show_studies(found, CONDITIONS[condition][0])


if __name__ == "__main__":
    main()
