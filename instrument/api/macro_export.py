"""Writing an export: the macros, the pulse table, its diagram and the installation steps."""

from pathlib import Path
from typing import get_args

from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol, as_path, as_protocol, as_setup
from instrument.plots.style import render
from instrument.plots.timing import timing_figure
from instrument.store import storage
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.limits import setup_warnings
from sequences.prospa.export import DEFAULT_SAMPLE_NAME, export_files, export_warnings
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


def export_macros(
    protocol: AnyProtocol,
    out: AnyPath,
    *,
    setup: AnyPath | Setup | None = None,
    target: Target | None = None,
    sample_name: str = DEFAULT_SAMPLE_NAME,
) -> list[Path]:
    """Write Prospa macros into the new folder `out`. Without a setup their RF is off.

    `target` is by default the setup's, or else "prospa3".
    """
    bench = as_setup(setup)
    chosen = target or (bench.kea.target if bench else "prospa3")
    if chosen not in get_args(Target):
        raise InputError(
            f"There is no target {chosen!r}.", f"Choose from {', '.join(get_args(Target))}."
        )
    loaded = as_protocol(protocol)
    files = write_export(loaded, chosen, as_path(out), bench, sample_name)
    about_bench = setup_warnings(bench) if bench else []
    display.warn([*about_bench, *export_warnings(loaded, chosen, bench)])
    return files
