"""Which sample the operator last confirmed to be in the coil.

The record lies in the bench's job folder, so every program that drives the bench shares it, and it
outlasts them. Starting a measurement under a name confirms that name.
"""

from pathlib import Path

from instrument.store.storage import write_atomically
from sequences.bench_setup import Setup
from sequences.errors import DeviceError

COIL_FILE = "coil.txt"


def last_confirmed(setup: Setup) -> str | None:
    """The sample's name, which is blank for an unnamed one. None if there is no record."""
    try:
        return _file(setup).read_text("utf-8", "replace")
    except OSError:
        return None


def confirm(setup: Setup, name: str) -> None:
    """Record that the sample of this name is in the coil."""
    if last_confirmed(setup) != name:
        with DeviceError.if_system_fails(
            f"The sample's name cannot be kept in the job folder {setup.kea.job_folder}",
            "Check the share and its permissions.",
        ):
            write_atomically(_file(setup), name.encode("utf-8", "replace"))


def forget(setup: Setup) -> None:
    """Drop the record, once the sample has been changed for one that has no name yet."""
    _file(setup).unlink(missing_ok=True)


def sample_words(name: str) -> str:
    """A sample's name as part of a sentence."""
    return f"“{name}”" if name else "an unnamed sample"


def _file(setup: Setup) -> Path:
    return Path(setup.kea.job_folder) / COIL_FILE
