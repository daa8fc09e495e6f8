"""What a reader must know before trusting a curve, in words."""

import numpy as np

from analysis.calibration import Calibration
from analysis.decay import FEW_ECHOES, MeanDecay, echo_words
from analysis.decay_check import Exponential
from analysis.inversion.goodness_of_fit import Goodness
from analysis.inversion.solution import Solution
from analysis.model_choice import ModelChoice, material_of
from analysis.results import Method, Sensitivity
from sequences.arrays import Floats
from sequences.errors import Naming
from sequences.notices import Notice, note, warning

UNCALIBRATED = warning(
    "uncalibrated",
    "Uncalibrated: no A_p(n) was applied, so what the pulses lose is read as diffusion, "
    "and the bands do not allow for it.",
    "Calibrate on a pure liquid, before or after the sample.",
)
UNKNOWN_T2 = note(
    "t2-assumed",
    "The sample's T2 was not given, so it was taken to be the calibrant's. The bands allow for a "
    "T2 down to about 40 ms.",
    "Give T2 to narrow them.",
)
SPIN_ECHOES_WITHOUT_T2 = warning(
    "t2-missing",
    "The sample's T2 was not given, so what relaxation takes is read as diffusion or as leaking "
    "pores.",
    "Give T2 if it is below about 200 ms.",
)
_FASTER_CALIBRANT = 10.0
_LOW_SNR = 10.0
_WIDE_BAND = 0.5  # of D0
_NOTABLE_FALL = 0.1  # of D0
_UNSEEN_FALL = 0.75  # the share of the whole fall that comes before the train can see it
_NEAR_D0, _SOME_LIQUID = 0.8, 0.05


def first_echo_snr(goodness: Goodness) -> float:
    """The fitted point of least b, over its noise."""
    decay = goodness.decay
    return float((goodness.fit.signal / decay.corrected_sd(goodness.noise_sd))[decay.comparable[0]])


def about_echoes(rows: Floats, start: Exponential, goodness: Goodness) -> list[Notice]:
    """Gaps, weak signal and unsuitable trains."""
    decay, notices = goodness.decay, []
    if (gaps := np.flatnonzero(~np.isfinite(rows).all(axis=0))).size:
        text = f"Values that are NaN or infinite were left out, at {echo_words(gaps)}."
        notices.append(warning("gaps", text))
    if len(decay.used) < FEW_ECHOES:
        text = f"With only {len(decay.used)} echoes, few features of D_inst(t) can show."
        notices.append(warning("few-echoes", text))
    if first_echo_snr(goodness) < _LOW_SNR:
        scatter = "the scatter about the fit" if goodness.poor else "the noise"
        text = f"The signal is less than {_LOW_SNR:g} times {scatter}."
        notices.append(warning("weak-signal", text, "" if goodness.poor else "Use more scans."))
    if not start.falls:
        text = "The echoes do not decay measurably, so D_inst has only an upper limit."
        notices.append(warning("no-decay", text))
    if np.ptp(decay.heights_us) == 0 and decay.played.is_train:
        text = (
            "All heights are equal, as in a CPMG: the train sees one time scale, "
            "and other pathways add to every echo."
        )
        notices.append(warning("equal-heights", text))
    return notices


def about_negative_points(decay: MeanDecay, goodness: Goodness) -> list[Notice]:
    """A warning, unless noise explains them."""
    if not (places := np.flatnonzero(decay.measured < 0)).size:
        return []
    depths = -(decay.measured / (goodness.noise_sd * decay.relative_noise))[places]
    text, remedy = (
        f"The signal is negative at {decay.words(places)}",
        "Check the phase and the baseline.",
    )
    if depths.max() > 4 or depths.sum() > 0.8 * len(depths) + 3.5 * np.sqrt(len(depths)):
        return [warning("negative-signal", f"{text}, by more than noise explains.", remedy)]
    if goodness.poor:  # the misfit may have been taken for noise
        return [warning("negative-signal", f"{text}.", remedy)]
    return [note("sunk-in-noise", f"{text}, where it has sunk into the noise.")]


