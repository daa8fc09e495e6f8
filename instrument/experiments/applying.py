"""Writing a finding into the operator's setup file or sample sheet."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from analysis.conditions import Conditions
from instrument.store import storage
from instrument.store.record import Finding
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.overheads import processor_for
from sequences.protocol import Protocol
from sequences.settings import Settings
from sequences.user_files.text import read_bytes, read_text
from sequences.user_files.toml_files import MAX_TOML_BYTES, format_toml, load_toml, parse_toml


def describe_changes(finding: Finding) -> list[str]:
    return [
        f"{section}.{key} = {value:g}"
        for section, values in finding.setup_changes.items()
        for key, value in values.items()
    ]


def needs_new_calibration(setup: Setup, changes: Mapping[str, Any]) -> bool:
    """Whether a calibration made with this setup would no longer hold after these changes."""
    changed = setup.changed(**changes)
    before, after = (Conditions.of(Protocol(), each) for each in (setup, changed))
    return bool(before.decisive_differences(after)) or processor_for(setup) != processor_for(
        changed
    )


def apply_to_setup_file(finding: Finding, path: Path, experiment_folder: Path) -> None:
    """The file as it was stays in the experiment's folder."""
    changed = load_toml(path, Setup).changed(**finding.setup_changes)
    _rewrite(path, changed, finding.setup_changes, experiment_folder / "setup-before.toml")


def apply_to_sample_sheet(finding: Finding, path: Path, experiment_folder: Path) -> Finding:
    """Returns the finding as it stands beside this sheet. One that does not exist yet is made."""
    sheet = load_toml(path, SampleSheet) if path.exists() else SampleSheet()
    finding = finding.beside(sheet)
    changed = sheet.changed(**finding.sample_changes)
    if not path.exists():
        storage.write_new_file(path, format_toml(changed))
    elif changed != sheet:
        _rewrite(path, changed, finding.sample_changes, experiment_folder / "sample-before.toml")
    return finding


def update_setup_file(path: Path, wanted: Setup) -> None:
    """Make the file say this, and keep its comments if it can."""
    before, changes = load_toml(path, Setup).model_dump(), {}
    for key, value in wanted.model_dump(exclude_none=True).items():
        if isinstance(value, dict):
            known = before[key] or {}
            if differing := {name: new for name, new in value.items() if new != known.get(name)}:
                changes[key] = differing
    _rewrite(path, wanted, changes)


def _rewrite(
    path: Path, wanted: Settings, changes: dict[str, Any], backup: Path | None = None
) -> None:
    text = _edited_in_place(path, wanted, changes) or format_toml(wanted)
    by_hand = f", or enter the values from {backup.parent} by hand" if backup else ""
    with InputError.if_system_fails(
        f"{path} cannot be changed", f"Close it in other programs{by_hand}."
    ):
        if backup and not backup.exists():
            storage.write_atomically(backup, read_bytes(path, MAX_TOML_BYTES))
        storage.write_atomically(path, text)


def _edited_in_place(path: Path, wanted: Settings, changes: dict[str, Any]) -> str | None:
    """The text with its comments and layout kept, if it is regular enough for that."""
    with contextlib.suppress(TOMLKitError, InputError):
        document = tomlkit.parse(read_text(path, MAX_TOML_BYTES))
        for key, change in changes.items():
            if isinstance(change, dict):
                document.setdefault(key, tomlkit.table()).update(change)
            else:
                document[key] = change
        text = tomlkit.dumps(document)
        if parse_toml(text, type(wanted), str(path)) == wanted:
            return text
    return None
