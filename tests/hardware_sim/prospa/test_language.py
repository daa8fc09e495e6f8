import contextlib
import threading

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hardware_sim.prospa.commands import BUILT_INS
from hardware_sim.prospa.errors import MacroError


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("pr(16777216 + 1 - 16777216)", "0"),
        ("pr(16777216d + 1 - 16777216)", "1"),
        ('pr("$13.79,1.8f$ $13.79d,1.8f$")', "13.78999996 13.79000000"),
        ('pr("$1234567$ $0.5$ $7,+06.1f$")', "1.23457e+006 0.5 +007.0"),
        ("pr([round(2.5), round(-2.5), trunc(-0.5), 7 % 4, 6 & 3, 2 | 1])", "[3,-3,-1,3,2,3]"),
        (
            "m = [1,2,3;4,5,6]; (w, h) = size(m); pr([w, h, m[2,0], m[0,1], m[-1,-1]])",
            "[3,2,3,4,6]",
        ),
        ('m = [1,2,3;4,5,6]; pr("$m[~,1]$ $m[1,~]$")', "[4,5,6] [2;5]"),
        ("v = [0:2:10]; v[1:2] = [7,8]; pr(join(v[:2], v[4:]))", "[0,7,8,8,10]"),
        ("pr(reshape([1:6], 2, 3))", "[1,2;3,4;5,6]"),
        ('pr("$[1,2]*[3,4]\'$ $[1,2].*[3,4]$ ${1,2i}*i$")', "[11] [3,8] {0+1i,-2+0i}"),
        ("(top, at) = max([3,9,4]); pr([top, at])", "[9,1]"),
        (
            "a = [1,2]; b = a; b[0] = 9; s = struct(); s->m = a; t = s; t->m[0] = 8; pr(a + s->m)",
            "[2,4]",
        ),
        ("for(k = 0 to 3); next(k); for(n = 5 to 0 step -2); next(n); pr([k, n])", "[4,-1]"),
        (
            "for(k = 0 to 9); while(1); exitwhile; endwhile; "
            "if(k = 2); exitfor; endif; next(k); pr k",
            "2",
        ),
        (r'pr("C:\Data\new|\\n|\"")', 'C:\\Data\new|\\n|"'),
        (r'escapechar("false"); pr("C:\new")', r"C:\new"),
        (r'assignlist(["a = 2", "a = a*3", "s = \"x$1+1$\""]); pr(s + "$a$")', "x26"),
        (r'assignlist(["p = \"C:\\temp\""]); pr(p)', "C:\temp"),
        ('pr(mergelists(["b = 1"], ["a = 2", "b = 3"]))', '["b = 1","a = 2"]'),
        ('pr(sortlist(["b", "180x", "A", "90x"]))', '["90x","180x","A","b"]'),
        ('l = setlistvalue(["a = 1"], "a", "2"); pr(getlistvalue(l + "a = 3", "a"))', "2"),
        ('x = 3; pr(eval("2*$x$") + size("abcd"[1:]))', "9"),
        ("pr(vartype(1d) + vartype(cmatrix(2,2)) + vartype(null))", "doublecmatrix2dnull"),
        (
            'try\n x = 1/0\ncatch\n e = lasterror()\nendtry\npr("$e->linenr$ " + e->macro)',
            "2 Script.mac",
        ),
        ('try; abort("over"); catch; pr("caught"); endtry; pr("after")', "over"),
    ],
)
def test_scripts_print_what_the_language_defines(bench, script, printed):
    assert bench.run(script) == printed


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("x = y", "'y' is not defined"),
        ("x = [1,2][2]", "outside 0 to 1"),
        ("x = [1,2]*[3,4]", "matrix product"),
        ("x = [1,2] + [1;2]", "one size"),
        ("m = matrix(2,2); m[0,~] = [1,2]", "does not fit"),
        ("m = matrix(2); m[0] = i", "cmatrix"),
        ("for(i = 0 to 1); next(i)", "reserved"),
        ('x = "a" + 1', "cannot combine"),
        ("x = matrix(1e5, 1e5)", "over the limit"),
        ('s = "ab"; while(1); s = s + s; endwhile', "over the limit"),
        ('message("Error", "Too hot")', "Too hot"),
        ("plot([1,2])", "'plot' is neither"),
        ("keaPlot:graphTime(1)", "no core procedure"),
        ("ucsRun:getAcqTime(1)", "no core procedure"),
        ("Script()", "nest more than"),
        ('assignlist(["pr(1)"])', "must assign"),
        ("delay(5)", "only in a pulse program"),
    ],
)
def test_errors_name_file_line_and_cause(bench, statement, cause):
    with pytest.raises(MacroError, match=r"Script\.mac, line 2: ") as raised:
        bench.run(f"\n{statement}")
    assert cause in str(raised.value)


