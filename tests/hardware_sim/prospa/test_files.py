import struct

import pytest

from hardware_sim.prospa.errors import MacroError


def test_a_matrix_is_saved_with_x_varying_fastest(bench):
    assert bench.run('save("m.2d", {1,2,3;4,5,6i}); pr(imag(load("m.2d")))') == "[0,0,0;0,0,6]"
    raw = (bench.folder / "m.2d").read_bytes()
    assert struct.unpack_from("<12s5i4f", raw) == (b"SORPATAD1.1V", 501, 3, 2, 1, 1, 1, 0, 2, 0)


def test_load_applies_escapes_unless_they_are_off(bench):
    bench.write("a.par", 'folder = "C:\\temp"\n\nn = 2e+003\n')
    read = 'assignlist(load("a.par")); pr(folder + "$n$")'
    assert bench.run(read) == "C:\temp2000"
    assert bench.run(f'escapechar("false"); {read}') == "C:\\temp2000"


def test_file_commands_report_by_their_results(bench):
    script = r"""
        pr([mkdir("A\\B"), mkdir("A"), mkdir("A"), mkdir("A\\é b"), rmfile("A\\none")])
        printtofile("A\\é b\\x.txt"); pr("12345"); closeprint()
        pr([movefile("A/é b/x.txt", "A\\y.txt"), copyfile("A\\y.txt", "Script.mac", "true")])
        pr(getfilelist("A") + getdirlist("A"))
        pr([fileinfo("A\\y.txt", "length"), isfile("A"), isdir("A\\é b\\..")])"""
    assert bench.run(script).split("\n\n") == [
        '["path not found","ok","directory exists","ok","file not found"]',
        '["ok","error"]',
        '["y.txt","é b"]',
        "[5,0,1]",
    ]


def test_text_export_and_import(bench):
    script = """
        export2dpar("delimiter", "tab"); export2d([1,2;3,4.5], "m.dat")
        export1d([1,2], [5,6], "xy.dat"); import1dpar("xyrc", "xydata")
        (x, y) = import1d("xy.dat"); pr(join(x, y))"""
    assert bench.run(script) == "[1,2,5,6]"
    assert (bench.folder / "m.dat").read_bytes() == b"1\t2\r\n3\t4.5\r\n"


@pytest.mark.parametrize("way_out", ["..\\\\Bench é 10", "Link", "absolute"])
@pytest.mark.parametrize(
    "statement",
    [
        'load("@/kept.par")',
        'save("@/new.par", ["a = 1"])',
        'rmfile("@/kept.par")',
        'movefile("@/kept.par", "here.par")',
        'copyfile("Script.mac", "@/new.par")',
        'mkdir("@/New")',
        'cd("@")',
        'getfilelist("@")',
        'printtofile("@/kept.par")',
    ],
)
def test_nothing_outside_the_allowed_folders_is_touched(bench, way_out, statement):
    outside = bench.folder.with_name("Bench é 10")
    outside.mkdir()
    (outside / "kept.par").write_text("a = 1")
    if way_out == "Link":
        assert bench.run('pr(isfile("Link/kept.par"))') == "0"  # a link may appear at any time
        try:
            (bench.folder / "Link").symlink_to(outside, target_is_directory=True)
        except OSError:
            pytest.skip("this account may not make links")
    with pytest.raises(MacroError, match="outside the folders"):
        bench.run(statement.replace("@", outside.as_posix() if way_out == "absolute" else way_out))
    assert [(path.name, path.read_text()) for path in outside.iterdir()] == [("kept.par", "a = 1")]


def test_a_path_spoilt_by_an_escape_says_so(bench):
    with pytest.raises(MacroError, match="single backslash"):
        bench.run(r'mkdir("Data\new")')
