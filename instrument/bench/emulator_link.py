"""Asking an emulator in another process to change its sample, or to skip a wait.

A request is a file in the job folder, which the emulator deletes once it has acted on it.
"""

import time
from pathlib import Path

from instrument.store import storage
from sequences.bench_setup import Setup

SKIPS_TIME_FILE = "emulator-skips-time"
SKIP_REQUEST, SAMPLE_REQUEST = "emulator-skip.txt", "emulator-sample.json"
POLL_S = 0.02


def skips_time(setup: Setup) -> bool:
    """Whether this is the setup of an emulator that is not running in real time."""
    return setup.simulated and (Path(setup.kea.job_folder) / SKIPS_TIME_FILE).exists()


def ask(setup: Setup, request: str, content: str) -> bool:
    """False if no emulator has acted on it within the setup's silence timeout."""
    file = Path(setup.kea.job_folder) / request
    deadline_s = time.monotonic() + setup.kea.silence_timeout_s
    try:
        storage.write_atomically(file, content)
        while file.exists():
            if time.monotonic() > deadline_s:
                file.unlink()
                return False
            time.sleep(POLL_S)
    except OSError:
        return False
    return True
