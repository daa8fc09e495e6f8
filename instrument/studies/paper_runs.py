"""The paper's measurements, with its repetition counts and, where it gives them, echo counts."""

from instrument.studies.study import StudyRun
from sequences.protocol import Protocol, Train, load_protocol

# Where the paper ends each liquid's ratio to exp(−b·D0).
LAST_CALIBRATED_ECHO = {"water": 12, "decane": 15, "octanol": 25}


def _first_echoes(count: int) -> Protocol:
    """The paper prints 20 heights but uses up to 34; the rest are in the authors' program."""
    whole = load_protocol("authors-101")
    return whole.changed(
        name=f"authors-{count}",
        description=f"The first {count} echoes of the preset authors-101.",
        sequence={"increments": whole.sequence.increments[: count - 1]},
    )


_PAPER, _LONGEST, _YEAST = load_protocol("paper"), _first_echoes(34), _first_echoes(17)

WATER = StudyRun("water", "water", _PAPER, 25)
DECANE = StudyRun("decane", "decane", _PAPER, 38)
OCTANOL = StudyRun("octanol", "octanol", _LONGEST, 70)
LIQUIDS = (WATER, DECANE, OCTANOL)
D6 = StudyRun("d6", "d6", _LONGEST, 38)
YEAST1 = StudyRun("yeast1", "yeast1", _YEAST, 3)
YEAST2 = StudyRun("yeast2", "yeast2", _YEAST, 4)

# The paper gives no counts for the rest, so they take those of the runs above.
LIQUIDS_TAU77 = tuple(
    StudyRun(f"{run.name}-tau77", run.sample, load_protocol("paper-tau77"), run.repetitions)
    for run in LIQUIDS
)
OCTANOL_CPMG = StudyRun(
    "octanol-cpmg",
    "octanol",
    Protocol(name="cpmg-98", sequence=Train(echo_time_us=98, echoes=34)),
    OCTANOL.repetitions,
)
YEAST2_SHORT_T2 = StudyRun("yeast2-short-t2", "yeast2-short-t2", _YEAST, YEAST2.repetitions)
