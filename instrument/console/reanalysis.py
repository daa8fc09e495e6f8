"""Analysing an opened run with the operator's choices: `tieta analyze`."""

from collections.abc import Mapping
from dataclasses import dataclass

from analysis.calibration import Calibration
from analysis.pipeline import AnalysisOptions
from analysis.results import DiffusionResult
from instrument.console.data_folder import slug
from instrument.console.downloads import Download, results_download
from instrument.console.form import Fields, entries, sample_sheet
from instrument.engine.summary import save_result
from instrument.plots.results import d_inst_figure
from instrument.plots.style import render
from instrument.report.page import report_html
from instrument.results.analysing import Choices, Evaluation
from instrument.results.measurement import Measurement, load_measurement
from instrument.store.folder import RunFolder
from sequences.errors import InputError

RECORDED = "recorded"


@dataclass(frozen=True)
class Analysis:
    run: RunFolder
    evaluation: Evaluation
    result: DiffusionResult

    def save(self) -> None:
        save_result(self.run, self.evaluation, self.result)

    def report(self) -> Download:
        return report_html(self.evaluation, self.result).encode("utf-8"), self._file_name("html")

    def export(self, suffix: str) -> Download:
        evaluation = self.evaluation
        return results_download(
            self._file_name(suffix), [self.result], [evaluation.label], evaluation.export_metadata()
        )

    def plot(self, suffix: str) -> Download:
        evaluation = self.evaluation
        figure = d_inst_figure(self.result, evaluation.simulated, evaluation.measurement.truth)
        return render(figure, suffix), self._file_name(suffix)

    def _file_name(self, suffix: str) -> str:
        return f"{slug(self.run.path.name)}.{suffix}"


class OpenedRun:
    def __init__(self, run: RunFolder) -> None:
        self.run = run
        self.fields: Fields = {
            "method": "modes",
            "calibration": RECORDED,
            "sample.d0_um2_per_ms": "",
            "sample.t2_ms": "",
            "fit_d0": False,
            "bins_us": "",
            "regularisation": "",
        }
        self._loaded: tuple[object, Measurement] | None = None

    def reread(self) -> RunFolder:
        self.run = RunFolder(self.run.path)
        return self.run

    def analyse(self, calibrations: Mapping[str, Calibration]) -> Analysis:
        choices = self._choices(calibrations)
        run = self.reread()
        state = run.record, len(run.repetition_numbers())
        if self._loaded is None or self._loaded[0] != state:  # a long series is slow to read
            self._loaded = state, load_measurement(run.path)
        evaluation = Evaluation(self._loaded[1], choices)
        return Analysis(run, evaluation, evaluation.pooled())

    def _choices(self, calibrations: Mapping[str, Calibration]) -> Choices:
        fields = self.fields
        sample, name = sample_sheet(fields), fields["calibration"]
        if fields["fit_d0"] and sample.d0_um2_per_ms:
            raise InputError("D0 cannot be both given and fitted.", "Clear one of the two.")
        if name not in (RECORDED, "", *calibrations):
            raise InputError(f"The calibration {name} is gone.", "Choose another.")
        weight = fields["regularisation"].strip() if fields["method"] == "paper" else ""
        typed = AnalysisOptions.from_mapping(
            {"bins_us": entries(fields["bins_us"]) or None, "regularisation": weight or None},
            "The analysis request",
        )
        return Choices(
            method=fields["method"],
            sample=sample,
            fit_d0=fields["fit_d0"],
            calibration="recorded" if name == RECORDED else calibrations.get(name),
            bins_us=typed.bins_us,
            regularisation=typed.regularisation,
        )
