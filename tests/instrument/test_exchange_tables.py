"""Tables with mixing times, as people save them, through the commands."""

import csv
import json

import numpy as np
import pytest

import instrument
from sequences.errors import InputError
from tests.two_sites import POINTS, noisy, signal

HEADER = "set,t_s,tau1_ms,tau2_ms,tm_ms,signal"


def rows_of(rates_per_s, seed=0):
    """Columns as in `HEADER`. A set takes 352 s, and one starts every ten minutes."""
    signals = 700 * noisy(np.array([signal(rate) for rate in rates_per_s]), 0.003, seed)
    return [
        (number, 600 * (number - 1) + 16 * place + 8, *point, round(value, 2))
        for number, own in enumerate(signals.tolist(), 1)
        for place, (point, value) in enumerate(zip(POINTS, own, strict=True))
    ]


def saved(path, rows, header=HEADER, gap=",", encoding="utf-8", point="."):
    lines = [gap.join(str(cell).replace(".", point) for cell in row) for row in rows]
    path.write_text("\n".join([header, *lines]), encoding)
    return path


ROWS = rows_of([120, 120])
AS_SAVED = {
    "decimal commas": (ROWS, HEADER.replace(",", ";"), ";", "utf-8-sig", ","),
    "another order, µs and s": (
        [(y, tm / 1000, 1000 * b, 1000 * a, n) for n, _, a, b, tm, y in ROWS],
        "Amplitude (a.u.)\tMixing time (s)\tτ₂ (µs)\tτ₁ (µs)\tSet", "\t", "utf-16",
    ),
    "a row of units": ([row[2:] for row in ROWS], "tau1,tau2,t_m,signal\nms,ms,ms,a.u."),
    "numpy": (ROWS, "# " + HEADER.replace(",", " "), " "),
    "sorted by mixing time": (sorted(ROWS, key=lambda row: row[4]), HEADER),
    "named sets": ([(f"set {'ab'[n - 1]}", *rest) for n, *rest in ROWS], HEADER),
    "complex": (
        [(*row[:5], -0.6 * row[5], 0.8 * row[5]) for row in ROWS],
        HEADER.replace("signal", "real,imaginary"),
    ),
}  # fmt: skip


@pytest.mark.parametrize("way", AS_SAVED)
def test_tables_as_people_save_them_read_alike(way, tmp_path):
    clean = instrument.load(saved(tmp_path / "clean.csv", ROWS)).measurement
    other = instrument.load(saved(tmp_path / "other.txt", *AS_SAVED[way])).measurement
    assert clean.amplitudes.shape == (2, 22)
    np.testing.assert_allclose(other.amplitudes, clean.amplitudes)
    assert other.played == clean.played
    assert [one for one in other.warnings if one.level == "warning"] == []


