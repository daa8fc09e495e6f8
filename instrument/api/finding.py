"""What a study and a time course share: sentences, tables, a figure, a report and exports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instrument.api import display
from instrument.api.arguments import AnyPath, also_saved, as_path
from instrument.api.results import Results
from instrument.files.outgoing.sheets import Rows, is_sheet, write_sheet
from instrument.report.words import Table, marked
from sequences.notices import Notice, Noticed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComparedResults(Noticed, ABC):
    """`summary` holds its sentences, `tables` rows of text by title, and `methods` a paragraph."""

    title: str
    simulated: bool
    summary: list[str]
    tables: dict[str, Table]
    methods: str
    notices: list[Notice]
    results: Results  # of each sample, or of each point
    _columns: Sequence[str] = ()  # the first of an export

    @abstractmethod
    def plot(self, **look: Any) -> "Figure":
        """A Matplotlib figure."""

    @abstractmethod
    def records(self) -> Rows:
        """The rows of an export, as flat mappings. pandas.DataFrame takes this."""

    def export(self, path: AnyPath) -> list[Path]:
        """Write its `records` to a new .csv or .xlsx, or its `results` to a .mat or .nc."""
        if is_sheet(file := as_path(path)):
            return [write_sheet(file, self.records(), self._columns)]
        return self.results.export(file)

    def report(self, path: AnyPath | None = None, figure: "Figure | None" = None) -> str:
        """One HTML page, written to a new file if one is named. `figure` replaces the usual one."""
        from instrument.report.pages import filled

        return also_saved(
            filled("report/findings", **vars(self), figure=figure or self.plot()), path
        )

    def __repr__(self) -> str:
        text = f"{self.title}. {self.summary[0]}"
        return display.brief(type(self).__name__, self.simulated, text, self.warnings)

    def _repr_html_(self) -> str:
        title = marked(self.title, self.simulated)
        table = next(iter(self.tables.values()))
        return display.card(title, [*self.summary, *self.warnings], self.plot(), table)
