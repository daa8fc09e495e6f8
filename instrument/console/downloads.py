"""Files for the browser, made by the command line's own exporters."""

import io
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from instrument import Result, Results, RunTable, export_macros
from instrument.api.finding import Finding
from instrument.console.data_folder import DataFolder, slug
from instrument.plots.style import FIGURE_FORMATS, render
from instrument.store.folder import RunFolder
from sequences.bench_setup import Setup
from sequences.kea_facts import Target
from sequences.protocol import Protocol

Download = tuple[bytes, str]  # content and file name

_CHUNK_BYTES = 2**20


def _write_zip(file: IO[bytes], paths: Iterable[Path], top: Path) -> None:
    with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        for path in paths:
            archive.write(path, path.relative_to(top))


def _zipped(paths: Iterable[Path], top: Path) -> bytes:
    buffer = io.BytesIO()
    _write_zip(buffer, paths, top)
    return buffer.getvalue()


def results_download(results: Result | Results, stem: str, suffix: str) -> Download:
    """A figure or an export. A format of several files, which CSV is, comes as a zip."""
    if suffix in FIGURE_FORMATS:
        return render(results.plot(), suffix), f"{stem}.{suffix}"
    return export_download(results, stem, suffix)


def export_download(
    results: Result | Results | Finding | RunTable, stem: str, suffix: str
) -> Download:
    """What its `export` writes."""
    file_name = f"{stem}.{suffix}"
    with tempfile.TemporaryDirectory() as folder:
        files = results.export(Path(folder) / file_name)
        if len(files) == 1:
            return files[0].read_bytes(), file_name
        return _zipped(files, Path(folder)), f"{stem}-{suffix}.zip"


def run_download(result: Result, suffix: str) -> Download:
    """The report ("html"), a figure or an export, named after the run."""
    stem = slug(result.evaluation.measurement.path.name)
    if suffix == "html":
        return result.report().encode("utf-8"), f"{stem}.html"
    return results_download(result, stem, suffix)


def macros_download(protocol: Protocol, setup: Setup, target: Target) -> Download:
    with tempfile.TemporaryDirectory() as folder:
        files = export_macros(protocol, folder, setup=setup, target=target)
        return _zipped(files, Path(folder)), f"macros-{target}.zip"


def raw_data_zip(data: DataFolder, run: RunFolder) -> Iterator[bytes]:
    """The run folder, without locks, unfinished writes, or links that lead out of `data`."""

    def is_data(path: Path) -> bool:
        hidden = any(part.startswith(".") for part in path.relative_to(run.path).parts)
        return not hidden and path.is_file() and data.holds(path)

    with tempfile.TemporaryFile() as file:
        _write_zip(file, filter(is_data, sorted(run.path.rglob("*"))), run.path.parent)
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