@pytest.mark.parametrize(
    ("rows", "header", "cause"),
    [
        ([(*row[:3], *row[4:]) for row in ROWS], HEADER.replace("tau2_ms,", ""), "for tau2"),
        ([(*row[:2], 1e3 * row[2], *row[3:]) for row in ROWS], HEADER, "200 ms under tau1_ms"),
        ([(*ROWS[0][:4], "", 1), *ROWS[1:]], HEADER, "nothing under tm_ms"),
        ([(*row, row[5]) for row in ROWS], HEADER.replace("signal", "a,c"), "which column"),
        ([(*row, f"cord {row[0]}") for row in ROWS], HEADER + ",sample", "several samples"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(rows, header, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        instrument.load(saved(tmp_path / "bad.csv", rows, header))


def test_analyze_gives_the_rate_with_its_estimator_and_mixing_times(tieta, tmp_path):
    table, page = saved(tmp_path / "cord.csv", ROWS), tmp_path / "cord.html"
    shown = tieta("analyze", table, "--report", page, "--export", tmp_path / "out.csv")
    assert "Mixing times: 0.2, 1, 2, 4, 7, 10, 20, 40, 80, 160, 300 ms" in shown.out
    assert "D_inst (" not in shown.out
    assert 'alt="Signal against mixing time"' in page.read_text("utf-8")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["exchange_rate_per_s"]) == pytest.approx(120, 0.05)
    assert len((tmp_path / "out-exchange.csv").read_text("utf-8").splitlines()) == 23

    each = json.loads(tieta("analyze", table, "--each", "--method", "paper", "--json").out)
    assert [one["exchange"]["estimator"] for one in each["results"]] == ["paper"] * 2
    assert [one["elapsed_s"] for one in each["results"]] == [8, 608]
    rates = [one["quantities"]["exchange_rate_per_s"]["value"] for one in each["results"]]
    assert rates == pytest.approx([120, 120], rel=0.15)


def test_other_commands_name_the_one_that_reads_it(tieta, tmp_path):
    table = saved(tmp_path / "cord.csv", ROWS)
    assert "tieta analyze" in tieta("inspect", table).out
    for kind in ("t1", "t2", "diffusion"):
        refused = tieta("fit", kind, table)
        assert (refused.code, "Use tieta analyze" in refused.err) == (2, True)
    assert tieta("calibrate", table, "--liquid", "water", "--out", tmp_path / "c.json").code == 2


def test_times_without_a_unit_and_heights_for_another_gradient_are_questioned(tmp_path):
    rows = [(2 * a, 2 * b, tm, y) for _, _, a, b, tm, y in ROWS[:22]]
    table = saved(tmp_path / "weak.csv", rows, "tau1,tau2,tm,signal")
    codes = {one.code for one in instrument.load(table).analyze(quiet=True).warnings}
    assert {"units-assumed", "gradient-assumed"} <= codes
    told = instrument.load(table).analyze(gradient_t_per_m=15.3 / 8**0.5, quiet=True)
    assert told.exchange.rate_per_s.value == pytest.approx(120, rel=0.06)


def test_groups_are_told_apart_by_their_rates(tieta, tmp_path):
    for seed, rate_per_s in enumerate([130, 150, 140]):
        saved(tmp_path / f"cord{seed}.csv", rows_of([rate_per_s, rate_per_s / 4], seed))
    groups = [
        f"{name}={tmp_path / 'cord*.csv'}@{n}" for n, name in enumerate(["before", "drug"], 1)
    ]
    files = "--report", tmp_path / "study.html", "--export", tmp_path / "study.csv"
    shown = tieta(
        "compare", "--group", groups[0], "--group", groups[1], "--paired", "--json", *files
    )
    (found,) = json.loads(shown.out)["differences"]
    assert found["what_changed"] == ["exchange_rate_per_s"]
    ratio = found["quantities"]["exchange_rate_per_s"]["ratio"]
    assert ratio["low"] < 0.25 < ratio["high"] < 0.35
    assert found["verdict"].startswith("The exchange rate is lower in drug")

    sealed = saved(tmp_path / "sealed.csv", rows_of([0]))
    with pytest.raises(InputError, match="A sample of sealed has no exchange rate"):
        instrument.compare_groups({"cord": f"{tmp_path / 'cord0.csv'}@1", "sealed": sealed})


def test_a_course_has_the_tables_clock_marks_and_temperatures(tmp_path):
    celsius = np.repeat([7, 25, 35], 3)
    rates = 100 * np.exp(-40e3 / 8.314 * (1 / (celsius + 273.15) - 1 / 298.15))
    rows = [(*row, celsius[row[0] - 1], f"bath {(row[0] + 2) // 3}") for row in rows_of(rates)]
    table = saved(tmp_path / "cord.csv", rows, HEADER + ",Temperature (°C),condition")
    course = instrument.time_course(table, quiet=True)
    assert [point.time for point in course.points[:2]] == pytest.approx([176 / 60, 776 / 60])
    assert [(mark.repetition, mark.text) for mark in course.marks] == [(4, "bath 2"), (7, "bath 3")]
    assert (course.what_changed, course.onset.repetition) == (["exchange_rate_per_s"], 4)
    assert course.activation_energy_kj_per_mol.value == pytest.approx(40, rel=0.05)
    assert "activation energy" in course.report()

    against = instrument.compare([f"{table}@{n}" for n in (1, 4, 7)]).against("temperature")
    assert against.activation_energy_kj_per_mol.value == pytest.approx(40, rel=0.1)
    assert [axes.get_ylabel() for axes in against.plot().axes] == ["Exchange rate\n(per s)"]


def test_the_papers_method_gives_the_published_rates(shared_data):
    folder = shared_data / "exchange"
    published = np.loadtxt(
        folder / "ouabain-02-published.csv", delimiter=",", skiprows=1, usecols=3
    )
    results = instrument.load(folder / "ouabain-02.csv").analyze_each(method="paper", quiet=True)
    np.testing.assert_allclose([one.exchange.rate_per_s.value for one in results], published, 0.01)
