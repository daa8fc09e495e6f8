"""Commands for lists, parameter lists, strings and structures."""

import re

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.parameter_lists import assign_list, entry_parts, merged, names_in
from hardware_sim.prospa.values import (
    MAX_LIST_ENTRIES,
    NamedArgument,
    Strings,
    Structure,
    Value,
    check_size,
    copied,
    truth,
)

commands = CommandSet.of({"assignlist": assign_list})


@commands.add("list")
def _list(_: Frame, length: int) -> Strings:
    check_size(length, MAX_LIST_ENTRIES)
    return ("",) * length


@commands.add("setlistvalue")
def _set_list_value(_: Frame, entries: Strings, name: str, text: str) -> Strings:
    for position, entry in enumerate(entries):
        if entry_parts(entry)[0] == name:
            return (*entries[:position], f"{name} = {text}", *entries[position + 1 :])
    raise MacroError(f"the list has no '{name}'; what 'setlistvalue' then does is not documented.")


@commands.add("getlistvalue")
def _get_list_value(_: Frame, entries: Strings, name: str) -> Value:
    return next((text for found, text in map(entry_parts, entries) if found == name), None)


@commands.add("ispar")
def _is_parameter(_: Frame, entries: Strings, name: str) -> Value:
    return truth(name in names_in(entries))


@commands.add("mergelists")
def _merge_lists(_: Frame, winners: Strings, others: Strings) -> Strings:
    check_size(len(winners) + len(others), MAX_LIST_ENTRIES)
    return merged(winners, others)


@commands.add("sortlist")
def sort_list(_: Frame, entries: Strings) -> Strings:
    def order(entry: str) -> tuple[float, str]:
        digits = re.match(r"[0-9]+", entry)
        return float(digits[0] if digits else "inf"), entry.lower()

    return tuple(sorted(entries, key=order))


@commands.add("rmext")
def _remove_extension(_: Frame, name: str) -> str:
    return re.sub(r"\.[^.\\/]*\Z", "", name)


@commands.add("trimstr")
def _trim(_: Frame, text: str) -> str:
    return text.strip()


@commands.add("struct")
def _structure(frame: Frame, *members: Value) -> Structure:
    structure = Structure()
    for member in members:
        if isinstance(member, NamedArgument):
            structure[member.name] = copied(member.value)
        elif isinstance(member, tuple):
            scratch = frame.scratch()
            assign_list(scratch, member)
            structure.update(scratch.variables)
        else:
            raise MacroError("'struct' takes name = value pairs or a parameter list.")
    return structure


@commands.add("assignstruct")
def _assign_structure(frame: Frame, structure: Structure) -> None:
    frame.variables.update(copied(structure))