@pytest.mark.parametrize(
    "statement",
    ["x = floor(1.5)", 'x = ["a"; "b"]', "x = [1,3] & 1", "s = struct(); s->s = struct()"],
)
def test_later_features_work_only_in_expert(make_bench, statement):
    assert make_bench("expert-dsp").run(f'{statement}; pr("ran")') == "ran"
    with pytest.raises(MacroError, match=r"V3\.22 lacks"):
        make_bench("prospa3").run(statement)


def test_scope_arguments_and_results(bench):
    bench.write(
        "Deep/Two-Way.mac",
        "procedure(first, v, unused)\n v[0] = 9\n x = 5\n"
        ' assign("made", x + shared, "global")\nendproc(nrArgs, v)\n'
        "procedure(second)\nendproc(:first([1]) + 1)",
    )
    script = (
        'x = 1; shared = 10; v = [1,2]; p = "two-way:first"; q = "Two-Way:second"\n'
        "(n, w) = p(v); pr([x, made, v[0], w[0], n, q()])"
    )
    assert bench.run(script) == "[1,15,1,9,1,2]"


@pytest.mark.parametrize(("caching", "second"), [("false", "2"), ("true", "1")])
def test_a_cached_macro_is_not_read_again(bench, caching, second):
    bench.write("Gen.mac", "procedure(Gen)\nendproc(1)")
    bench.write("New.txt", "procedure(Gen)\nendproc(2)")
    script = f'cacheproc("{caching}"); Gen(); copyfile("New.txt", "Gen.mac"); pr(Gen())'
    assert bench.run(script) == second


def test_traps_and_hidden_shortfalls_are_recorded(bench):
    bench.write("A.mac", "procedure(f, x)\nendproc(1)")
    bench.run(
        'A:f(A:f(1))\ntry; window(1); catch; endtry\nassignlist(["x = 1" + "' + "+1" * 99 + '"])'
    )
    causes = ("line 1: before V3.39", "line 2: 'window'", "line 3: a list entry")
    assert all(c in warning for c, warning in zip(causes, bench.prospa.warnings, strict=True))


def test_a_polling_macro_passes_no_virtual_time_and_stops_on_escape(bench):
    pauses = []

    def count_pauses(name, arguments):
        pauses.extend([arguments] * (name == "pause"))
        if len(pauses) == 3:
            threading.Thread(target=bench.prospa.stop).start()

    bench.prospa.before_command = count_pauses
    bench.run("while(1); try; pause(60); catch; endtry; endwhile")
    assert pauses[0] == (60,)
    assert bench.clock.now_s() == 0
    assert bench.run('pr("again")') == "again"


def test_an_injected_disk_fault_is_a_macro_error(bench):
    def fail(name, arguments):
        if name == "save":
            raise OSError(28, "No space left")

    bench.prospa.before_command = fail
    script = 'try; save("a.1d", [1]); catch; e = lasterror(); pr(e->description); endtry'
    assert "No space left" in bench.run(script)


def test_the_console_keeps_only_recent_text(bench):
    bench.run('for(k = 1 to 5000); pr("$k$,"); next(k)')
    assert bench.prospa.printed.endswith("5000,")
    assert bench.prospa.printed.count(",") <= 1000


_VALUES = st.sampled_from(
    ["0", "-1", "2.5", "1e39", "2d", "i", "null", '""', '"a"', '["a = 1"]', "list(0)", "[1,2]",
     "[1;2]", "[1,2;3,4]", "{i,1}", "matrix(2,2,2)", "struct()", '["a";"b"]', "gSeq", '"a.1d"']
)  # fmt: skip
_FORMS = [
    *(f"x = @ {symbol} @" for symbol in ("+", "-", "*", "/", "^", "%", "<", "==", "&")),
    *("x = (@)[@]", "x = (@)[@:@,@]", "x = @; x[@] = @", "x = [@:@]", "x = [@,@]", "x = (@)->a"),
    *('x = "$(1)$"', "x = -(@)'", "(x, y) = @", "if(@); endif", "x = @; x(@)", "x = @; x->a = @"),
    *(f"{name}({', '.join('@' * count)})" for name in BUILT_INS for count in (1, 2, 3)),
]


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(_FORMS), st.lists(_VALUES, min_size=4, max_size=4))
def test_any_misuse_is_a_macro_error(make_bench, form, values):
    for value in values:
        form = form.replace("@", value, 1)
    with contextlib.suppress(MacroError):
        assert isinstance(make_bench("expert-dsp").run(form), str)
