"""The server and the driver with Windows' coarse timer, its caching share and its locked files."""

import threading
from pathlib import Path

import numpy as np
import pytest

from instrument.bench.drivers import kea as driver
from sequences.errors import DeviceError
from sequences.protocol import Protocol

SINGLE = Protocol(sequence={"increments": [1]}, acquisition={"scans": 1})


def test_heartbeats_come_as_promised_on_a_coarse_timer(serve):
    served = serve()
    served.bench.faults.coarsen_timer()
    pc, slept_s, enough = served.bench.prospa, [0.0], threading.Event()
    clock = served.bench.clock
    assert clock.sleep_length_s(0.002) == pytest.approx(0.0156)

    def note(name, arguments):
        if name == "pause":
            slept_s[-1] += clock.sleep_length_s(float(arguments[0]))
        elif name == "save":
            slept_s.append(0.0)
        if sum(slept_s) > 1.5:  # the quick polling after a start, and the slow after that
            enough.set()

    pc.before_command = note
    pc.start()
    assert enough.wait(30)
    assert max(slept_s) <= served.kea.folder.read_status().quiet_s


def test_a_coarse_timer_never_shortens_the_repetition_time(serve):
    served = serve()
    served.bench.faults.coarsen_timer()
    for _ in range(3):
        served.measure(SINGLE)
    gaps_s = np.diff([start_s for _, start_s in served.scans])
    assert ((gaps_s > 2) & (gaps_s < 2.0157)).all()


def test_the_share_denies_a_file_that_it_once_missed(serve):
    bench = serve().bench
    early, late, own = (bench.job_folder / name for name in ("early", "late", "own"))
    bench.faults.cache_misses(1000)
    assert not early.exists()
    assert not own.exists()
    early.touch()  # behind the client's back, as the other PC would
    late.touch()
    own.write_text("")
    assert (early.exists(), late.exists(), own.exists()) == (False, True, True)
    with pytest.raises(FileNotFoundError):
        early.read_text()
    bench.faults.clear()
    assert early.exists()


def test_jobs_end_although_the_share_hides_their_mark(serve):
    served = serve()
    served.bench.faults.cache_misses(1000)
    served.kea = driver.Kea(served.bench.setup.changed(kea={"silence_timeout_s": 2}))
    for job_id in ("one", "two"):
        served.bench.faults.freeze_prospa(after_scans=1, for_s=0.2)
        served.kea.submit(job_id, SINGLE)
        assert served.kea.wait(job_id)
        served.kea.discard(job_id)


def test_damaged_data_are_kept_although_the_share_hides_their_mark(serve):
    served = serve()
    served.bench.faults.cache_misses(1000)
    served.bench.faults.freeze_prospa(after_scans=1, for_s=0.2)
    served.bench.faults.truncate_data()
    with pytest.raises(DeviceError, match="fail their check"):
        served.measure(SINGLE)
    assert (served.kea.folder.data_path("1") / "data.2d").exists()


def test_a_data_file_that_was_missed_once_is_awaited(serve, monkeypatch):
    monkeypatch.setattr(driver, "SETTLING_S", 0.05)
    served = serve()
    served.bench.faults.cache_misses(1)
    assert not (served.kea.folder.data_path("1") / "data.2d").exists()
    assert served.measure(SINGLE)


def test_discard_waits_for_prospa_to_close_the_ticket(serve, monkeypatch):
    served = serve()
    served.measure(SINGLE)
    unlink, refusals = Path.unlink, [PermissionError(13, "in use")] * 3

    def unlink_once_closed(path, *arguments, **options):
        if path.name == "job.par" and refusals:
            raise refusals.pop()
        unlink(path, *arguments, **options)

    monkeypatch.setattr(Path, "unlink", unlink_once_closed)
    served.kea.discard("1")
    assert [path.name for path in served.bench.job_folder.iterdir()] == ["server.lst"]
