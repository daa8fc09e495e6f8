"""The search for the C++ runtime, with Windows' loader stood in for. See also test_windows.py."""

from types import SimpleNamespace

import pytest

from instrument.bench.doctor import examine_bench
from sequences import cpp_runtime


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """A PC with msvc-runtime in `tmp_path`. It can load the libraries that are put in this set."""
    loadable = set()
    metadata = tmp_path / "msvc_runtime-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: msvc_runtime\nVersion: 1\n")
    (metadata / "RECORD").write_text("vcomp140.dll,,\nmsvcp140.dll,,\n")
    (tmp_path / "msvcp140.dll").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(cpp_runtime, "sys", SimpleNamespace(platform="win32", executable="py.exe"))
    monkeypatch.setattr(cpp_runtime, "_loads", loadable.__contains__)
    return loadable


def finding():
    check = next(check for check in examine_bench(None).checks if check.name == "C++ runtime")
    return check.verdict, " ".join(check.details)


def test_the_doctor_prefers_the_pcs_runtime_to_the_packages_and_fails_without(windows, tmp_path):
    verdict, words = finding()
    assert verdict == "failed"
    assert '"py.exe" -m pip install msvc-runtime' in words
    windows.add(str(tmp_path / "msvcp140.dll"))
    verdict, words = finding()
    assert (verdict, str(tmp_path) in words) == ("ok", True)
    windows.add("msvcp140.dll")
    assert finding() == ("ok", "msvcp140.dll is on this PC.")
