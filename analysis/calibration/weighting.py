"""Whether a measurement's windows can be weighted as its calibration's were, and doing so."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.calibration.record import Calibration
from analysis.window_weights import in_noise_units, shape_change, weighted_sums
from sequences.arrays import Floats
from sequences.notices import Notice, note

_OTHER_SHAPE_SDS = 3.3
_HARMLESS_CHANGE = 0.003  # of the first echo: no bench repeats itself better


@dataclass(frozen=True)
class Weighed:
    """Amplitudes and the calibration that suits them, to be analysed together."""

    amplitudes: Floats  # (repetitions, echoes), with the noise of the plain sums
    calibration: Calibration
    notices: tuple[Notice, ...] = ()


def weigh(
    amplitudes: ArrayLike,
    harmonics: Floats | None,
    noise_sd: ArrayLike | None,
    calibration: Calibration,
) -> Weighed:
    """From the fields of `EchoAmplitudes`: weighted sums if the calibration has weights for them.

    Otherwise, as for echoes of another shape than the calibrant's, the plain sums are kept.
    """
    rows = np.atleast_2d(np.asarray(amplitudes, dtype=np.float64))
    plain, weighting = calibration.model_copy(update={"shape_errors": None}), calibration.weighting
    if weighting is None or harmonics is None or noise_sd is None:
        return Weighed(rows, plain)
    weights = np.array(weighting.weights)
    if harmonics.shape[2] < weights.shape[1]:
        return Weighed(rows, plain)
    shapes = in_noise_units(harmonics, np.broadcast_to(np.asarray(noise_sd, float), len(rows)))
    if not shapes.any():
        return Weighed(rows, plain)
    errors = shape_errors(shapes, np.array(weighting.shapes), weights)
    if errors is None:
        other_shape = note(
            "echo-shape-differs",
            "The echoes have another shape than the calibrant's, as from a thinner or displaced "
            "sample. So their windows were summed without weights, which is safe but noisier.",
            "For the least noise, calibrate in the same kind of tube, at the same place.",
        )
        return Weighed(rows, plain, (other_shape,))
    suited = calibration.model_copy(update={"shape_errors": tuple(errors.tolist())})
    return Weighed(weighted_sums(rows, harmonics, weights), suited)


def shape_errors(shapes: Floats, reference: Floats, weights: Floats) -> Floats | None:
    """What to allow each weighted echo for a change of shape; None if it has clearly changed."""
    change, sd = shape_change(shapes, reference, weights)
    if abs(change[0]) > max(_OTHER_SHAPE_SDS * sd[0], _HARMLESS_CHANGE):
        return None
    errors: Floats = np.hypot(change, sd)
    return errors
