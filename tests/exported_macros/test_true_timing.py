"""A Kea whose commands take longer than we assume, and the setup's cure for it."""

import numpy as np
import pytest

from instrument.bench.drivers.kea import Kea
from sequences.bench_setup import Timing
from sequences.errors import InputError
from sequences.overheads import processor_for, shortest_heights_us
from sequences.prospa.binary import read_array
from sequences.prospa.par import read_par
from sequences.protocol import Protocol

TRAIN = Protocol(sequence={"increments": [1, 3, 6]}, acquisition={"scans": 16})


def peaks_us(folder):
    """From the centre of each window, by a parabola through the highest points."""
    echoes = np.abs(read_array(folder / "data.2d").values)
    times_us = TRAIN.acquisition.window_times_us
    peaks = []
    for echo in echoes:
        top = echo > 0.6 * echo.max()
        curvature, slope, _ = np.polyfit(times_us[top], echo[top], 2)
        peaks.append(-slope / (2 * curvature))
    return np.array(peaks)


def test_echoes_leave_the_centre_until_the_setup_has_the_true_timing(serve):
    """A tail t delays every pulse and every window by t, which brings even echoes t early."""
    served = serve(spins=True)
    sound_us = peaks_us(served.measure(TRAIN))  # finite pulses alone move echoes a little
    served.bench.prospa.set_true_timing(Timing(pulse_tail_us=1.5))
    moved_us = peaks_us(served.measure(TRAIN)) - sound_us
    np.testing.assert_allclose(moved_us, [0, -1.5, 0, -1.5], atol=0.1)

    served.kea = Kea(served.bench.setup.changed(timing={"pulse_tail_us": 1.5}))
    folder = served.measure(TRAIN)
    np.testing.assert_allclose(peaks_us(folder), sound_us, atol=0.1)
    assert read_par(folder / "acqu.par")["pulseTail"] == 1.5


def test_the_true_timing_outlasts_a_restart_and_adds_up_along_the_train(serve):
    served = serve("expert-fx3", true_timing=Timing(table_delay_overhead_us=1.95))
    served.bench.faults.restart_prospa()
    served.measure(TRAIN)
    starts_us = np.array([pulse.start_us for pulse in served.scans[0][0].pulses])
    late_us = starts_us - starts_us[0] - np.cumsum([0, 49, 112, 140, 182])
    np.testing.assert_allclose(late_us, [0, 0.5, 1.5, 2.5, 3.5], atol=1e-6)


def test_the_limits_allow_for_the_setups_timing(bench_setup):
    slower = bench_setup.changed(timing={"loop_pass_us": 1, "extra_acquire_us": 2})
    usual_us, slower_us = (
        shortest_heights_us(TRAIN, setup, processor_for(setup))[1]
        for setup in (bench_setup, slower)
    )
    assert slower_us - usual_us == pytest.approx(3)


@pytest.mark.parametrize("timing", [{"pulse_tail_us": 0.305}, {"loop_pass_us": 300}])
def test_a_timing_that_no_kea_could_have_is_refused(bench_setup, timing):
    with pytest.raises(InputError, match=f"timing.{next(iter(timing))}"):
        bench_setup.changed(timing=timing)
