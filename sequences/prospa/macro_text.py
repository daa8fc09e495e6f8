"""The macros' text: the templates, filled in with the facts of one target."""

import functools
import hashlib
import re
from typing import Any

import jinja2

from sequences import kea_facts
from sequences.kea_facts import Target
from sequences.limits import MAX_TRAIN_DUTY_CYCLE
from sequences.overheads import DSP_RECOVERY_SLICE_MS, LONGEST_RECOVERY_REST_MS
from sequences.prospa import cycle_file, job
from sequences.prospa.job import (
    EXACT_TICKS,
    LONGEST_NAP_S,
    MACRO_VERSION,
    control_name,
    core_parameters,
    frequency_name,
    parameter_text,
)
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

# The window's columns: the usual name, label, control and type of each setting. A column of
# V3.22's window holds five.
_CONTROLS = (
    (
        ("frequency", "Frequency (MHz)", "tb", "freq"),
        ("90Amplitude", "90 amplitude (dB)", "tb", "pulseamp"),
        ("180Amplitude", "180 amplitude (dB)", "tb", "pulseamp"),
        ("pulseLength", "Pulse length (us)", "tb", "pulselength"),
        ("repTime", "Repetition time (ms)", "tb", "reptime"),
    ),
    (
        ("maxAmplitude", "Amplitude limit (dB)", "tb", "pulseamp"),
        ("maxDutyCycle", "Duty limit (fraction)", "tb", "float,[0,1]"),
        ("echoShift", "Echo shift (us)", "tb", "float,[-20,20]"),
        ("acqOverhead", "Acquire overhead (us)", "tb", "float,[0,100]"),
        ("phaseSteps", "Phase steps (1, 2, 4)", "tb", "integer,[1,4]"),
    ),
    (
        ("pulseTail", "Pulse tail (us)", "tb", "float,[-10,10]"),
        ("tableOverhead", "Table overhead (us)", "tb", "float,[-10,10]"),
        ("indexStep", "Index step (us)", "tb", "float,[-10,10]"),
        ("loopEntry", "Loop entry (us)", "tb", "float,[-10,10]"),
        ("loopPass", "Loop pass (us)", "tb", "float,[-10,10]"),
    ),
    (
        ("nrEchoes", "Echoes per train", "tb", "integer,[1,100000]"),
        ("nrTrains", "Trains (2 saturates)", "tb", "integer,[1,2]"),
        ("recoveryTime", "Recovery (ms)", "tb", "double,[0,167000]"),
        ("deadTime", "Dead time (us)", "tb", "float,[0,1000]"),
    ),
    (
        ("heightsFile", "Heights file", "tbw", "string"),
        ("sampleName", "Sample name", "tbw", "string"),
        ("outputFolder", "Output folder", "tbw", "string"),
    ),
)

_RECORDED_NUMBERS = (
    "90Amplitude", "180Amplitude", "maxAmplitude", "maxDutyCycle", "pulseLength", "nrEchoes",
    "nrTrains", "phaseSteps", "nrScans", "repTime", "nrPnts", "dwellTime", "acqTime", "bandwidth",
    "acqOverhead", "pulseTail", "tableOverhead", "indexStep", "loopEntry", "loopPass",
    "echoShift", "rxGain", "rxPhase", "deadTime", "pgo", "rxLat",
)  # fmt: skip
# The other recorded numbers are the same in every step of a cycle.
_NOT_SHARED_BY_STEPS = ("nrEchoes", "nrTrains", "nrScans", "repTime", "pgo", "rxLat")
_SHARE_OF_PATIENCE = 0.9  # more than the limits allow, so that whatever they pass is played
_ABORT_POLL_S = 0.5
_TIMED_FILES = 5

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
    ("isvar", ["x = 1"], '(isvar("x") != 0) & (isvar("absentVariable") == 0)'),
    ("globals", ['assign("tietaProbed", 3, "global")'], "tietaProbed == 3"),
    ("string slices", ['x = "abcd"'], '(size(x) == 4) & (x[0:1] == "ab")'),
    ("number formats", ["x = 1234567"], '"$x,1.7g$" == "1234567"'),
    ("doubles", ["x = single(100000.001d - double(100000))"], "round(1000*x) == 1"),
    (
        "column slices",
        ["x = matrix(2, 3)", "x[1,0:1] = [5, 6]'", "x = cumsum(reshape(x, 6, 1))"],
        "(x[2] == 5) & (x[3] == 11)",
    ),
    (
        "blocks of rows",
        ["x = cmatrix(2, 3)", "x[~,1:2] = reshape({1, 2, 3, 4}, 2, 2)", "x = x[1:1,~] + x[0:0,~]"],
        "real(sum(x)) == 10",
    ),
    ("setlistvalue", ['assignlist(setlistvalue(["y = 1"], "y", "2"))'], "y == 2"),
    ("vartype", ["x = struct()"], 'vartype(x) == "structure"'),
    ("a time as text", ["x = time()*0 + 1.5"], '"$x,1.3f$" == "1.500"'),
    ("pause and time", ["x = time()", "pause(0.002)"], "time() >= x"),
)


