"""The one file that the owner of a bench sends with a report. It holds no echoes."""

import io
import json
import zipfile
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from instrument.bench.doctor import BenchReport
from instrument.bench.drivers.kea_folder import Files
from sequences.user_files.toml_files import format_toml

# By the first part of a name in the zip file.
_MEANINGS = {
    "report.txt": "what the doctor found",
    "checks.json": "the same for programs, with the code of each cause",
    "versions.txt": "the Python packages installed",
    "setup.toml": "the setup",
    "protocol.toml": "the protocol",
    "server.lst": "the server's latest heartbeat",
    "compiled": "the experiment as Prospa compiled it",
    "doctor-jobs": "each of the doctor's jobs, with Prospa's command line",
    "last-failed-job": "the last job that failed in a measurement, with Prospa's command line",
}


def is_zip(path: Path) -> bool:
    """Whether a file of this name is to take the evidence, and not only the report."""
    return path.suffix.lower() == ".zip"


def packed_files(report: BenchReport) -> Files:
    """All that goes into the zip file, but for the list of its contents."""
    packages = sorted({f"{each.name} {each.version}\n" for each in metadata.distributions()})
    texts = {
        "report.txt": report.to_text(),
        "checks.json": json.dumps(list(map(asdict, report.checks)), indent=1, ensure_ascii=False),
        "versions.txt": "".join(packages),
    }
    for name, settings in (("setup.toml", report.setup), ("protocol.toml", report.protocol)):
        if settings:
            texts[name] = format_toml(settings)
    return {name: text.encode("utf-8") for name, text in texts.items()} | report.evidence


def contents(files: Files) -> list[str]:
    """A line for each file or folder among them, which says what it is."""
    parts = dict.fromkeys(name.partition("/")[0] for name in files)
    return [f"{part}: {_MEANINGS[part]}" for part in parts]


def zipped(files: Files) -> bytes:
    """The zip file, which starts with a list of its contents."""
    listing = [*contents(files), "", "No file holds a sample's data.", "", *files, ""]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("contents.txt", "\n".join(listing))
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()
