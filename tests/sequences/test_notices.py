from sequences.notices import gathered, warning

WIDE, WIDER = (warning("wide-band", f"The band is {size} % wide.") for size in (20, 30))
WEAK = warning("weak-signal", "The signal is weak.")


def test_a_notice_that_all_parts_share_is_said_once_as_it_is():
    assert gathered([("a", [WEAK]), ("b", [WEAK])]) == [WEAK]


def test_a_notice_of_some_parts_names_them():
    (notice,) = gathered([("first", [WEAK]), ("second", []), ("third", [WEAK])])
    assert [label in notice for label in ("first", "second", "third")] == [True, False, True]
    assert notice.code == "weak-signal"


def test_notices_are_grouped_by_code_and_not_by_their_words():
    wide, weak = gathered([("a", [WIDE]), ("b", [WIDER, WEAK])])
    assert (wide.code, weak.code) == ("wide-band", "weak-signal")
    assert wide.startswith("a, b; for example a: ")
    assert "20 %" in wide
