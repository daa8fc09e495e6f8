"""What a stock NMR-MOUSE leaves behind: its experiments' folders, and its probe-head file."""

import numpy as np
import pytest

from instrument.api.commissioning import setup_from_probe_head
from instrument.files.fitting import FitOptions, fit_file
from instrument.files.inspection import inspect_path
from instrument.files.series.spin_echoes import read_spin_echoes
from instrument.files.series.trains import read_trains
from sequences.bench_setup import load_setup
from sequences.errors import InputError
from sequences.prospa.binary import encode_array
from sequences.prospa.par import format_par

COMMON = {"echoTime": 100, "nrEchoes": 32, "nrPnts": 16, "dwellTime": 0.5, "repTime": 500}
READOUT_MS = 0.1 * np.arange(32)
GAMMA_G = 2 * np.pi * 0.31  # 310 kHz/mm, in rad/(µm·ms)
SPIN_TAU_MS = np.cbrt(np.linspace(0.05**3, 0.6**3, 8))
STIMULATED_TAU_MS = np.linspace(0.012, 0.13, 8)


def save(folder, parameters, amplitudes, **tables):
    folder.mkdir(exist_ok=True)
    (folder / "acqu.par").write_text(format_par(COMMON | parameters), newline="")
    (folder / "data.1d").write_bytes(encode_array(amplitudes))
    for name, values in tables.items():
        np.savetxt(folder / f"{name}.dat", values, "%.6g", "\t")
    return folder


def diffusion_folder(folder, experiment):
    tau_ms, more = SPIN_TAU_MS, {}
    b_values = 2 / 3 * GAMMA_G**2 * tau_ms**3
    if experiment != "SEdec":
        tau_ms, more = STIMULATED_TAU_MS, {"DELTA": 10}
        b_values = (GAMMA_G * tau_ms) ** 2 * (10 + 2 / 3 * tau_ms)
    rows = np.outer(np.exp(-2 * b_values), np.exp(-READOUT_MS / 200))
    rows += np.random.default_rng(0).normal(0, 0.0005, rows.shape)
    steps = {"tauMin": tau_ms[0], "tauMax": tau_ms[-1], "nrPntsTau": 8, "index": "exp"}
    return save(
        folder,
        {"experiment": experiment, "gradient": 310} | steps | more,
        rows.mean(axis=1),
        data=np.column_stack([tau_ms, b_values, rows.mean(axis=1)]),
        data2D=rows,
        DiffAxis=b_values,
        T2Axis=1000 * READOUT_MS,
    )


def fitted(kind, path, **options):
    return fit_file(kind, path, FitOptions(**options)).as_json()


@pytest.mark.parametrize("experiment", ["SEdec", "SSE", "SSEdec", "SGSTE-ILT", "Mine"])
def test_every_file_of_a_diffusion_folder_gives_d0(tmp_path, experiment):
    diffusion_folder(tmp_path, experiment)
    for name in ("", "acqu.par", "data.1d", "data.dat", "data2D.dat"):
        assert fitted("diffusion", tmp_path / name)["d0_um2_per_ms"] == pytest.approx(2, rel=0.002)
    corrected = fitted("diffusion", tmp_path, gradient_t_per_m=2 * 7.281)
    assert corrected["d0_um2_per_ms"] == pytest.approx(0.5, rel=0.002)
    (tmp_path / "acqu.par").unlink()
    alone = fitted("diffusion", tmp_path / "data.dat")
    assert alone["d0_um2_per_ms"] == pytest.approx(2, rel=0.002)
    assert "units-assumed" in [notice["code"] for notice in alone["notices"]]


def test_times_that_are_given_still_serve(tmp_path):
    found = fitted("diffusion", diffusion_folder(tmp_path, "SEdec"), times=tuple(SPIN_TAU_MS))
    assert found["d0_um2_per_ms"] == pytest.approx(2, rel=0.002)


def test_a_stopped_series_ends_in_zeros(tmp_path):
    table = np.loadtxt(diffusion_folder(tmp_path, "SEdec") / "data.dat")
    table[-1], table[-2, 2] = 0, 0
    np.savetxt(tmp_path / "data.dat", table, "%.6g", "\t")
    assert fitted("diffusion", tmp_path)["d0_um2_per_ms"] == pytest.approx(2, rel=0.005)


def test_spin_echoes_are_analysed(tieta, tmp_path):
    series = read_spin_echoes(diffusion_folder(tmp_path, "SEdec"))
    assert series.tau_us == pytest.approx(1000 * SPIN_TAU_MS, rel=1e-5)
    found = tieta("analyze", tmp_path, "--json").json
    assert found["gradient_t_per_m"] == pytest.approx(7.281, rel=1e-3)
    assert np.median(found["results"][0]["d_inst"]["value"]) == pytest.approx(2, rel=0.02)


