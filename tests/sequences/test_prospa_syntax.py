import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sequences.kea_facts import PROCESSORS
from sequences.prospa import nodes, portability
from sequences.prospa.export import export_files
from sequences.prospa.nodes import MacroSyntaxError
from sequences.prospa.syntax import MAX_MACRO_BYTES, parse_expression, parse_macro
from sequences.protocol import Protocol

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


@pytest.mark.parametrize(
    ("rare", "usual"),
    [
        ("for k = 1 to 3\nnext k", "for(k = 1 to 3)\nnext(k)"),
        ("FOR k=(n) To size(v)-1 Step -2; next", "for(k = n to size(v) - 1 step -2); next(k)"),
        ("for k = 1 to 2; pr to; next k", "for(k = 1 to 2); pr(to); next(k)"),
        ("tab(1, for k = 0 to n; f(k); next k;)", "tab(1, for(k = 0 to n); f(k); next(k);)"),
        ("procedure p, a\nreturn -a\nendproc a", "procedure(p, a)\nreturn(-a)\nendproc(a)"),
        ("return [1, 2]", "return([1, 2])"),
        ("x = 1 + @\r\n 2 @ \t\n * 3", "x = 1 + 2*3"),
        ("x = @  # why\n f(1, @\n 2)", "x = f(1, 2)"),
        ("pr @\n-1", "pr(-1)"),
        ("if(a) @\n; b(); endif", "if(a); b(); endif"),
        ('menu(1, "Gap", , "Go", go())', 'menu(1, "Gap", ;, "Go", go())'),
        ('Toolbark(1, "Gap",,\n, "Gap", ,)', 'Toolbark(1, "Gap", ;, ;, "Gap", ;, ;)'),
        ('button(1, "Go", )', 'button(1, "Go", ;)'),
        ("if (a) then\nb()\nelseif(c) THEN; d()\nendif", "if(a); b(); elseif(c); d(); endif"),
        ("then = 1\nif(then); endif", "then = 1; if(then); endif"),
        ("a = f(1),\nb = 2, # why\n", "a = f(1); b = 2"),
        ("button(1, a = 1; b = 2,\n3)", "button(1, a = 1; b = 2;, 3)"),
        ("windowvar(, a,,\n b, )", "windowvar(a, b)"),
    ],
)
def test_a_rare_form_means_what_the_usual_one_does(rare, usual):
    assert shape(parse_macro(rare, "a.mac")) == shape(parse_macro(usual, "a.mac"))


@pytest.mark.parametrize(
    ("doubtful", "usual", "warning"),
    [
        ("if(a); b(); else if(c); d(); endif", "if(a); b(); elseif(c); d(); endif", "one word"),
        ("a = 1, b = 2", "a = 1; b = 2", "read as ';'"),
        ('pr "$f(t, 2),1.2f ms$"', 'pr "$f(t, 2),1.2f$ ms"', "'$' missing"),
        ("procedure(T1 sat, x); sat = x; endproc(sat)",
         'procedure("T1 sat", x); sat = x; endproc(sat)', "comma missing"),
    ],
)  # fmt: skip
def test_a_form_that_may_be_a_typo_passes_with_a_warning(doubtful, usual, warning):
    macro, expected = parse_macro(doubtful, "a.mac"), parse_macro(usual, "a.mac")
    assert shape(macro)[:3] == shape(expected)[:3]
    ((line, cause),) = macro.warnings
    assert (line, warning in cause, expected.warnings) == (1, True, ())


@pytest.mark.parametrize(
    ("text", "macro", "name"),
    [
        ("tools:2d(x)", "tools", "2d"),
        ("tools:1e3(x)", "tools", "1e3"),
        ("tools:90(x)", "tools", "90"),
        (":3d()", "", "3d"),
        ("2d:1i(x)", "2d", "1i"),
        ("Bench.pex:go()", "Bench.pex", "go"),
        ("2d.MAC:go()", "2d.MAC", "go"),
    ],
)
def test_names_of_procedures_and_their_files(text, macro, name):
    assert shape(parse_expression(text).callee) == ("ProcedureName", macro, name)


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("width0.5", ("Name", "width0.5")),
        ("Bench.pex", ("Name", "Bench.pex")),
        ("r->width0.55", ("Member", ("Name", "r"), "width0.55")),
        ("r->peak.left", ("Member", ("Name", "r"), "peak.left")),
        ("r->2d", ("Member", ("Name", "r"), "2d")),
        ("r->a1.*v2", ("Binary", ".*", ("Member", ("Name", "r"), "a1"), ("Name", "v2"))),
        ("v2.*mac", ("Binary", ".*", ("Name", "v2"), ("Name", "mac"))),
        ('"$names,10$"', ("Text", (("Substitution", ("Name", "names"), "10"),))),
        ('"a @"', ("Text", ("a @",))),
    ],
)
def test_dots_digits_and_formats(text, tree):
    assert shape(parse_expression(text)) == tree


