"""Tables whose columns must be worked out: each guess is tested against the data, and said."""

import csv
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray
from scipy.io import loadmat

import instrument
from analysis.fits import fit_diffusion, fit_t2
from analysis.fits.agreement import disagreement, shapes_differ
from analysis.played import Played
from analysis.steadiness import check_steadiness
from instrument.files.fitting import FitOptions, fit_file
from instrument.files.series.spin_echoes import read_spin_echoes
from instrument.files.series.trains import read_trains
from instrument.files.tabular.gradients import stated_in
from instrument.files.tabular.tables import parse_table
from instrument.plots.fits import samples_figure
from instrument.plots.style import render
from sequences.errors import InputError

TIME_MS = 20.0 * np.arange(1, 13)
TAU_MS = np.linspace(0.1, 0.9, 9)


def decay(t2_ms, seed=0, time_ms=TIME_MS):
    return 1000 * np.exp(-time_ms / t2_ms) + np.random.default_rng(seed).normal(0, 1, time_ms.size)


def spin_echoes(d_um2_per_ms, gradient_t_per_m=7.0):
    return np.exp(-d_um2_per_ms * 2 / 3 * (0.267522 * gradient_t_per_m) ** 2 * TAU_MS**3)


def lines(*columns):
    cells = (
        (c if isinstance(c, str) else f"{c:.6g}" for c in row) for row in zip(*columns, strict=True)
    )
    return "".join(",".join(row) + "\n" for row in cells)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def fitted(kind, path, **options):
    return fit_file(kind, path, FitOptions(**options))


def codes(result):
    return {notice.code: notice.level for notice in result.notices}


@pytest.mark.parametrize("names", ["1,2", "0,1", "25.0,37.5", "rep1,rep2", "Run 1,Run 2"])
def test_repetitions_may_be_named_by_numbers(saved, names):
    found = fitted("t2", saved(f"time (ms),{names}\n" + lines(TIME_MS, decay(80), decay(80, 1))))
    assert found.fit.t2_ms == pytest.approx(80, rel=0.005)
    assert (found.samples, codes(found)) == ({}, {"columns-guessed": "note"})


def test_a_setting_above_the_numbers_is_no_header():
    assert parse_table("TE_ms,0.2\n1,2.5\n2,2.4", "table").headers == ()


A, B, LATER_MS = decay(60), decay(120, 1), 1.5 * TIME_MS
TWICE_MS, BOTH = np.tile(TIME_MS, 2), np.concatenate([A, B])
TWO_SAMPLES = {
    "numbered": "time_ms,sample 1,sample 2\n" + lines(TIME_MS, A, B),
    "named, with errors": "t_ms,gel,gel sd,oil,oil sd\n" + lines(TIME_MS, A, A / 99, B, B / 99),
    "called repetitions": "time_ms,rep1,rep2\n" + lines(TIME_MS, A, B),
    "lettered": "time_ms,a,b\n" + lines(TIME_MS, A, B),
    "one name twice": "time_ms,amplitude,amplitude\n" + lines(TIME_MS, A, B),
    "own times": "t_ms,gel,t_ms,oil\n" + lines(TIME_MS, A, LATER_MS, decay(120, 1, LATER_MS)),
    "two parts each": "t_ms,re1,im1,re2,im2\n" + lines(TIME_MS, 0.6 * A, 0.8 * A, -B, 0.1 * B),
    "echo table": "echo,time_ms,r1,r2\n" + lines(range(1, 13), TIME_MS, A, B),
    "no header": lines(TIME_MS, A, B),
    "no header, an index": lines(range(12), TIME_MS, A, B),
    "long": "sample,time_ms,y\n" + lines(["gel"] * 12 + ["oil"] * 12, TWICE_MS, BOTH),
    "long, numbered": "time_ms,y,tube\n" + lines(TWICE_MS, BOTH, np.repeat([4, 7], 12)),
    "long, named once": "what,t_ms,y\n" + lines(["a", *[""] * 11, "b", *[""] * 11], TWICE_MS, BOTH),
    "long, interleaved": "t_ms,Probe,y\n"
    + lines(np.repeat(TIME_MS, 2), ["x", "z"] * 12, np.column_stack([A, B]).ravel()),
    "long, no header": lines(["gel"] * 12 + ["oil"] * 12, TWICE_MS, BOTH),
}


