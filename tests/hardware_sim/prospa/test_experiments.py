"""A small experiment of its own, compiled and run through each target's core procedures."""

import numpy as np
import pytest

from hardware_sim.prospa.errors import MacroError
from sequences.prospa.binary import read_array

TARGETS = ["prospa3", "expert-dsp", "expert-fx3"]
PULSE_PROGRAM = """
procedure(pulse_program, dir, mode, pars)
   controls = ["gap", "Gap (us)", "0", "0", "tb", "sdelay"]
   rules = ["a1 = -20", "dGap = gap", "n1 = nrPnts", "totPnts = POINTS", "totTime = gap"]
   initpp(dir)
   pulse(mode, a1, p1, 2)
   loop(l1, 3)
      delay(dGap)
      acquire("KIND", n1)
   endloop(l1)
   names = endpp()
endproc(names, [""], controls, rules, ["dGap"], 0, [0,1,2,3; 0,1,2,3])
"""
DEFAULTS = """
b1Freq = 13.79d
b1FreqCh1 = 13.79d
dataDirectory = "Data"
dwellTime = 1
expName = "Name"
expNr = 7
gap = 100
nrPnts = 4
nrScans = 4
repTime = 500
rxGain = 25
rxPhase = 10
saveData = "true"
"""
SCAN_V322 = """
      start = time()
      dspwrite("x", 0, ppList, wvPort)
      (status, data) = keaRun:getData(totPnts, guipar)
      keaRun:checkTimeAndAbort(guipar, start, scan, pcList, "ignoreLastScan")"""
SCAN_EXPERT = """
      keaRun:updatePPParameters(ppList, guipar)
      keaRun:checkTiming(guipar, scan, pcList)
      (status, data) = keaRun:getData(totPnts, guipar)"""
MAIN = """#####
# U.I. VERSION
#####
procedure(stale)
endproc(MARK)
procedure(execpp, guipar, ppList, pcList, pcIndex, varIndex)
   assignlist(guipar)
   total = cmatrix(totPnts)
   for(scan = 0 to nrScans - 1)
      (ppList, pAcq) = keaRun:setPPPhase(ppList, scan, pcList, pcIndex)
      if(scan == 3)
         ppList = keaRun:setPPDelay(ppList, varIndex[0], 2*dGap)
      endif SCAN
      total = keaRun:accumulate("yes", pAcq, total, data)
   next(scan)
   keaFiles:save2DData(guipar, total)
   pr(simulated)
   return(struct())
endproc("execpp")
"""
INTERFACE = """procedure(interfaceDescription)
endproc(interface)
procedure(plot_run_layout)
endproc(["pt1"])
procedure(plot_load_layout)
endproc(["pt1"])
"""


def install(bench, target, kind="append", points=12):
    """Returns the main macro."""
    bench.write(
        "Fid/Fid_pp.mac", PULSE_PROGRAM.replace("KIND", kind).replace("POINTS", str(points))
    )
    bench.write("Fid/FidDefault.par", DEFAULTS)
    if target == "prospa3":
        text = MAIN.replace("VERSION", "V3").replace("MARK", "n").replace("SCAN", SCAN_V322)
        return bench.write("Fid.mac", text)
    bench.write("Fid/Fid_interface.mac", INTERFACE)
    text = MAIN.replace("VERSION", "V5").replace("MARK", "seqInfo").replace("SCAN", SCAN_EXPERT)
    return bench.write("Fid/Fid.mac", text.replace("kea", "ucs"))


def run(bench, *changes):
    bench.prospa.run_experiment(bench.folder, "Fid", changes)
    return read_array(max(bench.folder.parent.rglob("data.2d"))).values


def first_gaps_us(bench):
    """From the end of the pulse to the first window, less what does not depend on the delay."""
    gaps = np.array(
        [scan.windows[0].start_us - scan.pulses[0].start_us for scan, _ in bench.played]
    )
    return (gaps - gaps[0] + 100).round(6).tolist()


