"""Options shared by the commands that analyse."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sequences.errors import InputError

ProtocolOption = Annotated[
    str | None, typer.Option(metavar="P", help="The protocol of data that do not record theirs.")
]
CalibrationOption = Annotated[
    str | None, typer.Option(metavar="FILE|none", help="Instead of the run's own calibration.")
]
MethodOption = Annotated[
    Literal["modes", "paper"] | None,
    typer.Option(case_sensitive=False, help="modes, unless the run was saved with paper."),
]
BinsOption = Annotated[
    str | None, typer.Option(metavar="50,50,...|default", help="The widths of the time bins.")
]
GradientOption = Annotated[
    float | None, typer.Option(help="For data that do not record it; 15.3 by default.")
]
SelectOption = Annotated[
    str | None, typer.Option(metavar="1-10,12", help="The repetitions to use.")
]
ExcludeOption = Annotated[
    list[str] | None, typer.Option(metavar="3,7-9", help="Repetitions to leave out.")
]
IncludeOption = Annotated[
    str | None, typer.Option(metavar="3,7-9|all", help="Bring back excluded repetitions.")
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
]
ExportOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Save the results: .csv, .mat or .nc. May be repeated."),
]


def chosen_calibration(text: str | None) -> Path | Literal["recorded"] | None:
    """What --calibration means to the API."""
    if text is None:
        return "recorded"
    return None if text.lower() == "none" else Path(text)


def chosen_bins_us(text: str | None) -> tuple[float, ...] | Literal["default"] | None:
    """What --bins-us means to the API."""
    if text is None:
        return None
    if text.lower() == "default":
        return "default"
    try:
        return tuple(float(width) for width in text.split(","))
    except ValueError:
        raise InputError(
            f"--bins-us {text} is not a list of numbers.",
            "Give the widths in µs with commas between them, such as 50,50,100.",
        ) from None
