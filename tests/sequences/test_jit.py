"""A cache of compiled code that is damaged or unwritable costs time, and nothing else."""

import os
import runpy
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import platformdirs
import pytest
from filelock import FileLock
from numba.core import config

from sequences import jit

SOURCE = "from sequences.jit import compiled\n@compiled()\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_function(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda _: tmp_path / "cache")
    (tmp_path / "doubling.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "doubling.py"), run_name="runpy")["twice"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:40] + bytes(400) + old[440:]])
def test_a_damaged_cache_is_made_again(fresh_function, tmp_path, suffix, damage):
    assert fresh_function()(3) == 6
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    after_damage, after_repair = fresh_function(), fresh_function()
    assert (after_damage(4), after_repair(5)) == (8, 10)
    assert not after_damage.stats.cache_hits
    assert after_repair.stats.cache_hits


def test_a_change_to_imported_code_is_noticed(fresh_function, tmp_path):
    caller = tmp_path / "calling.py"
    caller.write_text(SOURCE.replace("def twice", "def calling").replace("2 * x", "twice(x)"))

    def call():
        return runpy.run_path(str(caller), {"twice": fresh_function()}, "runpy")["calling"](3)

    assert call() == 6
    (tmp_path / "doubling.py").write_text(SOURCE.replace("2 * x", "20 * x"))
    assert call() == 60


def test_without_a_place_for_the_cache_nothing_is_written_beside_the_code(fresh_function, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert fresh_function()(3) == 6
    assert not list(tmp_path.rglob("*.nb?"))


def test_the_users_own_numba_code_keeps_its_cache_folder(fresh_function):
    before = os.environ.get("NUMBA_CACHE_DIR")
    fresh_function()
    assert (config.CACHE_DIR, os.environ.get("NUMBA_CACHE_DIR")) == ("", before)


def test_a_process_waits_for_another_that_is_compiling(fresh_function):
    assert fresh_function()(3) == 6
    twice = fresh_function()
    with ThreadPoolExecutor() as pool:
        with FileLock(Path(twice.stats.cache_path, "runpy.lock")):
            waiting = pool.submit(twice, 4)
            assert not wait([waiting], timeout=0.3).done
        assert waiting.result() == 8
    assert twice.stats.cache_hits


def test_a_process_that_never_ends_its_compiling_is_not_waited_for(fresh_function, monkeypatch):
    monkeypatch.setattr(jit, "_PATIENCE_S", 0.05)
    twice = fresh_function()
    with FileLock(Path(twice.stats.cache_path, "runpy.lock")):
        assert twice(4) == 8


def test_numba_may_be_switched_off(fresh_function, monkeypatch):
    monkeypatch.setattr(config, "DISABLE_JIT", 1)
    assert fresh_function()("ab") == "abab"
