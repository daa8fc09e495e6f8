"""Nests a flat run of statements into procedures, loops, conditions and try blocks."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sequences.prospa import nodes
from sequences.prospa.nodes import Block, MacroSyntaxError, Node, Statement
from sequences.prospa.tokens import MAX_NESTING

_CLOSER_OF = {
    "procedure": "endproc", "if": "endif", "for": "next", "while": "endwhile", "try": "endtry",
}  # fmt: skip
_OPENER_OF = {closer: opener for opener, closer in _CLOSER_OF.items()} | {
    "elseif": "if", "else": "if", "catch": "try",
}  # fmt: skip
_TAKE_NO_VALUE = ("else", "endif", "endwhile", "exitfor", "exitwhile", "try", "catch", "endtry")


@dataclass(frozen=True, eq=False)
class Keyword(Statement):
    """A line that opens, divides, leaves or closes a block."""

    word: str
    values: tuple[Node, ...]


@dataclass
class _Section:
    keyword: Keyword
    body: list[Statement] = field(default_factory=list)


def nest(statements: Iterable[Statement]) -> Block:
    top: list[Statement] = []
    opened: list[list[_Section]] = []
    for statement in statements:
        finished = _take(statement, opened) if isinstance(statement, Keyword) else statement
        if finished:
            (opened[-1][-1].body if opened else top).append(finished)
    if opened:
        raise _left_open(opened[-1][0].keyword)
    return tuple(top)


def _take(keyword: Keyword, opened: list[list[_Section]]) -> Statement | None:
    """Apply one keyword to the open blocks; returns the statement that it completes, if any."""
    word = keyword.word
    open_words = [sections[0].keyword.word for sections in opened]
    if keyword.values and word in _TAKE_NO_VALUE:
        raise MacroSyntaxError(f"'{word}' takes no value.", keyword.line)
    if word == "return":
        return nodes.Return(keyword.line, keyword.values)
    if word in ("exitfor", "exitwhile"):
        loop = word.removeprefix("exit")
        if loop not in open_words:
            raise MacroSyntaxError(f"'{word}' is outside any '{loop}' loop.", keyword.line)
        return nodes.ExitLoop(keyword.line, loop)
    if word in _CLOSER_OF:
        _check_opening(keyword, opened, open_words)
        opened.append([_Section(keyword)])
        return None
    opener = _OPENER_OF[word]
    if opener not in open_words:
        raise MacroSyntaxError(f"'{word}' has no '{opener}' before it.", keyword.line)
    if open_words[-1] != opener:
        raise _left_open(opened[-1][0].keyword, keyword)
    if word == _CLOSER_OF[opener]:
        return _close(opened.pop(), keyword)
    if (last := opened[-1][-1].keyword).word in ("else", "catch"):
        raise MacroSyntaxError(
            f"'{word}' cannot follow the '{last.word}' of line {last.line}.", keyword.line
        )
    opened[-1].append(_Section(keyword))
    return None


def _check_opening(keyword: Keyword, opened: list[list[_Section]], open_words: list[str]) -> None:
    if keyword.word == "procedure" and opened:
        raise _left_open(opened[-1][0].keyword, keyword)
    if keyword.word == "try" and "try" in open_words:
        raise MacroSyntaxError(
            "'try' blocks nest only across procedures; move this one into a procedure of its own.",
            keyword.line,
        )
    if len(opened) >= MAX_NESTING:
        raise MacroSyntaxError(f"blocks nest more than {MAX_NESTING} deep.", keyword.line)


def _left_open(opener: Keyword, found: Keyword | None = None) -> MacroSyntaxError:
    place = f" before the '{found.word}' of line {found.line}" if found else ""
    return MacroSyntaxError(
        f"this '{opener.word}' has no '{_CLOSER_OF[opener.word]}'{place}.", opener.line
    )


def _close(sections: list[_Section], closer: Keyword) -> Statement:
    opener, body = sections[0].keyword, tuple(sections[0].body)
    match opener.word, opener.values:
        case "if", _:
            branches = (
                nodes.Branch(
                    part.keyword.line, next(iter(part.keyword.values), None), (*part.body,)
                )
                for part in sections
            )
            return nodes.If(opener.line, tuple(branches))
        case "while", (condition,):
            return nodes.While(opener.line, condition, body)
        case "for", (nodes.Name(variable), first, last, *step):
            return nodes.For(opener.line, variable, first, last, next(iter(step), None), body)
        case "try", _:
            if len(sections) == 1:
                raise MacroSyntaxError("this 'try' has no 'catch'.", opener.line)
            return nodes.Try(opener.line, body, tuple(sections[1].body))
    return _procedure(opener, (*body, nodes.Return(closer.line, closer.values)))


def _procedure(header: Keyword, body: Block) -> nodes.Procedure:
    names: list[str] = []
    defaults: list[tuple[str, Node]] = []
    for value in header.values:
        match value:
            case nodes.Name(name) | nodes.Text((str(name),)):
                pass
            case nodes.Binary("=", nodes.Name(name), default) if names:
                defaults.append((name, default))
            case _:
                raise MacroSyntaxError("'procedure' takes only names.", header.line)
        names.append(name)
    if not names:
        raise MacroSyntaxError("this procedure has no name.", header.line)
    if " " in names[0]:
        _refuse_lost_comma(header, names[0], body)
    return nodes.Procedure(header.line, names[0], tuple(names[1:]), tuple(defaults), body)


def _refuse_lost_comma(header: Keyword, name: str, body: Block) -> None:
    """In `procedure(scale x)`, an `x` that the body reads and never sets is a parameter."""
    inner = [node for statement in body for node, _, _ in nodes.walk(statement)]
    not_read = {node.callee for node in inner if isinstance(node, nodes.Call)}
    targets = {one for node in inner if isinstance(node, nodes.Assign) for one in node.targets}
    names = {node: node.name.lower() for node in inner if isinstance(node, nodes.Name)}
    read = {names[node] for node in names.keys() - not_read}
    unset = read - {names[node] for node in names.keys() & targets}
    for word in name.split()[1:]:
        if word.lower() in unset:
            raise MacroSyntaxError(f"a comma is missing before {word[:40]}.", header.line)
