"""What a user may set in a figure, as rows like those of the table of settings."""

from instrument.store.setting_table import Pair, Setting

FIGURE = (
    Setting(
        "size_cm", Pair, "Size", "The figure's size.", "cm", "width, height", metavar="WIDTH HEIGHT"
    ),
    Setting("title", str, "Title", "The figure's title.", blank="default"),
    Setting("x_label", str, "Label of x", "The label of its x axis.", blank="default"),
    Setting("y_label", str, "Label of y", "The label of its y axis.", blank="default"),
    Setting(
        "y_range",
        str,
        "Range of y",
        "fit shows a small difference.",
        blank="fit, or low,high",
        metavar="fit|LOW,HIGH",
    ),
)
PLOT_BINS = Setting(
    "plot_bins",
    str,
    "Bins",
    "The bins to draw against the clock or temperature.",
    blank="such as 2,5",
    metavar="2,5",
)
