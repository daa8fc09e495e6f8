import subprocess
import sys

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy.linalg import expm

from hardware_sim.walks import Cylinder, Free, Geometry, PackedSpheres, Slab, Sphere, random_walk
from hardware_sim.walks.schedule import plan_steps
from hardware_sim.walks.walk import walk_block
from sequences.errors import InputError
from sequences.protocol import load_protocol

D0 = 2.15
GAMMA_G = 4.0930895
PAPER_HEIGHTS_US = load_protocol("paper").heights_us


def assert_within_errors(found, expected, standard_error):
    assert np.all(np.abs(found - np.asarray(expected)) < 3.5 * standard_error)


def assert_final_msd(walk, expected_um2):
    assert walk.msd_standard_error_um2[-1] < 0.015 * expected_um2
    assert_within_errors(walk.msd_um2[-1], expected_um2, walk.msd_standard_error_um2[-1])


def test_free_diffusion_with_heights_off_any_grid():
    heights_us = np.array([49.3, 171.77, 0.4, 260.01, 333.3])
    walk = random_walk(Free(), D0, heights_us, walkers=100_000, step_us=7)
    b = np.cumsum(2 / 3 * GAMMA_G**2 * (heights_us / 1000) ** 3)
    assert_within_errors(walk.signal, np.exp(-b * D0), walk.signal_standard_error)
    assert_within_errors(
        walk.msd_um2[1:], 2 * D0 * walk.time_us[1:] / 1000, walk.msd_standard_error_um2[1:]
    )
    assert walk.time_us[0] == walk.msd_um2[0] == 0
    for event_us in np.cumsum(np.repeat(heights_us, 2)):
        assert np.abs(walk.time_us - event_us).min() < 1e-9


def test_standard_errors_match_the_scatter_between_seeds():
    walks = [random_walk(Free(), D0, [300], walkers=800, seed=seed) for seed in range(200)]
    assert np.std([walk.signal for walk in walks]) == pytest.approx(
        walks[0].signal_standard_error[0], rel=0.2
    )
    assert np.std([walk.msd_um2[-1] for walk in walks]) == pytest.approx(
        walks[0].msd_standard_error_um2[-1], rel=0.2
    )


@pytest.mark.parametrize(
    ("geometry", "plateau_um2"),
    [
        (Slab(width_um=2), 4 / 6),
        (Cylinder(radius_um=1), 1 / 2),
        (Sphere(radius_um=1), 2 / 5),
        (PackedSpheres(radius_um=1, volume_fraction=0.5, start="inside"), 2 / 5),
    ],
)
def test_a_closed_pore_reaches_its_plateau(geometry, plateau_um2):
    assert_final_msd(random_walk(geometry, D0, [600], walkers=20_000), plateau_um2)


@pytest.mark.parametrize(
    ("geometry", "surface_per_um"),  # S/V, weighted by the squared normal along the gradient
    [
        (Slab(width_um=6), 2 / 6),
        (Cylinder(radius_um=3), 2 / 3 / 2),
        (Sphere(radius_um=3), 3 / 3 / 3),
        (PackedSpheres(radius_um=6, volume_fraction=0.5), 2 * 0.5 * 3 / 6 / 3),
    ],
)
def test_short_times_follow_the_surface_to_volume_law(geometry, surface_per_um):
    walk = random_walk(geometry, D0, [20], walkers=200_000)
    length_um = np.sqrt(D0 * 0.04)
    loss = 4 / (3 * np.sqrt(np.pi)) * surface_per_um * length_um
    assert 1 - walk.msd_um2[-1] / (2 * length_um**2) == pytest.approx(loss, abs=0.01)


def test_a_slab_gives_the_exact_signal_where_the_phase_is_not_gaussian():
    width_um, heights_us, gradient_ratio = 2, [150, 290, 400], 4
    cells = 200
    x_um = (np.arange(cells) + 0.5) * width_um / cells
    differences = np.diff(np.eye(cells), axis=0) * cells / width_um
    generator = -D0 * differences.T @ differences + np.diag(1j * gradient_ratio * GAMMA_G * x_um)
    state, exact = np.ones(cells), []
    for height_us in heights_us:
        evolve = expm(generator * height_us / 1000)
        state = evolve @ (evolve @ state).conj()
        exact.append(state.mean().real)
    walk = random_walk(
        Slab(width_um=width_um), D0, heights_us, gradient_t_per_m=15.3 * gradient_ratio
    )
    assert_within_errors(walk.signal, exact, walk.signal_standard_error)


def test_a_sphere_matches_an_independent_walk_of_60000():
    walk = random_walk(Sphere(radius_um=1), D0, PAPER_HEIGHTS_US, walkers=15_000)
    echoes = np.array([5, 10, 13, 15, 18, 20]) - 1
    error = walk.signal_standard_error[echoes] * np.sqrt(1 + 15_000 / 60_000)
    assert_within_errors(walk.signal[echoes], [0.959, 0.779, 0.612, 0.537, 0.358, 0.281], error)


def final_block(geometry):
    schedule = plan_steps(geometry, D0, np.array([500.0]), 15.3, np.inf)
    return walk_block(geometry, schedule, 4000, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("geometry", "axes"),
    [(Slab(width_um=2), 1), (Cylinder(radius_um=1), 2), (Sphere(radius_um=1), 3)],
)
def test_walkers_stay_inside_and_evenly_spread(geometry, axes):
    radii_um = np.linalg.norm(final_block(geometry).final_positions_um[:axes], axis=0)
    assert radii_um.max() <= 1 + 1e-9
    assert_within_errors(np.mean(radii_um**axes > 0.9), 0.1, np.sqrt(0.09 / 4000))


