"""Analysing an opened run with the operator's choices: `tieta analyze`."""

from collections.abc import Mapping

from analysis import Calibration
from instrument import Data, Result, load
from instrument.console.form import Fields, entries, sample_sheet
from instrument.store.folder import RunFolder
from sequences.errors import InputError

RECORDED = "recorded"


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
        self._loaded: tuple[object, Data] | None = None

    def reread(self) -> RunFolder:
        self.run = RunFolder(self.run.path)
        return self.run

    def analyse(self, calibrations: Mapping[str, Calibration]) -> Result:
        fields, run = self.fields, self.reread()
        if (name := fields["calibration"]) not in (RECORDED, "", *calibrations):
            raise InputError(f"The calibration {name} is gone.", "Choose another.")
        state = run.record, len(run.repetition_numbers())
        if self._loaded is None or self._loaded[0] != state:  # a long series is slow to read
            self._loaded = state, load(run.path)
        weight = fields["regularisation"].strip() if fields["method"] == "paper" else ""
        return self._loaded[1].analyze(
            quiet=True,
            method=fields["method"],
            d0_um2_per_ms=(sample := sample_sheet(fields)).d0_um2_per_ms,
            t2_ms=sample.t2_ms,
            fit_d0=fields["fit_d0"],
            calibration=RECORDED if name == RECORDED else calibrations.get(name),
            bins_us=entries(fields["bins_us"]) or None,
            regularisation=weight or None,
        )
