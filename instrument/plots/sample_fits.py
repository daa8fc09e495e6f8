"""The fits of several samples from one table, in one figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from analysis.fits import BValueFit, DiffusionFit, ProfileFit, T2Fit
from analysis.fits.agreement import RateResult
from analysis.fits.wording import headline
from instrument.plots.fits import _axes_of
from instrument.plots.style import COLOURS, GREY, new_figure, style_axes

_MOST_NAMED = 12


def samples_figure(fits: Mapping[str, RateResult | ProfileFit], simulated: bool = False) -> Figure:
    """Each sample's points and curve in its own colour, with the residuals below."""
    figure = new_figure(height_in=4.8, simulated=simulated)
    data, residuals = figure.subplots(2, height_ratios=(3, 1), sharex=True)
    curves, labels = [], []
    for number, (name, fit) in enumerate(fits.items()):
        assert not isinstance(fit, ProfileFit)
        (x, _, curve_x), colour = _axes_of(fit), COLOURS[number % len(COLOURS)]
        size = 4 if x.size <= 100 else 1.5
        data.plot(x, fit.measured, "o", color=colour, markersize=size)
        residuals.plot(x, np.subtract(fit.measured, fit.fitted), "o", color=colour, markersize=size)
        curves += data.plot(curve_x, fit.curve, color=colour)
        labels.append(f"{name}: {headline(fit)}".replace("$", r"\$"))
        x_label = "Time (ms)" if isinstance(fit, T2Fit) else "Delay (ms)"
        x_label = "b (ms/µm²)" if isinstance(fit, DiffusionFit | BValueFit) else x_label
    style_axes(data, "", "Signal")
    style_axes(residuals, x_label, "Residual").axhline(0, color=GREY, linewidth=0.8)
    data.legend(curves[:_MOST_NAMED], labels[:_MOST_NAMED], frameon=False)
    return figure
