"""From a complex series to a real one."""

import numpy as np
from numpy.typing import ArrayLike

from sequences.arrays import Floats


def phased(signal: ArrayLike) -> Floats:
    """Turn each series (the last axis) onto the real axis. Real values are left as they are.

    The angle is that of the line through the points, so a series may change sign, as an inversion
    recovery does. Of its two directions, the one that makes the sum positive is taken.
    """
    values = np.asarray(signal)
    if not np.iscomplexobj(values):
        return values.astype(np.float64)
    angle_rad = np.angle(np.nansum(values**2, axis=-1, keepdims=True)) / 2
    real: Floats = (values * np.exp(-1j * angle_rad)).real
    real[np.nansum(real, axis=-1) < 0] *= -1
    return real


def phased_alike(repetitions: ArrayLike) -> Floats:
    """Phase each row alone, then give all the sign of the strongest.

    The sum of an inversion recovery may be near zero, so its sign cannot choose the direction.
    """
    real = phased(repetitions)
    known = np.nan_to_num(real, posinf=0, neginf=0)
    signs = known / (np.abs(known).max() or 1)
    real[signs @ signs[np.abs(signs).sum(axis=1).argmax()] < 0] *= -1
    return real