@pytest.mark.parametrize("layout", TWO_SAMPLES)
def test_two_samples_are_fitted_apart(saved, layout):
    found = fitted("t2", saved(TWO_SAMPLES[layout]), time_unit="ms").as_json()
    assert [one["t2_ms"] for one in found["samples"]] == pytest.approx([60, 120], rel=0.01)
    assert (found["sample"], found["t2_ms"]) == tuple(
        map(found["samples"][0].get, ("name", "t2_ms"))
    )
    assert any("fitted alone" in text for text in found["warnings"])


def test_samples_are_shown_by_name_and_a_dead_one_is_reported(saved):
    found = fitted(
        "t2", saved("t_ms,$gel$,oil,air\n" + lines(TIME_MS, A, B, (-1) ** np.arange(12)))
    )
    assert [line[:14] for line in found.summary().split("\n")[::2]] == [
        "$gel$: T2 = 60",
        "oil: T2 = 120.",
    ]
    assert any(one.code == "sample-not-fitted" and "air" in one for one in found.notices)
    assert render(samples_figure({name: one.fit for name, one in found.samples.items()}))


def test_true_repetitions_are_seldom_set_apart_and_a_shared_misfit_hides_nothing():
    rng = np.random.default_rng(0)
    noisy = [fit_t2(TIME_MS, np.exp(-TIME_MS / 80) + rng.normal(0, 0.04, 12)) for _ in range(60)]
    groups = [noisy[start : start + size] for size in (2, 6) for start in range(54)]
    # At a chance of 0.1 % each, one of these 108 is expected 10 % of the time, and two 0.5 %.
    assert sum(bool(disagreement(group)) for group in groups) <= 1
    mixed = [0.7 * decay(t2_ms, seed) + 300 for seed, t2_ms in enumerate((20, 26))]
    assert disagreement([fit_t2(TIME_MS, signal) for signal in mixed]) > 1.04


def test_real_and_imaginary_parts_stay_together_and_are_named(saved):
    found = fitted("t2", saved(lines(TIME_MS, 0.6 * A, -0.8 * decay(60, 1))), time_unit="ms")
    assert found.fit.t2_ms == pytest.approx(60, rel=0.01)
    assert (found.samples, codes(found)) == ({}, {"columns-guessed": "note"})


def test_a_remark_does_not_part_a_series(saved):
    found = fitted("t2", saved("t_ms,y,remark\n" + lines(TIME_MS, A, ["ok", "noisy"] * 6)))
    assert (found.samples, len(found.fit.measured)) == ({}, 12)


def test_analysis_takes_repetitions_one_below_another_but_not_two_samples(saved):
    def table(names, second):
        signal = np.concatenate([spin_echoes(2), spin_echoes(second)])
        return saved("run,tau_ms,y\n" + lines(np.repeat(names, 9), np.tile(TAU_MS, 2), signal))

    series = read_spin_echoes(table(["r1", "r2"], 2))
    assert series.amplitudes == pytest.approx(np.array([spin_echoes(2)] * 2), rel=1e-5)
    assert "samples-joined" in [one.code for one in read_spin_echoes(table(["x", "z"], 2)).notes]
    with pytest.raises(InputError, match="water, decane"):
        read_spin_echoes(table(["water", "decane"], 1.27))
    with pytest.raises(InputError, match="several samples"):
        read_trains(saved(TWO_SAMPLES["numbered"]))


LONG_TAU_MS = np.linspace(0.05, 3.3, 22)


def tissue(trapped, seed):
    """Free water, and a trapped part that decays with τ and not τ³."""
    clean = (1 - trapped) * np.exp(-22 * LONG_TAU_MS**3) + trapped * np.exp(-1.3 * LONG_TAU_MS)
    return np.random.default_rng(seed).normal(clean, 0.002)


