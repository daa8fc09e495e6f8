"""report.html: one file, with its figures inside it."""

import base64

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from analysis.results import DiffusionResult
from instrument.plots import results as result_plots
from instrument.plots.series import series_figure, temperature_figure
from instrument.plots.style import render
from instrument.report import words
from instrument.results.analysing import Evaluation
from instrument.store.record import software_version
from instrument.store.tables import read_series

_TEMPLATES = Environment(
    loader=PackageLoader("instrument.report", "."), autoescape=True, undefined=StrictUndefined
)


def measurement_figures(evaluation: Evaluation, result: DiffusionResult) -> dict[str, Figure]:
    """The figures behind D_inst(t) that this measurement has data for, by title."""
    data, simulated = evaluation.measurement, evaluation.simulated
    figures = {}
    if result.derived and (trapped := result.derived.trapped) and trapped.spread:
        figures["Trapped liquid"] = result_plots.trapped_figure(trapped, trapped.spread, simulated)
    if data.shapes is not None:
        times_us = data.protocol.acquisition.window_times_us
        figures["Echo shapes"] = result_plots.shapes_figure(data.shapes, times_us, simulated)
    if result.decay:
        figures["Decay against b"] = result_plots.decay_figure(result.decay, simulated)
    if calibration := evaluation.options.calibration:
        figures["Pulse accuracy A_p(n)"] = result_plots.calibration_figure(calibration)
    if data.run and data.temperatures and data.temperatures.elapsed_s.size:
        band_c = data.run.record.schedule.temperature_band_c
        figures["Temperature"] = temperature_figure(data.temperatures, band_c, simulated)
    if data.run and (series := read_series(data.run.series_file)) and len(series.repetitions) > 1:
        figures["D_inst of each repetition"] = series_figure(series, simulated)
    return figures


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(render(figure)).decode("ascii")


def report_html(evaluation: Evaluation, result: DiffusionResult) -> str:
    data, simulated = evaluation.measurement, evaluation.simulated
    derived = result.derived
    figures = measurement_figures(evaluation, result)
    return _TEMPLATES.get_template("report.html.j2").render(
        title=evaluation.label,
        notes=evaluation.sample.notes,
        simulated=simulated,
        verdict=words.verdict(result),
        warnings=result.warnings,
        d_inst_figure=_embedded(result_plots.d_inst_figure(result, simulated, data.truth)),
        d_inst_table=words.d_inst_table(result, data.truth),
        figures={title: _embedded(figure) for title, figure in figures.items()},
        derived_figure=derived and _embedded(result_plots.derived_figure(derived, simulated)),
        derived_rows=words.derived_rows(result),
        derived_notes=[note for note in derived.notes if note not in result.warnings]
        if derived
        else [],
        settings=words.settings_rows(evaluation),
        version=software_version(),
    )
