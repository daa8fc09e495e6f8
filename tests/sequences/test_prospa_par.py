from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequences.errors import InputError
from sequences.prospa.par import format_par, parse_par, read_par

numbers = st.floats(allow_nan=False, allow_infinity=False)
words = st.text(st.characters(categories=["L", "N", "P", "S"], exclude_characters='"“”$'))


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("13.24d", 13.24),
        ("2e+003", 2000),
        (".25", 0.25),
        ("13,79d", 13.79),
        ("5 # a comment", 5),
        ("[75,377]", (75, 377)),
        ("yes", "yes"),
        ('"factory"', "factory"),
        ('"a = b # c"', "a = b # c"),
        (r'"C:\new\table\"', "C:\\new\\table\\"),
        ("echoTime/2 - 1", "echoTime/2 - 1"),
        ("", ""),
    ],
)
def test_values(typed, value):
    assert parse_par(f"# title\r\n\r\n90Amplitude   =  {typed}\r\n") == {"90Amplitude": value}


def test_a_key_may_repeat_only_with_its_value():
    assert parse_par("a = 1\na = 1.0") == {"a": 1}
    with pytest.raises(InputError, match=r"echoTime .* 68.0 on line 1 and 98.0 on line 3"):
        parse_par("echoTime = 68\nb = 2\nechoTime = 98")


@pytest.mark.parametrize(
    ("line", "cause"),
    [("repTime = 2,000", "2.000 or 2000"), ('name = "cut sho', "closing quote"), ("1,2", "form")],
)
def test_doubtful_lines_are_named(line, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        parse_par(f"a = 1\n{line}")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    (path := tmp_path / "acqu.par").write_bytes('dir = "C:\\grün\\new"\rn = 1'.encode(encoding))
    assert read_par(path) == {"dir": "C:\\grün\\new", "n": 1}


def test_written_as_prospa_writes():
    values = {"b": (1, 2.5), "180Amp": -16, "Z": "C:\\new", "90Amp": -22.0, "a": 13.790125}
    assert format_par(values) == (
        '90Amp = -22\r\n180Amp = -16\r\na = 13.790125d\r\nb = [1,2.5]\r\nZ = "C:\\new"\r\n'
    )


@pytest.mark.parametrize("value", ['a"b', "$exit()$", "a\nb = 1", "C:\\", float("nan")])
def test_what_cannot_stay_text_is_not_written(value):
    with pytest.raises(InputError, match="name"):
        format_par({"name": value})


@given(
    st.dictionaries(
        st.text("abcXYZ019_", min_size=1),
        numbers | words.map(lambda word: word.rstrip("\\")) | st.lists(numbers).map(tuple),
    )
)
def test_round_trip(values):
    assert parse_par(format_par(values)) == values


@given(st.lists(st.text() | st.text('"[],.#de+-019 \\'), max_size=5))
def test_any_text_raises_only_our_error(typed):
    for line in typed:
        for text in (line, f"key = {line}"):
            with suppress(InputError):
                assert all(isinstance(one, float | str | tuple) for one in parse_par(text).values())