def test_in_brackets_and_braces_a_colon_makes_a_range():
    a_to_b = ("Range", ("Name", "a"), None, ("Name", "b"))
    row = (("RangeRow", a_to_b),)
    assert shape(parse_expression("[a:b]")) == a_to_b
    assert shape(parse_expression("{a:b}")) == ("Array", (row,), True)
    assert shape(parse_expression("[a:b; c]")) == ("Array", (row, (("Name", "c"),)), False)
    assert shape(parse_expression("[a:2d]"))[3] == ("Number", 2, "d")
    assert shape(parse_expression("v[:2d]"))[2] == (("Range", None, None, ("Number", 2, "d")),)


@pytest.mark.parametrize(
    ("typo", "cause"),
    [
        ("pulse(mode, , p1)", "missing between ',' and ','"),
        ("delay(d1, )", "missing between ',' and ')'"),
        ("menu(1, f(2, , 3))", "missing between"),
        ("menu(, 1)", "not expected"),
        ("v = [1, , 2]", "missing between"),
        ('v = ["a", ]', "missing between"),
        ("(a, , b) = f()", "missing between"),
        ("procedure(a, , b)\nendproc()", "missing between"),
        ('menu(1, "a" "b")', "comma"),
        ("for k = 1, 3\nnext k", "first to last"),
        ("for k = 1 too 3\nnext k", "first to last"),
        ("for k = 1:3\nnext k", "first to last"),
        ("for k = 1 to\nnext k", "first to last"),
        ("for k < 1 to 3\nnext k", "a loop starts with"),
        ("for k = 1 to 3)\nnext k", "closes nothing"),
        ("for k = 1 to 3 pr k\nnext k", "first to last"),
        ("for k = 1 to 3", "no 'next'"),
        ("x = 1 to 3", "missing before to"),
        ("x = 1:5", "not expected"),
        ("x = 1d:5d", "not expected"),
        ("x = n:5", "not expected"),
        ("x = n:0.5(1)", "not expected"),
        ("pulse(mode.a1, p1)", "'.' is out of place"),
        ("delay(gap.5)", "missing before .5"),
        ("s.width = 3", "'.' is out of place"),
        ("x = 1.5ms", "takes no unit"),
        ("x = 1.2.3", "missing before .3"),
        ("x = r->", "value is still expected"),
        ("x = r->a.", "'.' is out of place"),
        ("x = r->5", "missing before 5"),
        ("Bench.pxe:go()", "'.' is out of place"),
        ("m = [0:3, 5]", "not expected"),
        ("m = [0:1:2:3]", "not expected"),
        ("m = [0:; 1:2]", "not expected"),
        ("m = {0:3]", "closed by"),
        ("x = a @ b", "must end its own line"),
        ("x = a + @", "must end its own line"),
        ("x = a @\ny = 2", "missing before y"),
        ('x = "$a,1.3$"', "not an expression"),
        ('x = "$a,$"', "not an expression"),
        ('x = "$a ms$"', "not an expression"),
        ('x = "$f(a,2d ms$"', "not an expression"),
        ("x = 1,5", "not expected"),
        ("x = 1, y", "not expected"),
        ("x = ,", "not expected"),
        ("f(1),", "not expected"),
        ("if(a) than\nendif", "separate statement"),
        ("if(a) then b()\nendif", "separate statement"),
        ("while(a) then\nendwhile", "separate statement"),
        ("else if(a)", "no 'if'"),
        ("procedure(scale x)\nendproc(2*x)", "comma is missing before x"),
        ("windowvar(a b)", "missing before b"),
    ],
)
def test_a_typo_is_still_caught(typo, cause):
    with pytest.raises(MacroSyntaxError) as raised:
        parse_macro(f"y = 1 + @\n 2\n{typo}", "a.mac")
    assert cause in raised.value.reason
    assert raised.value.line == 3 + typo.count("@\n")


def _is_rare(node):
    match node:
        case nodes.RangeRow() | nodes.Callback(()):
            return True
        case nodes.Substitution(_, form):
            return form.isdigit()
        case nodes.ProcedureName(macro, name):
            return "." in macro + name or name[0].isdigit()
        case nodes.Name(name) | nodes.Member(_, name):
            return "." in name
    return False


@pytest.mark.parametrize("target", PROCESSORS)
def test_our_exports_keep_to_the_usual_forms(bench_setup, target):
    """The rare ones were seen only in later macros, so V3.22 may lack them."""
    files = export_files(Protocol(), target, bench_setup)
    macros = {name: text.decode("ascii") for name, text in files.items() if name.endswith(".mac")}
    assert macros
    for name, text in macros.items():
        assert not re.search(r"@\s*$|(^|;)\s*(for|procedure|endproc) +\w", text, re.M), name
        rare = [line for node, line, _ in nodes.walk(parse_macro(text, name)) if _is_rare(node)]
        assert not rare, name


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
    *("@", "@\n", ".", ".pex", "menu(", "for ", " to ", "x0.5"),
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
