import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sequences.prospa import nodes, portability
from sequences.prospa.nodes import MacroSyntaxError
from sequences.prospa.syntax import MAX_MACRO_BYTES, parse_expression, parse_macro

WINDOW = r"""
procedure(Depth-Scan, settings, quiet = 0)
   w = window("Depth $settings[0]$", -1, -1, 300, 200)
      getmessage(0,
         tools:route();)
      tab(1, 5, 5, 290, 150,
         page = getpar(0, 1, "currenttab");
         if(page == 1);
            (low, high) = :limits();
         else;
            pr "none\n";
         endif();)
      textbox(2, 10, 10, 40,
         5;)
      menu(3, "File", "Open\tCtrl+O", edit("$getmacroname()$"), "Quit", closewindow(0);, "x", y)
      setpar(w, 2, "range", [1, 1e+006], "tooltip", "#1 is \"best\"\rsee C:\Docs")
   try; :prepare(w); catch; endtry;
endproc(w)
 # between procedures
procedure("limits")
   grid = [1, 2;   # first row
           # a row left out
           3, 4]
   z = {1 + 2i, 0x1F}'
   if 0==:ready(90Amplitude, 13.79d)
      return
   elseif (z[0] = 1 | not(.5))
      return 2
   endif
   for(k = size(grid) - 1 to 0 step -1)
      grid[~,k] = grid[:,k].*[0:size(grid) - 1] + v[2:] + v[:3] + v[a:b]
      exitfor()
   next(other)
   pr (k + 1)*2
   view->plot->title("$k,1.3f$$z$ costs $$5")
   closeprint
   return (1)
endproc
"""


def shape(node):
    """A tree as nested tuples, without line numbers."""
    if isinstance(node, tuple):
        return tuple(map(shape, node))
    if isinstance(node, nodes.Node):
        fields = (value for name, value in vars(node).items() if name != "line")
        return (type(node).__name__, *map(shape, fields))
    return node


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_window_definitions_and_loose_habits_parse(line_end):
    macro = parse_macro(WINDOW.replace("\n", line_end), "w.mac")
    assert [(each.name, each.line) for each in macro.procedures] == [
        ("Depth-Scan", 2),
        ("limits", 20),
    ]
    assert sum(isinstance(node, nodes.Callback) for node, _, _ in nodes.walk(macro)) == 4


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("-a^2", "-(a^2)"),
        ("a^b^c", "(a^b)^c"),
        ("a^b'", "(a^b)'"),
        ("a - b - c*d % e", "(a - b) - ((c*d) % e)"),
        ("a | b & c < d + 1", "(a | b) & (c < (d + 1))"),
        ("a*2.*b", "(a*2).*b"),
    ],
)
def test_precedence(text, bracketed):
    assert shape(parse_expression(text)) == shape(parse_expression(bracketed))


