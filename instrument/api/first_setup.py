"""A first setup file, from what the stock software already knows about the probe."""

from instrument.api.arguments import AnyPath, as_path
from instrument.files.probe_head import USUAL_JOB_FOLDER, BegunSetup, begin_setup
from instrument.store import storage


def setup_from_probe_head(
    probe_head: AnyPath, out: AnyPath | None = None, *, job_folder: AnyPath | None = None
) -> BegunSetup:
    """Begin a setup from a stock NMR-MOUSE's `selectedProbeHead.par`, and save it as `out`.

    Read its `notices`: they say what the file could not tell. Nothing is ever overwritten.
    """
    begun = begin_setup(as_path(probe_head), str(job_folder or USUAL_JOB_FOLDER))
    if out is not None:
        storage.write_new_file(as_path(out), begun.text)
    return begun
