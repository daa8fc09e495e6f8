"""The latest posteriors, kept because the same echoes are often inverted again.

A run's result repeats its last running result, and other bins or a report need no new draws.
"""

import hashlib
import pickle
from dataclasses import dataclass, field
from functools import lru_cache

from analysis.inversion.likelihood import Likelihood
from analysis.inversion.tempering import Budget, PosteriorDraws, draw_posterior

_KEPT = 32  # of one to three megabytes each
_Inputs = tuple[Likelihood, float | None, float, Budget, int]


@dataclass(frozen=True)
class _Request:
    digest: bytes  # of every byte of the inputs, so only the very same ones share their draws
    inputs: _Inputs = field(compare=False)


def remembered_posterior(*inputs: *_Inputs) -> PosteriorDraws:
    """The read-only draws of `draw_posterior`, which its seed makes the same each time."""
    return _drawn(_Request(hashlib.sha256(pickle.dumps(inputs, protocol=5)).digest(), inputs))


@lru_cache(maxsize=_KEPT)
def _drawn(request: _Request) -> PosteriorDraws:
    posterior = draw_posterior(*request.inputs)
    for array in (*posterior.mixtures, posterior.levels):
        array.flags.writeable = False
    return posterior