def test_a_word_is_a_number_only_if_all_of_it_is():
    kinds = [type(parse_expression(word)) for word in ("2d", "1e3", "2i", "90Amplitude", "2dx")]
    assert kinds == [nodes.Number] * 3 + [nodes.Name] * 2


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("x = 1\nif(x)\n y = 2\n", 2, "no 'endif'"),
        ("if(x)\n for(k = 0 to 1)\nendif", 2, "no 'next' before the 'endif' of line 3"),
        ("x = 1\nendwhile", 2, "no 'while'"),
        ("procedure(a)\n\nprocedure(b)\nendproc()", 1, "no 'endproc'"),
        ("if(x)\nelse\nelseif(y)\nendif", 3, "cannot follow"),
        ("try\n try\n catch\n endtry\ncatch\nendtry", 2, "only across procedures"),
        ("exitfor", 1, "outside any"),
        ("if(x < 0) x = 0; endif", 1, "separate statement"),
        ("for(k = 1, 2)\nnext(k)", 1, "first to last"),
        ('\nx = "open\ny = 2', 2, "unpaired quote"),
        ('cd("C:\\Data\\")', 1, "backslash"),
        ('x = "costs $5"', 1, "no closing '$'"),
        ('x = ["a",\n "$k+$"]', 2, "not an expression"),
        ('x = ["a"\n "b"]', 2, "comma"),
        ("x = f(1,\n 2\ny = 3", 1, "never closed"),
        ("x = [1, 2)", 1, "closed by ')'"),
        ("x = 1 +\ny = 2", 1, "value is still expected"),
        ("x = 'text'", 1, "double quotes"),
        ("x = 2(y)", 1, "operator is missing"),
        ("f(x) = 1", 1, "only a variable"),
        ("x = 5 µs", 1, "'µ'"),
        ("x = " + "(" * 5000, 1, "brackets nest"),
        ("if(x)\n" * 5000, 65, "blocks nest"),
        ("x = 1" + "+1" * 3000, 1, "operations nest"),
        ("x" * (MAX_MACRO_BYTES + 1), 1, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_give_file_line_and_cause(text, line, cause):
    with pytest.raises(MacroSyntaxError) as raised:
        parse_macro(text, "Lab.mac")
    assert str(raised.value).startswith(f"Lab.mac, line {line}: ")
    assert cause in str(raised.value)


def test_what_v322_lacks_or_mishandles_is_found_by_line():
    text = f'x = ceil(2)\ny = :a(1 + b:c())\nz = ["a",\n"{"9" * 201}"]\ng = ["a"; "b"]\nsum(:a())'
    macro = parse_macro(text, "a.mac")
    assert [line for line, _ in portability.find_missing(macro)] == [1, 5]
    assert portability.find_traps(macro) == [
        (2, portability.NESTED_CALL),
        (4, portability.LONG_ENTRY),
    ]


def _compound(inner):
    """Pairs of text and the shape that it must parse to."""
    operators = st.sampled_from(["+", "-", "*", ".*", "/", "%", "^", "<=", "==", "&", "|"])
    several = st.lists(inner, min_size=1, max_size=3).map(
        lambda pairs: (*zip(*pairs, strict=True),)
    )
    return st.one_of(
        st.builds(
            lambda op, a, b: (f"({a[0]} {op}\n{b[0]})", ("Binary", op, a[1], b[1])),
            operators,
            inner,
            inner,
        ),
        inner.map(lambda a: (f"(-{a[0]})", ("Unary", "-", a[1]))),
        several.map(lambda s: (f"f({', '.join(s[0])})", ("Call", ("Name", "f"), s[1]))),
        several.map(lambda s: (f"m[{','.join(s[0])}]", ("Index", ("Name", "m"), s[1]))),
        several.map(lambda s: ("[" + ", # note\n".join(s[0]) + "]", ("Array", (s[1],), False))),
    )


_LEAVES = st.one_of(
    st.floats(0, 1e30).map(lambda value: (f"{abs(value)!r}d", ("Number", value, "d"))),
    st.sampled_from(["a", "to", "90Amp", "x_1"]).map(lambda name: (name, ("Name", name))),
    st.text("a #;(['µ", min_size=1).map(lambda text: (f'"{text}"', ("Text", (text,)))),
)


@settings(max_examples=100)
@given(st.recursive(_LEAVES, _compound, max_leaves=12))
def test_a_tree_written_out_parses_to_itself(pair):
    text, tree = pair
    assert shape(parse_macro(f"x = {text}", "a.mac").script[0].value) == tree


_PIECES = [
    *"()[]{},;:~'\"$\\#=+-*^<&\n\n ",
    *("if", "else", "endif", "for", "next", "to", "try", "catch", "endtry", "procedure"),
    *("endproc", "return", "pr ", "->", "x", "1", "2d", "0x", "f(", '"a"', "f(1,", ";)"),
]


@settings(max_examples=200)
@given(st.text() | st.lists(st.sampled_from(_PIECES), max_size=25).map("".join))
def test_any_text_parses_or_raises_our_own_error(text):
    with contextlib.suppress(MacroSyntaxError):
        assert isinstance(parse_macro(text, "a.mac"), nodes.Macro)


@settings(max_examples=100)
@given(st.integers(0, len(WINDOW)), st.integers(0, 5), st.sampled_from(_PIECES))
def test_a_damaged_macro_is_refused_at_a_line_that_it_has(start, length, piece):
    text = WINDOW[:start] + piece + WINDOW[start + length :]
    line = 1
    try:
        parse_macro(text, "a.mac")
    except MacroSyntaxError as error:
        line = error.line
    assert 1 <= line <= text.count("\n") + 1