@pytest.mark.parametrize("trapped", [(0.25, 0.45), (0.25, 0.45, 0.25), (0.25, 0.35, 0.45)])
def test_both_commands_see_that_a_few_restricted_decays_differ(saved, trapped):
    signals = [tissue(share, seed) for seed, share in enumerate(trapped)]

    def table(*names):
        return saved(
            ",".join(["tau_ms", *names[: len(signals)]]) + "\n" + lines(LONG_TAU_MS, *signals)
        )

    with pytest.raises(InputError, match="several samples"):
        read_spin_echoes(table("live", "fixed", "rinsed"))
    assert "repetitions-disagree" in codes(fitted("diffusion", table("rep1", "rep2", "rep3")))
    one_below_another = "tau_ms,y\n" + "".join(lines(LONG_TAU_MS, signal) for signal in signals)
    for make in (lambda: table("rep1", "rep2", "rep3"), lambda: saved(one_below_another)):
        series = read_spin_echoes(make())
        assert not check_steadiness(series.amplitudes, Played.spin_echoes(series.tau_us)).steady


def test_restricted_decays_that_are_alike_are_seldom_set_apart():
    fits = [fit_diffusion(LONG_TAU_MS, tissue(0.3, seed), baseline="none") for seed in range(60)]
    assert sum(shapes_differ(fits[at : at + size]) for size in (2, 3) for at in range(57)) <= 1


def test_series_on_their_own_times_are_compared_for_the_analysis_too(saved):
    text = "tau_ms,y\n" + lines(TAU_MS, spin_echoes(2)) + lines(TAU_MS[:-1], spin_echoes(1)[:-1])
    assert "repetitions-disagree" in [one.code for one in read_spin_echoes(saved(text)).notes]


def test_an_echo_table_of_named_samples_is_questioned(saved):
    notes = read_trains(saved("echo,live,fixed\n1,5,6\n2,3,5")).notes
    assert "samples-joined" in [one.code for one in notes]


@pytest.mark.parametrize(("row", "place"), [(4, 5), (1, 7), (10, 4)])
def test_one_row_out_of_order_starts_no_repetition(saved, row, place):
    order = np.insert(np.delete(np.arange(12), row), place, row)
    found = fitted("t2", saved("t_ms,y\n" + lines(TIME_MS[order], A[order])))
    assert (found.fit.time_ms, codes(found)) == (TIME_MS.tolist(), {})


def test_a_baseline_that_only_the_quiet_repetition_shows_sets_none_apart(saved):
    noisy = decay(60) + np.random.default_rng(1).normal(40, 30, 12)
    path = saved("t_ms,rep1,rep2\n" + lines(TIME_MS, decay(60, 2) + 40, noisy))
    assert fit_t2(TIME_MS, noisy).baseline is None
    assert fitted("t2", path).samples == {}


def test_a_fit_is_exported_with_its_samples_and_points(tieta, saved, tmp_path):
    path = saved("# simulated\nt_ms,=gel,oil\n" + lines(TIME_MS, A, B))
    flags = [
        part for end in ("csv", "xlsx", "mat", "nc") for part in ("--export", tmp_path / f"x.{end}")
    ]
    assert tieta("fit", "t2", path, "--skip", 1, "--distribution", *flags).code == 0
    rows, points = (
        [*csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines())]
        for name in ("x.csv", "x-points.csv")
    )
    assert [(row["sample"], row["simulated"]) for row in rows] == [
        ("'=gel", "true"),
        ("oil", "true"),
    ]
    assert [float(row["measured"]) for row in points] == pytest.approx([*A, *B], rel=1e-5)
    assert [row["fitted"] == "" for row in points[:2]] == [True, False]
    names, *cells = openpyxl.load_workbook(tmp_path / "x.xlsx").active.values
    for t2_ms in (
        [float(row["t2_ms"]) for row in rows],
        [row[names.index("t2_ms")] for row in cells],
        loadmat(tmp_path / "x.mat", simplify_cells=True)["fit"]["t2_ms"],
        xarray.load_dataset(tmp_path / "x.nc")["t2_ms"].values,
    ):
        assert t2_ms == pytest.approx([60, 120], rel=0.01)
    (tmp_path / "x.csv").unlink()
    with pytest.raises(InputError, match="x-points"):
        instrument.fit("t2", path, quiet=True).export(tmp_path / "x.csv")
    assert not (tmp_path / "x.csv").exists()


