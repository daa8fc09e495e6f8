"""Files for the browser, made by the command line's own exporters."""

import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from instrument import export_macros
from instrument.console.data_folder import DataFolder
from instrument.plots.style import FIGURE_FORMATS, render
from instrument.store.folder import RunFolder
from sequences.bench_setup import Setup
from sequences.kea_facts import Target
from sequences.protocol import Protocol

Download = tuple[bytes, str]  # content and file name

Downloads = dict[str, Callable[[], Download]]  # by their words in a menu
REPORT = {"html": "Report (HTML)"}
EXPORTS = {"csv": "Tables (CSV)", "mat": "MATLAB (.mat)", "nc": "NetCDF (.nc)"}
SHEETS = {"csv": "Table (CSV)", "xlsx": "Workbook (.xlsx)"}
FIGURES = {suffix: f"Figure ({suffix.upper()})" for suffix in FIGURE_FORMATS}
_TARGETS: dict[Target, str] = {
    "prospa3": "Prospa 3",
    "expert-dsp": "Expert, DSP Kea",
    "expert-fx3": "Expert, FX3 Kea",
}
_CHUNK_BYTES = 2**20


def _zipped(paths: Iterable[Path], top: Path) -> Iterator[bytes]:
    """In chunks, since a long run's data need not fit in memory."""
    with tempfile.TemporaryFile() as file:
        with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
            for path in paths:
                archive.write(path, path.relative_to(top))
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk


def _download(current: Callable[[], Any], stem: str, suffix: str, look: dict[str, Any]) -> Download:
    shown, file_name = current(), f"{stem}.{suffix}"
    if suffix == "html":
        own_figure = {"figure": shown.plot(**look)} if look else {}
        return shown.report(**own_figure).encode("utf-8"), file_name
    if suffix in FIGURE_FORMATS:
        return render(shown.plot(**look), suffix, dpi=200), file_name
    with tempfile.TemporaryDirectory() as folder:
        files = shown.export(Path(folder) / file_name)
        if len(files) == 1:
            return files[0].read_bytes(), file_name
        return b"".join(_zipped(files, Path(folder))), f"{stem}-{suffix}.zip"


def downloads(
    current: Callable[[], Any], stem: str, formats: dict[str, str], **look: Any
) -> Downloads:
    """The report, figure or export of what `current` gives. Several files come as a zip."""
    return {
        words: partial(_download, current, stem, suffix, look) for suffix, words in formats.items()
    }


def macro_downloads(protocol: Callable[[], Protocol], setup: Callable[[], Setup]) -> Downloads:
    """For each kind of Prospa."""

    def zipped(target: Target) -> Download:
        with tempfile.TemporaryDirectory() as folder:
            files = export_macros(protocol(), folder, setup=setup(), target=target)
            return b"".join(_zipped(files, Path(folder))), f"macros-{target}.zip"

    return {f"Macros for {words}": partial(zipped, target) for target, words in _TARGETS.items()}


def raw_data_zip(data: DataFolder, run: RunFolder) -> Iterator[bytes]:
    """The run folder, without locks, unfinished writes, or links that lead out of `data`."""

    def is_data(path: Path) -> bool:
        hidden = any(part.startswith(".") for part in path.relative_to(run.path).parts)
        return not hidden and path.is_file() and data.holds(path)

    return _zipped(filter(is_data, sorted(run.path.rglob("*"))), run.path.parent)
