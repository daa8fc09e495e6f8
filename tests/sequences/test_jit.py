"""A cache of compiled code that is damaged or unwritable costs time, and nothing else."""

import os
import runpy

import platformdirs
import pytest
from numba.core import config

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


def test_without_a_place_for_the_cache_nothing_is_written_beside_the_code(fresh_function, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert fresh_function()(3) == 6
    assert not list(tmp_path.rglob("*.nb?"))


def test_the_users_own_numba_code_keeps_its_cache_folder(fresh_function):
    before = os.environ.get("NUMBA_CACHE_DIR")
    fresh_function()
    assert (config.CACHE_DIR, os.environ.get("NUMBA_CACHE_DIR")) == ("", before)