def test_an_index_before_times_in_growing_steps(saved):
    time_ms = np.cumsum(0.06 * 1.02 ** np.arange(24))
    text = lines(range(24), time_ms, decay(0.8, 0, time_ms), decay(1e-9, 1, time_ms))
    assert fitted("t2", saved(text), time_unit="ms").fit.t2_ms == pytest.approx(0.8, rel=0.01)


def test_a_cpmg_whose_times_are_called_tau(saved):
    found = fitted("t2", saved("tau_ms,amplitude\n" + lines(TIME_MS, A)))
    assert found.fit.t2_ms == pytest.approx(60, rel=0.01)
    assert codes(found)["tau-read-as-time"] == "warning"


@pytest.mark.parametrize(
    "words",
    [
        "Gradient strength: 7 T/m", "G0 = 7 T/m", "700 G/cm", "g_0=7.0T/m", "gradient (mT/m), 7000",
        "water, 25 C, 7,0 T m⁻¹", "GradientStrength = 298.04 kHz/mm", "grad 7±0.1 tesla per metre",
        "static gradient of 0.07 T/cm", "gradient = -7", "G: 7", "G (T/m),7", "7e3 mT/m at 0.3 T",
    ],
)  # fmt: skip
def test_a_gradient_in_words(words):
    assert stated_in(words).t_per_m == pytest.approx(7, rel=1e-4)


@pytest.mark.parametrize(
    "words", ["static-gradient spin echoes, 25 C", "yeast, 0.5 g, 25 C", "Tm = 7"]
)
def test_words_that_state_no_gradient(words):
    assert stated_in(words) is None


PLAIN = "tau_ms,y\n" + lines(TAU_MS, spin_echoes(2.15))
WITH_GRADIENT = {
    "a comment below": PLAIN + "# G0 = 7 T/m\n",
    "the signal's name": PLAIN.replace(",y", ",echo at 700 G/cm"),
    "a bare column": "tau_ms,y,gradient\n" + lines(TAU_MS, spin_echoes(2.15), [7] * 9),
    "a symbol": "tau_ms,gel,G\n" + lines(TAU_MS, spin_echoes(2.15), [7] * 9),
    "a row of units": "tau,y,G\nms,-,T/m\n" + lines(TAU_MS, spin_echoes(2.15), [7] * 9),
    "no unit in that row": "tau,y,gradient\nms,-,-\n" + lines(TAU_MS, spin_echoes(2.15), [7] * 9),
    "text": "tau_ms,y,gradient\n" + lines(TAU_MS, spin_echoes(2.15), ["7 T/m"] * 9),
    "one cell": "tau_ms,y,G0 (G/cm)\n" + lines(TAU_MS, spin_echoes(2.15), [700] + [""] * 8),
}


@pytest.mark.parametrize("layout", WITH_GRADIENT)
def test_a_gradient_anywhere_in_a_table(saved, layout):
    found = fitted("diffusion", saved(WITH_GRADIENT[layout]))
    assert found.fit.d0_um2_per_ms == pytest.approx(2.15, rel=1e-3)
    is_bare = layout in ("a bare column", "a symbol", "no unit in that row")
    assert ("gradient-unit-assumed" in codes(found)) == is_bare


def test_a_column_of_gradients_in_strange_words_gets_no_default(saved):
    text = "tau_ms,y,gradient as measured\n" + lines(TAU_MS, spin_echoes(2.15), [7] * 9)
    with pytest.raises(InputError, match="not understood"):
        fitted("diffusion", saved(text))


@pytest.mark.parametrize("header", ["time_ms,y\n", ""])
def test_series_one_below_another_are_joined_only_if_they_agree(saved, header):
    def found(second_ms):
        text = header + lines(TIME_MS, decay(60)) + lines(TIME_MS, decay(second_ms, 1))
        return fitted("t2", saved(text), time_unit="ms")

    apart, joined = found(120), found(60)
    assert [one.fit.t2_ms for one in apart.samples.values()] == pytest.approx([60, 120], rel=0.01)
    assert (joined.samples, joined.fit.t2_ms) == ({}, pytest.approx(60, rel=0.01))
    assert "columns-guessed" in codes(joined)


