"""Studies of three samples against three, measured spinal cords, and a table of many runs.

A culture is one of the random living mixtures without packings. Its samples differ: 2 % of the
liquid (SD) moves between cells and the rest, and the temperature scatters by 0.2 °C. Pulses are
ideal, a sample's mean decay has an SNR of 400, D0 and T2 are given, and the effort is "live".
"""

import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import instrument
from analysis import AnalysisOptions, DiffusionResult, analyze_decay
from analysis.findings.evidence import Evidence
from analysis.findings.groups import LEVEL, Difference, group_differences, overall_p_value
from benchmarks.figures import median_seconds, show, skip
from benchmarks.measured import CORD_T2_MS, DATA
from benchmarks.measured import D0 as CORD_D0
from benchmarks.mixtures import D0, Mixture, Part, living_mixtures, train_heights_us
from benchmarks.parts import Job, run_parts
from benchmarks.pools import FreePool, PorePool

HEIGHTS_US = train_heights_us("interleaved-20")
SNR = 400
SCATTER = 0.02
SPEED_SCATTER = 0.005
Random = np.random.Generator


def cultures(count: int, seed: int) -> list[Mixture]:
    """Those with free solvent, which comes first, and with room for the cells' share to move."""
    every = living_mixtures(4 * count + 10, seed)
    first = ((one, one.parts[0]) for one in every)
    return [
        one for one, part in first if isinstance(part.pool, FreePool) and 0.2 < part.fraction < 0.8
    ][:count]


def with_more_cells(culture: Mixture, more: float) -> Mixture:
    """That much of all the liquid has moved from the solvent into the cells."""
    free, *cells = culture.parts
    gain = 1 + more / (1 - free.fraction)
    grown = (part._replace(fraction=gain * part.fraction) for part in cells)
    return replace(culture, parts=(free._replace(fraction=free.fraction - more), *grown))


def swollen(culture: Mixture, factor: float) -> Mixture:
    """Its cells are that much wider."""
    free, *cells = culture.parts
    wider = (
        part._replace(pool=replace(part.pool, radius_um=factor * part.pool.radius_um))
        for part in cells
    )
    return replace(culture, parts=(free, *wider))


def samples(
    culture: Mixture, count: int, random: Random, d0_error: float = 0, scatter: float = SCATTER
) -> list[DiffusionResult]:
    """Each is simulated and inverted by itself. All are given the culture's D0 and T2."""
    given = {"d0_um2_per_ms": culture.d0 * (1 + d0_error), "t2_ms": culture.t2_ms}
    options = AnalysisOptions(**given, effort="live", derived=False)
    results = []
    for _ in range(count):
        decay = with_more_cells(culture, random.normal(0, scatter)).decay(HEIGHTS_US)
        decay = decay ** random.normal(1, SPEED_SCATTER)  # near enough to a change of temperature
        noisy = random.normal(decay, decay[0] / SNR)
        results.append(analyze_decay(noisy, HEIGHTS_US, options, decay[0] / SNR))
    return results


def drawn_study(control: Sequence, treated: Sequence, random: Random, size: int = 3) -> Difference:
    """So many of each pool, or twice as many of the one."""
    first = random.permutation(len(control))
    second = first[size:] if treated is control else random.permutation(len(treated))
    groups = {"a": [control[i] for i in first[:size]], "b": [treated[i] for i in second[:size]]}
    return group_differences(groups)[0]


def no_effect(job: Job) -> None:
    """Four studies from each of 100 cultures, drawn from eight samples of it."""
    random, found = np.random.default_rng([job.seed, 1]), []
    for culture in cultures(job.count(100), job.seed):
        pool = samples(culture, 8, random)
        found += [drawn_study(pool, pool, random).differs for _ in range(4)]
    show(f"Of {len(found)} studies, an effect is found in", 100 * np.mean(found), "%", at_most=6)


def small_groups(job: Job) -> None:
    """Unequal groups of normal noise in eight correlated bins, with no floor on their scatter."""
    random = np.random.default_rng(job.seed)
    for few, many, scatter in ((2, 6, 1), (2, 6, 2), (3, 3, 1), (3, 12, 1)):
        found = []
        for _ in range(job.count(10_000)):
            rows = random.normal(size=(few + many, 1))
            rows = rows + 0.3 * random.normal(size=(few + many, 8)).cumsum(axis=1)
            rows[:few] *= scatter
            found.append(overall_p_value(Evidence("bins", rows, 0), few, paired=False))
        label = f"{few} samples that scatter {scatter} times as much as {many}: false effects"
        show(label, 100 * np.mean(np.array(found) < LEVEL), "%", at_most=6)


