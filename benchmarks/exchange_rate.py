"""The exchange rate: on eleven measured spinal cords, and on emulated samples with real pulses.

Our estimator was chosen on the cords in `TUNED_ON`. The others were held out.
"""

import csv
from collections.abc import Iterable
from functools import cache
from itertools import groupby, pairwise

import numpy as np

import instrument
from analysis.exchange.arrhenius import activation_energy_kj_per_mol
from analysis.exchange.rate import exchange_of
from analysis.options import AnalysisOptions
from analysis.readouts import integrator_for, played_of
from analysis.results import Exchange, Interval
from benchmarks.figures import show, skip
from benchmarks.measured import DATA
from benchmarks.parts import Job, run_parts
from hardware_sim.direct import Repetition, play_protocol
from hardware_sim.samples import Sample, load_sample
from sequences.arrays import Floats
from sequences.protocol import Protocol, load_protocol

CORDS = DATA / "exchange"
TUNED_ON = ("ogd-02", "ogd-11", "ouabain-01", "ouabain-02", "temperature-03")
PUBLISHED_KJ_PER_MOL = {"temperature-03": 39.9, "temperature-05": 39.7, "temperature-11": 16.2}
Stretch = tuple[str, int, int]  # a cord, with a first and a last set
# Baselines are all sets before a cord's first treatment. Ouabain counts once the rate has fallen.
STEADY: dict[str, list[Stretch]] = {
    "baselines": [
        *((cord, 1, 4) for cord in ("ogd-02", "ogd-03", "ogd-11")),
        *((cord, 1, 4) for cord in ("ouabain-01", "ouabain-02", "ouabain-03")),
        *((cord, 1, 3) for cord in ("ouabain-13", "temperature-03", "temperature-05")),
    ],
    "ouabain": [
        ("ouabain-01", 7, 9), ("ouabain-02", 6, 9), ("ouabain-03", 6, 9), ("ouabain-13", 16, 19)
    ],
    "7 °C": [(cord, 4, 6) for cord in PUBLISHED_KJ_PER_MOL],
    "35 °C": [(cord, 10, 12) for cord in PUBLISHED_KJ_PER_MOL],
    "the noisy cord": [("ouabain-09", 1, 11), ("ouabain-09", 19, 22), ("ouabain-09", 26, 34)],
}  # fmt: skip
MOST_SCATTER = {"baselines": 0.9, "ouabain": 0.75}
LABS_NOISE = 0.006  # of a summed readout of dexsy-22, over its first point
RATES_PER_S = (5, 12, 30, 70, 140, 300)


