"""What Prospa V3.22 lacks or gets wrong, from the vendor's release notes."""

from collections.abc import Iterator

from sequences.prospa import nodes

MAX_SAFE_ENTRY_CHARACTERS = 200
LONG_ENTRY = (
    f"a list entry of over {MAX_SAFE_ENTRY_CHARACTERS} characters can crash Prospa before V3.54."
)
NESTED_CALL = (
    "before V3.39, Prospa can lose arguments when one of them calls another procedure; "
    "use a temporary variable."
)
LITERAL_DOLLAR = "$$ for a literal $ is not known to work in Prospa V3.22."

LATER_COMMANDS = {
    command: version
    for version, commands in {
        "3.28": "ceil floor",
        "3.30": "throw",
        "3.36": "setlistvalues isfloat isinteger isdouble",
        "3.39": "iskeypressed",
        "3.96": "class import isproc findmacro trimstr rmcachedmacros printtostring copydir "
        "assignlock",
    }.items()
    for command in commands.split()
}


def missing_in_v322(feature: str, version: str) -> str:
    return f"Prospa V3.22 lacks {feature} (present by V{version})."


def find_missing(macro: nodes.Macro) -> list[tuple[int, str]]:
    """Line and cause of everything that V3.22 cannot run, as far as the text alone shows it."""
    return sorted({(line, cause) for node, line, _ in nodes.walk(macro) for cause in _lacks(node)})


def find_traps(macro: nodes.Macro) -> list[tuple[int, str]]:
    """Line and cause of everything that V3.22 may run wrongly."""
    return sorted({trap for node, line, _ in nodes.walk(macro) for trap in _traps(node, line)})


def _lacks(node: nodes.Node) -> Iterator[str]:
    match node:
        case nodes.Call(nodes.Name(name)) if name.lower() in LATER_COMMANDS:
            yield missing_in_v322(f"the command '{name}'", LATER_COMMANDS[name.lower()])
        case nodes.Array(((nodes.Text(), *_), _, *_)):
            yield missing_in_v322("2D lists", "3.41")
        case nodes.Procedure(defaults=defaults) if defaults:
            yield missing_in_v322("default arguments", "3.41")


def _traps(node: nodes.Node, line: int) -> Iterator[tuple[int, str]]:
    match node:
        case nodes.Array(rows):
            for entry in (entry for row in rows for entry in row if isinstance(entry, nodes.Text)):
                length = sum(len(part) for part in entry.parts if isinstance(part, str))
                if length > MAX_SAFE_ENTRY_CHARACTERS:
                    yield entry.line, LONG_ENTRY
        case nodes.Text(parts) if "$" in parts:
            yield line, LITERAL_DOLLAR
        case nodes.Call(nodes.ProcedureName()) if nests_procedure_call(node):
            yield line, NESTED_CALL


def nests_procedure_call(call: nodes.Call) -> bool:
    return any(
        isinstance(node, nodes.ProcedureName)
        for argument in call.arguments
        for node, _, _ in nodes.walk(argument)
    )
