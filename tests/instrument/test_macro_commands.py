from itertools import accumulate

import numpy as np
import pytest

# The paper: τ = 49 µs and δ = 14 µs, and refocusing pulses are 2τ + m·δ apart.
PAPER_M = np.array([1, 3, 6, 7, 10, 12, 11, 15, 20, 21, 24, 26, 20, 21, 33, 35, 33, 34, 33])
PULSE_TIMES_US = np.cumsum([0, 49, *(98 + 14 * PAPER_M)])
# Each echo mirrors the one before it in its pulse.
ECHO_TIMES_US = np.array(list(accumulate(PULSE_TIMES_US, lambda echo, pulse: 2 * pulse - echo))[1:])
# The start of the authors' table, which holds each height less τ, in steps of δ.
TABLE = [0, 1, 2, 4, 3, 7, 5, 6, 9, 11, 10, 14, 12, 8, 13, 20, 15, 18, 16, 17]

# The published timeline: fixed delays, with a table delay on each side of the refocusing pulse.
PULSE_PROGRAM = f"""
procedure(pulse_program, dir, mode)
   rules = ["aExcite = 90Amplitude", "aRefocus = 180Amplitude", "dPulse = pulseLength",
            "half = echoTime/2 - 1",
            "dLead = half - dPulse - pgo - 0.06 - firstTauShift",
            "dOpen = half - 500*acqTime - dPulse/2 + rxLat + echoShift",
            "dRead = 2*half - dPulse - pgo - dOpen - 0.13",
            "spare = dRead - keaNMR:getAcqTime(guipar)",
            "tExtra = 50*(ted*{TABLE} + 1) - 1",
            "nPasses = nrEchoes", "nRead = nrPnts",
            "totPnts = nRead*nPasses", "totTime = nPasses*echoTime"]
   initpp(dir)
   cleardata(64000)
   setindex(tExtra, 0)
   pulse(mode, aExcite, p1, dPulse)
   delay(dLead)
   loop(lTrain, nPasses)
      delay(tExtra)
      pulse(mode, aRefocus, p2, dPulse)
      delay(dOpen)
      delay(tExtra)
      acquire("append", nRead, dRead)
      incindex(tExtra)
   endloop(lTrain)
   names = endpp()
endproc(names, [""], [""], rules, [""], [150,25], [0,2; 1,1; 0,2])
"""
PARAMETERS = {
    "90Amplitude": -22, "180Amplitude": -16, "pulseLength": 2, "echoTime": 98, "ted": 14,
    "firstTauShift": 0, "echoShift": 0, "nrEchoes": 20, "nrPnts": 32, "dwellTime": 0.5,
    "dataDirectory": r'"C:\temp\né $1\"',
}  # fmt: skip

# The acquire duration falls between two 20 ns ticks, so each pass may be 10 ns out.
PULSE_DRIFT_US = 0.01 * np.arange(21) + 1e-6
WINDOW_DRIFT_US = PULSE_DRIFT_US[:-1]


@pytest.fixture
def timeline(tieta, tmp_path):
    def run(*flags, edits=(), **changes):
        text = PULSE_PROGRAM
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "Train_pp.mac").write_text(text)
        lines = (f"{k} = {v}\r\n" for k, v in (PARAMETERS | changes).items() if v is not None)
        (tmp_path / "acqu.par").write_bytes("".join(lines).encode("cp1252"))
        files = (tmp_path / "Train_pp.mac", "--par", tmp_path / "acqu.par")
        return tieta("macro", "timeline", *files, *flags)

    return run


def assert_plays_the_paper(played, window_shift_us=0):
    pulse_errors_us = played["pulse_centres_us"] - PULSE_TIMES_US
    window_errors_us = played["window_centres_us"] - ECHO_TIMES_US - window_shift_us
    assert (abs(pulse_errors_us) <= PULSE_DRIFT_US).all()
    assert (abs(window_errors_us) <= WINDOW_DRIFT_US).all()


