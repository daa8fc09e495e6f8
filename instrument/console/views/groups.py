"""Groups: runs sorted into groups on the left, and their differences on the right."""

import asyncio
import functools

from nicegui import ui

from instrument import list_runs
from instrument.console.form import Fields
from instrument.console.station import Station
from instrument.console.study_form import FOR_ALL, LEAST_GROUPS, StudyForm, new_group
from instrument.console.views.finding import FindingPanel
from instrument.console.views.widgets import (
    FIELD_PROPS,
    ask,
    box,
    button,
    live_label,
    redrawn,
    setting_fields,
    text_field,
    watch,
)

_HINT = (
    "Choose one run for each sample, at least three samples a group, and press Compare. Each group "
    "is tested against the first. If the same samples were measured before and after a treatment, "
    "choose them in the same order in each group and tick Paired."
)


def groups_view(station: Station, form: StudyForm) -> None:
    """The list of runs follows the bench."""

    async def show_groups() -> None:
        options = await asyncio.to_thread(_run_options, station)
        with redrawn(groups):
            for index, group in enumerate(form.groups):
                with box("line"):
                    ui.label(f"Group {index + 1}" if index else "Reference").classes("heading")
                    if len(form.groups) > LEAST_GROUPS:
                        remove = button("Remove", functools.partial(_remove, form, group))
                        remove.props("flat dense").classes("push")
                _group_fields(group, options)

    def in_force() -> str:
        settings = form.settings_in_force()
        return settings and f"All runs are analysed with {settings}"

    with box("card side"):
        with box("stack scroll form"):
            groups = box("stack")
            with box("line"):
                ui.checkbox("Paired").props("dense").bind_value(form.fields, "paired")
                button("Add a group", lambda: form.groups.append(new_group()), "add").classes(
                    "push"
                )
            with ui.expansion("Analyse all with other settings").props("dense"), box("stack"):
                for field in setting_fields(FOR_ALL, form.fields).values():
                    field.props["placeholder"] = "each run's own"
        live_label(in_force).classes("muted small").props("data-testid=in-force")
        compare = button(
            "Compare", lambda: panel.show(lambda: form.compare(station.data)), main=True
        )
        compare.classes("start")
    panel = FindingPanel("study", _HINT)
    panel.hold_only_for(form.snapshot, "Compare")
    watch(lambda: ([*map(id, form.groups)], station.busy), show_groups)


def _remove(form: StudyForm, group: Fields) -> None:
    """An empty group goes without a question."""
    if not group["runs"]:
        return form.remove(group)
    title = f"Remove the group {group['name']}".strip() + "?"
    return ask(title, "Its runs stay under Runs.", "Remove it", lambda: form.remove(group))


def _run_options(station: Station) -> dict[str, str]:
    """Newest first."""
    return {
        station.data.name_of(
            run.folder
        ): f"{run.name:.40} · {run.started.astimezone():%Y-%m-%d %H:%M}"
        for run in reversed(list_runs(station.data.path))
        if run.started and run.repetitions
    }


def _group_fields(group: Fields, options: dict[str, str]) -> None:
    group["runs"] = [name for name in group["runs"] if name in options]
    with box("stack").props("data-testid=group"):
        with box("fields"):
            text_field("Name", group, "name")
            text_field("Repetitions", group, "select", "all")
        runs = ui.select(options, label="Runs", value=group["runs"], multiple=True, with_input=True)
        runs.props(f"{FIELD_PROPS} options-dense use-chips").bind_value(group, "runs")
