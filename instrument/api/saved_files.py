"""Files that other programs saved: what they hold, and T1, T2 or D0 fitted to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from instrument.api import display
from instrument.api.arguments import AnyPath, as_path, typed_keywords
from instrument.files.fitting import FileFit, FitKind, FitOptions, fit_file
from instrument.files.inspection import inspect_path
from instrument.files.series.time_axes import parse_times
from instrument.store.command_settings import FIT
from instrument.store.setting_table import Numbers, Setting
from sequences.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Fit(FileFit):
    """`fit` holds the values. `summary()` words them, and `as_json()` is what `--json` prints."""

    def plot(self) -> "Figure":
        """The data with their fit."""
        from instrument.plots.fits import fit_figure, samples_figure

        if each := {name: one.fit for name, one in self.samples.items()}:
            return samples_figure(each, self.simulated)
        return fit_figure(self.distribution or self.fit, self.simulated)

    def export(self, path: AnyPath) -> list[Path]:
        """Save the values and the points as .csv, .xlsx, .mat or .nc. Returns the files made."""
        from instrument.files.fit_exports import export_fit

        return export_fit(as_path(path), self)


def inspect(path: AnyPath) -> dict[str, Any]:
    """Which experiment a file or folder holds, and which command reads it."""
    return inspect_path(as_path(path))


def fit(
    kind: FitKind,
    path: AnyPath,
    *,
    times: AnyPath | Sequence[float] | None = None,
    quiet: bool = False,
    **options: Any,
) -> Fit:
    """Fit "t2", "t1" or "diffusion" to a Prospa folder or a table. `load` opens our own folders.

    The options are the flags of `tieta fit`, such as `skip`, `time_unit` and `distribution`.
    """
    if kind not in get_args(FitKind):
        raise InputError(f"There is no fit {kind!r}.", f"Choose {', '.join(get_args(FitKind))}.")
    chosen = typed_keywords(options, FIT)
    if times is not None:
        is_text = isinstance(times, str) or not hasattr(times, "__len__")
        listed = {"times": parse_times(str(times)) if is_text else times}
        chosen |= typed_keywords(listed, [Setting("times", Numbers, "Times", "")])
    found = Fit(**vars(fit_file(kind, as_path(path), FitOptions(**chosen))))
    display.warn(() if quiet else found.notices)
    return found
