"""The console's own words. Messages shared with the command line come to name its controls."""

import re

from analysis.calibration import Calibration

# By the last part of a setting's key.
LABELS = {
    "name": "Name",
    "notes": "Notes",
    "d0_um2_per_ms": "D0 (µm²/ms)",
    "d0_sd_um2_per_ms": "SD of D0 (µm²/ms)",
    "t1_ms": "T1 (ms)",
    "t2_ms": "T2 (ms)",
    "tau_us": "τ (µs)",
    "delta_us": "δ (µs)",
    "echo_time_us": "Echo time (µs)",
    "echoes": "Echoes",
    "increments": "Increments, in units of δ",
    "heights_us": "Heights (µs)",
    "length_us": "Pulse (µs)",
    "window_us": "Window (µs)",
    "dwell_us": "Dwell (µs)",
    "scans": "Scans",
    "repetition_time_ms": "Repetition time (ms)",
    "repetitions": "Repetitions",
    "interval_s": "From start to start (s)",
    "duration_s": "Stop after (s)",
    "temperature_band_c": "Flag below and above (°C)",
    "bins_us": "Bin widths (µs)",
    "regularisation": "λ",
}
_COMMANDS = {
    r": tieta run --resume .*": " the run's Resume button.",
    r"Finished steps are kept; go on with: tieta tune --resume .*": "Then press Run again.",
    r"To make it: tieta analyze .* --each --save": "Only the command line can make it.",
    r"run: tieta analyze .* --save": "open the run and press “Save in the run”.",
    r"`tieta doctor[^`]*`": "“Check the bench”, under Set up and calibrate,",
    r"Run tieta export with this setup": "Download the macros (Measure, Edit, Macros)",
    r" ?`tieta design` finds orders that leak less\.": " The preset interleaved-20 leaks less.",
    r" ?`tieta check` lists the heights of a protocol\.": "",
    r"Name it with --liquid \(.*\), or give --d0 in µm²/ms\.": "Choose its liquid, or type its D0.",
}
_KEY = re.compile(
    rf"(?:\b(?:sequence|pulses|acquisition)\.|(?<=  - ))({'|'.join(LABELS)})\b(?=[^\w.]|\.?$|\. )"
)


def liquids_of(calibration: Calibration) -> str:
    """Those that it was made on."""
    return ", ".join(dict.fromkeys(liquid.name for liquid in calibration.liquids))[:60]


def dated_calibration(calibration: Calibration) -> str:
    """With the local time, like every time on the page."""
    return f"{liquids_of(calibration)}, {calibration.created.astimezone():%Y-%m-%d %H:%M}"


def label_of(key: str) -> str:
    """What the field of a key such as "acquisition.scans" is called on the page."""
    return LABELS[key.rpartition(".")[2]]


def in_console_words(text: str) -> str:
    """With commands, flags and the keys of settings replaced by the controls that do their job."""
    for command, words in _COMMANDS.items():
        text = re.sub(command, words, text)
    return _KEY.sub(lambda key: f"“{LABELS[key[1]]}”", text)