@cache
def _published(cord: str) -> list[dict[str, str]]:
    with (CORDS / f"{cord}-published.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _published_rates(cord: str) -> Floats:
    return np.array([float(row["k_published"]) for row in _published(cord)])


@cache
def _found(cord: str, method: str = "modes") -> list[Exchange]:
    results = instrument.load(CORDS / f"{cord}.csv").analyze_each(method=method, quiet=True)
    return [result.exchange for result in results]


def _values(found: Iterable[Exchange]) -> Floats:
    return np.array([one.rate_per_s.value if one.rate_per_s else np.nan for one in found])


def _cords() -> list[str]:
    if not CORDS.is_dir():
        skip("Measured cords", "../shared/data is absent")
    return sorted(path.name.removesuffix("-published.csv") for path in CORDS.glob("*-published.*"))


def _energy(cord: str, rates: Floats) -> Interval:
    """Through the mean of each block of one temperature, as the paper has it."""
    celsius = [float(row["temperature_C"]) for row in _published(cord)]
    blocks = [list(own) for _, own in groupby(range(len(celsius)), celsius.__getitem__)]
    means = [np.nanmean(rates[own]) for own in blocks]
    return activation_energy_kj_per_mol([celsius[own[0]] for own in blocks], means)


def theirs(job: Job) -> None:
    """`--method paper` against the published rate of each set."""
    if not (cords := _cords()):
        return
    ratios = np.concatenate([_values(_found(c, "paper")) / _published_rates(c) for c in cords])
    within = 100 * np.mean(np.abs(ratios - 1) <= 0.01)
    show(f"Of {len(ratios)} published rates, within 1 %", within, "%", at_least=99)
    for cord, published in PUBLISHED_KJ_PER_MOL.items():
        off = 100 * abs(_energy(cord, _values(_found(cord, "paper"))).value / published - 1)
        show(f"{cord}: activation energy, off the published {published}", off, "%", at_most=3)


def _scatter(stretches: Iterable[Floats]) -> float:
    """The pooled SD of sets about their stretch's mean, in per cent of that."""
    known = [rates[np.isfinite(rates)] for rates in stretches]
    squares = sum(((rates / rates.mean() - 1) ** 2).sum() for rates in known)
    return 100 * np.sqrt(squares / sum(len(rates) - 1 for rates in known))


def _agree(first: Interval, second: Interval) -> bool:
    """Whether the difference lies within the two intervals, added in quadrature."""
    lower, higher = sorted([first, second], key=lambda one: one.value)
    return higher.value - lower.value <= np.hypot(
        lower.high - lower.value, higher.value - higher.low
    )


def ours(job: Job) -> None:
    """Our estimator on steady stretches of the same sets, against the published rates."""
    if not (cords := _cords()):
        return
    every_pair = []
    for name, stretches in STEADY.items():
        held_out = [one for one in stretches if one[0] not in TUNED_ON]
        for label, chosen in ((name, stretches), (f"{name}, held out", held_out)):
            if label != name and (name not in MOST_SCATTER):
                continue
            found = [_found(cord)[first - 1 : last] for cord, first, last in chosen]
            mine = list(map(_values, found))
            published = [_published_rates(cord)[first - 1 : last] for cord, first, last in chosen]
            bounds = {"at_least": 0.9, "at_most": 1.1} if name == "baselines" else {}
            ratio = np.nanmean(np.concatenate(mine)) / np.concatenate(published).mean()
            given = f"{np.isfinite(np.concatenate(mine)).sum()} of {sum(map(len, mine))}"
            show(f"{label}: mean of {given} sets, over theirs", ratio, **bounds)
            scatters = _scatter(mine), _scatter(published)
            words = "{}: scatter over theirs ({:.1f} and {:.1f} %)".format(label, *scatters)
            show(words, np.divide(*scatters), at_most=MOST_SCATTER.get(name))
            pairs = [
                _agree(first.rate_per_s, second.rate_per_s)
                for own in found
                for first, second in pairwise(own)
                if first.rate_per_s and second.rate_per_s
            ]
            show(f"{label}: of {len(pairs)} neighbours, agree", 100 * np.mean(pairs), "%")
            every_pair += pairs if label == name else []
    show(f"All {len(every_pair)} neighbours: agree", 100 * np.mean(every_pair), "%", at_least=90)
    everything = [one for cord in cords for one in _found(cord)]
    show(f"Of all {len(everything)} sets, without a rate", np.isnan(_values(everything)).sum())
    show("Said to have changed meanwhile", sum(not one.steady for one in everything))
    for cord, published in PUBLISHED_KJ_PER_MOL.items():
        energy = _energy(cord, _values(_found(cord)))
        remark = f"kJ/mol ({energy.low:.0f} to {energy.high:.0f}; theirs is {published})"
        show(f"{cord}: activation energy", energy.value, remark)


def findings(job: Job) -> None:
    """Ouabain's effect in four cords, none between two halves of their baselines, and a course."""
    if not _cords():
        return

    def members(stretches: Iterable[Stretch]) -> list[str]:
        return [f"{CORDS / cord}.csv@{first}-{last}" for cord, first, last in stretches]

    treated = [cord for cord, _, _ in STEADY["ouabain"]]
    studies = {
        "ouabain": ([(cord, 1, 3) for cord in treated], STEADY["ouabain"]),
        "set 3": ([(cord, 1, 2) for cord in treated], [(cord, 3, 3) for cord in treated]),
    }
    for name, (before, after) in studies.items():
        groups = {"baseline": members(before), name: members(after)}
        print(*instrument.compare_groups(groups, paired=True, quiet=True).summary, flush=True)
    conditions = [row["condition"] for row in _published("ouabain-13")]
    marks = {n: new for n, (old, new) in enumerate(pairwise(conditions), 2) if new != old}
    course = instrument.time_course(CORDS / "ouabain-13.csv", marks=marks, quiet=True)
    print(*course.summary, sep="\n", flush=True)


def _with_noise(protocol: Protocol, played: Repetition, noise_uv: float) -> Repetition:
    """`noise_uv` is that of one point of one echo in one scan."""
    rows = protocol.layout[0]
    return Repetition(
        played.windows,
        played.noise_uv * noise_uv / (played.noise_uv[rows.echoes.start] * rows.step.scans**0.5),
    )


def _labs_noise_uv(sample: Sample) -> float:
    """The noise at which `dexsy-22` on this sample is as noisy as the lab's sets."""
    protocol = load_protocol("dexsy-22")
    played = _with_noise(protocol, _played("dexsy-22", sample), 1.0)
    rows = next(rows for rows in protocol.layout if not rows.step.discard)
    readout = played.windows[rows.readout]
    noise = np.sqrt(readout.shape[1] * np.sum(played.noise_uv[rows.readout] ** 2))
    return LABS_NOISE * abs(readout.real.sum()) / noise


@cache
def _played(preset: str, sample: Sample) -> Repetition:
    return play_protocol(load_protocol(preset), sample)


def _emulated(
    preset: str,
    sample: Sample,
    count: int,
    seed: int,
    method: str = "modes",
    noise_of: Sample | None = None,
) -> list[Exchange]:
    """The analysis is told nothing of the sample. It finds the noise from the raw echoes."""
    protocol, random = load_protocol(preset), np.random.default_rng(seed)
    played = _with_noise(protocol, _played(preset, sample), _labs_noise_uv(noise_of or sample))
    steps, options, found = played_of(protocol), AnalysisOptions(method=method), []
    for _ in range(count):
        integrator = integrator_for(protocol)
        integrator.add(played.noisy(random))
        summed = integrator.result()
        found.append(exchange_of(summed.amplitudes, summed.noise_sd, steps, options)[0])
    return found


def _cells(*pools: tuple[float, float | None], radius_um: float = 0.6) -> Sample:
    """Pools of cells, each with its share and residence time. All liquid has one T1 and one T2."""
    liquid = {"d0_um2_per_ms": 2.15, "t1_ms": 750.0, "t2_ms": 160.0}
    others = [
        liquid | {"fraction": share, "residence_ms": stay_ms, "pores": {"radius_um": radius_um}}
        for share, stay_ms in pools
    ]
    return Sample(name="cells", other_pools=others, **liquid)


# Rates of about 320 and 30 /s beside sealed liquid, so that the mid points fall as a cord's do.
CORD = _cells((0.055, 3.3), (0.04, 35.0), (0.105, None))


def two_sites(job: Job) -> None:
    """Cells with 20 to 65 % of the liquid, without contrast in T1 or T2, at the lab's noise."""
    for preset in ("dexsy-22", "exchange"):
        held, errors = [], []
        for index, rate_per_s in enumerate(RATES_PER_S):
            inside = (0.45, 0.2, 0.65)[index % 3]
            sample = _cells((inside, 1000 / rate_per_s / (1 - inside)))
            found = _emulated(preset, sample, job.count(40), job.seed + index)
            rates = [one.rate_per_s for one in found if one.rate_per_s]
            own = [one.low <= rate_per_s <= one.high for one in rates]
            held += own + [False] * (len(found) - len(rates))
            errors.append(100 * (np.nanmean(_values(found)) / rate_per_s - 1))
            label = f"{preset}, {rate_per_s} /s ({sum(own)} of {len(found)} held): mean error"
            show(label, errors[-1], "%", at_least=-10, at_most=10)
        show(f"{preset}: intervals that hold", 100 * np.mean(held), "%", at_least=90)


def no_exchange(job: Job) -> None:
    """Pure liquids and sealed pores, at the noise of the emulated cord."""
    samples = {name: load_sample(name) for name in ("water", "octanol")}
    samples |= {f"sealed, {um} µm": _cells((0.45, None), radius_um=um) for um in (0.6, 1.5, 4.0)}
    for preset in ("dexsy-22", "exchange"):
        for name, sample in samples.items():
            found = _emulated(preset, sample, job.count(20), job.seed, noise_of=CORD)
            given = np.isfinite(_values(found)).sum()
            show(f"{preset}, {name}: of {len(found)}, given a rate", given, at_most=0)


def presets(job: Job) -> None:
    """An emulated cord at the lab's noise: `exchange` against `dexsy-22` with their estimator."""
    scatters = {}
    for preset, method in (("dexsy-22", "paper"), ("dexsy-22", "modes"), ("exchange", "modes")):
        found = _emulated(preset, CORD, job.count(200), job.seed, method)
        rates, label = _values(found), f"{preset}, {'theirs' if method == 'paper' else 'ours'}"
        scatters[preset, method] = _scatter([rates])
        show(f"{label}: mean of {np.isfinite(rates).sum()}", np.nanmean(rates), "per s")
        show(f"{label}: scatter", scatters[preset, method], "%")
        show(f"{label}: said to have changed", sum(not one.steady for one in found))
    ratio = scatters["exchange", "modes"] / scatters["dexsy-22", "paper"]
    show("Scatter of exchange, over that of dexsy-22 with theirs", ratio, at_most=1)
    durations_s = [load_protocol(name).duration_s for name in ("exchange", "dexsy-22")]
    show("Its time, over that of dexsy-22", np.divide(*durations_s))


if __name__ == "__main__":
    parts = (theirs, ours, findings, two_sites, no_exchange, presets)
    run_parts({part.__name__: part for part in parts}, __doc__)
