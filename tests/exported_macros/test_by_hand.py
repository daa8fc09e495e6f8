"""The export as an operator uses it in Prospa, with no job server and no driver."""

import numpy as np
import pytest

from hardware_sim.samples import load_sample
from instrument.files.series.trains import read_trains
from sequences.prospa.binary import read_array
from sequences.prospa.par import read_par
from sequences.protocol import Protocol


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp", "expert-fx3"])
def test_each_run_is_saved_in_a_new_folder(install, target):
    operator = install(target, sample_name="yeast #2")
    operator.run()
    first = operator.data / "yeast #2" / "1"
    saved = {path.name: path.read_bytes() for path in first.iterdir()}
    operator.run()

    assert {path.name: path.read_bytes() for path in first.iterdir()} == saved
    assert (first.with_name("2") / "data.2d").read_bytes() != saved["data.2d"]
    assert read_array(first / "data.2d").values.shape == (3, 32)
    assert saved["heights.lst"].split() == [b"49.00", b"63.00", b"77.00"]
    assert saved["echo_times.lst"].split() == [b"98.00", b"224.00", b"378.00"]
    used = read_par(first / "acqu.par")
    assert (used["sampleName"], used["simulated"], used["rxLat"]) == ("yeast #2", "yes", 0.24)
    assert used["pgo"] == (1.5 if target == "prospa3" else 5)
    starts_s = [start_s for _, start_s in operator.scans[:4]]
    np.testing.assert_allclose(np.diff(starts_s), 2, atol=0.002)


def test_what_is_saved_by_hand_is_read_with_its_protocol(install):
    operator = install()
    operator.run()
    trains = read_trains(operator.data / "Sample" / "1", None)
    assert trains.protocol.heights_us == (49, 63, 77)
    assert (trains.echoes.shape, trains.simulated) == ((1, 3, 32), True)


def test_what_is_saved_by_hand_is_analysed(install, tieta):
    operator = install(protocol=Protocol(), receiver={"phase_deg": 226})
    operator.run()
    operator.run()
    results = tieta("analyze", operator.data / "Sample", "--each", "--json").json["results"]
    assert len(results) == 2
    # Uncalibrated, so the pulses' losses read as extra diffusion.
    d0_um2_per_ms = load_sample("decane").d0_um2_per_ms
    assert all(0.7 < np.median(each["d_inst"]["value"]) / d0_um2_per_ms < 2 for each in results)


def test_without_a_setup_it_refuses_until_the_probe_is_entered(install):
    operator = install(with_setup=False)
    typed = {}
    for request, entered in [
        ("enter the frequency", {"b1Freq": "13.79d"}),
        ("enter the duty limit", {"maxDutyCycle": 0.01}),
        ("the RF is off", {"90Amplitude": -22, "180Amplitude": -16}),
        ("above the limit", {"maxAmplitude": -16}),
    ]:
        assert request in operator.run(**typed)
        assert not operator.scans
        typed |= entered
    assert "saved repetition 1" in operator.run(**typed)
