"""The latest posteriors, kept because the same echoes are often inverted again.

A run's result repeats its last running result, and other bins or a report need no new draws.
"""

import hashlib
import pickle
from dataclasses import dataclass, field
from functools import lru_cache

from analysis.inversion.families import Posterior, draw_families
from analysis.inversion.leaky.family import LeakyFamily
from analysis.inversion.leaky.misfit import Misfit
from analysis.inversion.likelihood import Likelihood
from analysis.options import Effort

_KEPT = 16  # of three to ten megabytes each
_Inputs = tuple[Likelihood, LeakyFamily | None, Misfit | None, float | None, float, Effort, int]


@dataclass(frozen=True)
class _Request:
    digest: bytes  # of every byte of the inputs, so only the very same ones share their draws
    inputs: _Inputs = field(compare=False)


def remembered_posterior(*inputs: *_Inputs) -> Posterior:
    """The read-only draws of `draw_families`, which its seed makes the same each time."""
    return _drawn(_Request(hashlib.sha256(pickle.dumps(inputs, protocol=5)).digest(), inputs))


@lru_cache(maxsize=_KEPT)
def _drawn(request: _Request) -> Posterior:
    posterior = draw_families(*request.inputs)
    for array in (*posterior.samples, *posterior.signals):
        array.flags.writeable = False
    return posterior