def test_readouts_give_the_t2_that_would_pass_for_diffusion(tieta, tmp_path):
    """With D = 0.5 and T2 = 8 ms, relaxation is a third of the decay at the longest τ."""
    b_values, times_ms = 2 / 3 * GAMMA_G**2 * SPIN_TAU_MS**3, 0.1 * np.arange(1, 129)
    rows = np.exp(-0.5 * b_values[:, None] - (2 * SPIN_TAU_MS[:, None] + times_ms) / 8)
    rows += np.random.default_rng(0).normal(0, 0.001, rows.shape)
    table = np.column_stack([SPIN_TAU_MS, b_values, rows.mean(axis=1)])
    steps = {"experiment": "SEdec", "gradient": 310, "tauMax": 0.6, "nrPntsTau": 8, "nrEchoes": 128}
    save(tmp_path, steps, rows.mean(axis=1), data=table, data2D=rows)
    curve = tieta("analyze", tmp_path, "--json").json["results"][0]["d_inst"]
    said = {notice.code for notice in read_spin_echoes(tmp_path).notes}
    assert {"readouts-used", "height-matches-readout"} <= said  # τ = 50 µs, echoes 100 µs apart
    assert np.median(curve["value"]) == pytest.approx(0.5, rel=0.05)
    assert read_spin_echoes(tmp_path / "data.dat").readouts is None

    for unfit in (rows[::-1], rows[:5]):
        np.savetxt(tmp_path / "data2D.dat", unfit, "%.6g", "\t")
        series = read_spin_echoes(tmp_path)
        assert (series.readouts, series.notes[-1].code) == (None, "readouts-unused")


def spin_echo_folder(folder, t2_in_echo_ms, noise_sd, seed, trapped=0.0):
    """Water with T2 = 20 ms in its readouts, and steps that scatter beside its noise."""
    b_values, random = 2 / 3 * GAMMA_G**2 * SPIN_TAU_MS**3, np.random.default_rng(seed)
    echoes = (trapped + (1 - trapped) * np.exp(-2 * b_values)) * random.normal(1, noise_sd / 2, 8)
    rows = np.outer(echoes * np.exp(-2 * SPIN_TAU_MS / t2_in_echo_ms), np.exp(-READOUT_MS / 20))
    rows += random.normal(0, noise_sd, rows.shape)
    table = np.column_stack([SPIN_TAU_MS, b_values, rows.mean(axis=1)])
    steps = {"experiment": "SEdec", "gradient": 310, "tauMax": 0.6, "nrPntsTau": 8}
    return save(folder, steps, rows.mean(axis=1), data=table, data2D=rows)


def test_readouts_whose_t2_the_spin_echoes_rule_out_are_left_out(tieta, tmp_path):
    result = tieta("analyze", spin_echo_folder(tmp_path, np.inf, 0.0005, 0), "--json").json
    assert result["results"][0]["d_inst"]["value"] == pytest.approx([2] * 8, rel=0.02)
    assert "readouts-unused" in [notice["code"] for notice in result["results"][0]["notices"]]


@pytest.mark.parametrize("trapped", [0, 0.3])
@pytest.mark.parametrize("noise_sd", [0.0005, 0.005, 0.03])
def test_true_readouts_are_kept(tmp_path, noise_sd, trapped):
    for seed in range(15):
        assert read_spin_echoes(spin_echo_folder(tmp_path, 20, noise_sd, seed, trapped)).readouts


@pytest.mark.parametrize(("experiment", "name"), [("SGSTE-ILT", ""), ("SSE", "data.dat")])
def test_stimulated_echoes_are_refused_by_name(tieta, tmp_path, experiment, name):
    diffusion_folder(tmp_path, experiment)
    if name:
        (tmp_path / "acqu.par").unlink()
    refused = tieta("analyze", tmp_path / name)
    assert (refused.code, "stimulated-echo" in refused.err) == (2, True)


@pytest.mark.parametrize("longest_ms", [240, 999])
def test_a_recovery_takes_its_delays_from_the_table_beside_it(tmp_path, longest_ms):
    delays_s = -0.1 * np.log(1 - np.linspace(0.05, 0.909, 10))
    rows = np.outer(1 - np.exp(-delays_s / 0.1), np.exp(-READOUT_MS / 2))
    steps = {"experiment": "T1T2ILT", "index": "exp", "nrPntsT1": 10, "t1Est": 100}
    table = np.column_stack([delays_s, rows[:, 0]])
    save(tmp_path, steps | {"tMax": longest_ms}, rows[:, 0], data=table, data2D=rows)
    assert fitted("t1", tmp_path)["t1_ms"] == pytest.approx(100, rel=1e-3)
    assert fitted("t2", tmp_path)["t2_ms"] == pytest.approx(2, rel=1e-3)


