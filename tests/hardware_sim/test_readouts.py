"""Long readouts and whole cycles, against slower methods and closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.bloch_walk import bloch_walk
from hardware_sim.direct import play_protocol
from hardware_sim.echo_preview import tuned_scan
from hardware_sim.probe import HEADS
from hardware_sim.samples import Sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from hardware_sim.spins import sections
from sequences.protocol import Protocol
from sequences.timing import b_values_ms_per_um2

PROBE = HEADS["solenoid"]
WATER = Sample(d0_um2_per_ms=2.15, t1_ms=800, t2_ms=60, snr=1e12)
SLOW = {"fraction": 0.4, "d0_um2_per_ms": 0.5, "t1_ms": 200, "t2_ms": 20}


def step(heights_us=(49,), recovery_ms=1000, echoes=0, per_block=1):
    readout = {"echoes": echoes, "spacing_us": 52, "echoes_per_block": per_block}
    return {"heights_us": heights_us, "recovery_ms": recovery_ms} | (
        {"readout": readout} if echoes else {}
    )


def cycle(*steps):
    return Protocol(acquisition={"window_us": 8}, cycle={"steps": steps})


def sums(protocol, sample=WATER, **options):
    return play_protocol(protocol, sample, **options).windows.real.sum(axis=1)


@pytest.mark.parametrize(
    ("heights_us", "changes"),
    [((49,), {}), ((63, 105, 77, 119), {}), ((133, 175), {"d0_um2_per_ms": 0.12})],
)
def test_a_readout_is_what_the_phase_graph_gives(monkeypatch, heights_us, changes):
    protocol, sample = cycle(step(heights_us, echoes=100)), WATER.changed(**changes)
    fast = sums(protocol, sample)
    monkeypatch.setattr(sections, "LEAST_ECHOES", 10_000)
    graph = sums(protocol, sample)
    assert 0 < np.abs(fast - graph).max() < 3e-3 * graph[0]  # at worst 0.22 %


def test_a_readout_agrees_with_a_bloch_random_walk():
    train = Protocol(sequence={"heights_us": [63, 105] + [26] * 70}, acquisition={"window_us": 4})
    scan, sample = tuned_scan(train, PROBE), WATER.changed(t1_ms=20, t2_ms=5)
    assert sections.find_cpmg_tail(scan)
    walked, errors = bloch_walk(scan, sample, PROBE, spins=10_000, step_us=13)
    emulated = EmulatedSpectrometer(sample).play(scan, 0).reshape(walked.shape)
    assert np.all(np.abs((emulated - walked).real.sum(axis=1)) < 3.5 * errors)


def test_a_readout_after_one_echo_follows_the_diffusion_in_its_height():
    heights_us = [49, 334, 511]
    blocks = sums(cycle(*(step([h], echoes=200, per_block=200) for h in heights_us)))[1::2]
    b_values = np.array([b_values_ms_per_um2([h])[0] for h in heights_us])
    ideal = np.exp(-2.15 * b_values - 2e-3 * np.array(heights_us) / 60)
    assert blocks / blocks[0] == pytest.approx(ideal / ideal[0], abs=2e-3)


def test_steps_recover_by_t1():
    recoveries_ms = np.array([300, 1100, 4000])
    echoes = sums(cycle(*(step(recovery_ms=each) for each in recoveries_ms.tolist())))
    ideal = -np.expm1(-recoveries_ms / 800)
    assert echoes / echoes[-1] == pytest.approx(ideal / ideal[-1], abs=0.005)


def test_pools_exchange_within_the_recovery():
    protocol = cycle(step(recovery_ms=300))
    pools = {"d0_um2_per_ms": 2.15, "t2_ms": 60, "t1_ms": 100, "residence_ms": 150}
    mixed = WATER.changed(t1_ms=3000, other_pools=[SLOW | pools])
    relaxed = sums(protocol, WATER.changed(t1_ms=30))
    leaves, enters = 1 / 150, 0.4 / 0.6 / 150
    rates = np.array([[-1 / 3000 - enters, leaves], [enters, -1 / 100 - leaves]])
    recovered = 1 - (expm(300 * rates) @ [0.6, 0.4]).sum()
    assert sums(protocol, mixed) / relaxed == pytest.approx(recovered, abs=0.01)
    assert recovered > 1 - 0.6 * np.exp(-0.1) - 0.4 * np.exp(-3) + 0.1  # exchange mattered


def test_the_first_step_can_read_low_and_steps_can_scatter():
    protocol = cycle(*[step()] * 100)
    clean = sums(protocol)
    low = sums(protocol, WATER.changed(first_step_loss=0.03)) / clean
    assert low == pytest.approx([0.97] + [1] * 99)
    scattered = sums(protocol, WATER.changed(step_scatter=0.003)) / clean
    assert scattered.std() == pytest.approx(0.003, rel=0.25)


def test_a_pool_can_drift_within_a_cycle():
    protocol = cycle(*[step()] * 10)
    drifted = sums(protocol, WATER.changed(drift_per_min=-0.06)) / sums(protocol)
    step_min = protocol.duration_s / 60 / 10
    assert np.diff(drifted) == pytest.approx(-0.06 * step_min, rel=0.01)


@pytest.mark.parametrize(("over_s", "expected"), [(0, [0, 0, 1, 1]), (40, [0, 0, 0, 0.5])])
def test_a_sample_can_become_another_from_a_given_repetition(over_s, expected):
    later = {"d0_um2_per_ms": 0.5, "t1_ms": 800, "t2_ms": 60}
    sample = WATER.changed(becomes={**later, "from_repetition": 3, "over_s": over_s})
    scan = tuned_scan(Protocol(sequence={"heights_us": [400]}), PROBE)
    kea, echoes = EmulatedSpectrometer(sample), []
    for job in range(4):
        kea.begin_job()
        echoes.append(kea.play(scan, 20.0 * job).real.sum())
    gain = np.expm1((2.15 - 0.5) * b_values_ms_per_um2([400])[0])
    assert (np.array(echoes) / echoes[0] - 1) / gain == pytest.approx(expected, abs=2e-3)
