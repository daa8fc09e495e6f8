"""The syntax tree of a Prospa macro, and the error raised for text that has none."""

from collections.abc import Iterator
from dataclasses import dataclass

from sequences.errors import InputError


class MacroSyntaxError(InputError):
    def __init__(self, reason: str, line: int, source: str = "") -> None:
        super().__init__(f"{source}, line {line}: {reason}" if source else reason)
        self.reason = reason
        self.line = line


@dataclass(frozen=True, eq=False)
class Node:
    """Nodes compare and hash by identity, so that a tree is a cheap cache key."""


Block = tuple["Statement", ...]


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float
    suffix: str  # "" for a 32-bit float, "d" for a double, "i" for an imaginary number


@dataclass(frozen=True, eq=False)
class Substitution(Node):
    """`$value$` or `$value,format$` inside a string."""

    value: Node
    format: str


@dataclass(frozen=True, eq=False)
class Text(Node):
    parts: tuple[str | Substitution, ...]  # escapes are kept: `escapechar` acts at run time
    line: int


@dataclass(frozen=True, eq=False)
class Name(Node):
    name: str


@dataclass(frozen=True, eq=False)
class ProcedureName(Node):
    macro: str  # empty for the same file
    name: str


@dataclass(frozen=True, eq=False)
class Unary(Node):
    operator: str
    operand: Node


@dataclass(frozen=True, eq=False)
class Binary(Node):
    operator: str
    left: Node
    right: Node


@dataclass(frozen=True, eq=False)
class Array(Node):
    """A matrix or a list; which of the two is known only from the values."""

    rows: tuple[tuple[Node, ...], ...]
    is_complex: bool
    line: int


@dataclass(frozen=True, eq=False)
class Range(Node):
    """`[first:step:last]`, or a slice, whose ends may be left out."""

    first: Node | None
    step: Node | None
    last: Node | None


@dataclass(frozen=True, eq=False)
class RangeRow(Node):
    """A range that stands alone in a row of an `Array`, and fills it: `[0:3; 3:-1:0]`."""

    values: Range


@dataclass(frozen=True, eq=False)
class Index(Node):
    value: Node
    subscripts: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Member(Node):
    value: Node
    name: str


@dataclass(frozen=True, eq=False)
class Call(Node):
    callee: Node
    arguments: tuple[Node, ...]
    line: int


@dataclass(frozen=True, eq=False)
class Callback(Node):
    """The statements that a window control is given as an argument; none if it is left out."""

    body: Block


@dataclass(frozen=True, eq=False)
class Statement(Node):
    line: int


@dataclass(frozen=True, eq=False)
class Assign(Statement):
    targets: tuple[Node, ...]
    value: Node


@dataclass(frozen=True, eq=False)
class Evaluate(Statement):
    value: Node


@dataclass(frozen=True, eq=False)
class Branch(Statement):
    condition: Node | None  # None for `else`
    body: Block


@dataclass(frozen=True, eq=False)
class If(Statement):
    branches: tuple[Branch, ...]


@dataclass(frozen=True, eq=False)
class For(Statement):
    variable: str
    first: Node
    last: Node
    step: Node | None
    body: Block


@dataclass(frozen=True, eq=False)
class While(Statement):
    condition: Node
    body: Block


@dataclass(frozen=True, eq=False)
class Try(Statement):
    body: Block
    handler: Block


@dataclass(frozen=True, eq=False)
class ExitLoop(Statement):
    loop: str  # "for" or "while"


@dataclass(frozen=True, eq=False)
class Return(Statement):
    values: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Procedure(Statement):
    name: str
    parameters: tuple[str, ...]
    defaults: tuple[tuple[str, Node], ...]
    body: Block  # ends with the `Return` that `endproc` stands for


@dataclass(frozen=True, eq=False)
class Macro(Node):
    procedures: tuple[Procedure, ...]
    script: Block  # the statements outside every procedure
    warnings: tuple[tuple[int, str], ...]  # line and cause


def children(node: Node) -> Iterator[Node]:
    pending = list(vars(node).values())
    for field in pending:
        if isinstance(field, Node):
            yield field
        elif isinstance(field, tuple):
            pending.extend(field)


def walk(root: Node) -> Iterator[tuple[Node, int, int]]:
    """Every node with its line and depth, without recursion."""
    pending = [(root, 1, 0)]
    while pending:
        node, line, depth = pending.pop()
        line = getattr(node, "line", line)
        yield node, line, depth
        pending.extend((child, line, depth + 1) for child in children(node))
