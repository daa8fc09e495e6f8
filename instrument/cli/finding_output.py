"""Saving and printing a study or a time course."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from instrument.cli.common import check_outputs, print_table, terminal, warn

if TYPE_CHECKING:
    from instrument.api.finding import Finding


def check_finding_outputs(
    figure: Path | None, exports: list[Path] | None, report: Path | None
) -> None:
    """Like `check_outputs`, where an export may be a workbook too."""
    from instrument.files.outgoing.sheets import check_sheet_path, is_sheet

    for sheet in filter(is_sheet, exports or []):
        check_sheet_path(sheet)
    check_outputs(figure, [file for file in exports or [] if not is_sheet(file)], report)


def hand_on(
    finding: "Finding",
    look: Any,
    figure: Path | None,
    exports: list[Path] | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Write the files that were named, and print it unless stdout is kept for JSON."""
    saved = [file for export in exports or [] for file in finding.export(export)]
    if figure or report:
        from instrument.plots.saving import save_figure

        drawn = finding.plot(**look)
        if figure:
            save_figure(drawn, figure)
        if report:
            finding.report(report, drawn)
    if not as_json:
        terminal().print(f"SIMULATED · {finding.title}" if finding.simulated else finding.title)
        for title, table in finding.tables.items():
            terminal().print(f"\n{title}")
            print_table(*table)
        terminal().print("\n".join(finding.summary), style="bold")
    warn(finding.notices)
    if names := [str(file) for file in (figure, report, *saved) if file]:
        terminal(stderr=as_json).print(f"Saved {', '.join(names)}.")
