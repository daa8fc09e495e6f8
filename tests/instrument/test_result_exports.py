import csv

import numpy as np
import pytest
from scipy.io import loadmat

from analysis.pipeline import AnalysisOptions, analyze_decay
from analysis.results import DiffusionResult
from instrument.files.outgoing.exports import export_results
from sequences.errors import InputError
from sequences.protocol import Protocol
from sequences.timing import b_values_ms_per_um2

LABELS = ['=1+1, "grün"', "酵母"]
METADATA = {"simulated": True, "mode": "@home", "gradient (T/m)": 15.3}
BARE = DiffusionResult(
    method="paper",
    calibrated=False,
    d_inst={"edges_us": [0, 50, 125], "value": [2, None], "low": [1.5, None], "high": [2.5, None]},
    warnings=["Uncalibrated.", "-5 µs"],
)


@pytest.fixture(scope="module")
def full():
    heights_us = Protocol().heights_us
    decay = np.exp(-2 * b_values_ms_per_um2(heights_us))
    decay += np.random.default_rng(0).normal(0, 0.002, decay.size)
    return analyze_decay(decay, heights_us, AnalysisOptions(d0_um2_per_ms=2))


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv(tmp_path, full):
    paths = export_results(tmp_path / "out.csv", [BARE, full], LABELS, METADATA)
    bins, decay, curves, spectrum = tables = [rows_of(path) for path in paths]
    assert all(row["simulated"] == "true" and None not in row for rows in tables for row in rows)
    first, second, *later = bins
    assert (first["bin_end_us"], first["d_inst_low_um2_per_ms"]) == ("50", "1.5")
    assert (second["bin_end_us"], second["d_inst_um2_per_ms"]) == ("125", "")
    assert (first["label"], first["mode"]) == ("'" + LABELS[0], "'@home")
    assert (first["warnings"], first["format_version"]) == ("Uncalibrated. | -5 µs", "1")
    assert [float(row["d_inst_um2_per_ms"]) for row in later] == pytest.approx(full.d_inst.value)
    limit = full.derived.d_infinity_um2_per_ms.value
    assert float(later[0]["d_infinity_um2_per_ms"]) == pytest.approx(limit)
    assert [float(row["msd_um2"]) for row in curves] == pytest.approx(full.derived.msd_um2.value)
    assert (decay[0]["echo_time_us"], spectrum[0]["label"]) == ("98", LABELS[1])


def test_the_decays_table_flags_points_without_weight_in_its_last_column(tmp_path, full):
    doubted = full.model_copy(update={"decay": full.decay.model_copy(update={"discounted": [3]})})
    rows = rows_of(export_results(tmp_path / "out.csv", [doubted], ["a"], METADATA)[1])
    assert list(rows[0])[-3:] == ["started_utc", "elapsed_s", "discounted"]
    assert [row["echo_number"] for row in rows if row["discounted"] != "0"] == ["3"]


def test_the_prior_and_the_gradients_sd_follow_the_released_columns(tmp_path, full):
    about = METADATA | {"gradient_sd_t_per_m": 0.46}
    rows = rows_of(export_results(tmp_path / "out.csv", [BARE, full], LABELS, about)[0])
    names = list(rows[0])
    assert names[names.index("started_utc") - 1] == "gradient__T_m_"
    assert names.index("gradient_sd_t_per_m") > names.index("elapsed_s")
    assert rows[-1]["gradient_sd_t_per_m"] == "0.46"
    assert [row["d_inst_narrowed"] for row in rows[:2]] == ["", ""]
    assert [float(row["d_inst_narrowed"]) for row in rows[2:]] == full.prior.narrowed


def test_matlab(tmp_path, full):
    export_results(tmp_path / "out.MAT", [BARE, full], LABELS, METADATA)
    saved = loadmat(tmp_path / "out.MAT", simplify_cells=True)
    np.testing.assert_array_equal(saved["d_inst_um2_per_ms"][0, :3], [2, np.nan, np.nan])
    assert saved["d_um2_per_ms"][1].tolist() == full.derived.d_um2_per_ms.value
    assert saved["label"].tolist() == LABELS
    assert (saved["simulated"], saved["units"]["msd_um2"]) == (1, "um2")
    assert saved["metadata"]["gradient__T_m_"] == 15.3


def test_netcdf_opens_in_xarray(tmp_path, full):
    xarray = pytest.importorskip("xarray")
    export_results(tmp_path / "out.nc", [BARE, full], LABELS, METADATA)
    saved = xarray.load_dataset(tmp_path / "out.nc")
    d_inst = saved.d_inst_um2_per_ms
    assert (d_inst.dims, d_inst.units) == (("result", "bin"), "um2/ms")
    assert d_inst[1].values.tolist() == full.d_inst.value
    assert d_inst[0].bin_end_us[1] == 125
    assert saved.label.values.tolist() == LABELS
    assert saved.warnings[0] == "Uncalibrated. | -5 µs"
    assert saved.attrs == {
        "format_version": 1,
        "simulated": 1,
        "metadata_mode": "@home",
        "gradient__T_m_": 15.3,
    }


def test_ten_thousand_results(tmp_path):
    labels = [str(number) for number in range(10_000)]
    export_results(tmp_path / "out.mat", [BARE] * 10_000, labels, {})
    saved = loadmat(tmp_path / "out.mat", variable_names=["d_inst_um2_per_ms", "simulated"])
    assert saved["d_inst_um2_per_ms"].shape == (10_000, 2)
    assert not saved["simulated"]


@pytest.mark.parametrize(("name", "taken"), [("a.nc", "a.nc"), ("a.csv", "a-decay.csv")])
def test_nothing_is_overwritten_or_half_written(tmp_path, full, name, taken):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export_results(tmp_path / name, [full], ["a"], {})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_unknown_suffix_names_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"\.csv, \.mat or \.nc"):
        export_results(tmp_path / "out.xlsx", [BARE], ["a"], {})