def about_calibration(calibration: Calibration | None, start: Exponential) -> list[Notice]:
    """A warning if the calibrants are too unlike the sample."""
    if calibration is None:
        return []
    slowest = min(liquid.d0_um2_per_ms for liquid in calibration.liquids)
    if slowest < _FASTER_CALIBRANT * start.d_um2_per_ms:
        return []
    text = (
        f"The calibrant diffuses over {_FASTER_CALIBRANT:g} times as fast as this sample, so the "
        "bands may miss."
    )
    return [warning("calibrant-too-fast", text, "Calibrate on a slow liquid such as octanol.")]


def about_method(
    method: Method, regularisation: float | None, decay: MeanDecay, solution: Solution
) -> list[Notice]:
    """Notices of what the chosen method left out or cannot do."""
    notices = list(solution.notices)
    if method == "modes" and regularisation is not None:
        notices.append(warning("lambda-unused", "λ was not used: only the paper's method has one."))
    if len(solution.fitted) < len(decay.used):
        last = decay.used[len(solution.fitted) - 1] + 1
        text = f"Echoes after number {last} were left out: they are at the noise floor."
        notices.append(note("echoes-left-out", text))
    if method == "paper" and solution.verdict != "undecided":
        text = (
            "The paper's method takes echo intervals as independent and the sample as one pool, "
            "which biases D_inst of cells and tissue by more than these bands show."
        )
        notices.append(warning("paper-method", text, "Use the default method for results."))
    return notices


def about_band(
    solution: Solution, low: list[float], high: list[float], d0: float | None
) -> list[Notice]:
    """A warning if the data say too little for the value to be taken alone."""
    width = np.subtract(high, low).max() / max(float(np.median(solution.d0_draws)), 1e-300)
    if solution.pools is None or width < _WIDE_BAND:
        return []
    text = (
        f"The band is up to {width:.0%} of D0 wide. There the value is mostly what is usual for "
        "the model, and an unusual sample can lie outside the band."
    )
    remedy = "More scans narrow it, and so does giving D0." if d0 is None else "Use more scans."
    return [warning("wide-band", text, remedy)]


def about_curve(
    solution: Solution, d0: float | None, seen: Sensitivity, edges_us: Floats, model: ModelChoice
) -> list[Notice]:
    """Notices of what the curve leaves undecided, and where it is extrapolated."""
    notices, material = [], solution.pools.material if solution.pools else None
    span = f"{seen.from_us:.0f} to {seen.to_us:.0f} µs"
    times_ms = np.array([seen.from_us / 4, seen.to_us]) / 1000
    early, late = solution.weights @ solution.basis.d_inst(times_ms)
    if solution.verdict == "undecided":
        notices.append(note("undecided", "The data cannot tell restricted from free diffusion."))
    elif solution.verdict == "mixture" and material != "emulsion":
        text = (
            "Part of the liquid moves more slowly than the rest. The data cannot tell whether it "
            "is held in small pores or is a slower liquid."
        )
        notices.append(note("mixture", text))
    fell_unseen = d0 and d0 - early > max(_UNSEEN_FALL * (d0 - late), _NOTABLE_FALL * d0)
    if fell_unseen and material_of(model) == "porous":
        text = (
            f"D_inst is already down to {early:.3g} µm²/ms before the times that the steps see "
            f"({span}), so the pores are finer than they resolve. The tortuosity rests on the "
            f"given D0 of {d0:g}."
        )
        notices.append(note("pores-too-fine", text))
    elif fell_unseen and not _solvent_is_plausible(solution):
        text = (
            f"D_inst is already down to {early:.3g} µm²/ms before the times that the train sees "
            f"({span}), and no liquid moves like the solvent. Either the given D0 of {d0:g} is too "
            "high, or all the liquid is slowed, or the structure is finer than the train resolves."
        )
        remedy = Naming("Check D0 and the gradient. For a porous solid, give $model porous.")
        notices.append(warning("d0-too-high", text, remedy))
    if edges_us[-1] > 2 * seen.to_us:
        text = (
            f"The bins reach {edges_us[-1]:.0f} µs, but the echoes see {span}: "
            "later bins are extrapolated."
        )
        notices.append(warning("bins-extrapolated", text))
    return notices


def _solvent_is_plausible(solution: Solution) -> bool:
    """Whether some liquid probably moves at about the given D0."""
    if (pools := solution.pools) is None:
        return solution.verdict == "mixture"  # the paper's method then falls too soon anyway
    near = (pools.fractions * (pools.early > _NEAR_D0)).sum(axis=1)
    return bool(np.median(near) > _SOME_LIQUID)
