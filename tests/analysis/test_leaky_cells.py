"""Cells that leak: the equations of exchange, and what one cycle then says of them."""

import numpy as np
import pytest
from scipy.linalg import expm

from analysis import AnalysisOptions, Played, PlayedStep, Storage, analyze_steps
from analysis.inversion.leaky.legs import legs_of, unfolded
from analysis.inversion.leaky.signals import Suspensions, suspension_signals
from analysis.inversion.model import CELL_SAMPLE, FREE
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Prior
from analysis.inversion.signals import KIND, LOG_SPEED, OPEN, PROPERTIES, R1, R2
from analysis.readouts import integrator_for, played_of
from hardware_sim.direct import play_protocol
from hardware_sim.samples import load_sample
from sequences.protocol import load_protocol
from sequences.timing import gamma_g_rad_per_um_ms

GRADIENT = 15.3
YEAST = load_sample("leaky-yeast")
SHARES, D = np.array([0.5, 0.35, 0.15]), np.array([2.2, 0.05, 0.2])
T1_MS, T2_MS = np.array([2800, 350, 900]), np.array([130, 30, 60])
READOUT = {"readout_edges_ms": (1.0, 4.0, 20.0, 60.0), "readout_spacing_us": 52.0}
STEPS = Played(
    (
        PlayedStep((49.0,), 400.0, **READOUT),
        PlayedStep((593.0,), 1500.0, **READOUT, storage=Storage(20.0, 581.0)),
        PlayedStep((900.0,), 1500.0, **READOUT),
        PlayedStep((260.0, 315.0, 270.0), 400.0, **READOUT),
        PlayedStep((200.0,), 1500.0, **READOUT, storage=Storage(2.0, 735.0)),
    )
)


def by_small_steps(step, leaks_per_ms):
    """The Bloch-McConnell equations of three free liquids, with no modes and no splitting."""
    flows = np.diag(-leaks_per_ms)
    flows[0, 1:], flows[1:, 0] = leaks_per_ms[1:], (SHARES * leaks_per_ms)[1:] / SHARES[0]
    flows[0, 0] = -flows[1:, 0].sum()
    gamma_g = gamma_g_rad_per_um_ms(GRADIENT)

    def along_z(wait_ms):
        return expm((flows - np.diag(1 / T1_MS)) * wait_ms)

    def echo(height_us):
        slice_ms, product = height_us / 1000 / 40, np.eye(3)
        for middle in np.r_[0.5:40, 39.5:0:-1]:
            losses = 1 / T2_MS + D * (gamma_g * slice_ms) ** 2 * (middle**2 + 1 / 12)
            product = expm((flows - np.diag(losses)) * slice_ms) @ product
        return product

    state = SHARES - along_z(step.recovery_ms) @ SHARES
    for height_us in step.heights_us:
        state = echo(height_us) @ state
    if step.storage:
        state = echo(step.storage.height_us) @ along_z(step.storage.mixing_ms) @ state
    losses = 0.95 / T2_MS + 0.05 / T1_MS + 1.1 * D * (gamma_g * 0.026) ** 2 / 3
    rates, edges_ms = flows - np.diag(losses), np.array(step.readout_edges_ms)
    integrals = [np.linalg.solve(rates, expm(rates * ms) @ state).sum() for ms in edges_ms]
    return np.diff(integrals) / np.diff(edges_ms)


@pytest.mark.parametrize(("residence_ms", "within"), [(np.inf, 1e-5), (300, 1e-4), (5, 4e-3)])
def test_the_signal_solves_the_equations_of_exchange(residence_ms, within):
    prior = Prior.for_steps(CELL_SAMPLE, STEPS.without_storage())
    tables = pool_tables(unfolded(STEPS), GRADIENT, prior, None)
    pools = np.zeros((1, 3, PROPERTIES))
    pools[..., KIND] = [kind.name for kind in CELL_SAMPLE.kinds].index(FREE.name)
    pools[..., OPEN], pools[..., LOG_SPEED] = 1, np.log(D / D[0])
    pools[..., R1], pools[..., R2] = 1 / T1_MS, 1 / T2_MS
    leaks_per_ms = np.array([0, 1, 0.3]) / residence_ms
    sample = Suspensions(pools, SHARES[None], np.log(D[:1]), leaks_per_ms[None], np.arange(3))

    found = suspension_signals(tables, legs_of(STEPS, tables.points), sample)[0]

    in_order = sorted(STEPS.steps, key=lambda step: step.storage is not None)
    expected = np.concatenate([by_small_steps(step, leaks_per_ms) for step in in_order])
    assert found == pytest.approx(expected, abs=within)


