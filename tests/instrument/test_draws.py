"""The prior as users see it: in the table, in the report, and as a file of draws."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy
import xarray

from instrument import InputError, load
from instrument.plots.results import d_inst_figure
from instrument.report.words import d_inst_table

RUN = Path(__file__).parents[1] / "frozen" / "v1" / "run"


@pytest.fixture(scope="module")
def result():
    return load(RUN).analyze(quiet=True)


def test_the_file_holds_the_draws_behind_the_bands_and_says_what_made_them(tieta, tmp_path, result):
    file = tmp_path / "Zellen ü.nc"
    (found,) = tieta("analyze", RUN, "--draws", file, "--seed", 2**40, "--json").json["results"]
    assert (found["seed"], found["libraries"]["scipy"]) == (2**40, scipy.__version__)
    assert found["d_inst"]["value"] != result.d_inst.value
    assert found["d_inst"]["value"] == pytest.approx(result.d_inst.value, abs=0.05)
    for name, band in (("posterior", found["d_inst"]), ("prior", found["prior"])):
        group = xarray.load_dataset(file, group=name)
        assert group.d_inst_um2_per_ms.dims == ("chain", "draw", "bin")
        ends = group.d_inst_um2_per_ms.quantile([0.025, 0.975], ["chain", "draw"])
        np.testing.assert_allclose(ends, [band["low"], band["high"]], atol=0.003)
        assert group.d0_um2_per_ms.dims == ("chain", "draw")
        assert (group.simulated, group.seed) == (1, str(2**40))
        assert group.numpy_version == np.__version__


def test_python_gets_them_as_xarray_for_a_result_that_can_be_made_again(result):
    median = result.draws()["posterior"]["d_infinity_um2_per_ms"].median()
    assert median == pytest.approx(result.derived.d_infinity_um2_per_ms.value)
    with pytest.raises(InputError, match="cannot be made again"):
        result.model_copy(update={"analysis_version": 3}).draws()


def test_every_name_of_the_first_version_is_still_there(result):
    with xarray.open_datatree(RUN.parents[1] / "draws-v1" / "draws.nc") as frozen:
        for name, group in result.draws().children.items():
            assert set(frozen[name].variables) <= set(group.variables)
            assert set(frozen[name].attrs) <= set(group.attrs)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--draws", "a.csv"], "End its name in .nc"),
        (["--draws", "taken.nc"], "already exists"),
        (["--draws", "a.nc", "--export", "a.nc"], "the same file"),
        (["--draws", "a.nc", "--each"], "for one result"),
        (["--draws", "a.nc", "--method", "paper", "--plot", "a.png"], "no prior"),
        (["--seed", "-1"], "--seed"),
    ],
)
def test_what_gives_no_draws_is_refused_and_writes_nothing(
    tieta, tmp_path, monkeypatch, flags, words
):
    monkeypatch.chdir(tmp_path)
    Path("taken.nc").touch()
    outcome = tieta("analyze", RUN, *flags)
    assert (outcome.code, words in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.nc"]


def test_a_saved_seed_stays_with_the_run(tmp_path):
    run = shutil.copytree(RUN, tmp_path / "run")
    saved = load(run).analyze(seed=7, quiet=True).save(quiet=True)
    assert (saved.changes, load(run).evaluation().options.seed) == (["Seed: 0 → 7"], 7)


def test_a_bin_that_is_mostly_prior_is_marked_and_the_priors_band_is_drawn(result):
    first = {"narrowed": [0.3] + [1.0] * 7, "mostly_prior": [True] + [False] * 7}
    marked = result.model_copy(update={"prior": result.prior.model_copy(update=first)})
    assert [row[3] for row in d_inst_table(marked)[1][:2]] == ["30 %, mostly prior", "99 %"]
    (axes,) = d_inst_figure(marked, True, None, with_prior=True).axes
    drawn = {label: shape for shape, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    assert drawn["mostly prior"].get_xdata().tolist() == [result.d_inst.edges_us[1] / 2]
    assert drawn["prior, 95 % band"].get_paths()[0].vertices[:, 1].max() == max(result.prior.high)
