import math

import numpy as np
import pytest

from hardware_sim.motion import SphereMotion
from hardware_sim.samples import Sample, load_sample, sample_names
from hardware_sim.walks import Free, Sphere, random_walk
from instrument.bench.emulator import start_emulator
from sequences.errors import InputError
from sequences.protocol import Protocol
from sequences.timing import b_values_ms_per_um2

PAPER_US = np.array(Protocol().heights_us)
LIQUID = "d0_um2_per_ms = 2\nt1_ms = 500\nt2_ms = 100\n"
POOL = f"[[other_pools]]\nfraction = 0.6\n{LIQUID}"


@pytest.mark.parametrize(
    ("radius_um", "expected"),
    [
        (1, [0.959, 0.780, 0.612, 0.536, 0.358, 0.280]),
        (2, [0.945, 0.638, 0.354, 0.265, 0.070, 0.032]),
    ],
)
def test_spheres_decay_by_the_whole_waveform(radius_um, expected):
    signal = np.exp(SphereMotion(2.15, 0, radius_um).log_signal(PAPER_US, 15.3).real)
    assert signal[[4, 9, 12, 14, 17, 19]] == pytest.approx(expected, abs=6e-4)


def test_a_huge_sphere_is_free():
    log_signal = SphereMotion(0.1, 0, 1000).log_signal(PAPER_US, 15.3).real
    assert log_signal == pytest.approx(-0.1 * b_values_ms_per_um2(PAPER_US), rel=1e-3)


def test_displacement_in_a_sphere_follows_the_short_and_long_time_laws():
    d0, radius_um, short_ms = 2.0, 5.0, 0.005
    short_um2, long_um2 = SphereMotion(d0, 0, radius_um).msd_um2(np.array([1000 * short_ms, 1e7]))
    loss = 4 / (9 * math.sqrt(math.pi)) * 3 / radius_um * math.sqrt(d0 * short_ms)
    assert 1 - short_um2 / (2 * d0 * short_ms) == pytest.approx(loss, rel=0.02)
    assert long_um2 == pytest.approx(2 / 5 * radius_um**2, rel=1e-4)


def test_liquids_are_flat_and_the_rest_fall():
    edges_us = [0, 1, 50, 150, 300, 600]
    assert {"water", "decane", "octanol", "d6", "yeast1", "yeast2"} <= set(sample_names())
    for sample in map(load_sample, sample_names()):
        d_inst = sample.true_d_inst(edges_us)
        if sample.name.startswith(("yeast1", "yeast2")):
            assert "stand-in" in sample.description
            assert np.all(np.diff(d_inst) < 0)
            assert d_inst[[0, -1]] == pytest.approx([2.2, 1.0], abs=0.2)
        elif sample.other_pools:
            assert "stand-in" in sample.description
            assert np.all(np.diff(d_inst) < 0)
        else:
            assert d_inst == pytest.approx(sample.d0_um2_per_ms)


def test_cells_give_the_echoes_and_the_curve_of_walkers_in_every_pool():
    cells, heights_us = load_sample("cells"), np.array([49.0, 287, 105, 329])
    geometries = [Free(), *(Sphere(radius_um=radius_um) for radius_um in (2.4, 1.5, 0.5))]
    walks = [random_walk(each, 2.22, heights_us, walkers=15_000) for each in geometries]
    fractions, edges_us = np.array([0.5, 0.2, 0.2, 0.1]), np.array([0, 50, 200, 600])
    signal = sum(
        pool.fraction * np.exp(pool.motion.log_signal(heights_us, 15.3)) for pool in cells.pools
    )
    assert signal == pytest.approx(fractions @ [walk.signal for walk in walks], abs=0.008)
    msd_um2 = fractions @ [np.interp(edges_us, walk.time_us, walk.msd_um2) for walk in walks]
    walked = 500 * np.diff(msd_um2) / np.diff(edges_us)
    assert cells.true_d_inst(edges_us) == pytest.approx(walked, abs=0.04)


