"""The one table of forwards, for all four packages: where each released name is today.

A row is `"old.module": "new.module"` or `"old.module:Name": "new.module:NewName"`. A package's row
covers its modules. `sequences.forwarding` follows a row only when somebody asks for the old name.
"""

FORWARDS = {
    # sequences
    "sequences.compiled": "sequences.jit",
    "sequences.leakage": "sequences.coherence.leakage",
    "sequences.pathways": "sequences.coherence.pathways",
    "sequences.phase_graph": "sequences.coherence.phase_graph",
    "sequences.phase_graph_kernel": "sequences.coherence.phase_graph_kernel",
    "sequences.text": "sequences.user_files.text",
    "sequences.toml_files": "sequences.user_files.toml_files",
    "sequences.toml_typing": "sequences.user_files.toml_typing",
    # analysis
    # hardware_sim
    # instrument
    "instrument.bench:Bench": "instrument.bench.connection:Bench",
    "instrument.bench:Clock": "instrument.bench.connection:Clock",
    "instrument.bench:LOCK_FILE": "instrument.bench.connection:LOCK_FILE",
    "instrument.calibrating": "instrument.results.calibrating",
    "instrument.demo": "instrument.api.demo",
    "instrument.doctor": "instrument.bench.doctor",
    "instrument.drivers": "instrument.bench.drivers",
    "instrument.emulator": "instrument.bench.emulator",
    "instrument.evaluation": "instrument.results.analysing",
    "instrument.json_files": "instrument.store.json_files",
    "instrument.macro_export": "instrument.api.macro_export",
    "instrument.measurement": "instrument.results.measurement",
    "instrument.plans": "instrument.experiments.plans",
    "instrument.plots.tuning": "instrument.experiments.figures",
    "instrument.predicted_error": "instrument.results.predicted_error",
    "instrument.runs.acquisition": "instrument.experiments.sg_tieta",
    "instrument.runs.control": "instrument.engine.control",
    "instrument.runs.folder": "instrument.store.folder",
    "instrument.runs.health": "instrument.results.health",
    "instrument.runs.live": "instrument.engine.live",
    "instrument.runs.loop": "instrument.engine.loop",
    "instrument.runs.record": "instrument.store.record",
    "instrument.runs.summary": "instrument.engine.summary",
    "instrument.runs.tables": "instrument.store.tables",
    "instrument.runs.thermometer": "instrument.engine.thermometer",
    "instrument.sample_sheet": "instrument.store.sample_sheet",
    "instrument.simulation": "instrument.bench.simulation",
    "instrument.storage": "instrument.store.storage",
    "instrument.tuning.applying": "instrument.experiments.applying",
    "instrument.tuning.experiment": "instrument.engine.experiment",
    "instrument.tuning.probe": "instrument.experiments.probe",
    "instrument.tuning.runner": "instrument.experiments.runner",
    "instrument.tuning.sample": "instrument.experiments.sample",
}
