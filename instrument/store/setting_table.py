"""Every setting that a user can give, declared once.

Keywords, flags, the console's fields, amendments and headings are all made from these rows. The
model that takes a value checks its range. This imports nothing heavy, so that --help is quick.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

Numbers = tuple[float, ...]
Pair = tuple[float, float]

_RESETS = ("none", "default", "auto")


def listed_words(text: str) -> list[str]:
    """The entries of a typed list."""
    return re.findall(r"[^\s,;\[\]]+", text)


@dataclass(frozen=True)
class Setting:
    """`key` is the keyword and, with hyphens, the flag. `blank` says what no value means."""

    key: str
    kind: Any
    label: str
    help: str
    unit: str = ""
    blank: str = "none"
    default: Any = None
    short_flag: str = ""  # in place of the key's own
    metavar: str = ""
    in_heading: bool = True  # false if each result already shows it
    for_runs: bool = True  # false if only other programs' data need it
    limits: tuple[float | None, float | None] = (None, None)  # unless a model checks its range

    @property
    def flag(self) -> str:
        """On the command line."""
        return self.short_flag or "--" + self.key.replace("_", "-")

    @property
    def caption(self) -> str:
        """Of its field or its row."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that it takes, if it takes only words."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    def read(self, value: Any) -> Any:
        """A typed value, ready for its model. A word such as "none" gives the default."""
        if not isinstance(value, str) or self.kind in (str, list[str]):
            return value
        if value.strip().lower() in (("none",) if self.kind is Path else _RESETS):
            return self.default
        if self.kind in (Numbers, Pair):
            return listed_words(value)
        return value

    def in_words(self, value: Any) -> str:
        """Such as "59 ms"."""
        if not value:
            return self.blank
        parts = value if isinstance(value, tuple) else [value]
        text = ",".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts)
        return f"{text} {self.unit}" if self.unit else text


# fmt: off
# The fields of a sample sheet. The analysis is given those that AnalysisOptions has too.
NAMES = (
    Setting("name", str, "Name", "The sample's name.", default=""),
    Setting("notes", str, "Notes", "Kept with the run.", default=""),
)
SAMPLE_VALUES = (
    Setting("d0_um2_per_ms", float, "D0", "The solvent's free diffusivity.", "µm²/ms", "fitted",
            short_flag="--d0"),
    Setting("d0_sd_um2_per_ms", float, "SD of D0", "How well D0 is known.", "µm²/ms", "2 %",
            short_flag="--d0-sd"),
    Setting("t2_ms", float, "T2", "T2 to correct for.", "ms", "unknown"),
    Setting("t1_ms", float, "T1", "T1, if the sample has a single one.", "ms", "unknown"),
    Setting("solvent", Literal["water"], "D0 from temperature",
            "In place of a D0: take that of water at the logged temperature.", blank="no"),
    Setting("model", Literal["any", "cells", "porous", "emulsion"], "Model of the sample",
            "What is assumed of the sample: a material, or a TOML file of your own.", blank="any",
            metavar="any|cells|porous|emulsion|FILE"),
)
SAMPLE = (*NAMES, *SAMPLE_VALUES)

# Fields of AnalysisOptions, which a run can keep as its own.
ANALYSIS = (
    Setting("method", Literal["modes", "paper"], "Method", "The inversion: ours, or the paper's.",
            blank="modes", default="modes", in_heading=False),
    Setting("bins_us", Numbers, "Bin widths", "The widths of the time bins.", "µs", "default",
            in_heading=False),
    Setting("regularisation", float, "Regularisation λ", "λ of the paper's method.",
            blank="automatic", in_heading=False),
    Setting("gradient_t_per_m", float, "Gradient", "The static gradient.", "T/m", "as recorded"),
    Setting("skip", int, "First points skipped", "Leave out a spin-echo series' first points.",
            for_runs=False),
    Setting("gradient_sd_t_per_m", float, "SD of gradient", "How well the gradient is known.",
            "T/m", "3 % until checked", short_flag="--gradient-sd"),
    Setting("seed", int, "Seed", "Of the random draws. Another shows how little they matter.",
            blank="0", in_heading=False),
)

# The fields of a Schedule.
SCHEDULE = (
    Setting("repetitions", int, "Repetitions", "How many; one by default."),
    Setting("interval_s", float, "From start to start", "Between the starts of repetitions.", "s",
            "back to back"),
    Setting("duration_s", float, "Stop after", "Repeat for this long.", "s", "no limit"),
    Setting("until_band", float, "Band to stop at",
            "End once the 95 % band is within ± X·D0; 0.05 is 5 %."),
    Setting("temperature_band_c", Pair, "Flag below and above",
            "Flag repetitions outside this band.", "°C"),
    Setting("wait_for_temperature", bool, "Start repetitions only inside this band",
            "Start repetitions only in the band."),
)

SHEET = Setting("sample", Path, "Sample sheet", "A sample sheet, as `tune` fills it in.",
                short_flag="--sample-file")
CALIBRATION = Setting("calibration", Path, "Calibration", "From `tieta calibrate`, or none.")
SCANS = Setting("scans", int, "Scans", "Scans in each repetition or step.")
PROTOCOL = Setting("protocol", str, "Protocol", "Whose pulses, window and repetition time to use.",
                   metavar="P")
PURE_LIQUID = Setting("pure_liquid", bool, "Pure liquid",
                      "The sample is a pure liquid, so its spin echoes give D0.")
FIT_D0 = Setting("fit_d0", bool, "Fit D0, even if it is known", "Fit D0 even if it is known.")
EFFORT = Setting("effort", Literal["final", "live"], "Effort",
                 "live is quicker and rougher; by default only for each repetition of a train.")
LABEL = Setting("label", list[str], "Label", "A number that describes the run, to plot against.",
                metavar="NAME=NUMBER")
SELECT = Setting("select", str, "Use only", "The repetitions to use.", blank="all",
                 metavar="1-10,12")
EXCLUDE = Setting("exclude", list[str], "Leave out", "Repetitions to leave out.", metavar="3,7-9")
INCLUDE = Setting("include", str, "Bring back", "Bring back excluded repetitions.",
                  metavar="3,7-9|all")
# fmt: on

# What each way of working takes.
OF_RUN = (SCANS, CALIBRATION, SHEET, *SAMPLE, *SCHEDULE, LABEL)
OF_TUNING = (PROTOCOL, SCANS, SHEET, PURE_LIQUID)
OF_AMENDMENT = (*SAMPLE, SHEET, CALIBRATION, *ANALYSIS, EXCLUDE, INCLUDE)
OF_ANALYSIS = (*OF_AMENDMENT, SELECT, FIT_D0, EFFORT)

SETTINGS = {one.key: one for one in (*OF_RUN, *OF_TUNING, *OF_ANALYSIS)}
GRADIENT = SETTINGS["gradient_t_per_m"]
OF_CALIBRANT = (*(SETTINGS[key] for key in ("d0_um2_per_ms", "d0_sd_um2_per_ms", "t2_ms")), SHEET)
