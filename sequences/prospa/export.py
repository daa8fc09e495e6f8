"""Everything that an operator takes to the Prospa PC."""

import textwrap
from functools import partial
from pathlib import PurePosixPath, PureWindowsPath

from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.limits import target_warnings
from sequences.notices import Notice, warning
from sequences.prospa import job
from sequences.prospa.macro_text import render
from sequences.protocol import Protocol

MENU = "SG-TIETA"
EXPERIMENT = "Tieta"
DEFAULT_SAMPLE_NAME = "Sample"
DEFAULT_JOB_FOLDER = "C:\\TietaJobs"
DEFAULT_OUTPUT_FOLDER = "C:\\TietaData"  # no part starts with n, r or t, which Prospa would escape
_PAGE_WIDTH = 96

# V3.22's window wants a place, a size, and values for its processing tab, which we do not use.
_WINDOW_DEFAULTS: job.Parameters = {
    "experiment": EXPERIMENT, "position": (100, 100), "windowSize": "small",
    "filter": "no", "filterType": "sinebellsquared", "timeMag": "no", "sumEchoes": "no",
    "autoPhase": "no", "normalize": "no", "fitType": "none",
    "x_minimum": 1, "x_maximum": 1000, "alpha": 1e10,
}  # fmt: skip


def macro_path(name: str, target: Target) -> PurePosixPath:
    """Where the main macro and its companions go: beside the experiment's folder, or inside it."""
    return PurePosixPath(MENU, "" if target == "prospa3" else EXPERIMENT, f"{name}.mac")


def export_files(
    protocol: Protocol,
    target: Target,
    setup: Setup | None = None,
    sample_name: str = DEFAULT_SAMPLE_NAME,
    stores: bool = False,
) -> dict[str, bytes]:
    """The content of each file, by its relative path.

    The macros can store along z if the protocol does, or if `stores` asks for that.
    """
    heights = job.heights_file(protocol, setup, target)
    heights_name = job.heights_file_name(heights, protocol.cycle is not None)
    job_folder = _job_folder(setup)
    defaults = job.control_values(protocol, setup, target)
    defaults |= {
        "heightsFile": heights_name,
        job.control_name("sampleName"): _sample_name(sample_name),
        "outputFolder": DEFAULT_OUTPUT_FOLDER,
    }
    if target == "prospa3":
        defaults |= _WINDOW_DEFAULTS
    server = macro_path("TietaServer", target)
    text = partial(render, target=target, stores=stores or protocol.stores)
    own = f"{MENU}/{EXPERIMENT}"
    files = {
        str(macro_path(EXPERIMENT, target)): text("main.mac"),
        str(server): text("server.mac", job_folder=job_folder.replace("\\", "\\\\")),
        str(macro_path("TietaProbe", target)): text("probe.mac"),
        f"{own}/TietaTools.mac": text("tools.mac"),
        f"{own}/TietaCycle.mac": text("cycle.mac"),
        f"{own}/Tieta_pp.mac": text("pulse_program.mac"),
        f"{own}/TietaDefault.par": job.parameter_text(defaults),
        f"{own}/{heights_name}": heights,
        "pulse_table.csv": compile_protocol(protocol, setup, target).to_csv().encode("ascii"),
        "INSTALL.txt": text(
            "install.txt",
            simulated=bool(setup and setup.simulated),
            warnings=[
                textwrap.fill(f"WARNING: {notice}".replace("µ", "u"), _PAGE_WIDTH)
                for notice in export_warnings(protocol, target, setup)
            ],
            has_setup=setup is not None,
            is_cycle=protocol.cycle is not None,
            contents=f"a cycle of {len(protocol.steps)} steps"
            if protocol.cycle
            else f"{len(protocol.heights_us)} echoes",
            scans=protocol.scans,
            duration_s=round(protocol.duration_s),
            heights_file=heights_name,
            output_folder=DEFAULT_OUTPUT_FOLDER,
            job_folder_shown=job_folder,
            server_path=str(server).replace("/", "\\"),
        ),
    }
    if target != "prospa3":
        files[f"{own}/Tieta_interface.mac"] = text("interface.mac")
    return files


def export_warnings(protocol: Protocol, target: Target, setup: Setup | None) -> list[Notice]:
    """What may keep these macros from working on the Prospa PC."""
    notices = target_warnings(protocol, target)
    if setup is None or setup.simulated or setup.kea.prospa_job_folder:
        return notices
    if PureWindowsPath(setup.kea.job_folder).is_absolute():
        return notices
    cause = f"TietaServer will look for jobs in {setup.kea.job_folder}, which is no Windows path."
    remedy = "Set kea.prospa_job_folder to that folder as the Prospa PC sees it, and export again."
    return [*notices, warning("job-folder-not-windows", cause, remedy)]


def _job_folder(setup: Setup | None) -> str:
    if setup is None:
        return DEFAULT_JOB_FOLDER
    folder = job.checked_text(
        setup.kea.prospa_job_folder or setup.kea.job_folder,
        "job folder",
        "Set kea.prospa_job_folder to a plain path by which the Prospa PC reaches that folder, "
        "such as a mapped drive.",
    )
    return folder + "." if folder.endswith("\\") else folder  # a backslash would escape the quote


def _sample_name(name: str) -> str:
    remedy = "Use ASCII letters, digits, spaces and hyphens: the name becomes a folder's."
    job.checked_text(name, "sample name", remedy, also_refused="\\/:*?<>|=")
    if name != name.strip() or not name or name.endswith("."):
        raise InputError(
            f"The sample name {name!r} is empty, or has a space or full stop at an end.", remedy
        )
    return name
