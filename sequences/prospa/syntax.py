"""The parser of the Prospa macro language. Bad text raises `MacroSyntaxError` and nothing else."""

import re
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedToken, v_args
from lark.lexer import Lexer

from sequences.prospa import nodes
from sequences.prospa.blocks import Keyword, nest
from sequences.prospa.nodes import Block, Macro, MacroSyntaxError, Node, Statement
from sequences.prospa.tokens import tokenize
from sequences.user_files.text import MEGABYTE, read_text

MAX_MACRO_BYTES = MEGABYTE
MAX_TREE_DEPTH = 200

_ESCAPE = re.compile(r'\\([nrt"\\])')
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\"}
# A C format without its %, or a bare number: the indent of a list's lines.
_FORMAT = re.compile(r",\s*([-+0]{0,3}\d{0,2}(?:\.\d{0,2})?[a-zA-Z]{1,3}|\d{1,3})\s*\Z")
# Text may follow a format that starts with its width, as in $t,1.2f ms$.
_FORMAT_AND_TEXT = re.compile(r',\s*([-+0]{0,3}(?=[\d.])\d{0,2}(?:\.\d{0,2})?[a-zA-Z])([^,"]+)\Z')
_LITERAL_DOLLAR = "$"

# A statement as the grammar yields it: it still lacks its line number.
_Unplaced = Callable[[int], Statement]


def read_macro(path: Path) -> Macro:
    """The tree of a macro file."""
    return parse_macro(read_text(path, MAX_MACRO_BYTES), str(path))


def parse_macro(text: str, source: str) -> Macro:
    """`source` names the text in errors. Equal texts share one tree."""
    try:
        return _parse_macro(text)
    except MacroSyntaxError as error:
        raise MacroSyntaxError(error.reason, error.line, source) from None


def parse_statements(text: str) -> Block:
    """Statements held in a string, such as an entry of a parameter list."""
    return _parse(text).script


def parse_expression(text: str) -> Node:
    match parse_statements(f"({text}\n)"):
        case (nodes.Evaluate(value=value),):
            return value
    raise MacroSyntaxError("this is not one expression.", 1)


def unescape(text: str) -> str:
    """Apply Prospa's five escapes; any other backslash stays."""
    return _ESCAPE.sub(lambda match: _ESCAPED[match[1]], text) if "\\" in text else text


def _parse(text: str) -> Macro:
    if len(text) > MAX_MACRO_BYTES:
        raise MacroSyntaxError(f"the text is over the limit of {MAX_MACRO_BYTES} characters.", 1)
    warnings: list[tuple[int, str]] = []
    tokens = tokenize(text.replace("\r\n", "\n").replace("\r", "\n"), warnings)
    parser = _parser().parse_interactive()
    statement: list[Token] = []
    try:
        for token in tokens:
            if token.type == "START":
                statement = []
            else:
                statement.append(token)
            if token.type == "STRING":
                warnings += _doubts_on_formats(token)
            parser.feed_token(token)
        block: Any = parser.feed_token(Token("$END", ""))
    except UnexpectedToken as error:
        raise _unexpected(statement, error.token) from None
    macro = Macro(
        tuple(statement for statement in block if isinstance(statement, nodes.Procedure)),
        tuple(statement for statement in block if not isinstance(statement, nodes.Procedure)),
        tuple(warnings),
    )
    for _, line, depth in nodes.walk(macro):
        if depth > MAX_TREE_DEPTH:
            raise MacroSyntaxError(f"operations nest more than {MAX_TREE_DEPTH} deep.", line)
    return macro


_parse_macro = lru_cache(maxsize=32)(_parse)


def _could_end(statement: list[Token]) -> bool:
    """Whether the last token stands outside all brackets, straight after a keyword or a `)`."""
    kinds = [token.type for token in statement[:-1]]
    return kinds[-1:] in (["KEYWORD"], ["_RPAR"]) and kinds.count("LPAR") == kinds.count("_RPAR")