@pytest.mark.parametrize("changes", [{}, {"pgo": 5, "rxLat": 1}, {"flatFilter": '"yes"'}])
def test_the_published_timeline_gives_the_papers_pulses_and_centred_windows(timeline, changes):
    played = timeline("--json", **changes).json
    assert_plays_the_paper(played)
    (warning,) = played["warnings"]
    assert "dRead" in warning
    assert "between two clock ticks" in warning


def test_the_echo_shift_moves_only_the_windows(timeline):
    assert_plays_the_paper(timeline("--json", echoShift=-1).json, window_shift_us=-1)


def test_preferences_in_the_file_set_the_hardware_too(timeline):
    forgetful = [("- dPulse - pgo - 0.06", "- dPulse - 0.06"), ("+ rxLat", "")]
    played = timeline("--json", edits=forgetful, pgo=3, rxLat=2).json
    assert played["pulse_centres_us"][1] == 49 + 3
    assert played["window_centres_us"][0] == 98 + 3 - 2


def test_a_table_may_come_from_a_sibling_macro(timeline, tmp_path):
    (tmp_path / "Tables.mac").write_text(
        "procedure(steps, unit)\n v = matrix(20)\n"
        + "".join(f" v[{k}] = {m}*unit\n" for k, m in enumerate(TABLE))
        + "endproc(v)"
    )
    edits = [(f"ted*{TABLE}", "tables:steps(ted)")]
    assert_plays_the_paper(timeline("--json", edits=edits).json)


FX3_EDITS = [
    ("dir, mode)", "dir, mode, pars)\n if(nrArgs == 3); assignlist(pars); endif"),
    (f"50*(ted*{TABLE} + 1) - 1", f"gFX3->convertDelays(ted*{TABLE} + 1)"),
    ("incindex(tExtra)", "incindex(tExtra, 2)"),
    ("endpp()", "endpp(0)"),
]


def test_an_fx3_spends_its_own_overheads(timeline):
    played = timeline("--json", "--target", "expert-fx3", edits=FX3_EDITS).json
    # A pass has a pulse tail, two table delays, an index step and an endloop, not 0.13 µs.
    extra_us = 1 + 2 * 1.45 + 1 + 1 - 0.13
    spacings_us = np.diff(PULSE_TIMES_US[1:]) + extra_us
    np.testing.assert_allclose(np.diff(played["pulse_centres_us"][1:]), spacings_us, atol=1e-5)
    assert "--target expert-fx3" in timeline(edits=FX3_EDITS).err


def test_expert_habits_are_timed_for_a_dsp_with_a_warning(timeline):
    played = timeline("--json", edits=[FX3_EDITS[0], FX3_EDITS[3]]).json
    assert_plays_the_paper(played)
    assert "only Expert" in played["warnings"][0]


@pytest.mark.parametrize(
    ("edits", "changes", "causes"),
    [
        ([], {"nrEchoes": 21}, ["line 18", "table overrun", "20 words", "pass 21 of 21"]),
        ([], {"ted": None, "firstTauShift": None}, ["acqu.par lacks firstTauShift, ted"]),
        ([], {"echoTime": 30}, ["line 22", "need more than 23.52 µs"]),
        ([], {"echoTime": 8}, ["line 16", "the delay dLead is -0.56 µs"]),
        ([], {"pulseLength": 0.2}, ["line 15", "0.5 to 1000"]),
        ([], {"nrEchoes": 1e9}, ["at most"]),
        ([("50*(", "(")], {}, ["line 18", "50·T − 1"]),
        ([("      incindex(tExtra)\n", "")], {"nrEchoes": 8000}, ["256000 complex points"]),
        ([("cleardata(64000)", "while(1); try; x = 1; catch; endtry; endwhile")], {}, ["runaway"]),
        ([("cleardata(64000)", 'save("a.1d", [1])')], {}, ["line 13", "only reads"]),
        ([("cleardata(64000)", "gradon(n1)")], {}, ["line 13", "'gradon'"]),
        ([("   endloop(lTrain)\n", "")], {}, ["line 17", "no 'endloop'"]),
        ([("delay(dLead)", "delay(dOther)")], {}, ["line 16", "dOther"]),
        ([("p2", "p3")], {}, ["without gaps"]),
    ],
)
def test_faults_are_refused_with_their_cause(timeline, edits, changes, causes):
    outcome = timeline("--json", edits=edits, **changes)
    assert (outcome.code, outcome.out) == (2, "")
    assert all(cause in outcome.err for cause in causes), outcome.err


