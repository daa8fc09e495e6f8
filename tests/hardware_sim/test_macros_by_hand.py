"""The export as an operator uses it in Prospa, with no job server and no driver."""

import numpy as np
import pytest

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa_pc import ProspaPc
from hardware_sim.samples import load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from instrument.files.trains import read_trains
from sequences.prospa.binary import read_array
from sequences.prospa.export import export_files
from sequences.prospa.par import read_par
from sequences.protocol import Protocol

SHORT = Protocol().changed(sequence={"increments": [1, 3]}, acquisition={"scans": 4})


class Operator:
    """Installs an export, then presses Run with the defaults and whatever is typed over them."""

    def __init__(self, folder, files, target="prospa3"):
        self.scans = []
        self.data = folder / "Data"
        self._spectrometer = EmulatedSpectrometer(load_sample("decane"))
        self.pc = ProspaPc(target, folder, self, EmulatorClock())
        self.pc.install(files)

    def play(self, scan, start_s):
        self.scans.append((scan, start_s))
        return self._spectrometer.play(scan, start_s)

    def run(self, **typed):
        typed = {"outputFolder": f'"{self.data.as_posix()}"'} | typed
        changes = [f"{name} = {text}" for name, text in typed.items()]
        self.pc.application.run_experiment(self.pc.macro_folder / "SG-TIETA", "Tieta", changes)
        return self.pc.application.printed


@pytest.fixture
def operator(tmp_path, bench_setup):
    setup = bench_setup.changed(kea={"prospa_job_folder": "C:\\Jobs"})
    return Operator(tmp_path, export_files(SHORT, "prospa3", setup))


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp", "expert-fx3"])
def test_each_run_is_saved_in_a_new_folder(tmp_path, bench_setup, target):
    setup = bench_setup.changed(kea={"prospa_job_folder": "C:\\Jobs"})
    operator = Operator(tmp_path, export_files(SHORT, target, setup, "yeast #2"), target)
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


def test_what_is_saved_by_hand_is_read_with_its_protocol(operator):
    operator.run()
    trains = read_trains(operator.data / "Sample" / "1", None)
    assert trains.protocol.heights_us == (49, 63, 77)
    assert (trains.echoes.shape, trains.simulated) == ((1, 3, 32), True)


def test_what_is_saved_by_hand_is_analysed(tmp_path, bench_setup, tieta):
    setup = bench_setup.changed(kea={"prospa_job_folder": "C:\\Jobs"}, receiver={"phase_deg": 226})
    operator = Operator(tmp_path, export_files(Protocol(), "prospa3", setup))
    operator.run()
    operator.run()
    results = tieta("analyze", operator.data / "Sample", "--each", "--json").json["results"]
    assert len(results) == 2
    # Uncalibrated, so the pulses' losses read as extra diffusion.
    d0_um2_per_ms = load_sample("decane").d0_um2_per_ms
    assert all(0.7 < np.median(each["d_inst"]["value"]) / d0_um2_per_ms < 2 for each in results)


def test_without_a_setup_it_refuses_until_the_probe_is_entered(tmp_path):
    operator = Operator(tmp_path, export_files(SHORT, "prospa3"))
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


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ({"nrEchoes": 4}, "holds 3 heights, but 4 echoes"),
        ({"nrEchoes": 2}, "holds 3 heights, but 2 echoes"),
        ({"nrPnts": 256}, "window would overlap a pulse"),
        ({"nrPnts": 32768}, "pass the memory"),
        ({"flatFilter": '"yes"'}, "raise the acquire overhead by 13.84 us"),
        ({"180Amplitude": -9}, "above the limit of -10 dB"),
        ({"maxDutyCycle": 1e-6}, "duty cycle would be 4e-0"),
        ({"pulseLength": 30}, "duty cycle within the train"),
        ({"repTime": 0.2}, "shorter than the scan"),
        ({"usePhaseCycle": '"no"'}, "phase cycling"),
        ({"outputFolder": '"Z:/Absent"'}, "could not be saved"),
    ],
)
def test_the_macros_refuse_before_any_rf(operator, typed, cause):
    assert cause in operator.run(**typed)
    assert not operator.scans


def test_a_program_compiled_from_another_export_is_refused(operator):
    main = operator.pc.macro_folder / "SG-TIETA" / "Tieta.mac"
    main.write_bytes(main.read_bytes().replace(b'compiledBuild = \\"', b'compiledBuild = \\"0'))
    assert "compile Tieta again" in operator.run()
