import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from benchmarks.bloch_walk import bloch_walk
from hardware_sim.echo_preview import tuned_scan
from hardware_sim.samples import Sample, load_sample
from hardware_sim.scan import PlayedWindow
from hardware_sim.spectrometer import EmulatedProbe, EmulatedSpectrometer
from hardware_sim.spins import liquid, response, slices
from sequences.coherence import phase_graph_kernel
from sequences.coherence.phase_graph import ideal_train_amplitudes
from sequences.protocol import Protocol
from sequences.timing import b_values_ms_per_um2

PROBE = EmulatedProbe()
PAPER_US = Protocol().heights_us
QUIET = Sample(d0_um2_per_ms=2.15, t1_ms=500, t2_ms=100, snr=1e12)


def scan_of(heights_us, step=0, length_us=2, **acquisition):
    protocol = Protocol(
        sequence={"heights_us": heights_us},
        pulses={"length_us": length_us},
        acquisition=acquisition,
    )
    return tuned_scan(protocol, PROBE, step)


def shapes(scan, sample=QUIET):
    return EmulatedSpectrometer(sample).play(scan, 0).reshape(len(scan.windows), -1)


def sums(scan, sample=QUIET):
    return shapes(scan, sample).real.sum(axis=1)


def driven(scan, factor):
    pulses = [replace(p, amplitude_fraction=factor * p.amplitude_fraction) for p in scan.pulses]
    return replace(scan, pulses=tuple(pulses))


def delayed(events, by_us):
    return tuple(replace(event, start_us=event.start_us + by_us) for event in events)


def test_real_pulses_agree_with_a_bloch_random_walk():
    """Mistuned, with heights that bring other pathways onto and near the windows."""
    scan = replace(driven(scan_of([60, 60, 123, 180]), 0.75), frequency_mhz=13.82)
    sample = QUIET.changed(t1_ms=3, t2_ms=2)
    walked, errors = bloch_walk(scan, sample, PROBE, spins=100_000, step_us=15)
    emulated = shapes(scan, sample)
    assert np.all(np.abs((emulated - walked).real.sum(axis=1)) < 3.5 * errors)
    assert np.abs(emulated - walked).max() < 4 * PROBE.signal_uv / math.sqrt(2 * 100_000)


@pytest.mark.parametrize("length_us", [2, 12])
def test_more_offsets_and_reach_change_nothing(monkeypatch, length_us):
    scan = scan_of(PAPER_US[:12], length_us=length_us)
    usual = sums(scan)
    monkeypatch.setattr(slices, "REACH", 3 * slices.REACH)
    assert usual == pytest.approx(sums(scan), abs=2e-3 * usual[0])


def test_the_grid_for_odd_ticks_keeps_the_echoes(monkeypatch):
    scan = driven(scan_of([49.02, 63.46, 49.5, 112.38, 91.74, 175.1, 203.66, 119.3]), 0.8)
    monkeypatch.setattr(response, "MAX_OFF_GRID_STATES", 10_000)
    exact = shapes(scan)
    monkeypatch.setattr(response, "MAX_OFF_GRID_STATES", 1)
    assert 0 < np.abs(shapes(scan) - exact).max() < 1e-3 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("motion", "tolerance"),
    [
        ({"spheres": {"radius_um": 1}}, 0.006),
        ({"walk": {"geometry": {"kind": "sphere", "radius_um": 1}, "walkers": 20_000}}, 0.02),
    ],
)
def test_a_restricted_sample_decays_by_the_whole_waveform(motion, tolerance):
    scan = scan_of(PAPER_US)
    free_decay = np.exp(-0.6 * b_values_ms_per_um2(PAPER_US))
    pulse_losses = sums(scan, QUIET.changed(d0_um2_per_ms=0.6)) / free_decay
    decay = sums(scan, QUIET.changed(**motion)) / pulse_losses
    assert decay[[4, 9, 14, 19]] == pytest.approx([0.959, 0.780, 0.536, 0.280], abs=tolerance)


def test_pools_add():
    scan, slow = scan_of(PAPER_US[:8]), {"d0_um2_per_ms": 0.2, "t1_ms": 50, "t2_ms": 1}
    mixed = QUIET.changed(other_pools=[{"fraction": 0.3, **slow}])
    expected = 0.7 * sums(scan) + 0.3 * sums(scan, QUIET.changed(**slow))
    assert sums(scan, mixed) == pytest.approx(expected)


def test_spin_echoes_give_d0():
    taus_us = [50.02, 200, 350.5, 450]
    logs = [math.log(sums(scan_of([tau]))[0]) + 2e-3 * tau / QUIET.t2_ms for tau in taus_us]
    b = [b_values_ms_per_um2([tau])[0] for tau in taus_us]
    assert -np.polyfit(b, logs, 1)[0] == pytest.approx(2.15, rel=1e-3)


def test_a_cpmg_decays_by_t2_and_diffusion():
    heights_us = [30] * 2000
    decay = sums(scan_of(heights_us, 0)) - sums(scan_of(heights_us, 1))
    rate = -np.polyfit(0.06 * np.arange(10, 2000), np.log(decay[10:]), 1)[0]
    diffusion_rate = 2.15 * b_values_ms_per_um2([30])[0] / 0.06
    assert 1 / (rate - diffusion_rate) == pytest.approx(QUIET.t2_ms, rel=0.02)