@pytest.mark.parametrize("cord", ["cord1", "cord2"])
def test_spin_echoes_of_tissue_resemble_the_measured_cords(shared_data, cord):
    table = np.loadtxt(shared_data / "spinal-cord" / f"{cord}.csv", delimiter=",", skiprows=1)
    first, table = table[0, 1], table[1:]  # a series' first point is unreliable
    echoes = np.array(
        [
            sum(
                pool.fraction
                * np.exp(pool.motion.log_signal(np.array([1000 * tau_ms]), 15.3)[0]).real
                * np.exp(-2 * tau_ms / pool.t2_ms)
                for pool in load_sample("tissue").pools
            )
            for tau_ms in table[:, 0]
        ]
    )
    measured = table[:, 1] / first
    residuals = measured - echoes * (echoes @ measured) / (echoes @ echoes)
    assert np.sqrt(np.mean(residuals**2)) < 0.002  # repeats scatter by 0.002


def test_pools_share_the_true_curve(tmp_path):
    path = tmp_path / "mix.toml"
    path.write_text(LIQUID + POOL.replace("d0_um2_per_ms = 2", "d0_um2_per_ms = 0.5"))
    sample = load_sample(path)
    assert sample.name == "mix"
    assert sample.true_d_inst([0, 100]) == pytest.approx([0.4 * 2 + 0.6 * 0.5])


def test_walkers_give_the_curve_of_the_closed_form():
    liquid = Sample(d0_um2_per_ms=2.15, t1_ms=500, t2_ms=100)
    walked = liquid.changed(
        walk={"geometry": {"kind": "sphere", "radius_um": 1}, "walkers": 20_000}
    )
    edges_us = [0, 50, 150, 400]
    expected = liquid.changed(spheres={"radius_um": 1}).true_d_inst(edges_us)
    assert walked.true_d_inst(edges_us) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t1_ms = 1", "d0_um2_per_ms is missing"),
        (LIQUID + "temperature = 20", "the nearest is temperature_c"),
        (LIQUID.replace("100", "2000"), "twice t1_ms"),
        (LIQUID + "spheres = {radius_um = 1, d_inf_um2_per_ms = 3}", "less than d0"),
        (LIQUID + "spheres = {radius_um = 1}\nwalk.geometry.kind = 'free'", "either spheres or"),
        (LIQUID + "pores = {radius_um = 1}\nspheres.radius_um = 1", "use other_pools"),
        (LIQUID + "pores = {radius_um = 11}", "under 10.2"),
        (LIQUID + "pores = {radius_um = 1, shape = 'cube'}", "cylinder"),
        (LIQUID + POOL + POOL, "less than 1"),
        (LIQUID + "format_version = 2", "Upgrade"),
    ],
)
def test_a_wrong_sample_file_is_explained(tmp_path, text, message):
    (tmp_path / "sample.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_sample(tmp_path / "sample.toml")


def test_an_unknown_sample_lists_the_known():
    with pytest.raises(InputError, match="octanol, tissue, tissue-in-bath, water"):
        load_sample("honey")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("yeast-in-buffer", [1.545, 1.480, 1.420]), ("tissue-in-bath", [1.651, 1.385, 1.153])],
)
def test_the_curve_of_a_living_sample_counts_each_pool_by_its_amount(name, expected):
    d_inst = load_sample(name).true_d_inst([0, 50, 100, 150, 200, 275, 350, 475, 614])
    assert d_inst[[0, 3, 7]] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("name", "d0"), [("cells", 2.22), ("yeast-in-buffer", None)])
def test_only_a_sample_whose_pools_are_alike_tells_the_run_its_values(name, d0):
    with start_emulator(name, probe_dialect=None) as bench:
        sheet = bench.emulated_sample()
    assert (sheet.name, sheet.d0_um2_per_ms) == (name, d0)
    assert (sheet.t1_ms is None) == (sheet.t2_ms is None) == (d0 is None)
