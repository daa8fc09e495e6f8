"""Stored echoes, ours or anyone's, ready to be analysed."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol, as_path, as_protocol, changes_from
from instrument.api.results import Result, Results
from instrument.results.evaluation import Evaluation
from instrument.results.measurement import SPIN_ECHO_EXPERIMENT, Measurement, load_measurement
from instrument.results.selection import in_blocks
from instrument.store.folder import (
    ExperimentFolder,
    RunFolder,
    folder_of,
    is_experiment,
)
from instrument.store.setting_table import OF_ANALYSIS
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, gathered, warnings_among
from sequences.protocol import Protocol

if TYPE_CHECKING:
    import xarray

    from instrument.engine.experiment import Conclusion


class Data:
    """The echo trains, or the spin echoes, of a run, a Prospa folder or a table."""

    def __init__(self, path: Path, protocol: Protocol | None = None) -> None:
        self.path = path
        self._protocol = protocol
        self._read: Measurement | None = None

    @property
    def measurement(self) -> Measurement:
        """The amplitudes, read once, with all that is known about them as last amended."""
        data = self._read or load_measurement(self.path, self._protocol)
        if data.run and (standing := data.run.standing) != data.standing:
            data = data.under(standing, data.run.calibration())
        self._read = data
        return data

    @property
    def amplitudes(self) -> Floats:
        """Each echo's phased window sum, as (repetitions, echoes). Excluded ones are there too."""
        return self.measurement.amplitudes

    def evaluation(self, **settings: Any) -> Evaluation:
        """These data with the options settled and the calibration checked, not yet inverted."""
        changes = changes_from(settings, OF_ANALYSIS)
        return Evaluation(self.measurement, changes)

    def analyze(self, *, quiet: bool = False, **settings: Any) -> Result:
        """D_inst(t) from all repetitions together. Its warnings are printed, unless `quiet`.

        Settings replace what a run recorded: `d0_um2_per_ms`, `d0_sd_um2_per_ms`, `fit_d0`,
        `solvent`, `t2_ms`, `sample`, `calibration`, `gradient_t_per_m`, `method`, `bins_us`,
        `regularisation`, `skip`, `effort`. "none" drops a value that the run has.
        `select` and `exclude` take repetitions, as numbers or as text such as "1-10,12".
        """
        evaluation = self.evaluation(**settings)
        result = Result.of(evaluation, evaluation.pooled())
        display.warn(() if quiet else result.warnings)
        return result

    def analyze_each(
        self, *, derived: bool = False, quiet: bool = False, **settings: Any
    ) -> Results:
        """One result for each repetition. `derived` adds D(t), S/V and the like to each."""
        return _in_parts(self.evaluation(**settings), None, derived, quiet)

    def analyze_blocks(
        self, size: int, *, derived: bool = True, quiet: bool = False, **settings: Any
    ) -> Results:
        """One result for each `size` repetitions, labelled with their numbers."""
        return _in_parts(self.evaluation(**settings), size, derived, quiet)

    def to_xarray(self) -> "xarray.Dataset":
        """The amplitudes, with the time of each echo."""
        import xarray

        data = self.measurement
        times_us = data.echo_times_us
        steps: dict[str, Any] = {}
        if not data.played.is_train:  # `echo` then counts the points of all steps
            steps["step"] = ("echo", data.played.step_of + 1, {})
            steps["recovery"] = ("echo", data.played.recoveries_ms, {"units": "ms"})
        starts = [data.times_of(number)["elapsed_s"] for number in data.numbers]
        return xarray.Dataset(
            {"amplitude": (("repetition", "echo"), data.amplitudes)},
            {
                "repetition": list(data.numbers),
                "elapsed": ("repetition", np.array(starts, dtype=float), {"units": "s"}),
                "excluded": ("repetition", np.isin(data.numbers, data.standing.excluded)),
                "echo": range(1, len(times_us) + 1),
                "echo_time": ("echo", times_us, {"units": "us"}),
                **steps,
            },
            {"sample": data.label, "simulated": int(data.simulated)},
        )

    def __repr__(self) -> str:
        data = self.measurement
        text = "{}, {} × {} echoes".format(data.label, *data.amplitudes.shape)
        return display.brief("Data", data.simulated, text, data.warnings)


class Run(Data):
    """A run that has just ended. Its `result` is the one saved in its folder, if it gave one."""

    def __init__(self, folder: RunFolder, conclusion: "Conclusion") -> None:
        super().__init__(folder.path)
        self.folder = folder
        self.status, self.reason = folder.record.status, folder.record.reason
        self.resumable = folder.record.resumable
        self.repetitions = len(folder.repetition_numbers())
        self._summary = conclusion.summary
        self.band = conclusion.band  # of a run that was to end at a band
        self.problem = conclusion.problem  # why there is no result
        self.result = Result.of(*conclusion.analysed) if conclusion.analysed else None
        if self.result:
            self._read = self.result.evaluation.whole

    def __repr__(self) -> str:
        text = f"{self.path}, {self.status}, {self._summary}"
        warnings = self.result.shown_warnings if self.result else ()
        return display.brief("Run", self.folder.record.simulated, text, warnings)

    def _repr_html_(self) -> str | None:
        return self.result._repr_html_() if self.result else None


def parts(evaluation: Evaluation, size: int | None, derived: bool, quiet: bool) -> Iterator[Result]:
    """Of each repetition or block, one at a time, so a long series is never held in memory."""
    numbers = evaluation.measurement.numbers
    if size is None:
        results = (Result.of(evaluation, result) for result in evaluation.each(derived))
        return display.counted(results, len(numbers), "Analysing each repetition", quiet)
    results = (Result.of(*block) for block in evaluation.blocks(size, derived))
    return display.counted(results, len(in_blocks(numbers, size)), "Analysing each block", quiet)


def part_warnings(results: Iterable[Result]) -> list[Notice]:
    """Of a measurement's repetitions or blocks, each kind once."""
    return gathered(
        ((result.selected, warnings_among(result.notices)) for result in results), "Rep."
    )


def _in_parts(evaluation: Evaluation, size: int | None, derived: bool, quiet: bool) -> Results:
    results = Results.of_parts(evaluation, parts(evaluation, size, derived, quiet))
    display.warn(() if quiet else part_warnings(results))
    return results


def load(path: AnyPath, protocol: AnyProtocol | None = None) -> Data | Any:
    """Open a run, a Prospa folder or a table. `protocol` is for data that do not record theirs.

    The folder of a set-up experiment gives a `Tuning` instead, unless it holds spin echoes.
    """
    place = as_path(path)
    if is_experiment(folder_of(place)):
        from instrument.api.tuning import Tuning

        folder = ExperimentFolder(folder_of(place))
        if folder.record.experiment != SPIN_ECHO_EXPERIMENT:
            return Tuning(folder)
    data = Data(place, None if protocol is None else as_protocol(protocol))
    _ = data.measurement  # a wrong path is reported now
    return data


def echo_data(source: Data | AnyPath, protocol: AnyProtocol | None = None) -> Data:
    """Like `load`, where a set-up experiment will not do."""
    data = source if isinstance(source, Data) else load(source, protocol)
    if not isinstance(data, Data):
        raise InputError(f"{source} is a set-up experiment.", "Give an SG-TIETA run.")
    return data


def run_folder(source: Data | AnyPath) -> RunFolder:
    """A run's folder, without reading its echoes."""
    path = source.path if isinstance(source, Data) else as_path(source)
    if is_experiment(path):
        raise InputError(f"{path} is a set-up experiment.", "Give an SG-TIETA run.")
    return RunFolder(folder_of(path))
