"""What the page of groups holds. It lasts as long as the console, so that runs can be visited."""

from dataclasses import dataclass, field

from instrument import Study, compare_groups
from instrument.api.comparing import Member
from instrument.console.data_folder import DataFolder
from instrument.console.form import Fields
from instrument.store.setting_table import ANALYSIS, SAMPLE_VALUES
from sequences.errors import InputError

LEAST_GROUPS = 2
FOR_ALL = (*SAMPLE_VALUES, *(one for one in ANALYSIS if one.key == "bins_us"))


def new_group(name: str = "") -> Fields:
    """`runs` are names in the data folder, in the order in which they were chosen."""
    return {"name": name, "runs": [], "select": ""}


@dataclass
class StudyForm:
    """The first group is the reference."""

    groups: list[Fields] = field(default_factory=lambda: [*map(new_group, ("control", "treated"))])
    fields: Fields = field(
        default_factory=lambda: {"paired": False} | {one.key: "" for one in FOR_ALL}
    )

    def snapshot(self) -> str:
        """Differs after any edit."""
        return repr((self.groups, self.fields))

    def remove(self, group: Fields) -> None:
        """Take a group off the form. Two always stay."""
        if len(self.groups) > LEAST_GROUPS:
            self.groups = [one for one in self.groups if one is not group]

    def settings_in_force(self) -> str:
        """Those that replace each run's own, in words."""
        given = ((one, self.fields[one.key].strip()) for one in FOR_ALL)
        return "; ".join(f"{one.caption}: {text}" for one, text in given if text)

    def compare(self, data: DataFolder) -> Study:
        """Groups without a run are passed over, but never the reference."""
        members: dict[str, list[Member]] = {}
        for number, group in enumerate(self.groups, 1):
            if number > 1 and not group["runs"]:
                continue
            if not (name := group["name"].strip()):
                which = f"Group {number}" if number > 1 else "The reference"
                raise InputError(f"{which} has no name.", "Type one under “Name”.")
            if name in members:
                raise InputError(f"Two groups are called {name}.", "Give each its own name.")
            select = group["select"].strip() or "all"
            members[name] = [f"{data.run(run).path}@{select}" for run in group["runs"]]
        given = {one.key: self.fields[one.key].strip() or None for one in FOR_ALL}
        return compare_groups(members, self.fields["paired"], quiet=True, **given)
