"""The driver against the exported server macro, in good times and through each fault."""

import threading
import time
from itertools import count

import numpy as np
import pytest

from hardware_sim.bench import EmulatedBench
from hardware_sim.samples import load_sample
from instrument.bench.drivers import kea as driver
from instrument.bench.drivers.kea import Kea
from instrument.store import storage
from sequences.errors import DeviceError, InputError
from sequences.limits import LimitError
from sequences.prospa.binary import read_array
from sequences.prospa.par import read_par
from sequences.protocol import Protocol

SHORT = Protocol(
    sequence={"increments": [1, 3]}, acquisition={"scans": 4, "repetition_time_ms": 300}
)
_ids = (f"test-{number}" for number in count())


def emulated(**options):
    return EmulatedBench(load_sample("decane"), probe_dialect=None, **options)


@pytest.fixture
def bench():
    with emulated() as bench:
        yield bench


@pytest.fixture
def kea(bench):
    return Kea(bench.setup)


@pytest.fixture
def impatient(bench):
    """A driver that gives up soon, for the faults that only a timeout reveals."""
    return Kea(bench.setup.changed(kea={"silence_timeout_s": 0.3}))


@pytest.fixture
def played(bench, monkeypatch):
    """The start time and the content of each scan."""
    scans, play = [], bench.spectrometer.play

    def record(scan, start_s):
        scans.append((start_s, scan))
        return play(scan, start_s)

    monkeypatch.setattr(bench.spectrometer, "play", record)
    return scans


def measure(kea, protocol=SHORT, **options):
    job_id = next(_ids)
    kea.submit(job_id, protocol)
    return kea.wait(job_id, **options)


def until(condition):
    deadline_s = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.002)


def assert_rf_stays_off_and_the_server_works(bench, scans_played):
    kea = Kea(bench.setup)
    until(lambda: not kea.connect().busy)
    assert bench.faults.scans_played == scans_played
    assert measure(kea)
    assert bench.faults.scans_played == scans_played + 4
    assert not bench.prospa.application.warnings


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp", "expert-fx3"])
def test_a_round_trip_gives_real_echoes(target):
    with emulated(target=target) as bench:
        kea = Kea(bench.setup)
        assert kea.connect().target == target
        progress = []
        kea.submit("one", SHORT)
        folder = kea.wait("one", progress.append, threading.Event())
        sums = read_array(folder / "data.2d").values.sum(axis=1)
        assert read_par(folder / "acqu.par")["simulated"] == "yes"
        assert np.abs(np.angle(sums, deg=True)).max() < 10
        assert progress == sorted(progress)
        assert progress[-1] == 4
        kea.discard("one")
        assert [path.name for path in bench.job_folder.iterdir()] == ["server.lst"]


def test_data_are_the_mean_of_the_scans(kea):
    slow = {"repetition_time_ms": 10_000}
    few, many = (
        read_array(measure(kea, SHORT.changed(acquisition={"scans": n} | slow)) / "data.2d")
        for n in (2, 8)
    )
    assert few.values[0].real.sum() == pytest.approx(many.values[0].real.sum(), rel=0.1)


@pytest.mark.parametrize(
    ("cycle", "phases_deg"),
    [
        ("none", [(0, 90)] * 4),
        ("two-step", [(0, 90), (180, 90)] * 2),
        ("four-step", [(0, 90), (180, 90), (0, 270), (180, 270)]),
    ],
)
def test_the_phase_cycle_is_the_protocols(kea, played, cycle, phases_deg):
    measure(kea, SHORT.changed(acquisition={"phase_cycle": cycle}))
    assert [tuple(pulse.phase_deg for pulse in scan.pulses[:2]) for _, scan in played] == phases_deg


def test_a_spin_echo_and_a_saturation_recovery_need_no_recompiling(kea):
    spin_echo = measure(kea, SHORT.changed(sequence={"increments": []}))
    assert read_array(spin_echo / "data.2d").values.size == 32
    recovery = measure(kea, SHORT.changed(saturation={"recovery_ms": 234.567}))
    assert read_array(recovery / "data.2d").values.shape == (6, 32)


def test_the_repetition_time_holds_between_jobs(kea, played):
    for repetition_ms in (500, 3500, 200):
        measure(kea, SHORT.changed(acquisition={"scans": 2, "repetition_time_ms": repetition_ms}))
    gaps_s = np.diff([start_s for start_s, _ in played])
    np.testing.assert_allclose(gaps_s, [0.5, 3.5, 3.5, 3.5, 0.2], atol=0.002)


def test_the_heartbeat_goes_on_through_a_long_repetition_time():
    with emulated(real_time=True) as bench:
        measure(Kea(bench.setup), SHORT.changed(acquisition={"repetition_time_ms": 20}))
        kea = Kea(bench.setup.changed(kea={"silence_timeout_s": 0.8}))
        assert measure(kea, SHORT.changed(acquisition={"scans": 1, "repetition_time_ms": 3000}))


