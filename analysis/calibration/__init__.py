"""A_p(n): what imperfect pulses leave of each echo, measured on liquids of known D0."""

from analysis.calibration.making import Calibrant, calibrate
from analysis.calibration.record import MAX_REACH, Calibration
from analysis.conditions import Conditions

__all__ = ["MAX_REACH", "Calibrant", "Calibration", "Conditions", "calibrate"]
