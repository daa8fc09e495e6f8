"""A new bench: a first setup file for it, and checking it without RF."""

from collections.abc import Callable

from instrument.api.arguments import AnyPath, AnyProtocol, also_saved, as_path, as_protocol
from instrument.bench import evidence
from instrument.bench.doctor import BenchReport, Check, examine_bench
from instrument.files.probe_head import USUAL_JOB_FOLDER, BegunSetup, begin_setup
from instrument.store import storage
from sequences.bench_setup import Setup
from sequences.forwarding import stand_in_for


def doctor(
    setup: AnyPath | Setup | None = None,
    *,
    emulate: AnyPath | None = None,
    protocol: AnyProtocol | None = None,
    out: AnyPath | None = None,
    on_check: Callable[[Check], None] = lambda check: None,
) -> BenchReport:
    """Run every check, whichever fail, and write the details to the new file `out`.

    Without a bench only this PC is examined. See the report's `passed` and `checks`.
    A `protocol` is played once with the RF off. An `out` that ends in .zip takes all the evidence
    for a bug report, and no sample's data.
    """
    if out is not None:
        storage.refuse_existing(as_path(out))
    loaded = None if protocol is None else as_protocol(protocol)
    if setup is None and emulate is None and loaded is None:
        report = examine_bench(None, on_check)
    else:
        from instrument.api.benches import open_bench

        pulse_us = loaded.pulses.length_us if loaded else None
        with open_bench(setup, emulate=emulate, pulse_length_us=pulse_us) as bench:
            if loaded and loaded.stores:
                bench.connection.install_storing_macros()
            report = examine_bench(bench.setup, on_check, loaded)
    if out is not None and evidence.is_zip(as_path(out)):
        storage.write_new_file(as_path(out), evidence.zipped(evidence.packed_files(report)))
    else:
        also_saved(report.to_text(), out)
    return report


stand_in_for("instrument.doctor", doctor)


def setup_from_probe_head(
    probe_head: AnyPath, out: AnyPath | None = None, *, job_folder: AnyPath | None = None
) -> BegunSetup:
    """Begin a setup from a stock NMR-MOUSE's `selectedProbeHead.par`, and save it as `out`.

    Read its `notices`: they say what the file could not tell. Nothing is ever overwritten.
    """
    begun = begin_setup(as_path(probe_head), str(job_folder or USUAL_JOB_FOLDER))
    also_saved(begun.text, out)
    return begun
