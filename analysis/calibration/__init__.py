"""A_p(n): what imperfect pulses leave of each echo, measured on liquids of known D0."""

from analysis.calibration.doubts import calibration_doubts, calibration_notes, calibration_warnings
from analysis.calibration.left_in_coil import left_in_coil_warnings, matching_calibrant
from analysis.calibration.making import Calibrant, calibrate
from analysis.calibration.record import MAX_REACH, Calibration, FoundGradient, StoredVerification
from analysis.calibration.verification import Verification, verify_liquid
from analysis.calibration.weighting import Weighed, weigh
from analysis.conditions import Conditions

__all__ = [
    "MAX_REACH",
    "Calibrant",
    "Calibration",
    "Conditions",
    "FoundGradient",
    "StoredVerification",
    "Verification",
    "Weighed",
    "calibrate",
    "calibration_doubts",
    "calibration_notes",
    "calibration_warnings",
    "left_in_coil_warnings",
    "matching_calibrant",
    "verify_liquid",
    "weigh",
]