def test_each_sample_has_its_own_gradient(saved):
    signal = np.concatenate([spin_echoes(2, 7), spin_echoes(2, 9)])
    text = "G (T/m),tau_ms,y\n" + lines(np.repeat([7, 9], 9), np.tile(TAU_MS, 2), signal)
    found = fitted("diffusion", saved(text)).samples.values()
    assert [one.fit.d0_um2_per_ms for one in found] == pytest.approx([2, 2], rel=1e-3)


@pytest.mark.parametrize(
    "title",
    ["gradient: 300", "gradient: see notes", "G0 = 7 T/ft", "7 T/m or 15 T/m", "7,000 mT/m"],
)
def test_no_default_replaces_a_gradient_that_is_not_understood(saved, title):
    path = saved(f"# {title}\n{PLAIN}")
    with pytest.raises(InputError, match="not understood"):
        fitted("diffusion", path)
    assert [one.code for one in read_spin_echoes(path).notes] == ["gradient-not-understood"]
    found = fitted("diffusion", path, gradient_t_per_m=7)
    assert found.fit.d0_um2_per_ms == pytest.approx(2.15, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t;y\n1 000;2 136,15\n12 000;36,5", [[1000, 2136.15], [12000, 36.5]]),
        ("t\ty\n1'000\t2'136.15\n2\t3", [[1000, 2136.15], [2, 3]]),
        ("1 234,5\n2 123,5", [[1, 234.5], [2, 123.5]]),
        ('"time\n(ms)",y,remark\n1,2.5,"low,\n\nsee ""log"""\n2,3,', [[1, 2.5], [2, 3]]),
        ('t,y,remark\n1,2.5,"\n2,3,"', [[1, 2.5], [2, 3]]),
    ],
)
def test_spaces_in_numbers_and_line_breaks_in_cells(text, values):
    assert parse_table(text, "table").values.tolist() == values


def test_line_numbers_count_the_breaks_in_cells():
    with pytest.raises(InputError, match="line 4"):
        parse_table('t,y,remark\n1,2.5,"a\nb"\n2,3 ms,c', "table")


@pytest.mark.parametrize(
    "options", [{}, {"delimiter": ","}, {"delimiter": ",", "header": "time_ms,signal"}]
)
def test_complex_numbers_as_numpy_writes_them(tmp_path, options):
    np.savetxt(tmp_path / "x.txt", np.column_stack([TIME_MS, A * np.exp(-1.5j)]), **options)
    found = fitted("t2", tmp_path / "x.txt", time_unit="ms").fit
    assert found.measured == pytest.approx(A)


def test_complex_echoes_as_matlab_writes_them(saved):
    amplitudes = read_trains(saved("echo,r1,r2\n1,6+8i,0-5i\n2,3+4i,0-2i")).amplitudes
    assert amplitudes == pytest.approx(np.array([[10, 5], [5, 2]]))


def test_a_strict_workbook_with_names_on_the_right_and_a_remark(tmp_path):
    workbook, usual = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["tau_ms", "y", "sample", None, "gradient: 7 T/m"])
    for name, d_um2_per_ms in (("water", 2.15), ("decane", 1.27)):
        for row in zip(TAU_MS, spin_echoes(d_um2_per_ms), strict=True):
            workbook.active.append([*row, name])
    workbook.save(usual)
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as strict:
        for name in old.namelist():
            part = old.read(name).decode()
            for family in ("spreadsheetml", "officeDocument"):
                part = part.replace(
                    f"schemas.openxmlformats.org/{family}/2006", f"purl.oclc.org/ooxml/{family}"
                )
            strict.writestr(name, part.replace("<workbook ", '<workbook conformance="strict" '))
    found = fitted("diffusion", tmp_path / "x.xlsx").samples
    values = {name: one.fit.d0_um2_per_ms for name, one in found.items()}
    assert values == pytest.approx({"water": 2.15, "decane": 1.27}, rel=1e-3)