def coverage(job: Job) -> None:
    """Each of 45 cultures gains or loses 15 % of its liquid to the cells, or they swell by 30 %."""
    effects = {
        "more in cells": lambda culture: with_more_cells(culture, 0.15),
        "less in cells": lambda culture: with_more_cells(culture, -0.15),
        "swelling": lambda culture: swollen(culture, 1.3),
    }
    for d0_error in (0, 0.03):
        random, held = np.random.default_rng([job.seed, 2]), {name: [] for name in effects}
        for culture, name in zip(cultures(job.count(45), job.seed), itertools.cycle(effects)):
            both = {"a": culture, "b": effects[name](culture)}
            groups = {key: samples(one, 3, random, d0_error) for key, one in both.items()}
            curve = group_differences(groups)[0].d_inst
            true = both["b"].bin_means(curve.edges_us) - culture.bin_means(curve.edges_us)
            held[name].append((curve.low <= true) & (true <= curve.high))
        label, every = f"D0 {100 * d0_error:g} % off", np.concatenate([*held.values()])
        show(f"{label}: bins that hold the true difference", 100 * every.mean(), "%", at_least=90)
        show(f"{label}: in the worst bin", 100 * every.mean(axis=0).min(), "%")
        for name, rows in held.items():
            show(f"{label}: {name}", 100 * np.mean(rows), "%")


def power(job: Job) -> None:
    """30 % of the liquid is in spheres of 1 µm. 300 studies a step, from 30 samples a group."""
    cells = Part(0.3, PorePool(D0 / 2, 1.0))
    culture = Mixture("cells", (Part(0.7, FreePool(D0)), cells))
    random, count = np.random.default_rng([job.seed, 3]), max(job.count(30), 3)
    for scatter, steps in ((SCATTER, (0.04, 0.06, 0.08, 0.1)), (0.005, (0.01, 0.02, 0.03))):
        control, label = samples(culture, count, random, 0, scatter), f"Scatter {scatter:g}"
        for step in steps:
            treated = samples(with_more_cells(culture, step), count, random, 0, scatter)
            found = [drawn_study(control, treated, random).differs for _ in range(300)]
            show(f"{label}: {step:g} more trapped is found in", 100 * np.mean(found), "%")


def ouabain(job: Job) -> None:
    """Three spinal cords, with the drug from repetition 5 on. D0 and T2 are given, and no mark."""
    if not (folder := DATA / "ouabain").is_dir():
        skip("Ouabain", "../shared/data is absent")
        return
    given = {"d0_um2_per_ms": CORD_D0, "t2_ms": CORD_T2_MS, "gradient_t_per_m": 15.3, "quiet": True}
    for first, second in (("1-4", "7-9"), ("1-2", "3-4")):
        groups = {f"rep. {one}": f"{folder / 'cord*.csv'}@{one}" for one in (first, second)}
        print(*instrument.compare_groups(groups, paired=True, **given).summary, flush=True)
    for file in sorted(folder.glob("cord*.csv")):
        print(file.name, *instrument.time_course(file, **given).summary, flush=True)


def table(job: Job) -> None:
    """`tieta list --json` on a thousand copies of one run's small files, start-up included."""
    with tempfile.TemporaryDirectory() as name:
        with instrument.open_bench(emulate="yeast2") as bench:
            run = bench.measure("paper", Path(name, "one"), control=instrument.Control()).path
        bulky, top = shutil.ignore_patterns("*.html", "data.csv", "*.par"), Path(name, "all")
        for index in range(count := job.count(1000)):
            shutil.copytree(run, top / str(index), ignore=bulky)
        command = [sys.executable, "-m", "instrument", "list", str(top)]
        assert len(json.loads(subprocess.check_output([*command, "--json"]))["runs"]) == count
        for label, action in {
            "list_runs": lambda: instrument.list_runs(top),
            "tieta list": lambda: subprocess.check_output(command),
            "tieta list --json": lambda: subprocess.check_output([*command, "--json"]),
        }.items():
            show(f"{label}, {count} runs", median_seconds(action, 3), "s", at_most=2)


if __name__ == "__main__":
    parts = (no_effect, small_groups, coverage, power, ouabain, table)
    run_parts({part.__name__: part for part in parts}, __doc__)