def yeast(**cells):
    return YEAST.changed(other_pools=[YEAST.other_pools[0].model_dump() | cells])


def points_of(sample, preset="one-minute"):
    protocol = load_protocol(preset)
    integrator = integrator_for(protocol)
    integrator.add(play_protocol(protocol, sample).noisy(np.random.default_rng(1)))
    found = integrator.result()
    return found.amplitudes, played_of(protocol), found.noise_sd


def analysed(amplitudes, played, noise_sd, effort="final"):
    options = AnalysisOptions(d0_um2_per_ms=YEAST.d0_um2_per_ms, effort=effort)
    return analyze_steps(amplitudes, played, options, noise_sd)


@pytest.fixture(scope="module")
def leaky_points():
    return points_of(YEAST)


@pytest.fixture(scope="module")
def leaky(leaky_points):
    return analysed(*leaky_points)


def test_a_minute_of_leaky_yeast_gives_its_share_its_stay_and_its_membrane(leaky):
    truths = {
        "slow_fraction": (0.45, 0.045),
        "residence_ms": (500, 0.3),
        "cell_radius_um": (2.2, 0.15),
        "membrane_permeability_um_per_s": (2.2 / (3 * 0.5), 0.35),
    }
    for key, (truth, within) in truths.items():
        found = leaky.quantities[key]
        assert found.value == pytest.approx(truth, rel=within), key
        assert found.low < truth < found.high, key
    assert not leaky.warnings
    assert not leaky.decay.discounted


def test_the_stated_chi_squared_is_that_of_the_exported_columns(leaky):
    decay = leaky.decay
    residuals = np.subtract(decay.corrected, decay.fitted) / decay.corrected_sd
    assert leaky.quality.reduced_chi_squared == pytest.approx(np.mean(residuals**2))
    assert leaky.quality.reduced_chi_squared < 1.6
    assert leaky.quality.step_scatter <= 0.001


def test_sealed_cells_get_only_a_lower_bound():
    found = analysed(*points_of(yeast(residence_ms=None))).quantities
    stay, membrane = found["residence_ms"], found["membrane_permeability_um_per_s"]
    assert (stay.value, stay.high, membrane.value, membrane.low) == (None,) * 4
    assert stay.low > 2000


def test_without_contrast_only_steps_that_store_give_the_stay():
    relaxing = {"t1_ms": 1000.0, "t2_ms": 65.0}
    alike = yeast(**relaxing, d0_um2_per_ms=2.22, residence_ms=30).changed(**relaxing)
    without = analysed(*points_of(alike)).quantities["residence_ms"]
    stored = analysed(*points_of(alike, "exchange")).quantities["residence_ms"]
    assert without.value is None
    assert stored.low < 30 < stored.high
    assert stored.value == pytest.approx(30, rel=0.5)


def test_a_large_pool_with_a_short_t2_is_not_said_to_be_allowed_for():
    result = analysed(*points_of(yeast(t2_ms=2.0, residence_ms=None)), effort="live")
    assert result.has("large-short-t2-pool")
    assert not result.has("short-t2-pool")
    assert not result.trusted


@pytest.mark.parametrize("patterned", [False, True])
def test_scatter_is_stated_and_the_model_is_blamed_only_for_a_pattern(leaky_points, patterned):
    amplitudes, played, noise_sd = leaky_points
    gains = np.random.default_rng(0).normal(1, 0.012, len(played.steps))[played.step_of]
    if patterned:  # no liquid recovers so: the middle wait reads high, the more so at small b
        gains = 1 + 0.035 * (played.recoveries_ms == 1510) * np.cos(played.times_ms * 1.5)
    result = analysed(amplitudes * gains, played, noise_sd, effort="live")
    said = " ".join(result.warnings)
    assert result.quality.step_scatter > 0.005 or result.quality.poor
    assert said
    assert ("model" in said) == patterned
