"""Liquid that changes pool, against the two-site equations and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from benchmarks.stored_echoes import END_US, MID_US, PROBE, stored_echoes, stored_scan
from hardware_sim.echo_preview import tuned_scan
from hardware_sim.samples import Sample, load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from hardware_sim.spins import sections
from sequences.errors import InputError
from sequences.protocol import Protocol
from sequences.timing import gamma_g_rad_per_um_ms

STILL = Sample(d0_um2_per_ms=0, t1_ms=1e9, t2_ms=1e9, snr=1e12)


def two_sites(residence_ms, outside=(2.15, 1e9, 1e9), inside=(0, 1e9, 1e9), fraction=0.5, **more):
    keys = "d0_um2_per_ms", "t1_ms", "t2_ms"
    cells = dict(zip(keys, inside, strict=True), fraction=fraction, residence_ms=residence_ms)
    return STILL.changed(**dict(zip(keys, outside, strict=True)), other_pools=[cells | more])


def theory(sample, heights_us, mixing_ms=0.0):
    """The direct echoes by the Kärger equations, with storage after the first."""
    (cells,) = sample.other_pools
    leaves, f = 1 / cells.residence_ms, cells.fraction
    enters = leaves * f / (1 - f)
    exchange = np.array([[-enters, leaves], [enters, -leaves]])
    d, t1, t2 = np.array([[p.d0_um2_per_ms, p.t1_ms, p.t2_ms] for p in (sample, cells)]).T

    def slope(t, m, height_ms):
        q = gamma_g_rad_per_um_ms() * (height_ms - abs(t - height_ms))
        return exchange @ m - (d * q**2 + 1 / t2) * m

    m, echoes = np.array([1 - f, f]), []
    for h in np.divide(heights_us, 1000):
        m = solve_ivp(slope, (0, 2 * h), m, args=(h,), rtol=1e-7, atol=1e-10).y[:, -1]
        echoes.append(m.sum())
        if len(echoes) == 1:
            m = expm(mixing_ms * (exchange - np.diag(1 / t1))) @ m
    return np.array(echoes)


def train(heights_us):
    return tuned_scan(
        Protocol(sequence={"heights_us": heights_us}, acquisition={"window_us": 8}), PROBE
    )


def sums(scan, sample):
    points = EmulatedSpectrometer(sample).signal_uv(scan, 0)
    return points.real.reshape(len(scan.windows), -1).sum(axis=1)


@pytest.mark.parametrize("residence_ms", [1, 5, 100])
def test_pools_exchange_within_the_heights(residence_ms):
    sample = two_sites(residence_ms, (2.15, 900, 60), (0.1, 300, 8), fraction=0.3)
    heights_us = [357, 609, 161]
    decay = sums(train(heights_us), sample) / sums(train(heights_us), STILL)
    assert decay == pytest.approx(theory(sample, heights_us), rel=1e-3)


@pytest.mark.parametrize("mixing_ms", [0.2, 2, 20, 45, 55, 300])
@pytest.mark.parametrize("heights_us", [END_US, MID_US])
def test_pools_exchange_while_an_echo_is_stored(heights_us, mixing_ms):
    sample = two_sites(20, (2.15, 900, 60), (0, 300, 30))
    signal = stored_echoes(sample, heights_us, mixing_ms) / stored_echoes(STILL, heights_us, 100)
    assert signal[0] == pytest.approx(theory(sample, heights_us, mixing_ms)[1], rel=2e-3)


@pytest.mark.parametrize("rate_per_s", [5, 300])
def test_a_stored_echo_reaches_a_long_readout(rate_per_s):
    sample, mixing_ms = two_sites(2000 / rate_per_s, (2.15, 900, 60), (0.02, 900, 60)), 7
    pulses_and_t2 = stored_echoes(STILL.changed(t2_ms=60), MID_US, 100, echoes=64)
    signal = stored_echoes(sample, MID_US, mixing_ms, echoes=64)
    expected = theory(sample, MID_US, mixing_ms)[1] * np.exp(2 * sum(MID_US) / 60_000)
    assert signal.sum() / pulses_and_t2.sum() == pytest.approx(expected, rel=0.015)


def test_a_storing_pulse_may_miss_its_echo_by_a_tick():
    scan, sample = stored_scan(MID_US, 80), two_sites(20)
    pulses = list(scan.pulses)
    pulses[2] = replace(pulses[2], start_us=pulses[2].start_us + 0.02)
    missed = replace(scan, pulses=tuple(pulses))
    assert sums(missed, sample) == pytest.approx(sums(scan, sample), rel=2e-3)


@pytest.mark.parametrize("residence_ms", [1, 10, 300])
def test_a_readout_of_leaky_cells_is_what_the_phase_graph_gives(monkeypatch, residence_ms):
    sample = two_sites(residence_ms, (2.2, 30, 20), (0.8, 5, 3), pores={"radius_um": 1.0})
    scan = train([329] + [26] * 100)
    fast = sums(scan, sample)
    monkeypatch.setattr(sections, "LEAST_ECHOES", 10_000)
    graph = sums(scan, sample)
    assert 0 < np.abs(fast - graph).max() < 5e-3 * graph[0]


@pytest.mark.parametrize("residence_ms", [1, 20, 500])
def test_a_readout_relaxes_as_two_sites_do(residence_ms):
    """With T1 = T2 and no diffusion every pathway decays alike, so the equations are exact."""
    sample = two_sites(residence_ms, (0, 130, 130), (0, 15, 15), fraction=0.45)
    protocol = Protocol(sequence={"heights_us": [26] * 600}, acquisition={"window_us": 8})
    cycled = [
        sums(tuned_scan(protocol, PROBE, 0), each) - sums(tuned_scan(protocol, PROBE, 1), each)
        for each in (sample, STILL)
    ]
    decay = cycled[0].reshape(-1, 30).mean(axis=1) / cycled[1].reshape(-1, 30).mean(axis=1)
    expected = theory(sample, [26] * 600).reshape(-1, 30).mean(axis=1)
    assert decay == pytest.approx(expected, abs=5e-4)


def test_cells_that_hardly_leak_give_the_echoes_of_sealed_ones():
    leaky = load_sample("leaky-yeast")
    (cells,) = leaky.other_pools
    sealed, tight = (
        leaky.changed(other_pools=[cells.changed(residence_ms=t)]) for t in (None, 1e9)
    )
    scan = train([133, 189, 147] + [26] * 64)
    assert sums(scan, tight) == pytest.approx(sums(scan, sealed), abs=1e-4 * sums(scan, sealed)[0])


def test_a_pool_split_in_two_gives_the_same_echoes():
    whole = two_sites(3, (2.2, 30, 20), (0.8, 5, 3), pores={"radius_um": 1.0})
    parts = [whole.other_pools[0].changed(fraction=fraction) for fraction in (0.1, 0.15, 0.25)]
    scan = train([133, 189] + [26] * 64)
    assert sums(scan, whole.changed(other_pools=parts)) == pytest.approx(
        sums(scan, whole), rel=2e-4
    )


def test_the_true_curve_is_that_of_the_weakest_echoes():
    """At low b, −ln E of a spin echo is (γg)²·∫∫ of the velocity correlation, whatever leaks."""
    sample = two_sites(1, (0.002, 1e9, 1e9), (0.002, 1e9, 1e9), pores={"radius_um": 0.04})
    edges_us = np.linspace(0, 800, 801)
    msd_um2 = np.cumsum([0, *2 * sample.true_d_inst(edges_us) / 1000])
    lag_ms = edges_us / 1000
    overlap_ms = np.where(lag_ms < 0.4, 0.8 - 3 * lag_ms, lag_ms - 0.8)  # of the gradient's signs
    expected = -(gamma_g_rad_per_um_ms() ** 2) / 2 * np.trapezoid(overlap_ms * msd_um2, lag_ms)
    scan = train([400])
    assert -np.log(sums(scan, sample) / sums(scan, STILL)) == pytest.approx(expected, rel=5e-3)


def test_a_sample_knows_its_slow_share_and_residence_time():
    cells = two_sites(60, inside=(1, 900, 60), fraction=0.3, pores={"radius_um": 2}).other_pools[0]
    sample = two_sites(1).changed(other_pools=[cells, cells.changed(fraction=0.1, residence_ms=10)])
    assert sample.true_slow_fraction == pytest.approx(0.4)
    assert sample.true_residence_ms == pytest.approx(0.4 / (0.3 / 60 + 0.1 / 10))
    assert load_sample("cells").true_residence_ms == np.inf
    assert load_sample("water").true_slow_fraction == 0


def test_a_residence_time_under_a_millisecond_is_refused():
    with pytest.raises((InputError, ValueError), match="residence_ms"):
        two_sites(0.9)
