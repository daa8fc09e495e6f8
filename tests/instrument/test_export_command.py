import numpy as np
import pytest


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp", "expert-fx3"])
def test_an_export_is_whole_and_well_formed(tieta, tmp_path, target):
    out = tmp_path / "export"
    written = tieta("export", "paper", "--target", target, "--out", out, "--json").json
    assert sorted(written["files"]) == sorted(str(p) for p in out.rglob("*") if p.is_file())
    assert (out / "timing.png").read_bytes().startswith(b"\x89PNG")
    assert len((out / "pulse_table.csv").read_text().splitlines()) == 1 + 21 + 20
    assert "never on a real Kea" in (out / "INSTALL.txt").read_text()
    assert tieta("macro", "check", *out.rglob("*.mac")).code == 0


def test_the_timeline_command_gives_the_papers_times(tieta, tmp_path):
    assert tieta("export", "paper", "--out", tmp_path).code == 0
    (program,), (defaults,) = tmp_path.rglob("*_pp.mac"), tmp_path.rglob("*Default.par")
    timeline = tieta("macro", "timeline", program, "--par", defaults, "--json").json
    np.testing.assert_allclose(timeline["pulse_centres_us"][:4], [0, 49, 161, 301], atol=0.011)
    np.testing.assert_allclose(timeline["window_centres_us"][:3], [98, 224, 378], atol=1e-6)


def test_nothing_is_overwritten(tieta, tmp_path):
    (tmp_path / "INSTALL.txt").write_text("mine")
    outcome = tieta("export", "paper", "--out", tmp_path)
    assert (outcome.code, (tmp_path / "INSTALL.txt").read_text()) == (2, "mine")


def test_a_refused_export_leaves_no_folder(tieta, tmp_path):
    outcome = tieta("export", "paper", "--out", tmp_path / "out", "--sample-name", "5 $ each")
    assert outcome.code == 2
    assert "'$'" in outcome.err
    assert not (tmp_path / "out").exists()
