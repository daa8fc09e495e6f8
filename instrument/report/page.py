"""report.html: one file, with its figures inside it."""

from matplotlib.figure import Figure

from analysis.results import DiffusionResult
from instrument.plots import results as result_plots
from instrument.plots.exchange import exchange_figure
from instrument.plots.series import rates_figure, series_figure, temperature_figure
from instrument.report import words
from instrument.report.methods import methods_paragraph
from instrument.report.pages import filled
from instrument.results.evaluation import Evaluation
from instrument.results.measurement import shapes_in_use
from instrument.results.selection import named
from instrument.results.series import series_of


def result_figure(
    evaluation: Evaluation, result: DiffusionResult, with_prior: bool = False
) -> Figure:
    """D_inst(t), as blocks if the mean is not steady. Without a curve, the signal of exchange."""
    if result.exchange and not result.usable:
        return exchange_figure(result.exchange, evaluation.simulated)
    if blocks := [block for _, block in evaluation.stretches(result)]:
        return result_plots.blocks_figure(result, blocks, evaluation.simulated)
    truth = evaluation.measurement.truth
    return result_plots.d_inst_figure(result, evaluation.simulated, truth, with_prior)


def measurement_figures(evaluation: Evaluation, result: DiffusionResult) -> dict[str, Figure]:
    """The figures behind D_inst(t) that this measurement has data for, by title."""
    data, simulated = evaluation.measurement, evaluation.simulated
    figures = {}
    if result.exchange and result.usable:
        figures["Signal against mixing time"] = exchange_figure(result.exchange, simulated)
    trapped = result.derived.trapped if result.derived and not result.marks else None
    if trapped and trapped.spread:
        figures["Trapped liquid"] = result_plots.trapped_figure(trapped, trapped.spread, simulated)
    shapes = shapes_in_use(data) if evaluation.left_out else data.shapes
    if shapes is not None and data.protocol:
        times_us = data.protocol.acquisition.window_times_us
        places = zip(data.played.step_of + 1, data.echo_times_us / 1000, strict=True)
        in_cycle = [f"step {step}, at {time_ms:.3g} ms" for step, time_ms in places]
        row = "echo" if data.played.is_train else in_cycle
        figures["Echo shapes"] = result_plots.shapes_figure(shapes, times_us, simulated, row)
    if result.decay and not result.shown_as_calibrant:
        figures["Decay against b"] = result_plots.decay_figure(result.decay, simulated)
        if data.played.has_readouts:
            figures["Readouts"] = result_plots.readouts_figure(result.decay, simulated)
    if calibration := evaluation.options.calibration:
        figures["Pulse accuracy A_p(n)"] = result_plots.calibration_figure(calibration)
    if data.run and data.temperatures and data.temperatures.elapsed_s.size:
        band_c = data.run.record.schedule.temperature_band_c
        figures["Temperature"] = temperature_figure(data.temperatures, band_c, simulated)
    if not result.shown_as_calibrant and (found := series_of(evaluation, result.analysis_version)):
        if not result.only_exchange:
            figures["D_inst of each repetition"] = series_figure(found[0], simulated, found[1])
        if found[0].exchange_rate_per_s is not None:
            figures["Exchange rate of each repetition"] = rates_figure(found[0], simulated)
    return figures


def report_html(evaluation: Evaluation, result: DiffusionResult) -> str:
    """The page. A calibrant's shows the pulses, and an unsteady mean's its blocks."""
    data, simulated = evaluation.measurement, evaluation.simulated
    trial = evaluation.trial_calibration if result.shown_as_calibrant else None
    blocks = [block for _, block in evaluation.stretches(result)]
    # Pore sizes and the like mean nothing for these.
    derived = None if trial or not result.steady or result.left_in_coil else result.derived
    if trial:
        figure = result_plots.calibration_figure(trial)
    else:
        figure = result_figure(evaluation, result, with_prior=True)
    return filled(
        "report/report",
        title=evaluation.label,
        heading=words.heading(evaluation, [result]),
        notes=evaluation.sample.notes,
        simulated=simulated,
        verdict=words.verdict(result),
        warnings=[*result.shown_warnings, *words.block_warnings(blocks, result)],
        remarks=words.shown_notes(result),
        main_figure=figure,
        has_prior=result.prior is not None,
        calibrant_rows=words.calibrant_rows(evaluation) if trial else [],
        d_inst_table=None if result.only_exchange else words.d_inst_table(result, data.truth),
        blocks_table=words.blocks_table(blocks) if blocks else None,
        block_verdicts=[(named(one.selected).capitalize(), words.verdict(one)) for one in blocks],
        headline_rows=words.headline_rows(result) if derived or result.only_exchange else [],
        figures=measurement_figures(evaluation, result),
        derived_figure=derived and result_plots.derived_figure(derived, simulated),
        derived_rows=words.derived_rows(result),
        derived_notes=[note for note in derived.notes if note not in result.warnings]
        if derived
        else [],
        methods=methods_paragraph(evaluation, result),
        settings=words.settings_rows(evaluation, result),
        history=words.history_rows(data.run.amendments) if data.run else [],
    )
