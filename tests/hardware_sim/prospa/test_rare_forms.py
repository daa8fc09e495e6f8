import pytest

from hardware_sim.prospa.errors import MacroError


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("n = 0; for k = 1 to 7 step 3; n = n + k; next k; pr n", "12"),
        ("x = 1 + @\n 2*3\npr x", "7"),
        ("w0.5 = 3; r = struct(); r->w0.5 = 2*w0.5; r->2d = 1; pr(r->w0.5 + r->2d)", "7"),
        ("pr([0:3; 3:-1:0])", "[0,1,2,3;3,2,1,0]"),
        ("a = 1; b = 3; pr([9,8,7; a:b])", "[9,8,7;1,2,3]"),
        ("m = [0:1; 2:3]; pr(vartype(m))", "matrix2d"),
        ("m = {0:1; 5,2i}; pr(vartype(m))", "cmatrix2d"),
        ('names = ["a", "b = \\"c\\""]; pr("$names,2$")', '["a",\r\n  "b = \\"c\\""]'),
        ('v = ["C:\\\\D", "\\"x\\""]; s = "$v,4$"; w = eval(s); pr(w[0] + w[1])', 'C:\\D"x"'),
    ],
)
def test_rare_forms_run(bench, script, printed):
    assert bench.run(script) == printed


def test_a_range_in_braces_fills_both_parts_and_says_so(bench):
    assert bench.run("pr({1:2:5})") == "{1+1i,3+3i,5+5i}"
    assert "real and the imaginary part alike" in "".join(bench.prospa.warnings)


def test_a_procedure_may_be_named_like_a_number(bench):
    bench.write("Tools.mac", "procedure(2d, x)\nendproc(2*x)\nprocedure(3d)\nendproc(:2d(4))")
    assert bench.run("a = Tools:2d(1); b = Tools.mac:3d(); pr([a, b])") == "[2,8]"


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("m = [0:3; 0:2]", "differ in length"),
        ('m = [0:1; "a", "b"]', "cannot hold strings"),
        ("m = [0:1; 1, i]", "{ }"),
        ("m = [1:3e6; 1:3e6]", "over the limit"),
        ('x = 2; s = "$x,4$"', "indents a list, and this is a float"),
        ('menu(1, "Tools", "Separator", , "Quit", abort("early"))', "has no windows"),
    ],
)
def test_what_cannot_run_says_why(bench, statement, cause):
    with pytest.raises(MacroError, match=r"Script\.mac, line 2: ") as raised:
        bench.run(f"\n{statement}")
    assert cause in str(raised.value)


def test_a_procedure_of_an_application_is_called(bench):
    bench.write("App.pex", "procedure(go)\nendproc(7)")
    assert bench.run("pr(App.pex:go())") == "7"
