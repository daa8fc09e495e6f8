"""The macros' text: the templates, filled in with the facts of one target."""

import functools
import hashlib
import math
import re
from dataclasses import dataclass
from typing import Any

import jinja2

from sequences import kea_facts
from sequences.kea_facts import Processor, Target
from sequences.limits import MAX_TRAIN_DUTY_CYCLE
from sequences.prospa.job import EXACT_TICKS, LONGEST_NAP_S, MACRO_VERSION, frequency_name
from sequences.protocol import PHASE_CYCLES

TITLES: dict[Target, str] = {
    "prospa3": "Prospa V3.22 and a DSP Kea 2",
    "expert-dsp": "KeaExpert 2 and a DSP Kea 2",
    "expert-fx3": "KeaExpert 2 and an FX3 Kea 2",
}

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sequences.prospa"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)

# Name, label, control and type of what the operator sees, after the frequency.
_CONTROLS = (
    ("90Amplitude", "90 amplitude (dB)", "tb", "pulseamp"),
    ("180Amplitude", "180 amplitude (dB)", "tb", "pulseamp"),
    ("maxAmplitude", "Amplitude limit (dB)", "tb", "pulseamp"),
    ("maxDutyCycle", "Duty limit (fraction)", "tb", "float,[0,1]"),
    ("pulseLength", "Pulse length (us)", "tb", "pulselength"),
    ("repTime", "Repetition time (ms)", "tb", "reptime"),
    ("nrEchoes", "Echoes per train", "tb", "integer,[1,100000]"),
    ("nrTrains", "Trains (2 saturates)", "tb", "integer,[1,2]"),
    ("recoveryTime", "Recovery (ms)", "tb", "double"),
    ("phaseSteps", "Phase steps (1, 2, 4)", "tb", "integer,[1,4]"),
    ("echoShift", "Echo shift (us)", "tb", "float,[-20,20]"),
    ("acqOverhead", "Acquire overhead (us)", "tb", "float,[0,100]"),
    ("heightsFile", "Heights file", "tbw", "string"),
    ("sampleName", "Sample name", "tbw", "string"),
    ("outputFolder", "Output folder", "tbw", "string"),
)
_CONTROLS_PER_COLUMN = 7

_RECORDED_NUMBERS = (
    "90Amplitude", "180Amplitude", "maxAmplitude", "maxDutyCycle", "pulseLength", "nrEchoes",
    "nrTrains", "phaseSteps", "nrScans", "repTime", "nrPnts", "dwellTime", "acqTime", "bandwidth",
    "acqOverhead", "echoShift", "rxGain", "rxPhase", "pgo", "rxLat",
)  # fmt: skip

# What the macros presume of Prospa: a name, statements, and what must then be true.
_PROBES: tuple[tuple[str, list[str], str], ...] = (
    ("save and load a list", ['save("A.lst", ["a", "b"])', 'x = load("A.lst")'], 'x[1] == "b"'),
    ("isfile", [], 'isfile("A.lst") & not(isfile("Absent.lst"))'),
    ("isdir", ['mkdir("Sub")'], 'isdir("Sub") & not(isdir("Absent"))'),
    ("assignlist of a file", ['save("A.par", ["y = 7"])', 'assignlist(load("A.par"))'], "y == 7"),
    ("save and load .1d", ['save("A.1d", [3, 4])', 'x = load("A.1d")'], "x[1] == 4"),
    ("one-point .1d", ['save("A.1d", matrix(1) + 5)', 'x = load("A.1d")'], "sum(x[0:0]) == 5"),
    ("save .2d", ['save("A.2d", cmatrix(4, 2))', '(x, y) = size(load("A.2d"))'], "y == 2"),
    ("one-row .2d", ['save("A.2d", cmatrix(4, 1))'], 'size(load("A.2d")) == 4'),
    ("lasterror", ["x = TietaProbe:provokeError()"], 'x != ""'),
    ("globals", ['assign("tietaProbed", 3, "global")'], "tietaProbed == 3"),
    ("string slices", ['x = "abcd"'], '(size(x) == 4) & (x[0:1] == "ab")'),
    ("number formats", ["x = 1234567"], '"$x,1.7g$" == "1234567"'),
    ("doubles", ["x = single(100000.001d - double(100000))"], "round(1000*x) == 1"),
    (
        "column slices",
        ["x = matrix(2, 3)", "x[1,0:1] = [5, 6]'", "x = cumsum(reshape(x, 6, 1))"],
        "(x[2] == 5) & (x[3] == 11)",
    ),
    ("pause and time", ["x = time()", "pause(0.002)"], "time() >= x"),
)


