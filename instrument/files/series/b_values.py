"""An axis of b, the diffusion weighting, in whichever unit it was saved."""

import math
import re

import numpy as np

from instrument.files.saved.parameters import Parameters
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.steps import steps_of
from instrument.files.series.time_axes import heading_doubts
from instrument.files.tabular.headers import B_UNITS, BUnit, b_scale, role
from sequences.arrays import Floats
from sequences.errors import InputError, Naming
from sequences.notices import Notice, note, warning
from sequences.timing import gamma_g_rad_per_um_ms

_AGREEMENT = 0.1  # units are at least a hundred apart, so ramps and rounding do no harm
_MAKE_TABLE = "A table with the columns b_ms_per_um2 and signal is always read."


def _pulsed_b_ms_per_um2(gradient_mt_per_m: float, length_ms: float, gap_ms: float) -> float:
    """(γgδ)²(Δ − δ/3)."""
    wave_number = gamma_g_rad_per_um_ms(gradient_mt_per_m / 1000) * length_ms
    return wave_number * wave_number * (gap_ms - length_ms / 3)


def _dt2_b_values(parameters: Parameters, steps: int) -> tuple[Floats, list[Notice]]:
    """`DT2` saves no axis. Its gradient runs evenly from 1 mT/m, and δ includes one ramp."""
    most, length_ms, gap_ms = (
        parameters.positive(name, _MAKE_TABLE) for name in ("gradMax", "lDelta", "bDelta")
    )
    length_ms += parameters.number("gradRamp") or 0
    said = (
        f"No b is saved, so the gradient is taken to run evenly from 1 to {most:g} mT/m, with "
        f"δ = {length_ms:g} ms and Δ = {gap_ms:g} ms."
    )
    gradients = np.linspace(1, most, steps).tolist()
    b_ms_per_um2 = [_pulsed_b_ms_per_um2(gradient, length_ms, gap_ms) for gradient in gradients]
    return np.array(b_ms_per_um2), [note("b-computed", said)]


def _pulsed_b_unit(parameters: Parameters, largest: float) -> BUnit | None:
    """The unit in which the axis ends at the b of the strongest gradient."""
    gradient, length, gap = map(parameters.number, ("gradMax", "lDelta", "bDelta"))
    if not (gradient and length and gap) or math.isclose(largest, gradient, rel_tol=_AGREEMENT):
        return None
    b_ms_per_um2 = _pulsed_b_ms_per_um2(gradient, length, gap)
    agrees = (
        unit
        for unit, scale in B_UNITS.items()
        if math.isclose(largest * scale, b_ms_per_um2, rel_tol=_AGREEMENT)
    )
    return next(agrees, None)


def b_values_of(saved: SavedData, given: BUnit | None) -> tuple[Floats, list[Notice]]:
    """In ms/µm², by the unit given, else the header's, else that of the gradient pulses."""
    recording, x = saved.first, saved.first.x
    steps, parameters = steps_of(saved), recording.parameters
    is_dt2 = re.fullmatch(r"d[ _-]?t2", parameters.text("experiment"))
    if steps and is_dt2 and steps.traces.shape[1] == parameters.number("nrSteps"):
        return _dt2_b_values(parameters, steps.traces.shape[1])
    is_other = role(recording.x_header) in ("gradient", "tau", "echo time")
    if x is None or x.ndim != 1 or is_other or steps:
        raise InputError(
            f"{recording.path} holds {saved.content.words}, but no b for each signal.",
            _MAKE_TABLE,
            code="no-b-values",
        )
    stated = b_scale(recording.x_header)
    if given:
        said = f"b is read in {given}, though its header says {recording.x_header[:40]}."
        overridden = [warning("unit-overridden", said)]
        is_same = stated is None or math.isclose(stated, B_UNITS[given])
        doubts = heading_doubts(recording.x_header, "b")
        return x * B_UNITS[given], doubts if is_same else overridden
    if stated:
        return x * stated, []
    largest = float(np.max(x, where=np.isfinite(x), initial=0))
    if unit := _pulsed_b_unit(recording.parameters, largest):
        said = f"The first column is b in {unit}, going by gradMax, lDelta and bDelta."
        return x * B_UNITS[unit], [note("b-unit-inferred", said)]
    raise InputError(
        f"{recording.path} holds {saved.content.words}. Its first column "
        f"({x[0]:g} to {x[-1]:g}) is no τ, and nothing says that it is b in a known unit.",
        Naming(f"If it is b, pass $b_unit {' or '.join(B_UNITS)}. {_MAKE_TABLE}"),
    )


def stimulated_b_values(
    saved: SavedData, tau_ms: Floats, gradient_t_per_m: float
) -> tuple[Floats, list[Notice]]:
    """(γg)²τ²(Δ + ⅔τ) in ms/µm², with Δ from the parameters."""
    storage_ms = saved.first.parameters.number("DELTA")
    if not storage_ms or storage_ms < 0:
        raise InputError(
            f"{saved.first.path} holds {saved.content.words}, but neither b nor DELTA is saved.",
            "Give tieta fit diffusion a table with the columns b_ms_per_um2 and signal.",
        )
    wave_numbers = gamma_g_rad_per_um_ms(gradient_t_per_m) * tau_ms
    said = f"These are stimulated echoes, so b = (γg)²τ²(Δ + ⅔τ), with Δ = {storage_ms:g} ms."
    return wave_numbers**2 * (storage_ms + 2 / 3 * tau_ms), [note("b-computed", said)]
