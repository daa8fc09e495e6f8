"""The emulated stock NMR-MOUSE."""

from dataclasses import replace

import numpy as np
import pytest

from hardware_sim.echo_preview import tuned_scan
from hardware_sim.probe import HEADS
from hardware_sim.samples import load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from instrument.bench.emulator import start_emulator
from sequences.protocol import Protocol

STOCK = HEADS["stock"]
WATER = load_sample("water").changed(snr=1e12)


def played(height_us, probe=STOCK):
    protocol = Protocol(sequence={"heights_us": [height_us]}, pulses={"length_us": 5})
    return EmulatedSpectrometer(WATER, probe=probe).play(tuned_scan(protocol, probe), 0)


def test_its_setup_has_the_vendors_figures():
    with start_emulator("water", head="stock", probe_dialect=None) as bench:
        rf, magnet = bench.setup.rf, bench.setup.magnet
    assert (rf.pulse_length_us, rf.amplitude_90_db, rf.amplitude_180_db) == (5, -7, 0)
    assert (rf.max_duty_cycle, rf.dead_time_us) == (0.0016, 17)
    assert magnet.gradient_t_per_m * 42.577 == pytest.approx(320, rel=1e-4)


def test_water_decays_by_its_gradient():
    b_ms_per_um2 = 2 / 3 * (2 * np.pi * 0.32) ** 2 * (0.7**3 - 0.1**3)
    ratio = played(700).real.sum() / played(100).real.sum()
    assert ratio == pytest.approx(np.exp(-2.22 * b_ms_per_um2 - 1.2 / 133), rel=2e-3)


def test_it_rings_within_its_dead_time_only():
    quiet = replace(STOCK, dead_time_us=0)
    early, late = (np.abs(played(h) - played(h, quiet)).max() for h in (18, 30))
    echo = np.abs(played(30, quiet)).max()
    assert early > echo > 100 * late
