"""What the vendor's compiler and core ask of a pulse program, as far as its text shows it."""

import re
from collections.abc import Iterator

from sequences.kea_facts import Target
from sequences.prospa import nodes

_TEXT_BOXES = ("tb", "tbv", "tbw", "tbwv")
_V3_TYPES = (
    "freq", "reptime", "sdelay", "ldelay", "ldelayms", "pulselength", "pulseamp", "integer",
    "float", "array", "string", "readonly_string", "other", "",
)  # fmt: skip
_V3_TABS = 4
_LABELLED = ("loop", "endloop", "iftrue", "endiftrue")

Findings = list[tuple[int, str]]  # line and cause


def control_type_fault(name: str, control: str, kind: str) -> str:
    """Why V3.22's compiler stops at this control, or an empty string."""
    if control not in _TEXT_BOXES or kind in _V3_TYPES or re.fullmatch(r"\w+,.+", kind):
        return ""
    return (
        f'the V3 compiler stops at the type "{kind}" of {name}. Give a range too, as in '
        f'"{kind},[0,1000]", or one of {", ".join(filter(None, _V3_TYPES))}.'
    )


def is_pulse_program(macro: nodes.Macro) -> bool:
    """Whether the compiler would take the file."""
    return bool(macro.procedures) and macro.procedures[0].name == "pulse_program"


def find_compiler_faults(macro: nodes.Macro, target: Target) -> Findings:
    """What stops the target's compiler in a pulse program."""
    entries = _returned_list(macro.procedures[0], 2) if target == "prospa3" else []
    controls = (entries[start : start + 6] for start in range(0, len(entries) - 5, 6))
    return [
        (kind.line, cause)
        for name, _, _, _, control, kind in controls
        if (cause := control_type_fault(*map(_plain_text, (name, control, kind))))
    ]


def find_doubts(macro: nodes.Macro, target: Target) -> Findings:
    """What the vendor's manuals advise against in a pulse program, and may not work."""
    program = macro.procedures[0]
    if target == "expert-fx3":
        return list(_bare_labels(program))
    tabs = _returned_list(program, 1)
    if target == "prospa3" and 0 < len(tabs) < _V3_TABS:
        return [(tabs[0].line, f"V3.22 asks for {_V3_TABS} tabs; the window may not open.")]
    return []


def _bare_labels(program: nodes.Procedure) -> Iterator[tuple[int, str]]:
    assigned = _assignments(program)
    for node, line, _ in nodes.walk(program):
        match node:
            case nodes.Call(nodes.Name(command), (nodes.Name(label), *_)) if (
                command.lower() in _LABELLED and label not in assigned
            ):
                yield line, f'on an FX3 the bare label {label} may be undefined; write "{label}".'


def _assignments(program: nodes.Procedure) -> dict[str, nodes.Node]:
    return {
        statement.targets[0].name: statement.value
        for statement in program.body
        if isinstance(statement, nodes.Assign) and isinstance(statement.targets[0], nodes.Name)
    }


def _returned_list(program: nodes.Procedure, position: int) -> list[nodes.Text]:
    """The entries of that result, if it is a flat list that is written out."""
    end = program.body[-1]
    if not isinstance(end, nodes.Return) or len(end.values) <= position:
        return []
    value = end.values[position]
    if isinstance(value, nodes.Name):
        value = _assignments(program).get(value.name, value)
    cells = value.rows[0] if isinstance(value, nodes.Array) and len(value.rows) == 1 else ()
    entries = [cell for cell in cells if isinstance(cell, nodes.Text)]
    return entries if len(entries) == len(cells) else []


def _plain_text(text: nodes.Text) -> str:
    """Empty if a part is known only when the macro runs."""
    parts = [part for part in text.parts if isinstance(part, str)]
    return "".join(parts) if len(parts) == len(text.parts) else ""
