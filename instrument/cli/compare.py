"""`tieta compare`: an overlay of runs, or groups of samples against a reference."""

from pathlib import Path
from typing import Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.flags import with_flags
from instrument.cli.output import print_json, print_table, say, warn
from instrument.cli.result_output import print_comparison
from instrument.cli.saving import Outputs, take_look
from instrument.store import setting_table as table
from instrument.store.command_settings import FIGURE, PLOT_BINS, PLOT_QUANTITIES
from sequences.errors import InputError

commands = typer.Typer()

_FOR_ALL = [one for one in table.OF_ANALYSIS if one not in table.NAMES]


@commands.command()
@with_flags(*FIGURE, PLOT_BINS, PLOT_QUANTITIES, *_FOR_ALL)
def compare(
    paths: Annotated[
        list[str] | None,
        typer.Argument(metavar="[RUN]...", help="Runs, Prospa folders or tables to overlay."),
    ] = None,
    group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=PATH[@REPETITIONS]",
            help="Add a sample, or a pattern of them, to a group. The first is the reference.",
        ),
    ] = None,
    paired: Annotated[
        bool, typer.Option("--paired", help="Each group holds the same samples, in order.")
    ] = False,
    out: options.Plot = None,
    report: options.Report = None,
    export: options.Export = None,
    against: Annotated[
        str, typer.Option(metavar="time|temperature|LABEL", help="The x axis of an overlay.")
    ] = "time",
    label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT", help="Once for each run of an overlay: its legend, or depth_um=300."
        ),
    ] = None,
    protocol: options.Protocol = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Test groups of samples for a difference, or overlay D_inst(t) of several runs."""
    from analysis.quantities import chosen_quantities
    from instrument.store.labels import RECORDED_AXES

    look = take_look(given, out or report)
    bins, quantities = (given.pop(one.key, None) for one in (PLOT_BINS, PLOT_QUANTITIES))
    chosen_quantities(quantities)  # a mistyped key costs no time
    if against == "time":
        drawn = {PLOT_BINS.flag: bins, PLOT_QUANTITIES.flag: quantities}
        options.refuse_without("--against temperature or a label", drawn)
    if bool(paths) == bool(group):
        raise InputError(
            "Give either runs to overlay or groups to test.",
            "Each sample of a group takes its own flag: --group control=run1 --group control=run2 "
            '--group "treated=drug-*". Put a pattern in quotes.',
        )
    if group:
        if label or against != "time":
            raise InputError("--label and --against are for overlays.", "Leave them out.")
        outputs = Outputs(out, export, report, look, sheets=True)
        study = instrument.compare_groups(
            _groups(group), paired, protocol=protocol, quiet=True, **given
        )
        outputs.save(study)
        print_comparison(study, as_json)
        return print_json(study.as_json()) if as_json else None
    by_label = against not in RECORDED_AXES
    options.refuse_without("--group", {"--paired": paired, "--report": report and not by_label})
    outputs = Outputs(out, export, report, look, sheets=by_label)
    overlay = instrument.compare(paths or [], label, protocol=protocol, **given)
    if not by_label:
        outputs.save(overlay, against=against, bins=bins, quantities=quantities)
        if against == "time" or not any(result.exchange for result in overlay):
            return _print_overlay(overlay, out, as_json)
    dependence = overlay.against(against)
    if by_label:
        outputs.save(dependence, bins=bins, quantities=quantities)
    print_comparison(dependence, as_json)
    table: dict[str, Any] = {"against": against, "table": dependence.records()}
    if energy := dependence.activation_energy_kj_per_mol:
        table["activation_energy_kj_per_mol"] = energy.model_dump()
    return print_json(overlay.as_json() | table) if as_json else None


def _groups(typed: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text in typed:
        name, _, member = text.partition("=")
        if not (name.strip() and member):
            raise InputError(
                f"--group {text:.80} does not name a group and a sample.",
                "Write NAME=PATH, such as control=run1 or before=run1@1-4.",
            )
        groups.setdefault(name.strip(), []).append(member)
    return groups


def _print_overlay(overlay: "instrument.Overlay", out: Path | None, as_json: bool) -> None:
    from instrument.report.words import blocks_table, marked

    warn([*overlay.warnings, *(one for one in overlay.notices if one.level == "note")])
    if as_json:
        return print_json(overlay.as_json())
    if not out and len({tuple(result.d_inst.edges_us) for result in overlay}) == 1:
        what = "Rates" if any(one.only_exchange for one in overlay) else "D_inst in µm²/ms"
        say(marked(f"{what}, with 95 % bands", bool(overlay.about["simulated"])))
        headers, rows = blocks_table(overlay)
        print_table([headers[0], *overlay.labels], rows)
    if len(overlay) > 1:
        say(
            "Bands hold errors that all runs share, so their overlap does not rule out a "
            "difference. To test for one, use --group."
        )
    return None