def test_a_profile_without_parameters(tmp_path):
    time_ms, depths_um = 0.4 * np.arange(1, 65), [900, 600, 300, 0]
    decays = np.exp(-time_ms[:, None] / [1, 20, 10, 1]) * [0, 1, 2, 0]
    decays += np.random.default_rng(0).normal(0, 0.002, decays.shape)
    np.savetxt(tmp_path / "Cord-decays.dat", np.column_stack([time_ms, decays]), "%.6g", "\t")
    np.savetxt(tmp_path / "Cord.dat", np.column_stack([depths_um, decays[:2].T]), "%.6g", "\t")
    (tmp_path / "Cordexptime.dat").write_text("120\n")
    expected = [
        (0, None),
        (300, pytest.approx(10, 0.01)),
        (600, pytest.approx(20, 0.01)),
        (900, None),
    ]
    for name in ("", "Cord.dat", "Cord-decays.dat"):
        found = fitted("t2", tmp_path / name)["profile"]
        assert [(one["depth_um"], one["t2_ms"]) for one in found] == expected
        assert inspect_path(tmp_path / name)["depths_um"] == sorted(depths_um)
    assert "units-assumed" not in str(fitted("t2", tmp_path)["notices"])
    (tmp_path / "Cord.dat").write_text("4.750\t0.1\n4.500\t0.9\n4.250\t1.8\n4.000\t0.1\n")
    assert "multiply them by 1000" in fitted("t2", tmp_path)["warnings"][-1]
    (tmp_path / "Cord.dat").write_text("900\t0.1\n600\t0.9\n")
    with pytest.raises(InputError, match=r"4 decays.*2 depths"):
        fitted("t2", tmp_path)


def test_summed_echoes_are_no_decay(tmp_path):
    save(tmp_path, {"experiment": "CPMGAdd"}, np.hanning(16) + 0j)
    assert "one echo's shape" in inspect_path(tmp_path)["holds"]
    for read in (read_trains, lambda path: fitted("t2", path)):
        with pytest.raises(InputError, match="one echo's shape"):
            read(tmp_path)


HEAD = {"b1Freq": 13.234567, "gradient": 320, "pulseLength": 5, "90Amplitude": -7}
HEAD |= {"180Amplitude": 0, "echoShift": 1.2, "rxPhase": 293, "echoTime0": 44, "maxDepth": 5500}


def head_file(folder, **changes):
    values = {name: value for name, value in (HEAD | changes).items() if value is not None}
    (folder / "selectedProbeHead.par").write_text(format_par(values), newline="")
    return folder / "selectedProbeHead.par"


def test_a_setup_is_begun_from_the_probe_head(tmp_path):
    folder = tmp_path / 'new "jobs" # of mine'
    begun = setup_from_probe_head(head_file(tmp_path), tmp_path / "bench.toml", job_folder=folder)
    setup = load_setup(tmp_path / "bench.toml")
    assert setup == begun.setup
    rf, receiver = setup.rf, setup.receiver
    assert (rf.frequency_mhz, rf.pulse_length_us, rf.max_duty_cycle) == (13.234567, 5, 0.0016)
    assert (rf.amplitude_90_db, rf.amplitude_180_db, rf.max_amplitude_db) == (-7, 0, 0)
    assert (receiver.phase_deg, receiver.echo_shift_us, setup.kea.job_folder) == (
        293,
        1.2,
        str(folder),
    )
    assert setup.magnet.gradient_t_per_m == pytest.approx(320 / 42.577, rel=1e-4)
    # With a window of 8 µs, the stock echo time is 47 µs: half a pulse, the gap, half a window.
    assert rf.dead_time_us == 47 / 2 - 5 / 2 - 8 / 2
    with pytest.raises(InputError, match="already exists"):
        setup_from_probe_head(head_file(tmp_path), tmp_path / "bench.toml")


def test_a_dead_time_is_never_invented(tmp_path):
    begun = setup_from_probe_head(head_file(tmp_path, echoTime0=None, rxPhase="factory"))
    assert (begun.setup.rf.dead_time_us, begun.notices[0].code) == (0, "dead-time-unknown")
    assert begun.setup.kea.job_folder == "C:\\TietaJobs"


@pytest.mark.parametrize(
    ("name", "value"),
    [("b1Freq", None), ("b1Freq", 13.23e6), ("gradient", 7.5), ("pulseLength", "factory"),
     ("180Amplitude", 3)],
)  # fmt: skip
def test_a_faulty_probe_head_is_refused_and_nothing_is_written(tmp_path, name, value):
    with pytest.raises(InputError, match=f"{name}|above 0 dB"):
        setup_from_probe_head(head_file(tmp_path, **{name: value}), tmp_path / "bench.toml")
    assert not (tmp_path / "bench.toml").exists()
