"""The three ways in which the inversion's inner loops are compiled."""

from sequences.jit import compiled

_FAST = {"fastmath": True, "error_model": "numpy"}
# Python never calls these, and the wrappers that would let it take most of the compiling.
_UNWRAPPED = {**_FAST, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

called_from_python = compiled(**_FAST, no_cfunc_wrapper=True)
allocating = compiled(**_UNWRAPPED)
# Counting the references to each array would take a third of the time, so these allocate nothing.
not_allocating = compiled(**_UNWRAPPED, _nrt=False)
inlined = compiled(**_UNWRAPPED, forceinline=True, _nrt=False)
