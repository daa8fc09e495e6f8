"""Several results against a number that describes their runs, such as depth or temperature."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from analysis.exchange.arrhenius import activation_energy_of
from analysis.quantities import QUANTITIES, chosen_quantities, plotted_quantities
from instrument.api.finding import ComparedResults
from instrument.api.results import Result, Results
from instrument.files.outgoing.sheets import Rows
from instrument.plots.look import look_of
from instrument.report.exchange import activation_energy_sentences
from instrument.report.methods import study_methods
from instrument.report.words import Table, d_inst_table, estimate_words
from instrument.results.likeness import Sample
from instrument.results.run_table import quantity_cells
from instrument.results.selection import Repetitions, bin_indices
from instrument.store.labels import RECORDED_AXES, checked_labels, read_labels
from sequences.errors import InputError
from sequences.notices import Notice, gathered, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Dependence(ComparedResults):
    """`results` in the order of `values`, which are those of the label or temperature `name`."""

    def __init__(self, results: Results, name: str, notices: Sequence[Notice]) -> None:
        values = _values(results, name)
        if len({tuple(result.d_inst.edges_us) for result in results}) > 1:
            raise InputError("The results have different bins.", "Analyse them with the same bins.")
        order = sorted(range(len(results)), key=values.__getitem__)
        self.name, self.values = name, [values[index] for index in order]
        self._caption = "Temperature (°C)" if name == "temperature" else name
        self.results = Results(
            [results[index] for index in order],
            [results.labels[index] for index in order],
            results.about,
        )
        self.title, self.simulated = f"Results against {name}", bool(results.about["simulated"])
        self.activation_energy_kj_per_mol = None
        if name == "temperature":
            self.activation_energy_kj_per_mol = activation_energy_of(values, results, False)
            notices = [one for one in notices if one.code != "unlike-temperatures"]
        self.summary = [
            *activation_energy_sentences(self.activation_energy_kj_per_mol),
            "Intervals hold errors that all runs share, so their overlap does not rule out a "
            "difference.",
        ]
        named = list(zip(self.results.labels, self.results, strict=True))
        self.notices = [*notices, *gathered((label, one.notices) for label, one in named)]
        self.tables = {"With 95 % intervals": self._table()}
        samples = [Sample(label, label, one.evaluation, one) for label, one in named]
        self.methods = study_methods(samples, [])

    def _rows(self) -> Iterable[tuple[float, str, Result]]:
        return zip(self.values, self.results.labels, self.results, strict=True)

    def _table(self) -> Table:
        quantities, rows = plotted_quantities(*self.results), []
        for value, label, result in self._rows():
            estimates = (estimate_words(one.compared(result)) for one in quantities)
            _, late, band, *_ = d_inst_table(result)[1][-1]
            marked = ", ".join([label, *result.marks])
            rows.append([f"{value:.6g}", marked, f"{late} ({band})", *estimates])
        late_bin = f"D_inst, {self.results[0].d_inst.bin_names[-1]} µs (µm²/ms)"
        headers = [self._caption, "Sample", late_bin, *(one.name for one in quantities)]
        if all(result.only_exchange for result in self.results):
            headers, *rows = ([*row[:2], *row[3:]] for row in (headers, *rows))
        return headers, rows

    def plot(
        self,
        bins: Repetitions | None = None,
        quantities: str | Iterable[str] | None = None,
        **look: Any,
    ) -> "Figure":
        """Some bins, counted from 1, and `quantities` by their keys, as a Matplotlib figure."""
        from instrument.plots.groups import dependence_figure

        figure = dependence_figure(
            self.results,
            self.values,
            self._caption,
            self.simulated,
            bin_indices(bins, len(self.results[0].d_inst.value)),
            chosen_quantities(quantities, *self.results),
        )
        return look_of(look).apply(figure)

    def records(self) -> Rows:
        """A row for each result, with every bin and every quantity."""
        column = "temperature_c" if self.name == "temperature" else f"label_{self.name}"
        return [
            {
                column: value,
                "sample": label,
                "simulated": result.simulated,
                "cautions": ", ".join(result.marks),
                **result.d_inst.as_cells(),
                **quantity_cells(result, QUANTITIES),
            }
            for value, label, result in self._rows()
        ]


def _values(results: Results, name: str) -> list[float]:
    known = [
        _numbers_of(label, one, name) for label, one in zip(results.labels, results, strict=True)
    ]
    if lacking := [
        label for label, own in zip(results.labels, known, strict=True) if name not in own
    ]:
        others = ", ".join(dict.fromkeys(key for own in known for key in own)) or "nothing"
        remedy = f"Amend each run with the label {name:.40}=NUMBER. Recorded so far: {others}."
        raise InputError(
            f"No {name:.40} is recorded for {listed(lacking)}.",
            "Leave it out." if name == "temperature" else remedy,
        )
    return [own[name] for own in known]


def _numbers_of(legend: str, result: Result, wanted: str) -> dict[str, float]:
    """Other programs' data keep no labels, so a legend such as "depth_um=300" counts as one."""
    data = result.evaluation.measurement
    numbers = {"temperature": data.temperature_c}
    if data.run and wanted not in RECORDED_AXES:
        numbers |= read_labels(data.run.path)
    with contextlib.suppress(InputError):
        numbers |= checked_labels(legend)
    return {name: value for name, value in numbers.items() if value is not None}
