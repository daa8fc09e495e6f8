"""Each command that needs no run is a function too."""

import warnings

import numpy as np
import pytest

import instrument
from instrument.plots.style import new_figure, render


def test_a_table_is_inspected_and_fitted(tmp_path):
    time_ms, table = np.linspace(1, 200, 40), tmp_path / "t2.csv"
    columns = np.column_stack([time_ms, np.exp(-time_ms / 50)])
    np.savetxt(table, columns, delimiter=",", header="time_ms,signal", comments="")
    assert "notes" in instrument.inspect(str(table))
    found = instrument.fit("t2", str(table), skip=1, quiet=True)
    assert found.as_json()["t2_ms"] == pytest.approx(50, rel=1e-3)
    assert found.plot().axes
    for mistake in ({"skp": 1}, {"time_unit": "weeks"}):
        with pytest.raises(instrument.InputError):
            instrument.fit("t2", table, **mistake)


def test_skip_leaves_out_the_first_spin_echoes(tmp_path, tieta):
    tau_ms, table = np.linspace(0.05, 0.5, 16), tmp_path / "echoes.csv"
    signal = np.exp(-2.0 * (2 / 3) * (0.267522 * 15.3) ** 2 * tau_ms**3)
    signal += np.random.default_rng(0).normal(0, 0.002, 16)
    signal[0] = 0.5
    np.savetxt(table, np.c_[tau_ms, signal], delimiter=",", header="tau_ms,signal", comments="")
    outcome = tieta("analyze", table, "--skip", 1, "--json").json
    assert (outcome["skip"], outcome["results"][0]["decay"]["echo"][0]) == (1, 2)
    assert outcome["results"][0]["d_inst"]["value"][1] == pytest.approx(2.0, rel=0.05)


def test_a_design_is_checked_and_simulated(tmp_path):
    designed = instrument.design(tmp_path / "six.toml", echoes=6, by="rules")
    assert (
        instrument.check(tmp_path / "six.toml").protocol.heights_us == designed.protocol.heights_us
    )
    simulated = instrument.simulate(designed.protocol, 2.0, flip_deg=180)
    assert simulated.amplitude == pytest.approx(np.exp(-2.0 * simulated.b_ms_per_um2))


def test_the_doctor_examines_this_pc(tmp_path):
    report = instrument.doctor(out=tmp_path / "doctor.txt")
    assert report.passed
    assert "[skipped] Kea and Opsens" in (tmp_path / "doctor.txt").read_text("utf-8")


def test_a_chinese_name_draws_without_warnings():
    figure = new_figure()
    figure.subplots().set_title("酵母")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert render(figure).startswith(b"\x89PNG")


def test_a_remedy_names_keywords_in_python_and_flags_on_the_command_line(tmp_path, tieta):
    with pytest.raises(instrument.InputError) as refused:
        instrument.design(echoes=6, from_us=100, to_us=60)
    assert refused.value.remedy == "Raise `to_us`."
    flags = ["--echoes", 6, "--from-us", 100, "--to-us", 60, "--out", tmp_path / "six.toml"]
    assert "Raise --to-us." in tieta("design", *flags).err

    table = tmp_path / "$bare.csv"
    table.write_text("".join(f"{time},{np.exp(-time / 50)}\n" for time in range(1, 200, 5)))
    with pytest.raises(instrument.InputError, match=r"\$bare\.csv(.|\n)*`time_unit`") as refused:
        instrument.fit("t2", table)
    assert "--" not in refused.value.remedy
    said = tieta("fit", "t2", table).err
    assert ("$bare.csv" in said, "--time-unit us" in said) == (True, True)
