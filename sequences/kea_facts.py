"""Every fact about the Kea 2 that our timing rests on. None was measured by us.

Each is marked documented (a vendor manual), seen (published macros) or unverified (inferred).
One bench's own findings go into the `[timing]` section of its setup file.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Target = Literal["prospa3", "expert-dsp", "expert-fx3"]


@dataclass(frozen=True)
class Processor:
    """The clock, the cost of each pulse-program command, and the memory of one processor."""

    name: str
    tick_us: float
    default_gate_overhead_us: float  # Prospa's `pgo`: from the start of `pulse` to the start of RF
    pulse_tail_us: float
    table_delay_overhead_us: float
    loop_entry_us: float
    loop_pass_us: float
    loop_exit_us: float
    index_step_us: float
    max_delay_us: float
    words_per_table_entry: int
    max_table_words: int
    max_data_points: int
    acquire_margin_us: float = 1.0  # seen: `acquire` must outlast the true acquisition time by this
    # Where the core gives up on table delays that it has not counted, what the heights have in
    # common is played as a fixed delay, which it does count.
    uncounted_patience_us: float | None = None
    min_fixed_delay_us: float = 0.0
    gradient_step_us: float = 2.5  # seen, in the vendor's estimate of a sequence's length


_DSP_TIMING = {
    "tick_us": 0.02,  # documented
    "pulse_tail_us": 0.0,  # unverified: one help page adds 0.3 µs, published macros do not
    "table_delay_overhead_us": 0.0,  # seen
    "loop_entry_us": 0.06,  # documented
    "loop_pass_us": 0.0,  # documented
    "loop_exit_us": 0.01,  # documented
    "index_step_us": 0.13,  # documented
    "max_delay_us": 327_670.0,  # documented
}

PROCESSORS: dict[Target, Processor] = {
    "prospa3": Processor(
        name="DSP",
        default_gate_overhead_us=1.5,  # documented as typical
        words_per_table_entry=1,
        max_table_words=131_072,  # documented
        max_data_points=64_000,  # unverified: the memory map holds 65536, the guides say more
        **_DSP_TIMING,
    ),
    "expert-dsp": Processor(
        name="DSP",
        default_gate_overhead_us=5.0,  # seen
        words_per_table_entry=1,
        max_table_words=53_000,  # unverified
        max_data_points=64_000,
        **_DSP_TIMING,
    ),
    "expert-fx3": Processor(
        name="FX3",
        tick_us=0.01,  # documented
        default_gate_overhead_us=5.0,  # seen
        pulse_tail_us=1.0,  # documented
        table_delay_overhead_us=1.45,  # unverified: what is left of a vendor example's 4.45 µs
        loop_entry_us=1.0,  # documented
        loop_pass_us=1.0,  # seen
        loop_exit_us=0.0,  # seen
        index_step_us=1.0,  # seen
        max_delay_us=42e6,  # documented
        words_per_table_entry=2,  # seen
        max_table_words=32_768,  # seen: the lower of two published caps
        max_data_points=174_762,  # documented
        acquire_margin_us=2.0,  # unverified: clears FX3_ACQUIRE_OVERHEAD_US
        uncounted_patience_us=1e6,  # seen
        min_fixed_delay_us=1.0,  # seen
        gradient_step_us=2.0,  # seen
    ),
}

PULSE_LENGTH_RANGE_US = (0.5, 1000.0)  # documented
AMPLITUDE_RANGE_DB = (-85.0, 0.0)  # documented
RF_OFF_DB = AMPLITUDE_RANGE_DB[0]  # encodes to an amplitude word of zero
FREQUENCY_RANGE_MHZ = (1.0, 400.0)  # documented
RECEIVER_GAINS_DB = tuple(range(-20, 71, 3))  # documented
REPETITION_TIME_RANGE_MS = (20.0, 1e8)  # seen
VENDOR_DUTY_CYCLES = {"PM25": 0.0016, "PM5": 0.003}  # seen: the stock NMR-MOUSE macros' limits
MAX_WAIT_US = 167e6  # documented
MAX_SCANS = 1_000_000  # seen
POINT_COUNTS = tuple(2**power for power in range(2, 17))  # seen
MIN_TABLE_DELAY_US = 1.0  # seen; entries under 0.42 µs would underflow
ACQUIRE_MARGIN_US = PROCESSORS["prospa3"].acquire_margin_us
DISCARDED_POINTS = 6  # documented
# Unverified, from a retired form of the FX3's `acquire`: given less than the first time beyond
# its points, it silently takes the second.
FX3_ACQUIRE_OVERHEAD_US = (6.17, 6.97)
SHORTEST_EXPERT_DSP_DWELL_US = 1.0  # seen: the start of KeaExpert's menu


class StoragePhases(NamedTuple):
    """In quarter turns, with one for each scan of the phase cycle of a step that stores along z."""

    excitation: tuple[int, ...]
    first_refocusing: tuple[int, ...]
    storing: tuple[int, ...]
    recalling: tuple[int, ...]
    second_refocusing: tuple[int, ...]
    readout: tuple[int, ...]
    receiver: tuple[int, ...]


# The pulse program of the stored double spin echo (DEXSY) is not published. Unverified: its timing,
#     90, τ1, 180, τ1, 90, mixing time, 90, τ2, 180, τ2, readout
# with all times between centres, which follows the same authors' double spin echo; and which pulse
# has which of these rows. The rows themselves are those of Williamson et al., eLife 8, e51101.
STORAGE_PHASES = StoragePhases(
    excitation=(0, 2, 0, 2, 0, 2, 0, 2),
    first_refocusing=(1, 3, 1, 3, 1, 3, 1, 3),
    storing=(0, 0, 2, 2, 0, 0, 2, 2),
    recalling=(0, 0, 0, 0, 2, 2, 2, 2),
    second_refocusing=(1, 1, 1, 1, 3, 3, 3, 3),
    readout=(1, 1, 1, 1, 1, 1, 1, 1),
    receiver=(2, 0, 0, 2, 0, 2, 2, 0),
)
# How the macros for such steps pass over the part of the pulse program that a scan does not use.
# Seen in Expert: `iftrue`. V3.22 may lack it, so there a loop gets no passes, which is documented
# as legal but unverified. Also unverified: that `wait`, which times the mixing, adds no time.
SKIPS_BY_EMPTY_LOOP: tuple[Target, ...] = ("prospa3",)
MIN_WAIT_US = 2.0  # documented

# Seen: the vendor's macros that run an experiment. V3.22 has the first set. KeaExpert has the
# second, and so has the windowed Prospa from this version on.
KEA_CORE_MACROS = ("keaCtrl", "keaRun", "keaFiles", "keaNMR", "keaPlot")
UCS_CORE_MACROS = ("ucsCtrl", "ucsRun", "ucsFiles", "ucsPlot")
LATER_CORE_PROSPA_VERSION = 3.65

# Seen in Expert; unverified on V3.22. The keys are also the menu of dwell times.
_ACQUISITION_OVERHEAD_US = {
    0.5: 4.52, 1.0: 4.56, 2.0: 4.60, 5.0: 4.68, 10.0: 4.72, 20.0: 4.76,
    50.0: 4.80, 100.0: 4.84, 200.0: 4.88, 500.0: 4.92, 1000.0: 4.96, 2000.0: 5.00,
}  # fmt: skip
DWELL_TIMES_US = tuple(_ACQUISITION_OVERHEAD_US)


def shortest_dwell_us(target: Target) -> float:
    """The shortest that the vendor still offers for the target."""
    return SHORTEST_EXPERT_DSP_DWELL_US if target == "expert-dsp" else min(DWELL_TIMES_US)


def receiver_latency_us(dwell_us: float, flat_filter: bool = False) -> float:
    """Prospa's `rxLat`: `acquire` starts this long after its window opens. Unverified on V3.22."""
    return 1.74 if flat_filter else 1.74 - 3 * dwell_us


def true_acquisition_time_us(points: int, dwell_us: float, flat_filter: bool = False) -> float:
    """Prospa's `getAcqTime`: the least time that `acquire` needs. Unverified on V3.22."""
    if flat_filter:
        overhead_us = 4.71 + 0.65 * min(2 * points, 21)
    else:
        overhead_us = _ACQUISITION_OVERHEAD_US[min(DWELL_TIMES_US, key=lambda d: abs(d - dwell_us))]
    return (points + DISCARDED_POINTS) * dwell_us + overhead_us


def amplitude_fraction(amplitude_db: float) -> float:
    """The fraction of full scale that the transmitter's 14-bit word gives. Seen."""
    return max(round(16384 * float(10 ** (amplitude_db / 20)) - 1), 0) / 16384
