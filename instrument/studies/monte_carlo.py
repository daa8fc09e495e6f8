"""The Monte Carlo validation: known D_inst(t) from random walks, inverted by both methods."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from analysis.results import Method
from instrument.bench.emulator import Free, Geometry, PackedSpheres
from instrument.plots.style import COLOURS, D_INST_LABEL, MARKERS, new_figure, style_axes
from instrument.report.words import Table
from instrument.studies.study import Comparison, Inputs, Outcome, Study, rms, seed_for
from instrument.studies.walk_trials import (
    D0_UM2_PER_MS,
    EDGES_US,
    HEIGHTS_US,
    SNR,
    WALKERS_PER_BATCH,
    MeanWalk,
    Trial,
    invert_copies,
    walk_in_batches,
)
from sequences.timing import b_values_ms_per_um2

REPLICATIONS, QUICK_REPLICATIONS = 100, 4
_BATCHES, _QUICK_BATCHES = 20, 1
_TOLERANCE = 0.1  # of D0
_WALK_ERRORS = 5

# Maxwell's formula gives these packings the paper's three D∞: 0.9, 1.45 and 1.48 µm²/ms.
GEOMETRIES: dict[str, Geometry] = {
    "free": Free(),
    "tight": PackedSpheres(radius_um=1.2, volume_fraction=0.6, permeability_um_per_ms=0.3),
    "leaky": PackedSpheres(radius_um=1, volume_fraction=0.5, permeability_um_per_ms=1.5),
    "wide": PackedSpheres(radius_um=2, volume_fraction=0.5, permeability_um_per_ms=0.83),
}
_COLOURS = dict(zip(GEOMETRIES, (COLOURS[-1], *COLOURS), strict=False))


@dataclass(frozen=True)
class Route:
    """Where the decays come from, and the method that inverts them."""

    label: str
    method: Method
    from_kernel: bool = False


ROUTES = {
    "paper-on-kernel": Route("“paper” on kernel decays", "paper", from_kernel=True),
    "paper": Route("“paper” on walker decays", "paper"),
    "modes": Route("“modes” on walker decays", "modes"),
}
Trials = Mapping[str, Mapping[str, Trial]]  # by route, then by geometry


def _evaluate(inputs: Inputs) -> Outcome:
    replications = QUICK_REPLICATIONS if inputs.quick else REPLICATIONS
    batches = _QUICK_BATCHES if inputs.quick else _BATCHES
    stages, stage_count = itertools.count(), len(GEOMETRIES) * (1 + len(ROUTES))

    def next_stage(activity: str) -> Callable[[float], None]:
        done = next(stages)
        return lambda fraction: inputs.advance(activity, (done + fraction) / stage_count)

    walks: dict[str, MeanWalk] = {}
    trials: dict[str, dict[str, Trial]] = {key: {} for key in ROUTES}
    for name, geometry in GEOMETRIES.items():
        seed = seed_for(inputs.seed, f"{name} walk")
        walk = walks[name] = walk_in_batches(geometry, batches, seed, next_stage(f"{name}, walk"))
        # Free diffusion has an exact truth, which the walk's own noise could put above D0.
        truth = (
            np.full(len(EDGES_US) - 1, D0_UM2_PER_MS) if name == "free" else walk.d_inst(EDGES_US)
        )
        random = np.random.default_rng(seed_for(inputs.seed, f"{name} noise"))
        noise = random.normal(0, 1 / SNR, (replications, len(HEIGHTS_US)))
        for key, route in ROUTES.items():
            decays = noise + (walk.kernel_signal if route.from_kernel else walk.signal)
            advance = next_stage(f"{name}, {route.method}")
            trials[key][name] = invert_copies(decays, route.method, truth, advance)
    return Outcome(
        f"{batches * WALKERS_PER_BATCH:,} walkers with D0 = {D0_UM2_PER_MS} µm²/ms cross the "
        "paper's 20 echoes, free and in three packings of permeable spheres. The packings are "
        "ours, chosen for the paper's three D∞. Walker decays come from the walkers' phases. "
        "Kernel decays come from their displacement through the paper's kernel, as in its own "
        f"test. Each is inverted {replications} times at SNR {SNR}, with D0 given and the same "
        "noise for the methods “paper” and “modes”. The authors picked λ by hand and started "
        "from the true D∞; here λ is automatic and D∞ unknown.",
        judge(walks, trials),
        _figure(walks, trials),
        _data(walks, trials),
        _table(walks, trials),
        tuple(
            f"{ROUTES[key].label}, {name}: {trial.refused} replications were refused and left out."
            for key, route_trials in trials.items()
            for name, trial in route_trials.items()
            if trial.refused
        ),
    )


def judge(walks: Mapping[str, MeanWalk], trials: Trials) -> list[Comparison]:
    scatter = {key: max(rms(one.sd) for one in trials[key].values()) for key in ROUTES}
    error = {key: _mean_error(trials[key]) for key in ROUTES}
    coverage = {
        key: np.mean([one.covered.mean() for one in trials[key].values()]) for key in ROUTES
    }
    return [
        _judge_kernel(walks),
        *(_judge_bias(key, trials[key]) for key in ROUTES),
        Comparison(
            "scatter",
            "Scatter from noise",
            f"In the worst geometry a bin's SD is {scatter['paper'] / D0_UM2_PER_MS:.1%} of D0 for "
            f"“paper” and {scatter['modes'] / D0_UM2_PER_MS:.1%} for “modes” (RMS over bins).",
            "The inversion is robust to noise.",
            f"It is at most {_TOLERANCE:.0%} of D0 for “paper” on walker decays.",
            scatter["paper"] <= _TOLERANCE * D0_UM2_PER_MS,
        ),
        Comparison(
            "methods",
            "Both methods on walker decays",
            f"The RMS error is {error['paper']:.3f} of D0 for “paper” and {error['modes']:.3f} "
            f"for “modes”. Their 95% bands hold the truth in {coverage['paper']:.0%} and "
            f"{coverage['modes']:.0%} of bins.",
        ),
    ]


def _mean_error(trials: Mapping[str, Trial]) -> float:
    return float(np.mean([trial.relative_error for trial in trials.values()]))


def _judge_kernel(walks: Mapping[str, MeanWalk]) -> Comparison:
    gaps = {name: np.abs(walk.kernel_signal - walk.signal) for name, walk in walks.items()}
    worst = max(gaps, key=lambda name: gaps[name].max())
    walk, echo = walks[worst], int(gaps[worst].argmax())
    limit = _WALK_ERRORS * walk.signal_standard_error.max()
    return Comparison(
        "independent-intervals",
        "Independent echo intervals",
        f"The largest gap is at echo {echo + 1} ({worst}): the kernel gives "
        f"{walk.kernel_signal[echo]:.3f} and the walkers {walk.signal[echo]:.3f}.",
        "Each interval between echoes acts as a spin echo of its own.",
        f"That gap is within {_WALK_ERRORS} times the walk's largest standard error: {limit:.3f}.",
        bool(gaps[worst][echo] <= limit),
    )


def _judge_bias(key: str, trials: Mapping[str, Trial]) -> Comparison:
    """The first bin is left out: there the paper itself sees over-regularisation."""
    bias = {name: (one.mean - one.truth)[1:] / D0_UM2_PER_MS for name, one in trials.items()}
    worst = max(bias, key=lambda name: np.abs(bias[name]).max())
    index = int(np.abs(bias[worst]).argmax())
    largest = float(bias[worst][index])
    return Comparison(
        f"bias-{key}",
        f"Bias of {ROUTES[key].label}",
        f"At worst {abs(largest):.1%} of D0 too {'high' if largest > 0 else 'low'} ({worst}, "
        f"{EDGES_US[index + 1]:g} to {EDGES_US[index + 2]:g} µs).",
        "D_inst is recovered with no systematic error but over-regularisation.",
        f"After the first bin, every mean is within {_TOLERANCE:.0%} of D0 of the truth.",
        abs(largest) <= _TOLERANCE,
    )


def _describe(geometry: Geometry) -> str:
    if not isinstance(geometry, PackedSpheres):
        return "no walls"
    return (
        f"R = {geometry.radius_um:g} µm, {geometry.volume_fraction:.0%} full, "
        f"κ = {geometry.permeability_um_per_ms:g} µm/ms"
    )


def _table(walks: Mapping[str, MeanWalk], trials: Trials) -> Table:
    headers = ["Geometry", "D∞ (µm²/ms)", *(f"RMS error / D0, {r.label}" for r in ROUTES.values())]
    rows = [
        [f"{name}: {_describe(GEOMETRIES[name])}", f"{walk.d_infinity:.2f}"]
        + [f"{trials[key][name].relative_error:.3f}" for key in ROUTES]
        for name, walk in walks.items()
    ]
    return headers, [*rows, ["mean", "", *(f"{_mean_error(trials[key]):.3f}" for key in ROUTES)]]


def _data(walks: Mapping[str, MeanWalk], trials: Trials) -> dict[str, Any]:
    def summary(trial: Trial) -> dict[str, Any]:
        return {
            "mean_um2_per_ms": trial.mean,
            "sd_um2_per_ms": trial.sd,
            "rms_error_over_d0": trial.relative_error,
            "coverage": float(trial.covered.mean()),
            "replications": len(trial.values),
        }

    geometries = {
        name: {
            "geometry": GEOMETRIES[name],
            "d_infinity_um2_per_ms": walk.d_infinity,
            "true_d_inst_um2_per_ms": trials["modes"][name].truth,
            "walker_decay": walk.signal,
            "kernel_decay": walk.kernel_signal,
            "inversions": {key: summary(trials[key][name]) for key in ROUTES},
        }
        for name, walk in walks.items()
    }
    return {"edges_us": EDGES_US, "geometries": geometries}


def _figure(walks: Mapping[str, MeanWalk], trials: Trials) -> Figure:
    figure = new_figure(11, 7, simulated=True)
    rows = figure.add_gridspec(2)
    msd_axes, decay_axes = figure.add_subfigure(rows[0]).subplots(1, 2)
    style_axes(msd_axes, "Time (µs)", "MSD (µm²)", "Displacement along the gradient")
    style_axes(decay_axes, "b (ms/µm²)", "Signal / $I_0$", "Decays before noise")
    b_values = b_values_ms_per_um2(HEIGHTS_US)
    for (name, walk), marker in zip(walks.items(), MARKERS, strict=False):
        colour, early = _COLOURS[name], walk.time_us <= EDGES_US[-1]
        label = f"{name}: {_describe(GEOMETRIES[name])}"
        msd_axes.plot(walk.time_us[early], walk.msd_um2[early], color=colour, label=label)
        decay_axes.plot(b_values, walk.signal, marker, color=colour, ms=4)
        decay_axes.plot(b_values, walk.kernel_signal, "--", color=colour, linewidth=1)
    msd_axes.legend(frameon=False, fontsize=9)
    decay_axes.legend(decay_axes.lines[:2], ["walker decay", "kernel decay"], frameon=False)

    centres_us = (EDGES_US[:-1] + EDGES_US[1:]) / 2
    panels = figure.add_subfigure(rows[1]).subplots(1, len(ROUTES), sharey=True)
    for axes, (key, route) in zip(panels, ROUTES.items(), strict=True):
        style_axes(axes, "Time (µs)", D_INST_LABEL, f"Method {route.label}").label_outer()
        for index, (name, trial) in enumerate(trials[key].items()):
            colour, nudge_us = _COLOURS[name], 6 * (index - 1.5)
            axes.plot(centres_us, trial.truth, color=colour, linewidth=1, label="truth")
            look = {"fmt": MARKERS[index], "color": colour, "ms": 4, "elinewidth": 0.8}
            axes.errorbar(centres_us + nudge_us, trial.mean, trial.sd, **look)
        axes.set(xlim=(0, EDGES_US[-1]), ylim=(0, 2.5))
    handles = [panels[0].lines[0], panels[0].containers[0]]
    panels[0].legend(handles, ["truth", "mean ± 1 SD"], frameon=False, loc="lower left")
    return figure


STUDY = Study(
    "monte-carlo", "Monte Carlo validation", (), _evaluate, own_work=600, quick_own_work=40
)
