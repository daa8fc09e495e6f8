"""A set-up experiment's finding, and passing it on."""

import copy
from typing import TYPE_CHECKING, Any, Self

from instrument.api import display
from instrument.api.arguments import AnyPath, as_path, sample_sheet
from instrument.experiments import applying
from instrument.experiments.runner import set_up_experiment
from instrument.report.words import marked
from instrument.store.folder import PLOT_FILE, ExperimentFolder
from instrument.store.record import Finding
from instrument.store.sample_sheet import SampleSheet

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Tuning:
    """A set-up experiment in its folder. Asking for the finding of an unfinished one raises."""

    def __init__(self, folder: ExperimentFolder) -> None:
        self.folder, self.path, self.record = folder, folder.path, folder.record
        self.status, self.reason = self.record.status, self.record.reason
        self.plot_file = folder.path / PLOT_FILE
        self._experiment = set_up_experiment(self.record.experiment)

    @property
    def finding(self) -> Finding:
        """Its `headline`, `values` and `warnings`, and what it proposes."""
        if stored := self.record.finding:
            return self._experiment.standing(stored, self.record)
        return self.analyze().finding

    @property
    def sample(self) -> SampleSheet:
        """The sheet that it was given, with every finding that is not in doubt."""
        return self.record.sample.changed(**self.finding.sample_changes)

    def analyze(self, *, gradient_t_per_m: float | None = None, **known: Any) -> Self:
        """Evaluate the stored echoes again, with more known of the sample. Nothing is written."""
        record = self.record.changed(sample=self.record.sample.overlaid(sample_sheet(known)))
        if gradient_t_per_m is not None:
            magnet = {"gradient_t_per_m": gradient_t_per_m}
            record = record.changed(setup=record.setup.changed(magnet=magnet))
        again = copy.copy(self)
        again.record = record
        again.record = record.changed(finding=again._analysed()[0])
        return again

    def apply_to_setup(self, path: AnyPath) -> None:
        """Write what it proposes into a setup file. The old file is kept in its folder."""
        if self.finding.setup_changes:
            applying.apply_to_setup_file(self.finding, as_path(path), self.path)

    def apply_to_sample(self, path: AnyPath) -> Finding:
        """Write into a sample sheet. The finding returned says what was held back, and why."""
        if not self.finding.sample_changes:
            return self.finding
        return applying.apply_to_sample_sheet(self.finding, as_path(path), self.path)

    def plot(self) -> "Figure":
        """The data with their fit, as a Matplotlib figure."""
        return self._analysed()[1]

    def to_xarray(self) -> "xarray.Dataset":
        """The values found. Their names carry the units."""
        import xarray

        about = {"experiment": self.record.experiment, "simulated": int(self.record.simulated)}
        return xarray.Dataset(self.finding.values, attrs=about)

    def _analysed(self) -> "tuple[Finding, Figure]":
        self.folder.refuse_unfinished()
        return self._experiment.analyse(self.folder, self.record)

    def __repr__(self) -> str:
        finding = self.record.finding and self.finding
        text = finding.headline if finding else f"{self.record.experiment}, {self.status}"
        return display.brief(
            "Tuning", self.record.simulated, text, finding.cautions if finding else ()
        )

    def _repr_html_(self) -> str | None:
        if not self.record.finding:
            return None
        title = marked(self.finding.headline, self.record.simulated)
        return display.card(title, self.finding.cautions, self.plot())