def first_gap_us(timeline, command, *flags, **changes):
    """From the first pulse to the second, with a command between them."""
    edits = [("delay(dLead)", f"delay(dLead)\n{command}")]
    return timeline("--json", *flags, edits=edits, **changes).json["pulse_centres_us"][1]


@pytest.mark.parametrize(("condition", "gap_us"), [(0, 49), (1, 59), (3, 59)])
def test_iftrue_plays_its_block_unless_the_condition_is_zero(timeline, condition, gap_us):
    block = 'iftrue("s1", nOn)\n loop("l9", 2)\n delay(5)\n endloop("l9")\n endiftrue("s1")'
    assert first_gap_us(timeline, block, nOn=condition) == pytest.approx(gap_us, abs=0.1)


def test_iftrue_must_be_closed_in_order(timeline):
    outcome = timeline(edits=[("delay(dOpen)", 'iftrue("s1", 1)')])
    assert "lTrain is not the innermost open loop" in outcome.err
    assert "no 'endiftrue'" in timeline(edits=[("delay(dLead)", 'iftrue("s1", 1)')]).err


def test_gradon_takes_its_time_and_its_effect_is_disclaimed(timeline):
    assert first_gap_us(timeline, "gradon(nChannel, nLevel)", nLevel=0) == 49 + 2.5
    assert "not its effect" in timeline(edits=[("cleardata(64000)", 'gradon("x", 100)')]).err


def test_a_placeholder_is_named_by_its_key_if_it_is_needed(timeline):
    outcome = timeline(pulseLength='"factory"', ted='"common"')
    assert outcome.code == 2
    assert 'pulseLength = "factory", ted = "common"' in " ".join(outcome.err.split())
    assert_plays_the_paper(timeline("--json", rxGain='"factory"', b1Freq='"common"').json)


def test_the_table_for_people_lists_events_in_order(timeline):
    rows = [line.split() for line in timeline().out.splitlines()]
    events = [row[:2] for row in rows if row[:1] in (["pulse"], ["window"])]
    assert events[:3] == [["pulse", "0.00"], ["pulse", "49.00"], ["window", "98.00"]]


def test_check_lists_every_bad_file(tieta, tmp_path):
    texts = {"a.mac": "x = 1\nif(x)", "b.mac": PULSE_PROGRAM, "c.pex": 'x = "', "d.txt": "("}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    outcome = tieta("macro", "check", tmp_path, tmp_path / "absent.mac")
    assert outcome.code == 2
    for part in ("3 of 4", "a.mac, line 2", "c.pex, line 1", "absent.mac does not exist"):
        assert part in outcome.err
    assert tieta("macro", "check", tmp_path / "b*.mac").out.endswith("b.mac: ok\n")


def test_check_reports_what_v322_lacks_only_when_asked(tieta, tmp_path):
    path = tmp_path / "new.mac"
    path.write_bytes('# 5" bore, 2 µs\r\nx = ceil(1.5)\r\n'.encode("cp1252"))
    (report,) = tieta("macro", "check", path, "--json").json["files"]
    assert report["errors"] == []
    assert "line 1: an unpaired quote" in report["warnings"][0]
    outcome = tieta("macro", "check", path, "--target", "prospa3")
    assert outcome.code == 2
    assert "line 2: Prospa V3.22 lacks the command 'ceil'" in outcome.err