def _interface_rows(target: Target) -> list[str]:
    rows = []
    for column, controls in enumerate(_CONTROLS):
        for row, (usual_name, label, *kind) in enumerate(controls):
            name = control_name(frequency_name(target) if usual_name == "frequency" else usual_name)
            place = (column, row) if target == "prospa3" else ()
            rows.append(", ".join(f'"{cell}"' for cell in (name, label, *place, *kind)))
    return rows


def _facts(target: Target, stores: bool) -> dict[str, Any]:
    processor = kea_facts.PROCESSORS[target]
    expert, is_fx3 = target != "prospa3", processor.name == "FX3"
    ticks_per_us = round(1 / processor.tick_us)
    words = processor.words_per_table_entry
    patience_ms = (processor.uncounted_patience_us or 0) / 1000
    cycle = PHASE_CYCLES["four-step"]
    rows = [cycle.excitation, cycle.refocusing, cycle.receiver]
    if stores:  # its columns follow the others', and its own pulses come before the receiver
        first, *own, readout, receiver = kea_facts.STORAGE_PHASES
        rows = [rows[0] + first, rows[1] + readout, *((0,) * cycle.steps + row for row in own)]
        rows.append(cycle.receiver + receiver)
    core = core_parameters(target)
    del core["usePhaseCycle"]  # the operator's, and checked
    return {
        "target": target,
        "title": TITLES[target],
        "version": MACRO_VERSION,
        "expert": expert,
        "run": "ucsRun" if expert else "keaRun",
        "timing": "ucsRun" if expert else "keaNMR",
        "fx3": is_fx3,
        "core_frequency": frequency_name(target),
        "core_entries": parameter_text(core).decode().replace('"', '\\"').splitlines(),
        "shared_numbers": [
            control_name(name) for name in _RECORDED_NUMBERS if name not in _NOT_SHARED_BY_STEPS
        ],
        "field": {name: place for place, name in enumerate(cycle_file.STEP_FIELDS)},
        "cycle_prefix": cycle_file.NAME_PREFIX,
        "cycle_list": cycle_file.SAVED_NAME,
        "ticks": ticks_per_us,
        "loop_exit_ticks": f"{processor.loop_exit_us * ticks_per_us:g}",
        "slice_ms": round(LONGEST_RECOVERY_REST_MS / 2) if is_fx3 else DSP_RECOVERY_SLICE_MS,
        "least_fixed_us": f"{processor.min_fixed_delay_us:g}",
        "most_uncounted_ms": f"{_SHARE_OF_PATIENCE * patience_ms:g}",
        "words_per_entry": words,
        "next_entry": "incindex(t1)" if words == 1 else f"incindex(t1, {words})",
        "interface_rows": _interface_rows(target),
        "interface_separator": (";" if expert else ",") + "\n" + 16 * " ",
        "phase_rows": [",".join(map(str, row)) for row in rows],
        "stores": stores,
        "plain_phases": cycle.steps,
        "storing_phases": len(kea_facts.STORAGE_PHASES.receiver),
        "storing_version": job.STORING_FOLDER_VERSION,
        "skip": "loop" if target in kea_facts.SKIPS_BY_EMPTY_LOOP else "iftrue",
        "least_wait": f"{kea_facts.MIN_WAIT_US:g}",
        "recorded_numbers": {name: control_name(name) for name in _RECORDED_NUMBERS},
        "longest_nap": LONGEST_NAP_S,
        "abort_poll": _ABORT_POLL_S,
        "command_line_file": job.COMMAND_LINE_FILE,
        "notes_file": job.NOTES_FILE,
        "probes": _PROBES,
        "version_key": job.VERSION_KEY,
        "core_key": job.CORE_KEY,
        "file_time_key": job.FILE_TIME_KEY,
        "timed_files": _TIMED_FILES,
        "core_macros": ", ".join(
            f'"{name}"' for name in kea_facts.KEA_CORE_MACROS + kea_facts.UCS_CORE_MACROS
        ),
        "discarded_points": kea_facts.DISCARDED_POINTS,
        "acquire_margin": f"{processor.acquire_margin_us:g}",
        "table_arguments": "heightsFile, nrTrains, recoveryTime, "
        "costFirst, costBefore, costAfter, costSlice, costRest, costGap",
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
def macro_build(target: Target, stores: bool = False) -> str:
    """A fingerprint of what the macros do. It changes with any statement or Kea fact.

    The macros that can store along z are a second build, which plays every other protocol too.
    """
    digest = hashlib.sha256()
    for name in TEMPLATES.list_templates(filter_func=lambda name: name.endswith(".mac.j2")):
        text = TEMPLATES.get_template(name).render(_facts(target, stores), build="", job_folder="")
        digest.update("".join(re.sub("#.*", "", text).split()).encode("ascii"))
    return digest.hexdigest()[:8]


def builds_that_play(target: Target, stores: bool) -> list[str]:
    """The builds that can play a protocol that does, or does not, store."""
    return [macro_build(target, each) for each in dict.fromkeys((stores, True))]


def render(template: str, target: Target, stores: bool = False, **values: Any) -> bytes:
    """ASCII with CRLF, which the vendor's compilers need to find their markers."""
    text = TEMPLATES.get_template(f"{template}.j2").render(
        _facts(target, stores), build=macro_build(target, stores), **values
    )
    return text.replace("\n", "\r\n").encode("ascii")
