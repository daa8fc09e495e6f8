"""A pytest plugin for `.ci/windows`. It skips what Wine lacks and Windows has, and nothing else."""

import inspect
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _no_symbolic_links(monkeypatch: pytest.MonkeyPatch) -> None:
    def skip(*_: object, **__: object) -> None:
        # pytest links to its newest temporary folder, and does as well without.
        if "_pytest" not in inspect.stack(context=0)[1].filename:
            pytest.skip("Wine reports a symbolic link as made, but makes none")

    monkeypatch.setattr(Path, "symlink_to", skip)