@dataclass(frozen=True)
class _Costs:
    """The ticks that the pulse program's own commands take around each kind of table delay."""

    first: int
    after: float
    echo: int
    slice: int
    recovery: int


def _costs(processor: Processor) -> _Costs:
    def ticks(*times_us: float) -> float:
        return round(sum(times_us) / processor.tick_us, 6)

    step_us = processor.table_delay_overhead_us + processor.index_step_us
    to_first_pulse = ticks(processor.pulse_tail_us, processor.loop_entry_us, step_us)
    late = to_first_pulse % 1  # a DSP's index step leaves every refocusing pulse half a tick late
    between_trains = ticks(
        2 * processor.loop_exit_us,
        processor.loop_entry_us,
        processor.index_step_us,
        processor.loop_pass_us,
    )
    return _Costs(
        first=math.floor(to_first_pulse),
        # The eighth rounds a half up whatever the float error, as the pulse table does.
        after=ticks(processor.pulse_tail_us, step_us) + late + 0.125,
        echo=round(ticks(2 * step_us, processor.pulse_tail_us, processor.loop_pass_us)),
        slice=round(ticks(processor.table_delay_overhead_us, processor.loop_pass_us)),
        recovery=round(late + between_trains),
    )


def _interface_rows(target: Target) -> list[str]:
    controls = [(frequency_name(target), "Frequency (MHz)", "tb", "freq"), *_CONTROLS]
    rows = []
    for number, (name, label, *kind) in enumerate(controls):
        narrow = len(controls) - 3  # the wide text boxes get a column of their own
        place = divmod(number, _CONTROLS_PER_COLUMN) if number < narrow else (2, number - narrow)
        cells = [name, label, *(map(str, place) if target == "prospa3" else []), *kind]
        rows.append(", ".join(f'"{cell}"' for cell in cells))
    return rows


def _facts(target: Target) -> dict[str, Any]:
    processor = kea_facts.PROCESSORS[target]
    expert = target != "prospa3"
    ticks_per_us = round(1 / processor.tick_us)
    words = processor.words_per_table_entry
    cycle = PHASE_CYCLES["four-step"]
    return {
        "target": target,
        "title": TITLES[target],
        "version": MACRO_VERSION,
        "expert": expert,
        "run": "ucsRun" if expert else "keaRun",
        "timing": "ucsRun" if expert else "keaNMR",
        "frequency": frequency_name(target),
        "ticks": ticks_per_us,
        "cost": _costs(processor),
        "words_per_entry": words,
        "next_entry": "incindex(t1)" if words == 1 else f"incindex(t1, {words})",
        "interface_rows": _interface_rows(target),
        "interface_separator": (";" if expert else ",") + "\n" + 16 * " ",
        "phase_rows": [
            ",".join(map(str, row)) for row in (cycle.excitation, cycle.refocusing, cycle.receiver)
        ],
        "recorded_numbers": _RECORDED_NUMBERS,
        "longest_nap": LONGEST_NAP_S,
        "probes": _PROBES,
        "discarded_points": kea_facts.DISCARDED_POINTS,
        "acquire_margin": f"{kea_facts.ACQUIRE_MARGIN_US:g}",
        "frequency_range": [f"{bound:g}" for bound in kea_facts.FREQUENCY_RANGE_MHZ],
        "pulse_range": [f"{bound:g}" for bound in kea_facts.PULSE_LENGTH_RANGE_US],
        "rf_off": f"{kea_facts.RF_OFF_DB:g}",
        "train_duty": MAX_TRAIN_DUTY_CYCLE,
        "max_points": processor.max_data_points,
        "max_entries": (processor.max_table_words - 1) // words,
        # Rounding to whole ticks may take one tick from a height that the compiler passed.
        "least_ticks": round(kea_facts.MIN_TABLE_DELAY_US * ticks_per_us) - 1,
        "most_ticks": min(round(processor.max_delay_us * ticks_per_us), EXACT_TICKS),
    }


@functools.cache
def macro_build(target: Target) -> str:
    """A fingerprint of what the macros do. It changes with any statement or Kea fact."""
    digest = hashlib.sha256()
    for name in TEMPLATES.list_templates(filter_func=lambda name: name.endswith(".mac.j2")):
        text = TEMPLATES.get_template(name).render(_facts(target), build="", job_folder="")
        digest.update("".join(re.sub("#.*", "", text).split()).encode("ascii"))
    return digest.hexdigest()[:8]


def render(template: str, target: Target, **values: Any) -> bytes:
    """ASCII with CRLF, which the vendor's compilers need to find their markers."""
    text = TEMPLATES.get_template(f"{template}.j2").render(
        _facts(target), build=macro_build(target), **values
    )
    return text.replace("\n", "\r\n").encode("ascii")
