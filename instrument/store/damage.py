"""Files of a run that cannot be read. Each costs only itself, and is named."""

import contextlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from instrument.store.folder import ECHOES_FILE, REPETITION_FILE
from sequences.errors import InputError
from sequences.notices import Notice, listed, warning
from sequences.prospa.binary import check_array

REPETITION_DAMAGED = "repetition-damaged"  # the code of `repetition_warnings`


def damaged_repetitions(run: Path, numbers: Iterable[int]) -> dict[int, str]:
    """Those with a file that is missing or cut short, and its name. No echo is read for this."""
    damaged, sound_sizes = {}, set()
    for number in numbers:
        name = REPETITION_FILE
        with contextlib.suppress(OSError, InputError):
            if (run / f"{number}/{name}").read_bytes().rstrip().endswith(b"}"):
                name = ECHOES_FILE
                # All of a run's have one size, so a list of many runs opens few of them.
                if (size := (run / f"{number}/{name}").stat().st_size) not in sound_sizes:
                    check_array(run / f"{number}/{name}")
                    sound_sizes.add(size)
                continue
        damaged[number] = f"{number}/{name} is missing or damaged."
    return damaged


def repetition_warnings(causes: Mapping[int, str], excluded: Collection[int] = ()) -> list[Notice]:
    """One for all that the user has not left out already."""
    if not (numbers := sorted(causes.keys() - excluded)):
        return []
    which = listed(list(map(str, numbers)))
    subject = f"Repetition {which} is" if len(numbers) == 1 else f"Repetitions {which} are"
    text = f"{subject} left out of any new analysis: {causes[numbers[0]]}"
    return [warning("repetition-damaged", text, "Restore what is damaged, or exclude it.")]