@pytest.mark.parametrize(("fraction", "permeability"), [(0.3, 0), (0.7, 0), (0.6, 3)])
def test_walkers_are_on_the_side_of_the_membrane_that_they_crossed_to(fraction, permeability):
    block = final_block(
        PackedSpheres(radius_um=2, volume_fraction=fraction, permeability_um_per_ms=permeability)
    )
    half_cell_um = (4 * 4 / 3 * np.pi * 8 / fraction) ** (1 / 3) / 2
    centres = np.array([c for c in np.ndindex(3, 3, 3) if sum(c) % 2 == 0]) * half_cell_um
    folded = block.final_positions_um.T % (2 * half_cell_um)
    inside = np.linalg.norm(folded[:, None] - centres, axis=2).min(axis=1) < 2
    assert np.array_equal(inside, block.finally_inside)
    assert_within_errors(inside.mean(), fraction, 0.5 / np.sqrt(4000))


@pytest.mark.parametrize(("start", "step_us"), [("inside", None), ("outside", 0.3)])
def test_slow_exchange_has_the_rate_of_its_permeability(start, step_us):
    geometry = PackedSpheres(
        radius_um=1, volume_fraction=0.5, permeability_um_per_ms=0.06, start=start
    )
    walk = random_walk(geometry, D0, [300, 300], walkers=20_000, step_us=step_us)
    rate_per_ms = 0.06 * 3 / (1 - 0.5)
    moved = 0.5 * (1 - np.exp(-rate_per_ms * np.array([0.6, 1.2])))
    expected = 1 - moved if start == "inside" else moved
    assert_within_errors(walk.inside_fraction, expected, np.sqrt(moved * (1 - moved) / 20_000))


def maxwell_diffusivity(spheres):
    membrane = spheres.permeability_um_per_ms * spheres.radius_um
    conductance = membrane / (D0 + membrane)
    contrast = spheres.volume_fraction * (conductance - 1) / (conductance + 2)
    return D0 * (1 + 2 * contrast) / (1 - contrast)


@pytest.mark.parametrize("permeability", [0, 4, 1e9])
def test_long_time_diffusion_follows_maxwells_formula(permeability):
    geometry = PackedSpheres(
        radius_um=0.5, volume_fraction=0.4, permeability_um_per_ms=permeability
    )
    walk = random_walk(geometry, D0, [400], walkers=20_000)
    late_slope = (walk.msd_um2[-1] - np.interp(100, walk.time_us, walk.msd_um2)) / (2 * 0.7)
    assert late_slope == pytest.approx(maxwell_diffusivity(geometry), rel=0.04)


def test_a_membrane_that_half_the_walkers_pass_still_has_its_resistance():
    # Taking the crossing probability as proportional to permeability would give D0, 4 % more.
    geometry = PackedSpheres(radius_um=0.5, volume_fraction=0.5, permeability_um_per_ms=55)
    walk = random_walk(geometry, D0, [100], walkers=100_000)
    assert_final_msd(walk, 2 * maxwell_diffusivity(geometry) * 0.2)


def test_the_seed_decides_the_result_and_the_threads_do_not():
    geometry = PackedSpheres(radius_um=2, permeability_um_per_ms=1)
    one, three, other = (
        random_walk(geometry, D0, [49, 63], walkers=2001, seed=seed, threads=threads)
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    assert np.array_equal(one.signal, three.signal)
    assert np.array_equal(one.msd_um2, three.msd_um2)
    assert not np.array_equal(one.signal, other.signal)


def test_a_step_too_coarse_for_the_pore_is_made_finer():
    walk = random_walk(Sphere(radius_um=0.2), D0, [25], walkers=20_000, step_us=10)
    assert np.sqrt(6 * D0 * np.diff(walk.time_us).max() / 1000) < 0.2 / 8
    assert_final_msd(walk, 2 / 5 * 0.2**2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"heights_us": []}, "heights_us"),
        ({"heights_us": [49, -1]}, "heights_us, entry 2"),
        ({"heights_us": [np.nan]}, "heights_us"),
        ({"heights_us": [[49], [49, 63]]}, "heights_us"),
        ({"d0_um2_per_ms": 0}, "d0_um2_per_ms"),
        ({"walkers": 1}, "walkers"),
        ({"seed": -1}, "seed"),
        ({"step_us": 0}, "step_us"),
        ({"geometry": {"kind": "packed-spheres", "radius_um": 1, "volume_fraction": 0.8}}, "0.72"),
        ({"geometry": Sphere(radius_um=0.001)}, "the limit is 2,000,000"),
        ({"walkers": 10**7, "step_us": 0.001}, "walker-steps"),
    ],
)
def test_wrong_input_and_too_much_work_are_refused(change, message):
    arguments = {"geometry": Free(), "d0_um2_per_ms": D0, "heights_us": [49]} | change
    with pytest.raises(InputError, match=message):
        random_walk(**arguments)


def test_a_geometry_is_chosen_by_its_kind():
    assert TypeAdapter(Geometry).validate_python({"kind": "slab", "width_um": 2}) == Slab(
        width_um=2
    )


def test_importing_does_not_load_numba():
    code = "import sys, hardware_sim.walks; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