@pytest.mark.parametrize("gate_us", [0.8, 3.46, 5])
def test_the_macros_allow_for_the_gate_overhead_in_force(bench, kea, played, gate_us):
    bench.prospa.application.scans.gate_overhead_us = gate_us
    assert read_par(measure(kea) / "acqu.par")["pgo"] == gate_us
    starts_us = np.array([pulse.start_us for pulse in played[0][1].pulses])
    np.testing.assert_allclose(starts_us - starts_us[0], [0, 49, 161, 301], atol=0.011)


def test_a_gate_overhead_that_leaves_no_room_is_refused_in_prospa(bench, kea):
    bench.prospa.application.scans.gate_overhead_us = 48
    with pytest.raises(DeviceError, match=r"would overlap a pulse.*pgo 48"):
        measure(kea)
    assert bench.faults.scans_played == 0


def test_a_seed_repeats_exactly():
    def data(seed):
        with emulated(seed=seed) as bench:
            kea = Kea(bench.setup)
            return [(measure(kea) / "data.2d").read_bytes() for _ in range(2)]

    assert data(1) == data(1) != data(2)


def test_limits_apply_to_every_job(bench):
    with pytest.raises(LimitError):
        Kea(bench.setup.changed(rf={"amplitude_180_db": 0})).submit("loud", SHORT)
    assert not list(bench.job_folder.glob("Job-*"))


@pytest.mark.parametrize("job_id", ["../out", 'a"b', "", "used"])
def test_a_job_id_is_plain_and_new(kea, job_id):
    kea.submit("used", SHORT)
    with pytest.raises(InputError, match="job id"):
        kea.submit(job_id, SHORT)


def test_abort_stops_between_scans(bench, kea):
    abort = threading.Event()
    bench.faults.freeze_prospa(after_scans=2)
    kea.submit("stopped", SHORT)
    until(lambda: bench.faults.scans_played == 2)
    abort.set()
    assert kea.wait("stopped", abort=abort) is None
    bench.faults.clear()
    assert_rf_stays_off_and_the_server_works(bench, 2)


def test_a_missing_or_unserved_folder_is_explained(bench_setup, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "QUICK_LOOK_S", 0.05)
    with pytest.raises(DeviceError, match=r"(?s)no server has ever.*run TietaServer"):
        Kea(bench_setup).connect()
    with pytest.raises(DeviceError, match=r"(?s)does not exist.*kea\.job_folder"):
        Kea(bench_setup.changed(kea={"job_folder": str(tmp_path / "absent")})).connect()


def test_a_closed_prospa_is_noticed_and_its_job_never_runs(bench, kea, impatient):
    assert kea.server_alive()
    bench.faults.stop_prospa()
    assert not kea.server_alive()
    with pytest.raises(DeviceError, match="heartbeat has stopped"):
        measure(impatient)
    bench.faults.restart_prospa()
    assert_rf_stays_off_and_the_server_works(bench, 0)


def test_a_job_given_up_on_a_frozen_prospa_fires_nothing_after_the_thaw(bench, kea, impatient):
    measure(kea)
    bench.faults.freeze_prospa(after_scans=2)
    with pytest.raises(DeviceError, match="frozen"):
        measure(impatient)
    bench.faults.clear()
    assert_rf_stays_off_and_the_server_works(bench, 6)


def test_a_job_from_before_a_start_is_stale(bench, kea):
    bench.faults.stop_prospa()
    kea.submit("old", SHORT)
    bench.faults.restart_prospa()
    with pytest.raises(DeviceError, match="restarted"):
        kea.wait("old")
    assert_rf_stays_off_and_the_server_works(bench, 0)


def test_a_restart_does_not_run_a_job_twice(bench, kea):
    bench.faults.restart_prospa(after_scans=2)
    with pytest.raises(DeviceError, match="restarted"):
        measure(kea)
    assert_rf_stays_off_and_the_server_works(bench, 2)
    bench.faults.restart_prospa()  # job.par still names the finished job
    assert_rf_stays_off_and_the_server_works(bench, 6)


def test_a_macro_error_is_reported_with_its_place(bench, kea):
    bench.faults.macro_error(after_scans=1)
    with pytest.raises(
        DeviceError, match=r"Tieta\.mac, line \d+: the spectrometer does not answer"
    ):
        measure(kea)
    assert_rf_stays_off_and_the_server_works(bench, 1)


def test_the_server_survives_damaged_job_files(bench, kea):
    (bench.job_folder / "job.par").write_text('job = "Job')
    kea.connect()
    bench.faults.override_value("nrScans", "(")
    with pytest.raises(DeviceError, match="macro error"):
        measure(kea)
    assert_rf_stays_off_and_the_server_works(bench, 0)