def test_saturation_recovery_gives_t1():
    saturating, measured = scan_of([311] * 8), scan_of([49] * 8)
    waits_ms, recovered = np.array([10, 200, 500.001, 1500, 30_000]), []
    for start_us in 2 * 8 * 311 + 1000 * waits_ms:
        pulses = saturating.pulses + delayed(measured.pulses, start_us)
        windows = saturating.windows + delayed(measured.windows, start_us)
        recovered.append(sums(replace(measured, pulses=pulses, windows=windows))[8:].mean())
    fit, _ = curve_fit(
        lambda t, a, b, t1: a - b * np.exp(-t / t1), waits_ms, recovered, (90, 90, 300)
    )
    assert fit[2] == pytest.approx(QUIET.t1_ms, rel=0.01)
    assert recovered[-1] == pytest.approx(sums(measured).mean(), rel=1e-4)


@pytest.mark.parametrize("repetition_s", [0.2, 0.5, 5.0])
def test_quick_repetition_saturates(repetition_s):
    kea, scan = EmulatedSpectrometer(QUIET), scan_of([49])
    first, *_, last = (kea.play(scan, n * repetition_s).real.sum() for n in range(8))
    assert last / first == pytest.approx(-math.expm1(-repetition_s / 0.5), abs=0.01)
    kea.load_sample(QUIET)
    assert kea.play(scan, 8 * repetition_s).real.sum() == pytest.approx(first)


def test_saturation_outlasts_a_change_of_pulse_length():
    kea, long_pulses = EmulatedSpectrometer(QUIET), scan_of([200], length_us=30, window_us=128)
    kea.play(scan_of([49]), 0)
    recovered = kea.play(long_pulses, 0.25).real.sum() / sums(long_pulses)[0]
    assert recovered == pytest.approx(-math.expm1(-0.5), abs=0.02)


def test_the_probes_settings_are_the_best():
    scan = scan_of([49, 63])
    assert PROBE.tuned_amplitudes_db(2) == (-22, -16)
    assert sums(scan)[0] > max(sums(driven(scan, factor))[0] for factor in (0.95, 1.05))
    turned = shapes(replace(scan, receiver_phase_deg=PROBE.receiver_phase_deg + 30))
    assert np.angle(turned.sum(), deg=True) == pytest.approx(30, abs=0.1)
    power = np.abs(shapes(replace(scan, windows=delayed(scan.windows, -2)))) ** 2
    assert np.average(np.tile(np.arange(-7.75, 8, 0.5), (2, 1)), weights=power) == pytest.approx(
        2, abs=0.1
    )
    assert np.abs(shapes(replace(scan, frequency_mhz=20))).max() < 1e-6


def test_a_longer_dwell_averages_the_same_signal():
    fine = shapes(scan_of([300], window_us=160, dwell_us=0.5))
    coarse = shapes(scan_of([300], window_us=160, dwell_us=20))
    assert coarse[0] == pytest.approx(fine.reshape(8, 40).mean(axis=1), abs=2e-3)


def test_too_much_gain_clips_each_channel():
    points = shapes(replace(scan_of([49]), receiver_gain_db=52, receiver_phase_deg=91))
    limit_uv = PROBE.full_scale_uv / 10 ** (52 / 20)
    assert [points.real.min(), points.imag.min()] == pytest.approx([-limit_uv, -limit_uv])


@pytest.mark.parametrize("name", ["water", "yeast2"])
def test_32_scans_have_the_stated_snr(name):
    kea, scan = EmulatedSpectrometer(load_sample(name)), scan_of(PAPER_US[:2])
    firsts = [kea.play(scan, 2.0 * n)[:32].real.sum() for n in range(2005)][5:]
    assert math.sqrt(32) * np.mean(firsts) / np.std(firsts) == pytest.approx(200, rel=0.06)


@pytest.mark.parametrize("silence", [lambda s: driven(s, 0), lambda s: replace(s, pulses=())])
def test_without_rf_there_is_noise_that_falls_with_the_dwell(silence):
    windows = (PlayedWindow(60, 8192, 0.5), PlayedWindow(5000, 8192, 50))
    wide, narrow = shapes(replace(silence(scan_of([49])), windows=windows), load_sample("d6"))
    assert abs(wide.mean()) < 4 * wide.std() / math.sqrt(8192)
    assert wide.std() / narrow.std() == pytest.approx(10, rel=0.04)


def test_a_seed_repeats():
    def data(seed):
        return EmulatedSpectrometer(load_sample("decane"), seed).play(scan_of([49]), 0).tobytes()

    assert data(1) == data(1) != data(2)


def test_responses_are_reused_until_the_cache_is_full(monkeypatch):
    built = []
    monkeypatch.setattr(liquid, "MAX_CACHED_SCANS", 2)
    monkeypatch.setattr(
        liquid, "ScanResponse", lambda *a, **k: built.append(a) or response.ScanResponse(*a, **k)
    )
    kea = EmulatedSpectrometer(QUIET)
    for second, tau_us in enumerate([49, 50, 49, 50, 51, 49]):
        kea.play(scan_of([tau_us]), second)
    assert len(built) == 4


def test_ideal_and_real_pulses_share_one_compilation():
    ideal_train_amplitudes([49, 63], 160, 1)
    sums(scan_of([49, 63]))
    assert len(phase_graph_kernel.follow.signatures) == 1
