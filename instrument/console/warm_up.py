"""The inversion is compiled at its first use in an installation, which takes many seconds."""

import contextlib
import subprocess
import sys
import threading
from collections.abc import Iterator

_NOISE_SD = 0.005


def warm_up() -> None:
    """Invert a made-up decay in the background, so that the first repetition need not wait."""
    # No daemon: ending the process in the middle of the compiler's work can crash it.
    threading.Thread(target=_invert, name="warm-up").start()


@contextlib.contextmanager
def warming_up_elsewhere() -> Iterator[None]:
    """The same in another process, for one that has work to do meanwhile. It may fail unseen."""
    quiet = subprocess.DEVNULL
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            helper = stack.enter_context(subprocess.Popen(command, stdout=quiet, stderr=quiet))
            stack.callback(helper.kill)
        yield


def _invert() -> None:
    import numpy as np

    from analysis.pipeline import analyze_decay
    from sequences.protocol import Protocol
    from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2

    heights_us = Protocol().heights_us
    decay = np.exp(-b_values_ms_per_um2(heights_us, PAPER_GRADIENT_T_PER_M))
    noise = np.random.default_rng(0).normal(0, _NOISE_SD, len(decay))
    analyze_decay(decay + noise, heights_us, noise_sd=_NOISE_SD)


if __name__ == "__main__":
    _invert()