def test_truncated_data_are_refused_and_left_in_place(bench, kea):
    bench.faults.truncate_data()
    with pytest.raises(DeviceError, match=r"data\.2d") as caught:
        measure(kea)
    (kept,) = bench.job_folder.glob("Job-*/Data/data.2d")
    assert f"left in {kept.parent}" in str(caught.value)


def test_data_that_arrive_late_are_awaited(bench, kea, monkeypatch):
    monkeypatch.setattr(driver, "SETTLING_S", 20)
    bench.faults.truncate_data(for_s=0.1)
    assert read_array(measure(kea) / "data.2d").values.shape == (3, 32)


def test_values_other_than_those_asked_for_are_refused(bench, kea):
    bench.faults.override_value("b1Freq", 13.8)
    with pytest.raises(DeviceError, match=r"b1Freq was 13\.8\d*, but 13\.79 was asked"):
        measure(kea)


def test_simulated_data_cannot_pass_for_real(bench):
    with pytest.raises(DeviceError, match="come from an emulator"):
        measure(Kea(bench.setup.changed(simulated=False)))


@pytest.mark.parametrize("after_scans", [0, 2, 4])
def test_a_brief_loss_of_the_share_is_ridden_out(bench, kea, after_scans):
    bench.faults.lose_share(after_scans, for_s=0.15)
    assert measure(kea)
    assert bench.faults.scans_played == 4


def test_a_job_lost_with_the_share_fires_nothing_when_that_returns(bench, kea, impatient):
    measure(kea)
    bench.faults.lose_share(after_scans=2)
    with pytest.raises(DeviceError, match=r"(?s)cannot be reached.*press Escape"):
        measure(impatient)
    bench.faults.clear()
    assert_rf_stays_off_and_the_server_works(bench, 6)


def test_nor_does_one_that_prospa_had_not_yet_seen(bench, impatient):
    bench.faults.freeze_prospa()
    time.sleep(0.1)
    impatient.submit("unseen", SHORT)
    bench.faults.lose_share()
    with pytest.raises(DeviceError, match="could not be withdrawn"):
        impatient.wait("unseen")
    bench.faults.clear()
    assert_rf_stays_off_and_the_server_works(bench, 0)


def test_a_refused_rename_is_waited_out_or_explained(bench, kea, impatient, monkeypatch):
    bench.faults.refuse_renames(for_s=0.1)
    assert measure(kea)
    monkeypatch.setattr(storage, "RENAME_PATIENCE_S", 0.05)
    bench.faults.refuse_renames()
    with pytest.raises(DeviceError, match=r"(?s)in use.*close any program"):
        measure(impatient)
    bench.faults.clear()
    assert_rf_stays_off_and_the_server_works(bench, 4)


@pytest.mark.parametrize(("after_scans", "scans_played"), [(0, 0), (2, 4)])
def test_a_full_disk_is_named(bench, after_scans, scans_played):
    bench.faults.fill_disk(after_scans)
    with pytest.raises(DeviceError, match="No space left"):
        measure(Kea(bench.setup.changed(kea={"silence_timeout_s": 1})))
    bench.faults.clear()
    assert_rf_stays_off_and_the_server_works(bench, scans_played)


def test_other_macros_than_ours_are_refused(bench, kea):
    with pytest.raises(DeviceError, match="are for prospa3, but the setup says expert-fx3"):
        Kea(bench.setup.changed(kea={"target": "expert-fx3"})).connect()
    bench.faults.install_other_version()
    with pytest.raises(DeviceError, match=r"(?s)outdated.*version 0.*needs version 1.*INSTALL"):
        kea.connect()


def test_recovery_takes_in_a_job_that_went_on_without_us(bench, kea):
    bench.faults.freeze_prospa(after_scans=2, for_s=0.2)
    kea.submit("orphan", SHORT)
    until(lambda: bench.faults.scans_played >= 2)
    assert Kea(bench.setup).recover("orphan", SHORT) == bench.job_folder / "Job-orphan" / "Data"
    assert Kea(bench.setup).recover("never-submitted", SHORT) is None
    assert bench.faults.scans_played == 4


def test_a_bench_starts_again_on_its_folder(tmp_path):
    folder = tmp_path / "José's $ bench"
    with emulated(folder=folder) as bench:
        finished = measure(Kea(bench.setup))
        bench.faults.stop_prospa()
        Kea(bench.setup).submit("cut-off", SHORT)
    with emulated(folder=folder) as bench:
        kea = Kea(bench.setup)
        assert kea.recover(finished.parent.name.removeprefix("Job-"), SHORT) == finished
        assert kea.recover("cut-off", SHORT) is None
        assert bench.faults.scans_played == 0
