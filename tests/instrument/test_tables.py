"""Tables as people save them."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument.files.series.decays import read_decay
from instrument.files.series.trains import read_trains
from instrument.files.tabular import tables
from sequences.errors import InputError
from sequences.protocol import load_protocol

PLAIN = "echo,rep1,rep2\n1,1200.5,1190\n2,600.25,590\n3,-1.5,2\n"
AMPLITUDES = [[1200.5, 600.25, -1.5], [1190, 590, 2]]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.CSV"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


FORMS = {
    "Excel's Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "aligned with spaces": PLAIN.replace(",", "   "),
    "comma and space": PLAIN.replace(",", ", "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "all quoted": '"' + PLAIN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "decimal commas": "sep=;\n" + GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1200", "1.200").replace("1190", "1.190"),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "thousands commas": PLAIN.replace("1200.5", '"1,200.5"').replace("1190", '"1,190"'),
    "typographic signs": PLAIN.replace("-1.5", "−１．５"),
    "titles": "Yeast,,\n# exported\nScans,32,\n,,\n" + PLAIN,
    "blank rows and ends": PLAIN.replace("\n", ",\n\n") + ",,,\n",
    "units row": PLAIN.replace("rep2\n", "rep2\n-,µV,µV\n"),
    "numbers as names": PLAIN.replace("echo,rep1,rep2", "Echo No.,1,2"),
    "numpy's header": "# " + PLAIN,
    "pandas' index": ",echo,a,b\n0,1,1200.5,1190\n1,2,600.25,590\n2,3,-1.5,2",
    "any order": "rep2,rep1,echo\n2,-1.5,3.0\n1190,1200.5,1.0\n590,600.25,2.0",
    "other columns": (
        "echo,time (µs),a,b,mean,remark\n1,98,1200.5,1190,9,ok\n2,224,600.25,590,9,\n"
        '3,378,-1.5,2,9,"low, see 2"'
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_same_amplitudes(saved, form):
    assert read_trains(saved(FORMS[form])).amplitudes.tolist() == AMPLITUDES


@pytest.mark.parametrize("missing", ["", "NaN", "n/a", "#DIV/0!", "-1.#IND", "-nan(ind)"])
def test_missing_cells_stay_missing(saved, missing):
    trains = read_trains(saved(PLAIN.replace("1190", missing)))
    np.testing.assert_array_equal(trains.amplitudes, [AMPLITUDES[0], [np.nan, 590, 2]])
    assert any("line 2" in note for note in trains.notes)


def test_a_blank_repetition_and_an_absent_echo_keep_their_places(saved):
    amplitudes = read_trains(saved("echo,r1,r2,r3\n1,4,,5\n3,2,,3")).amplitudes
    np.testing.assert_array_equal(amplitudes, [[4, np.nan, 2], [np.nan] * 3, [5, np.nan, 3]])


def test_a_missing_first_cell_does_not_make_its_row_a_title():
    values = tables.parse_table("Scans,32\nn/a,2.5\n0.2,2.4\n0.3,2.3", "table").values
    np.testing.assert_array_equal(values, [[np.nan, 2.5], [0.2, 2.4], [0.3, 2.3]])


def test_the_two_parts_of_complex_echoes_are_phased_together(saved):
    trains = read_trains(saved("echo,real,imag\n1,6,8\n2,3,4"))
    assert trains.amplitudes == pytest.approx(np.array([[10, 5]]))


@pytest.mark.parametrize(("second_ms", "doubted"), [(0.224, False), (0.196, True)])
def test_times_in_a_table_are_checked_against_the_protocol(saved, second_ms, doubted):
    notes = read_trains(saved(f"echo,time_ms,a\n1,0.098,5\n2,{second_ms},4")).notes
    assert any("echo 2 at 196 µs" in note for note in notes) == doubted
    assert len(notes) == 2 + doubted  # the paper's train was assumed, and cut short


REFUSED = {
    "line 2: 'about 1200.5'": PLAIN.replace("1200.5", "about 1200.5"),
    r"line 4: '\(1.5\)'": PLAIN.replace("-1.5", "(1.5)"),
    "line 3: 'inf'": PLAIN.replace("590", "inf"),
    "line 4 has 2 cells": PLAIN[:-3],
    "line 2 has 4 cells": PLAIN.replace(".", ","),
    "line 1: 'about 0.1'": "about 0.1,2.5\n0.2,2.4\n0.3,2.3",
    "two repetitions": PLAIN.partition("\n")[2],
    "does not rise": "echo,1,2,3\nrep1,0.99,0.8,0.5\nrep2,0.98,0.7,0.4",
    "mixes": GERMAN.replace("600,25", "600.25"),
    "1,200 may have": "echo;a\n1;1,200\n2;600",
    "may be decimal commas": "68,2,43\n136,2,91",
    "from 1": PLAIN.replace("\n1,", "\n0,"),
    "echo 2 more than once": PLAIN.replace("\n3,", "\n2,"),
    "no rows of numbers": "echo,rep1\n",
    "workbook": b"PK\x03\x04",
    "21 echoes.*only 20": "echo,a\n" + "".join(f"{n},1\n" for n in range(1, 22)),
    "more than 200,000 lines": "1\n" * 200_001,
    "more than 200,000 columns": "1," * 200_001,
    "more than 4,000,000 cells": ("1," * 1000 + "1\n") * 4001,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(saved, message):
    with pytest.raises(InputError, match=message):
        read_trains(saved(REFUSED[message]))


def test_a_short_table_gets_the_start_of_its_protocol(saved):
    trains = read_trains(saved(PLAIN))
    assert trains.protocol.heights_us == (49, 63, 77)
    assert "assumed" in trains.notes[0]
    given = read_trains(saved(PLAIN), load_protocol("paper-tau77"))
    assert given.protocol.heights_us == (77, 91, 105)


@pytest.mark.parametrize(("title", "simulated"), [("SIMULATED", True), ("simulated: no", False)])
def test_a_table_may_say_that_it_is_simulated(saved, title, simulated):
    assert read_trains(saved(f"# {title}\n{PLAIN}")).simulated == simulated


def test_ten_thousand_repetitions(saved):
    values = np.random.default_rng(0).integers(1, 999, (3, 10_000))
    lines = [["echo", *(f"rep{n}" for n in range(10_000))]]
    lines += [[echo, *row] for echo, row in enumerate(values, 1)]
    path = saved("\n".join(",".join(map(str, line)) for line in lines))
    np.testing.assert_array_equal(read_trains(path).amplitudes, values.T)


@pytest.mark.parametrize(
    ("text", "signal"),
    [
        ("time_ms,amplitude\n1,4\n2,3", [4, 3]),
        ("Time (µs) Signal\n1000 4\n2000 3", [4, 3]),
        ("time,signal\n[s],[a.u.]\n.001,4\n.002,3", [4, 3]),
        ("sd,amplitude,tau/ms\n9,4,1\n9,3,2", [4, 3]),
        ("Zeit [ms];Hefe\n1;4\n2;3", [4, 3]),
        ("t_ms,imag,real\n1,1,4\n2,1,3", [4 + 1j, 3 + 1j]),
        ("t_ms,run1,run2\n1,3,5\n2,2,4", [4, 3]),
        ("echo,time_ms,amplitude\n1,1,4\n2,2,3", [4, 3]),
    ],
)
def test_named_columns_of_a_decay(saved, text, signal):
    decay = read_decay(saved(text))
    assert (decay.time_ms.tolist(), decay.signal.tolist()) == ([1, 2], signal)


def test_columns_with_unclear_names_are_not_guessed(saved):
    with pytest.raises(InputError, match="water, yeast"):
        read_decay(saved("t_ms,water,yeast\n1,4,5\n2,3,4"))


@given(
    st.lists(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ","), ("\t", ",")]),
)
def test_round_trip(rows, marks):
    delimiter, decimal = marks
    text = "\n".join(delimiter.join(f"{x:.17e}".replace(".", decimal) for x in row) for row in rows)
    assert tables.parse_table(text, "table").values.tolist() == rows


cells = st.sampled_from(["1", "2", "-.5", "1,5", "", "echo", "t_ms", "re", "im", '"', "nan", "#"])


@given(st.lists(st.lists(st.lists(cells, max_size=4), max_size=4)), st.sampled_from(",; \t"))
def test_any_table_raises_only_our_error(tmp_path_factory, many, delimiter):
    path = tmp_path_factory.mktemp("table") / "table.csv"
    for rows in many:
        path.write_text("\n".join(map(delimiter.join, rows)))
        with suppress(InputError):
            assert read_trains(path).amplitudes.ndim == 2
        with suppress(InputError):
            assert read_decay(path, "ms").signal.ndim == 1