def _unexpected(statement: list[Token], token: Token) -> MacroSyntaxError:
    first, could_end = next(iter(statement), token), _could_end(statement)
    previous = statement[-2].type if len(statement) > 1 else ""
    if first.type == "FOR" and not could_end:
        reason = "a loop is written for(k = first to last) or for(k = first to last step size)."
    elif first.type in ("CONDITIONAL", "FOR", "KEYWORD") and could_end:
        reason = (
            f"'{token[:40]}' must be a separate statement from '{first}': add a newline or ';'."
        )
    elif token.type == "_END":
        reason = "the statement ends where a value is still expected."
    elif previous == "_COMMA" and token.type in ("_COMMA", "_RPAR", "_RSQB", "_RBRACE"):
        reason = f"a value is missing between ',' and '{token}'."
    elif token.type in ("NAME", "NUMBER", "STRING", "PROCEDURE_NAME"):
        reason = f"an operator, comma or quote is missing before {token[:40]}."
    elif token.type == "_TRANSPOSE":
        reason = "strings take double quotes; ' is the transpose."
    else:
        reason = f"'{token or ';'}' is not expected here."
    return MacroSyntaxError(reason, token.line or 1)


def _split_format(source: str) -> tuple[str, str, str]:
    """What stands between two `$`: an expression, its format, and any text after that."""
    if form := _FORMAT.search(source):
        return source[: form.start()], form[1], ""
    form = _FORMAT_AND_TEXT.search(source)
    if form is None:
        return source, "", ""
    before = source[: form.start()]
    is_argument = sum(map(before.count, "([{")) > sum(map(before.count, ")]}"))
    return (source, "", "") if is_argument else (before, form[1], form[2])


def _doubts_on_formats(string: Token) -> list[tuple[int, str]]:
    return [
        (_line(string), f"text follows the format in ${piece[:60]}$. Is a '$' missing?")
        for piece in string[1:-1].split("$")[1::2]
        if _split_format(unescape(piece))[2]
    ]


def _text_parts(body: str, line: int) -> Iterator[str | nodes.Substitution]:
    pieces = body.split("$")
    if len(pieces) % 2 == 0:
        raise MacroSyntaxError("a '$' in this string has no closing '$'.", line)
    for position, piece in enumerate(pieces):
        if position % 2 == 0:
            if piece:
                yield piece
        elif not piece:
            yield _LITERAL_DOLLAR
        else:
            source, form, text = _split_format(unescape(piece))
            try:
                value = parse_expression(source)
            except MacroSyntaxError as error:
                raise MacroSyntaxError(
                    f"${piece[:60]}$ in this string is not an expression: {error.reason}", line
                ) from None
            yield nodes.Substitution(value, form)
            if text:
                yield text


def _assignment(targets: tuple[Node, ...], value: Node, line: int) -> Statement:
    for target in targets:
        while isinstance(target, nodes.Index):
            target = target.value
        if not isinstance(target, nodes.Name | nodes.Member):
            raise MacroSyntaxError("only a variable, or a part of one, can be assigned to.", line)
    return nodes.Assign(line, targets, value)


def _line(token: Token) -> int:
    return token.line or 1