@pytest.mark.parametrize("target", TARGETS)
def test_scans_are_phase_cycled_timed_and_summed(make_bench, target):
    bench = make_bench(target)
    install(bench, target)
    for _ in range(2):  # a compiled experiment can be compiled again
        bench.prospa.compile_experiment(bench.folder, "Fid")
    np.testing.assert_allclose(run(bench), 4 * np.arange(1, 13), atol=1e-5)
    scans, starts_s = zip(*bench.played, strict=True)
    assert [scan.pulses[0].phase_deg for scan in scans] == [0, 90, 180, 270]
    assert starts_s == pytest.approx([0, 0.5, 1, 1.5])
    assert first_gaps_us(bench) == [100, 100, 100, 200]
    assert scans[0].pulses[0].amplitude_fraction == 1637 / 16384
    assert (scans[0].frequency_mhz, scans[0].receiver_phase_deg) == (13.79, 10)
    assert (bench.prospa.printed, bench.prospa.warnings) == ("yes", [])


@pytest.mark.parametrize(
    ("kind", "stored"),
    [("overwrite", [9, 10, 11, 12]), ("sum", [15, 18, 21, 24]), ("integrate", [10, 26, 42])],
)
def test_each_kind_of_acquisition_stores_its_own_way(bench, kind, stored):
    install(bench, "prospa3", kind, len(stored))
    bench.prospa.compile_experiment(bench.folder, "Fid")
    assert run(bench, "nrScans = 1").tolist() == stored


@pytest.mark.parametrize(("target", "length_us"), [("prospa3", 2), ("expert-fx3", 3)])
def test_an_edit_without_compiling_reaches_only_the_fx3_sequence(make_bench, target, length_us):
    bench = make_bench(target)
    install(bench, target)
    bench.prospa.compile_experiment(bench.folder, "Fid")
    source = bench.folder / "Fid" / "Fid_pp.mac"
    source.write_bytes(source.read_bytes().replace(b"p1, 2", b"p1, 3").replace(b"-20", b"0"))
    run(bench)
    pulse = bench.played[0][0].pulses[0]
    assert (pulse.length_us, pulse.amplitude_fraction) == (length_us, 1637 / 16384)


@pytest.mark.parametrize(
    ("target", "old", "new", "cause"),
    [
        ("prospa3", b"\r\n", b"\n", "CRLF"),
        ("prospa3", b"U.I. V3", b"", "U.I. V3"),
        ("prospa3", b'endproc("execpp")', b"endproc()", "exactly"),
        ("expert-dsp", b"endproc(seqInfo)", b"endproc(info)", "seqInfo"),
        ("expert-dsp", b"procedure(execpp", b"procedure(scans", "'execpp' is missing"),
    ],
)
def test_the_compiler_wants_its_markers(make_bench, target, old, new, cause):
    bench = make_bench(target)
    main = install(bench, target)
    main.write_bytes(main.read_bytes().replace(old, new))
    with pytest.raises(MacroError, match=cause):
        bench.prospa.compile_experiment(bench.folder, "Fid")


def test_each_compiler_wants_its_own_layout(make_bench):
    bench = make_bench("prospa3")
    install(bench, "expert-dsp")
    with pytest.raises(MacroError, match=r"Fid\.mac: the compiler for prospa3 needs this file"):
        bench.prospa.compile_experiment(bench.folder, "Fid")


def test_expert_scripts_select_and_run_and_common_values_win(make_bench):
    bench = make_bench("expert-dsp")
    install(bench, "expert-dsp")
    bench.prospa.compile_experiment(bench.folder, "Fid")
    bench.prospa.experiments.common_values = ("b1FreqCh1 = 20d",)
    script = """
        Fid(["nrScans = 1"]); pr(isfile(gExpt->runExperiment() + "\\\\acqu.par"))
        (result, used, status) = RunExpt("Fid", ["nrScans = 2", "b1FreqCh1 = 10d"]); pr(status)"""
    assert bench.run(script).split() == ["yes", "1", "yesok"]
    assert [scan.frequency_mhz for scan, _ in bench.played] == [20, 20, 20]


def test_backdoor_merges_no_defaults_and_respects_the_data_memory(bench):
    install(bench, "prospa3")
    bench.prospa.compile_experiment(bench.folder, "Fid")
    with pytest.raises(MacroError, match="missing: gap, nrPnts"):
        bench.run('Fid:backdoor(["dwellTime = 1"])')
    with pytest.raises(MacroError, match="98304 complex points"):
        run(bench, "nrPnts = 32768")
    assert not bench.played
