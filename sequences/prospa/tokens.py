"""Prospa text as the grammar's terminals.

What a newline, `;`, `:` or `=` means depends on the bracket around it, so the brackets are paired
first and the words classified afterwards.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from lark import Token

from sequences.prospa.nodes import MacroSyntaxError

MAX_NESTING = 64

# A variable's name takes a dot only between digits (width0.5), so that f(a.b) is still a typo.
_WORDS = re.compile(
    r"""[ \t\f]*+(?:
      (?P<COMMENT>\#[^\n]*)
    | (?P<NEWLINE>\n|\Z)
    | (?P<CONTINUATION>@(?=[ \t\f]*+(?:\#[^\n]*+)?\n))
    | (?P<FILE>\w++\.(?i:mac|pex)\b)
    | (?P<MEMBER>(?<=->)\d*+[A-Za-z_]\w*+(?>(?:\.\w++)*))
    | (?P<STRING>"(?>(?:[^"\\\n]++|\\.)*)")
    | (?P<NUMBER>(?>0[xX][0-9a-fA-F]+|(?:\d+(?:\.(?!\*)\d*)?|\.\d+)(?:[eE][+-]?\d+)?[dij]?)(?!\w))
    | (?P<NAME>\d*+[A-Za-z_]\w*+(?>(?:(?<=\d)\.\d\w*+)*)|\d++)
    | (?P<SYMBOL>->|\.\*|[=!<>]=|[-+*/%^'<>=&|()\[\]{},;:~])
    | (?P<OTHER>.))""",
    re.VERBOSE | re.ASCII,
)
_SYMBOLS = {
    symbol: kind
    for kind, symbols in {
        "LOGIC": "& |", "COMPARE": "== != <= >= < > =", "SIGN": "+ -", "TIMES": "* / .* %",
        "POWER": "^", "_TRANSPOSE": "'", "_ARROW": "->", "LPAR": "(", "_RPAR": ")", "LSQB": "[",
        "_RSQB": "]", "LBRACE": "{", "_RBRACE": "}", "_COMMA": ",", "_COLON": ":", "_ROW": ";",
        "_TILDE": "~",
    }.items()
    for symbol in symbols.split()
}  # fmt: skip
_KEYWORDS = {
    "for": "FOR",
    **dict.fromkeys(("if", "elseif", "while"), "CONDITIONAL"),
    **dict.fromkeys(
        ("procedure", "endproc", "return", "else", "endif", "next", "exitfor", "endwhile",
         "exitwhile", "try", "catch", "endtry"),
        "KEYWORD",
    ),
}  # fmt: skip
_BARE_KEYWORDS = ("procedure", "endproc", "return", "next")  # whose brackets may be dropped
# Window controls. They keep an argument as text to run later, so it may be left empty.
CONTROLS = frozenset(
    ("button", "checkbox", "colorbox", "divider", "getmessage", "gridctrl", "listbox", "menu",
     "menuk", "panel", "picture", "radiobuttons", "slider", "tab", "textbox", "textmenu",
     "toolbar", "toolbark", "updown")
)  # fmt: skip
_ELSE_IF = "'else if' is read as 'elseif'. Prospa may pass over its condition: write one word."
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_OPERAND_WORDS = ("NAME", "NUMBER", "STRING")
_OPERAND_OPENERS = ("SIGN", "LSQB", "LBRACE", "_COLON")
_OPERAND_ENDS = {*_OPERAND_WORDS, "_RPAR", "_RSQB", "_RBRACE", "_TRANSPOSE"}


@dataclass(slots=True)
class _Word:
    kind: str
    text: str
    line: int
    spaced: bool = False  # white space comes before it
    partner: int = 0  # of an opening bracket: where it closes
    precedes_callback: bool = False


@dataclass(slots=True)
class _Context:
    """What the words are directly inside: "statements", or the kind of an opening bracket."""

    kind: str
    in_statement: bool = False
    may_assign: bool = False
    in_loop_header: bool = False  # where `to` and `step` are keywords
    callee: str = ""  # whose arguments these are, in lower case
    head: str = ""  # the keyword that starts the statement, or "=" once it assigns


def tokenize(text: str, warnings: list[tuple[int, str]]) -> Iterator[Token]:
    """The terminals of a text. The line and cause of anything doubtful is added to `warnings`."""
    words = _split(text, warnings)
    _pair_brackets(words)
    return _Classifier(words, warnings).tokens()


def _split(text: str, warnings: list[tuple[int, str]]) -> list[_Word]:
    words = []
    line = 1
    continued = False  # an @ was read, and no word since
    skips_newline = False
    for match in _WORDS.finditer(text):
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "OTHER":
            raise MacroSyntaxError(_unknown_character(word), line)
        if kind == "COMMENT":
            if word.count('"') % 2:
                warnings.append((line, "an unpaired quote, even in a comment, can break a macro."))
        elif kind == "CONTINUATION":
            continued = skips_newline = True
        elif skips_newline:
            skips_newline = False
        else:
            spaced, continued = continued or match.start(kind) > match.start(), False
            words.append(_Word(_word_kind(kind, word), word, line, spaced))
        line += kind == "NEWLINE"
    return words


def _word_kind(group: str, word: str) -> str:
    if group == "SYMBOL":
        return _SYMBOLS[word]
    return "NAME" if group in ("FILE", "MEMBER") else group


def _unknown_character(character: str) -> str:
    if character == '"':
        return (
            'this line has an unpaired quote ("), so a string is never closed. '
            "A backslash at the end of a string must be doubled."
        )
    if character == "@":
        return "'@' continues a statement on the next line, so it must end its own line."
    if character == ".":
        return (
            "this '.' is out of place. A number takes no unit, a comma separates values, "
            "and -> reaches a member."
        )
    hints = {"!": " Negation is not(x).", "$": " $...$ works only inside a string."}
    return f"the character {character!r} has no meaning in Prospa.{hints.get(character, '')}"


def _pair_brackets(words: list[_Word]) -> None:
    """Also marks each argument that holds a `;`, which makes it a control's callback."""
    opened: list[tuple[_Word, _Word]] = []  # each bracket, and the word before its latest argument
    for position, word in enumerate(words):
        if word.text in _CLOSERS:
            opened.append((word, word))
            if len(opened) > MAX_NESTING:
                raise MacroSyntaxError(f"brackets nest more than {MAX_NESTING} deep.", word.line)
        elif word.kind in ("_RPAR", "_RSQB", "_RBRACE"):
            if not opened:
                raise MacroSyntaxError(f"this '{word.text}' closes nothing.", word.line)
            opener, _ = opened.pop()
            if _CLOSERS[opener.text] != word.text:
                raise MacroSyntaxError(
                    f"this '{opener.text}' is closed by '{word.text}' on line {word.line}.",
                    opener.line,
                )
            opener.partner = position
        elif opened and word.text == ",":
            opened[-1] = (opened[-1][0], word)
        elif opened and word.text == ";" and opened[-1][0].text == "(":
            opened[-1][1].precedes_callback = opened[-1][1].text == ","
    if opened:
        opener = opened[-1][0]
        raise MacroSyntaxError(f"this '{opener.text}' is never closed.", opener.line)


class _Classifier:
    def __init__(self, words: list[_Word], warnings: list[tuple[int, str]]) -> None:
        self._words = words
        self._warnings = warnings
        self._position = 0
        self._contexts = [_Context("statements")]
        self._previous = ""

    def tokens(self) -> Iterator[Token]:
        while self._position < len(self._words):
            word = self._words[self._position]
            self._position += 1
            if self._is_idle(word, self._contexts[-1]):
                continue
            for kind, text in self._classify(word):
                self._previous = kind
                yield Token(kind, text, line=word.line)

    def _ahead(self, distance: int = 0) -> _Word:
        return self._words[min(self._position + distance, len(self._words) - 1)]

    def _is_idle(self, word: _Word, context: _Context) -> bool:
        """Whether this is one of the needless words that Prospa's own macros get away with."""
        following = self._ahead().kind
        if context.callee == "windowvar":
            is_first = self._previous == "LPAR"
            return word.kind == "_COMMA" and (is_first or following in ("_COMMA", "_RPAR"))
        if following not in ("NEWLINE", "_ROW") or self._previous not in _OPERAND_ENDS:
            return False
        if context.head in ("if", "elseif"):
            return word.text.lower() == "then" and self._previous == "_RPAR"
        return context.head == "=" and word.kind == "_COMMA" and len(self._contexts) == 1

    def _joins_assignments(self, word: _Word, context: _Context) -> bool:
        """`a = 1, b = 2`. Any other comma there, as in `a = 1,5`, is a typo."""
        assigns_next = self._ahead().kind == "NAME" and self._ahead(1).text == "="
        if not (word.kind == "_COMMA" and context.head == "=" and assigns_next):
            return False
        self._warnings.append((word.line, "this ',' is read as ';', which Prospa may not do."))
        return True

    def _classify(self, word: _Word) -> Iterator[tuple[str, str]]:
        context, ends_argument = self._contexts[-1], word.kind in ("_COMMA", "_RPAR")
        if context.kind == "statements":
            ends_callback = len(self._contexts) > 1 and ends_argument
            ends = ends_callback or word.kind in ("NEWLINE", "_ROW")
            if ends or self._joins_assignments(word, context):
                if context.in_statement:
                    yield "_END", ""
                context.in_statement = context.in_loop_header = False
                context.head = ""
                if not ends_callback:
                    return
                self._contexts.pop()
                yield "_END_CALLBACK", word.text
            elif not context.in_statement:
                context.in_statement = context.may_assign = True
                yield "START", ""
        elif context.callee in CONTROLS and self._previous == "_COMMA" and ends_argument:
            yield from (("_CALLBACK", ""), ("_END_CALLBACK", ""))
        if word.kind != "NEWLINE":
            yield self._terminal(word, self._contexts[-1])
        if word.precedes_callback:
            self._contexts.append(_Context("statements"))
            yield "_CALLBACK", ""

    def _terminal(self, word: _Word, context: _Context) -> tuple[str, str]:
        kind = word.kind
        if kind == "NAME" or (kind == "NUMBER" and self._names_macro(word, context)):
            return self._name(word, context)
        if word.text in _CLOSERS:
            kind = self._open_bracket(kind, context)
        elif kind in ("_RPAR", "_RSQB", "_RBRACE"):
            self._contexts.pop()
        elif word.text == "=" and context.may_assign:
            context.may_assign, context.head = False, "="
            kind = "_ASSIGN"
        elif kind == "_COLON" and self._starts_local_procedure(context):
            self._position += 1
            return "PROCEDURE_NAME", f":{self._ahead(-1).text}"
        return kind, word.text

    def _open_bracket(self, kind: str, outer: _Context) -> str:
        if kind == "LSQB" and self._previous in _OPERAND_ENDS:
            kind = "_INDEX"
        inner = _Context(kind)
        if self._previous == "FOR":
            inner.in_loop_header, outer.in_loop_header = True, False
        elif self._previous == "NAME" and kind == "LPAR":
            inner.callee = self._ahead(-2).text.lower()
        elif self._previous == "KEYWORD":
            self._join_procedure_name()
        self._contexts.append(inner)
        return kind

    def _could_name_procedure(self, distance: int) -> bool:
        """After a colon, `2d` is a name although it reads as a number. `5` is one if called."""
        word = self._ahead(distance)
        if word.kind != "NUMBER" or not word.text.isalnum():
            return word.kind == "NAME"
        return not word.text.isdigit() or self._ahead(distance + 1).kind == "LPAR"

    def _names_macro(self, word: _Word, context: _Context) -> bool:
        """Whether the word is the `file` of `file:procedure`."""
        if self._ahead().text != ":" or context.kind in ("LSQB", "LBRACE", "_INDEX"):
            return False  # in those brackets a:b is a range
        if word.kind == "NUMBER":
            is_called = self._ahead(2).kind == "LPAR"
            if not (is_called and word.text.isalnum() and not word.text.isdigit()):
                return False
        return self._could_name_procedure(1)

    def _starts_local_procedure(self, context: _Context) -> bool:
        if not self._could_name_procedure(0) or self._previous in _OPERAND_ENDS:
            return False
        return context.kind != "_INDEX" or self._previous not in ("_INDEX", "_COMMA")

    def _join_procedure_name(self) -> None:
        """A procedure may be named after its file, hyphens and spaces too: `procedure(T1-IR)`."""
        if self._ahead(-2).text.lower() != "procedure":
            return
        parts: list[str] = []
        while (word := self._ahead(len(parts))).kind in ("NAME", "NUMBER", "SIGN"):
            parts.append(f" {word.text}" if parts and word.spaced else word.text)
        if name := "".join(parts):
            self._position += len(parts) - 1
            self._words[self._position] = _Word("NAME", name, word.line)
        if " " in name:
            self._warnings.append((word.line, f"'{name[:60]}' is one name. Is a comma missing?"))

    def _name(self, word: _Word, context: _Context) -> tuple[str, str]:
        lower, following = word.text.lower(), self._ahead()
        if context.in_loop_header and lower in ("to", "step") and self._previous in _OPERAND_ENDS:
            return f"_{lower.upper()}", word.text
        if self._previous == "START" and following.text != "=":
            if lower == "else" and following.text.lower() == "if" and self._ahead(1).text == "(":
                self._position += 1
                self._warnings.append((word.line, _ELSE_IF))
                lower = "elseif"
            if lower in _KEYWORDS:
                context.may_assign, context.head = False, lower
                context.in_loop_header = lower == "for"
                has_value = following.kind in (*_OPERAND_WORDS, *_OPERAND_OPENERS)
                is_bare = lower in _BARE_KEYWORDS and has_value
                return "BARE_KEYWORD" if is_bare else _KEYWORDS[lower], lower
            if self._takes_bare_arguments(lower, following):
                context.may_assign = False
                return "COMMAND", word.text
        if self._names_macro(word, context):
            self._position += 2
            return "PROCEDURE_NAME", f"{word.text}:{self._ahead(-1).text}"
        return "NAME", word.text

    def _takes_bare_arguments(self, name: str, following: _Word) -> bool:
        if following.kind in _OPERAND_WORDS:
            return True
        if name not in ("pr", "print") or not following.spaced:
            return False
        if following.kind == "LPAR":  # pr (a + b)*c
            return self._words[following.partner + 1].kind not in ("NEWLINE", "_ROW", "_RPAR")
        return following.kind in _OPERAND_OPENERS
