"""A pytest plugin for `.ci/windows`. It skips what Wine lacks and Windows has, and nothing else."""

from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _no_symbolic_links(monkeypatch: pytest.MonkeyPatch) -> None:
    def skip(*_: object, **__: object) -> None:
        pytest.skip("Wine reports a symbolic link as made, but makes none")

    monkeypatch.setattr(Path, "symlink_to", skip)