@v_args(inline=True)
class _TreeBuilder(Transformer[Token, Block]):
    """One method for each rule of the grammar."""

    def lines(self, *statements: Statement) -> Block:
        return nest(statements)

    def line(self, start: Token, statement: _Unplaced) -> Statement:
        return statement(_line(start))

    def assign(self, target: Node, value: Node) -> _Unplaced:
        return partial(_assignment, (target,), value)

    def assign_several(self, _: Token, *parts: Node) -> _Unplaced:
        return partial(_assignment, parts[:-1], parts[-1])

    def evaluate(self, value: Node) -> _Unplaced:
        return partial(nodes.Evaluate, value=value)

    def bare_call(self, name: Token, arguments: tuple[Node, ...]) -> _Unplaced:
        return partial(nodes.Evaluate, value=self.call(self.name(name), name, arguments))

    def conditional(self, word: Token, condition: Node) -> _Unplaced:
        return partial(Keyword, word=str(word), values=(condition,))

    def for_header(self, word: Token, *parts: Any) -> _Unplaced:
        variable, equals, *limits = parts[-5:]  # an opening bracket may come before them
        if equals != "=":
            raise MacroSyntaxError(f"a loop starts with for({variable} = ...", _line(word))
        return partial(Keyword, word="for", values=(self.name(variable), *filter(None, limits)))

    def keyword(self, word: Token, _: Token | None, values: tuple[Node, ...] | None) -> _Unplaced:
        return partial(Keyword, word=str(word), values=values or ())

    def bare_keyword(self, word: Token, values: tuple[Node, ...]) -> _Unplaced:
        return self.keyword(word, None, values)

    def arguments(self, *values: Node) -> tuple[Node, ...]:
        return values

    row = arguments

    def rows(self, *parts: Any) -> list[tuple[Node, ...]]:
        if isinstance(parts[0], tuple):
            return [parts[0]]
        rows: list[tuple[Node, ...]] = parts[0]
        rows.extend(parts[1:])
        return rows

    def callback(self, body: Block) -> Node:
        return nodes.Callback(body)

    def binary(self, left: Node, operator: Token, right: Node) -> Node:
        return nodes.Binary(str(operator), left, right)

    def unary(self, operator: Token, operand: Node) -> Node:
        return nodes.Unary("-", operand) if operator == "-" else operand

    def transpose(self, operand: Node) -> Node:
        return nodes.Unary("'", operand)

    def call(self, callee: Node, opener: Token, arguments: tuple[Node, ...] | None) -> Node:
        if isinstance(callee, nodes.Number | nodes.Binary | nodes.Array):
            raise MacroSyntaxError("an operator is missing before '('.", _line(opener))
        return nodes.Call(callee, arguments or (), _line(opener))

    def index(self, value: Node, *subscripts: Node) -> Node:
        return nodes.Index(value, subscripts)

    def member(self, value: Node, name: Token) -> Node:
        return nodes.Member(value, str(name))

    def whole_axis(self) -> Node:
        return nodes.Range(None, None, None)

    def span(self, first: Node | None, last: Node | None) -> Node:
        return nodes.Range(first, None, last)

    def stepped_span(self, first: Node, step: Node, last: Node) -> Node:
        return nodes.Range(first, step, last)

    def range_row(self, first: Node, second: Node, third: Node | None) -> tuple[Node, ...]:
        step, last = (second, third) if third else (None, second)
        return (nodes.RangeRow(nodes.Range(first, step, last)),)

    def number(self, token: Token) -> Node:
        if token[:2] in ("0x", "0X"):
            if len(token) > 18:
                raise MacroSyntaxError("this hexadecimal number is too long.", _line(token))
            return nodes.Number(float(int(token, 16)), "")
        digits = token.rstrip("dij")
        return nodes.Number(float(digits), token[len(digits) :].replace("j", "i"))

    def text(self, token: Token) -> Node:
        return nodes.Text(tuple(_text_parts(token[1:-1], _line(token))), _line(token))

    def name(self, token: Token) -> Node:
        return nodes.Name(str(token))

    def procedure_name(self, token: Token) -> Node:
        return nodes.ProcedureName(*token.split(":"))

    def group(self, _: Token, value: Node) -> Node:
        return value

    def array(self, opener: Token, rows: list[tuple[Node, ...]] | None) -> Node:
        match rows:
            case [(nodes.RangeRow(values),)] if opener == "[":
                return values
        return nodes.Array(tuple(rows or ()), opener == "{", _line(opener))


class _NoLexer(Lexer):
    """Tokens are fed to the parser one by one, so Lark need not build a lexer."""

    def __init__(self, _: object) -> None:
        pass

    def lex(self, *_: object) -> Iterator[Token]:
        return iter(())


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, start="lines", parser="lalr", lexer=_NoLexer, transformer=_TreeBuilder())
