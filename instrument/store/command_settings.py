"""The settings of figures, fits and designs, as rows like those of the table of settings."""

from typing import Literal

from instrument.store.setting_table import Pair, Setting

# fmt: off
FIGURE = (
    Setting("size_cm", Pair, "Size", "The figure's size.", "cm", "width, height",
            metavar="WIDTH HEIGHT"),
    Setting("title", str, "Title", "The figure's title.", blank="default"),
    Setting("x_label", str, "Label of x", "The label of its x axis.", blank="default"),
    Setting("y_label", str, "Label of y", "The label of its y axis.", blank="default"),
    Setting("y_range", str, "Range of y", "fit shows a small difference.", blank="fit, or low,high",
            metavar="fit|LOW,HIGH"),
)
PLOT_QUANTITIES = Setting("plot_quantities", str, "Quantities",
                          "The quantities to draw beside those bins, by their keys.",
                          metavar="slow_fraction,t1_ms")
PLOT_BINS = Setting("plot_bins", str, "Bins", "The bins to draw against the clock or temperature.",
                    blank="such as 2,5", metavar="2,5")
# The fields of FitOptions.
FIT = (
    Setting("skip", int, "Skip", "Leave out the first N.", limits=(0, None)),
    Setting("time_unit", Literal["us", "ms", "s"], "Unit of time",
            "Needed if neither a header nor a .par file settles it."),
    Setting("distribution", bool, "Distribution", "t2: also find a distribution of T2."),
    Setting("recovery", Literal["auto", "saturation", "incomplete", "inversion"], "Recovery",
            "t1: the last two also fit where the recovery starts."),
    Setting("gradient_t_per_m", float, "Gradient", "diffusion: if not the file's own, or 15.3."),
    Setting("t2_ms", float, "T2", "diffusion: correct for this T2.", "ms"),
    Setting("echo_times", bool, "Echo times", "diffusion: the times are 2τ, not τ."),
    Setting("b_unit", Literal["ms/um2", "s/mm2", "s/cm2", "s/m2"], "Unit of b",
            "diffusion: the first column is b, in this unit."),
    Setting("baseline", Literal["auto", "none", "constant"], "Baseline",
            "t2, diffusion: fit a constant under the decay. Usually only if the data show one."),
)
# What `check` and `design` predict an error for.
EXPECTED = (
    Setting("d0_um2_per_ms", float, "D0", "The sample's expected free diffusivity; usually 2.2.",
            "µm²/ms", default=2.2, short_flag="--d0", limits=(1e-4, 100)),
    Setting("snr", float, "SNR", "Signal before any decay, over the noise of one echo (for a "
            "cycle: in 32 scans); usually 100.", default=100.0, limits=(1, 1e6)),
    Setting("t2_ms", float, "T2", "The sample's expected T2. Without it, nothing relaxes.", "ms",
            limits=(0.01, 1e6)),
)
# The other fields of DesignRequest and CycleRequest.
DESIGN = (
    Setting("echoes", int, "Echoes", "Design a train with this many echoes."),
    Setting("duration_s", float, "Length",
            "A cycle's greatest length; usually 64, or 192 with --exchange.", "s"),
    Setting("rate_per_s", float, "Rate", "With --exchange: the expected rate; usually 140.", "1/s"),
    Setting("by", Literal["information", "leakage", "rules"], "Aim",
            "Minimise the error of D_inst on mixtures (recommended), minimise the leakage, or keep "
            "the paper's six rules. Usually leakage."),
    Setting("tau_us", float, "τ", "τ, the first and shortest height. Usually 49."),
    Setting("delta_us", float, "δ", "δ, the step of heights. Usually 14."),
    Setting("from_us", float, "From", "The start of the time range: heights reach down to this."),
    Setting("to_us", float, "To", "The end of the time range: heights reach up to this."),
    Setting("max_leakage", float, "Leakage",
            "With --by information: the limit, as a fraction. Usually 0.01."),
    Setting("seed", int, "Seed", "The same seed gives the same file."),
    Setting("effort", float, "Effort", "Search this many times as widely, and as long."),
    Setting("name", str, "Name", "The protocol's name, if not that of its file."),
)
# fmt: on
