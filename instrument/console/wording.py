"""The console's own words. Notices and errors name its controls, by their codes."""

from analysis.calibration import Calibration
from instrument.store.setting_table import SETTINGS
from sequences.errors import DeviceError, TietaError
from sequences.notices import Notice
from sequences.settings import InvalidSettingsError

# By code, in place of the {remedy} that every front end is given.
REMEDIES = {
    "calibration-unsuited": "Choose “none” or another under “Calibration”, or calibrate with these "
    "settings under Set up and calibrate.",
    "d0-unsuited-to-temperature": "For water or a dilute buffer, clear D0 and choose water under "
    "“D0 from temperature”.",
    "gradient-unchecked": "Check it under Set up and calibrate, “Gradient”, which takes a minute. "
    "For this run, then type what it found as “Gradient” and “SD of gradient”.",
    "leakage-high": "The preset interleaved-20 leaks less.",
    "liquid-unknown": "Choose its liquid, or type its D0.",
    "macros-cannot-store": "{remedy} Download them under Measure, Edit, Macros.",
    "macros-outdated": "{remedy} Download them under Measure, Edit, Macros.",
    "probe-not-found": "“Check the bench”, under Set up and calibrate, searches for its settings.",
    "result-not-saved": "The raw data are safe. Put that right, open the run, and press “Save in "
    "the run”.",
    "result-older": "“Save in the run” replaces it.",
    "series-not-made": "Only the command line can make it.",
}
_EVIDENCE = "To report a fault, attach the evidence from “Check the bench”."
_PROTOCOL_LABELS = {
    "sequence.tau_us": "τ (µs)",
    "sequence.delta_us": "δ (µs)",
    "sequence.echo_time_us": "Echo time (µs)",
    "sequence.echoes": "Echoes",
    "sequence.increments": "Increments, in units of δ",
    "sequence.heights_us": "Heights (µs)",
    "pulses.length_us": "Pulse (µs)",
    "acquisition.window_us": "Window (µs)",
    "acquisition.dwell_us": "Dwell (µs)",
    "acquisition.scans": "Scans",
    "acquisition.repetition_time_ms": "Repetition time (ms)",
}
_LABELS = _PROTOCOL_LABELS | {key: one.caption for key, one in SETTINGS.items()}


def liquids_of(calibration: Calibration) -> str:
    """Those that it was made on."""
    return ", ".join(dict.fromkeys(liquid.name for liquid in calibration.liquids))[:60]


def dated_calibration(calibration: Calibration) -> str:
    """With the local time, like every time on the page."""
    return f"{liquids_of(calibration)}, {calibration.created.astimezone():%Y-%m-%d %H:%M}"


def label_of(key: str) -> str:
    """What the field of a key such as "acquisition.scans" is called on the page."""
    return _LABELS.get(key) or _LABELS[key.rpartition(".")[2]]


def _remedy(code: str, remedy: str) -> str:
    return _with_labels(REMEDIES.get(code, "{remedy}").format(remedy=remedy).strip())


def _with_labels(text: str) -> str:
    """A protocol's keys, which the limits cite, become the names of their fields."""
    for key, label in _PROTOCOL_LABELS.items():
        text = text.replace(key, f"“{label}”")
    return text


def notice_words(message: str) -> str:
    """A notice's text and its remedy."""
    notice = Notice.of(message)
    return f"{_with_labels(notice.text)} {_remedy(notice.code, notice.remedy)}".strip()


def error_words(error: TietaError) -> tuple[str, str]:
    """An error's cause and its remedy."""
    cause = error.full_cause
    if isinstance(error, InvalidSettingsError):
        cause = error.listed(lambda key: f"“{_LABELS[key]}”" if key in _LABELS else key)
    remedy = _remedy(error.code, error.remedy)
    if isinstance(error, DeviceError):
        remedy = f"{remedy} {_EVIDENCE}".strip()
    return _with_labels(cause), remedy
