"""A verdict goes into one file, which the user named or the run was given, and is never lost."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from instrument import load_calibration, verify
from instrument.store import storage
from instrument.store.verdicts import keep_verdict

FAILING = ("verify", "water", "--liquid", "decane")


def verdicts(name):
    return [one.passed for one in load_calibration(name).verifications]


def test_only_the_file_that_the_run_was_given_changes_and_it_is_named(here, tieta):
    shutil.copy("calibration.json", "backup.json")
    before = {file: file.read_bytes() for file in here.rglob("*") if file.is_file()}
    said = tieta(*FAILING).out
    after = {file: file.read_bytes() for file in here.rglob("*") if file.is_file()}
    assert [file.name for file in after if after[file] != before.get(file)] == ["calibration.json"]
    assert f"kept in {here.resolve() / 'calibration.json'}." in said
    Path("calibration.json").unlink()
    assert "not kept" in tieta(*FAILING).err
    assert verdicts("backup.json") == []


def test_an_older_run_chooses_no_copy_among_several(here, tieta):
    record = json.loads(Path("water/run.json").read_text("utf-8"))
    del record["calibration_file"]
    Path("water/run.json").write_text(json.dumps(record), "utf-8")
    assert verify("water", "decane", quiet=True).kept_in.endswith("calibration.json")
    shutil.copy("calibration.json", "backup.json")
    outcome = tieta(*FAILING)
    assert all(words in outcome.err for words in ("not kept", "backup.json", "calibration.json"))
    assert verdicts("calibration.json") == verdicts("backup.json") == [False]


def test_a_read_only_file_stays_as_it_is(here, tieta):
    Path("calibration.json").chmod(0o444)
    outcome = tieta(*FAILING)
    assert ("read-only" in outcome.err, "No file was changed" in outcome.out) == (True, True)
    assert verdicts("calibration.json") == []


def test_a_link_stays_a_link(here, tmp_path):
    target = Path(shutil.move("calibration.json", tmp_path / "shared.json"))
    target.chmod(0o664)
    mode = target.stat().st_mode
    try:
        Path("calibration.json").symlink_to(target)
    except OSError:
        pytest.skip("This account may not make symbolic links.")
    verify("water", "decane", quiet=True)
    assert Path("calibration.json").is_symlink()
    assert (verdicts(target), target.stat().st_mode) == ([False], mode)


def test_two_verdicts_at_once_are_both_kept(here, monkeypatch):
    """Each writer waits for the other, so without a lock both would have read the bare file."""
    calibration, both = load_calibration("calibration.json"), threading.Event()
    found = [verify("water", one, save=False, quiet=True).stored() for one in ("water", "decane")]
    write, arrived = storage.write_atomically, []

    def write_together(*arguments):
        arrived.append(arguments)
        both.set() if len(arrived) == 2 else both.wait(0.3)
        write(*arguments)

    monkeypatch.setattr(storage, "write_atomically", write_together)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda one: keep_verdict(Path("calibration.json"), calibration, one), found))
    assert verdicts("calibration.json") == [True, False]
