"""Writing an export: the macros, the pulse table, its diagram and the installation steps."""

from pathlib import Path

from instrument.plots.style import render
from instrument.plots.timing import timing_figure
from instrument.store import storage
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.kea_facts import Target
from sequences.prospa.export import DEFAULT_SAMPLE_NAME, export_files
from sequences.protocol import Protocol


def write_export(
    protocol: Protocol,
    target: Target,
    folder: Path,
    setup: Setup | None = None,
    sample_name: str = DEFAULT_SAMPLE_NAME,
) -> list[Path]:
    """Write into a new or empty folder, and only once everything is known to be playable."""
    storage.refuse_existing(folder)
    files = export_files(protocol, target, setup, sample_name)
    table = compile_protocol(protocol, setup, target)
    files["timing.png"] = render(timing_figure(table, bool(setup and setup.simulated)))
    storage.create_output_folder(folder)
    for name, content in files.items():
        storage.write_new_file(folder / name, content)
    return sorted(folder / name for name in files)
