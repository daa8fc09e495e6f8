"""The figure, exports and report that a command is asked to save."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from instrument.cli.output import say
from instrument.store.command_settings import FIGURE
from instrument.store.storage import refuse_existing
from sequences.errors import InputError


def take_look(given: dict[str, Any], drawn: object) -> dict[str, Any]:
    """Take the figure's flags out of those given."""
    look = {one.key: given.pop(one.key) for one in FIGURE if one.key in given}
    if look and not drawn:
        raise InputError("There is no figure to give a size, words or an axis.", "Name its file.")
    return look


@dataclass(frozen=True)
class Outputs:
    """Made before the work, so that a wrong name costs no time and leaves nothing half done."""

    figure: Path | None = None
    exports: Iterable[Path] | None = None
    report: Path | None = None
    look: Any = field(default_factory=dict)
    sheets: bool = False  # an export may be a workbook too

    def __post_init__(self) -> None:
        if self.figure or self.look:
            from instrument.plots import look, saving

            look.look_of(self.look)
            if self.figure:
                saving.check_figure_path(self.figure)
        for file in self.exports or ():
            from instrument.files.outgoing import exports, sheets

            is_sheet = self.sheets and sheets.is_sheet(file)
            (sheets.check_sheet_path if is_sheet else exports.check_export_path)(file)
        if self.report:
            refuse_existing(self.report)

    def save(self, shown: Any, **drawing: Any) -> None:
        """Write the `plot`, `export` and `report` of anything that has them."""
        saved = [file for export in self.exports or () for file in shown.export(export)]
        if self.figure:
            from instrument.plots.saving import save_figure

            save_figure(shown.plot(**drawing, **self.look), self.figure)
        if self.report:
            own = [shown.plot(**drawing, **self.look)] if self.sheets else []
            shown.report(self.report, *own)
        if names := [str(file) for file in (self.figure, self.report, *saved) if file]:
            say(f"Saved {', '.join(names)}.", stderr=True)
