"""Each kind of experiment is told from what its files say, and read by the command that fits."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instrument.files.fitting import FitOptions, fit_file
from instrument.files.inspection import inspect_path
from instrument.files.series import profiles
from instrument.files.series.spin_echoes import read_spin_echoes
from instrument.files.series.trains import read_trains
from sequences.errors import InputError
from sequences.prospa.binary import encode_array
from sequences.prospa.par import format_par

ECHOES = np.arange(1, 41)
CPMG = {"experiment": "CPMG", "echoTime": 500, "nrEchoes": 40, "nrPnts": 4, "dwellTime": 1}
DECAY = np.exp(-0.5 * ECHOES / 6)  # T2 = 6 ms
WINDOW = np.array([1, 2, 2, 1]) * np.exp(2j)

DELAYS_MS = np.geomspace(2, 900, 9)
RECOVERY = 1 - 1.9 * np.exp(-DELAYS_MS / 150)
IR_CPMG = CPMG | {"experiment": "T1IRT2", "minTau": 2, "maxTau": 900, "tauSteps": 9}
IR_CPMG |= {"logspace": "yes"}
TRAINS = np.outer(RECOVERY, DECAY) * np.exp(1j)
IR_FID = {"experiment": "T1-IR-FID", "nrSteps": 9, "nrPnts": 64, "dwellTime": 100}
LOG_DELAYS = {"minDelay": 2, "maxDelay": 900, "delaySpacing": "log"}
FID = np.exp((2j * np.pi / 8 - 1 / 30) * np.arange(64))  # any eight points sum to about nothing
FIDS = np.outer(RECOVERY, FID)

TAU_MS = np.linspace(0.1, 1, 8)
# 300 kHz/mm is 2π·0.3 rad/(µm·ms), and D is 2 µm²/ms.
B_VALUES = 2 / 3 * (0.6 * np.pi) ** 2 * TAU_MS**3
SPIN_ECHOES = np.exp(-2 * B_VALUES)
SE = CPMG | {"experiment": "SE", "gradient": 300, "tauMin": 0.1, "tauMax": 1, "nrPntsTau": 8}


def text_of(*columns, header=""):
    rows = (",".join(f"{x:.6e}" for x in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]).strip()


def save(folder, parameters, files):
    files = files | ({"acqu.par": format_par(parameters)} if parameters else {})
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def save_steps(folder, parameters, name, contents):
    for number, content in enumerate(contents):
        save(folder / f"{number:04}", parameters, {name: content})
    return folder


def fitted(kind, path, **options):
    return fit_file(kind, path, FitOptions(**options)).as_json()


@pytest.mark.parametrize(
    "files",
    [
        {"data.2d": encode_array(np.outer(DECAY, WINDOW))},
        {"data.csv": text_of(1500.0 * ECHOES, DECAY)},
        {"data.csv": text_of(ECHOES - 1, DECAY)},
    ],
)
def test_dummy_echoes_lie_between_those_recorded(tmp_path, files):
    save(tmp_path, CPMG | {"dummyEchoes": 2}, files)
    assert fitted("t2", tmp_path)["t2_ms"] == pytest.approx(18, rel=1e-4)
    with pytest.raises(InputError, match=r"(?s)dummyEchoes.*fit t2"):
        read_trains(tmp_path)


def test_times_that_contradict_the_parameters_are_pointed_out(tmp_path):
    save(tmp_path, CPMG | {"dummyEchoes": 1}, {"data.csv": text_of(0.5 * ECHOES, DECAY)})
    assert "do not agree with echoTime" in fitted("t2", tmp_path, time_unit="ms")["notes"][0]


RECOVERIES = {
    "CPMG rows as text": (IR_CPMG, {"T1IRT2.dat": text_of(*TRAINS.view(float).T)}),
    "real CPMG rows": (IR_CPMG | {"nrPnts": 20}, {"T1IRT2.dat": text_of(*TRAINS.real.T)}),
    "CPMG windows": (IR_CPMG, {"data.3d": encode_array(TRAINS[..., None] * WINDOW)}),
    "FIDs off resonance": (IR_FID | LOG_DELAYS, {"data.2d": encode_array(FIDS)}),
    "magnitude FIDs": (IR_FID | LOG_DELAYS, {"data.2d": encode_array(abs(FIDS))}),
    "spectra": (
        IR_FID | LOG_DELAYS,
        {"data.2d": encode_array(np.fft.fftshift(np.fft.fft(FIDS), axes=1))},
    ),
    "aborted": (IR_FID | LOG_DELAYS, {"data.2d": encode_array(FIDS * (DELAYS_MS < 800)[:, None])}),
    "list in the parameters": (
        IR_FID | {"maxDelay": 900, "delayList": tuple(DELAYS_MS[::-1])},
        {"data.2d": encode_array(FIDS[::-1])},
    ),
    "list in a file, in s": (
        IR_FID | {"maxDelay": 900},
        {"data.2d": encode_array(FIDS), "delayList.txt": text_of(DELAYS_MS / 1000)},
    ),
    "values without an axis": (IR_FID | LOG_DELAYS, {"data.1d": encode_array(RECOVERY)}),
    "no experiment key": (
        {"nrSteps": 9, "nrPnts": 64} | LOG_DELAYS,
        {"data.2d": encode_array(FIDS)},
    ),
}


@pytest.mark.parametrize("layout", RECOVERIES)
def test_each_way_to_save_a_recovery(tmp_path, layout):
    found = fitted("t1", save(tmp_path, *RECOVERIES[layout]))
    assert (found["t1_ms"], found["depth"]) == pytest.approx((150, 1.9), rel=1e-3)
    assert not any("turned" in warning for warning in found["warnings"])


@pytest.mark.parametrize(
    ("name", "encode"),
    [
        ("data.1d", encode_array),
        ("data.1d", lambda train: encode_array(train, 0.5 * ECHOES)),
        ("data.2d", lambda train: encode_array(np.outer(train, WINDOW))),
    ],
)
def test_steps_in_folders_are_never_averaged(tmp_path, name, encode):
    save_steps(tmp_path, IR_CPMG, name, map(encode, TRAINS))
    assert fitted("t1", tmp_path)["t1_ms"] == pytest.approx(150, rel=1e-3)
    t2 = fitted("t2", tmp_path)
    assert t2["t2_ms"] == pytest.approx(6, rel=1e-4)
    assert t2["amplitude"] == pytest.approx(RECOVERY[-1] * (6 if "2d" in name else 1), rel=1e-4)
    assert "step 9 of 9" in t2["notes"][-1]
    assert (inspect_path(tmp_path)["steps"], inspect_path(tmp_path)["repetitions"]) == (9, 1)
    with pytest.raises(InputError, match="only one step"):
        fitted("t1", tmp_path / "0003")


@pytest.mark.parametrize("points_per_step", [0, 2])
def test_a_line_that_drifts_is_summed_whole_and_pointed_out(tmp_path, points_per_step):
    spectra = np.fft.fftshift(np.fft.fft(FIDS), axes=1)
    moved = [np.roll(row, points_per_step * step) for step, row in enumerate(spectra)]
    found = fitted("t1", save(tmp_path, IR_FID | LOG_DELAYS, {"data.2d": encode_array(moved)}))
    assert found["t1_ms"] == pytest.approx(150, rel=1e-3)
    assert ("drifted" in found["notes"][0]) == bool(points_per_step)


def test_missing_steps_are_not_given_other_delays(tmp_path):
    save_steps(tmp_path, IR_CPMG, "data.1d", map(encode_array, TRAINS[:7]))
    with pytest.raises(InputError, match=r"(?s)7 steps.*describes 9.*`times`"):
        fitted("t1", tmp_path)


def test_whole_recoveries_in_folders_are_averaged_with_one_sign(tmp_path):
    balanced = RECOVERY - RECOVERY.mean()
    series = [(balanced + offset) * np.exp(1j) for offset in (1e-3, -1e-3)]
    save_steps(tmp_path, IR_FID | LOG_DELAYS, "data.1d", map(encode_array, series))
    assert np.abs(fitted("t1", tmp_path)["measured"]) == pytest.approx(abs(balanced), abs=1e-5)


def test_folders_that_step_a_setting_are_no_repetitions(tmp_path):
    for number in (1, 2):
        save(tmp_path / str(number), CPMG | {"invDelay": number}, {"data.1d": encode_array(DECAY)})
    with pytest.raises(InputError, match="invDelay is 1"):
        fitted("t2", tmp_path)


def test_the_remedy_for_unknown_times_works(tieta, tmp_path):
    rows = np.outer(np.exp(-DELAYS_MS / 300), FID)
    save(tmp_path, IR_FID | {"experiment": "T2"}, {"data.2d": encode_array(rows)})
    assert "--times" in tieta("fit", "t2", tmp_path).err
    save(tmp_path, {}, {"mine.lst": text_of(DELAYS_MS)})
    for times in (",".join(map(str, DELAYS_MS)), tmp_path / "mine.lst"):
        found = tieta("fit", "t2", tmp_path, "--times", times, "--time-unit", "ms", "--json").json
        assert found["t2_ms"] == pytest.approx(300, rel=1e-4)
    assert "2 times for 9 steps" in tieta("fit", "t2", tmp_path, "--times", "1,2").err


@pytest.mark.parametrize(
    ("header", "per_ms_per_um2"),
    [
        ("b_ms_per_um2", 1),
        ("b (ms/µm²)", 1),
        ("b-value [s/mm^2]", 1e3),
        ("bval (s mm-2)", 1e3),
        ("b / s/cm2", 1e5),
        ("B (s/m²)", 1e9),
        ("b (10^9 s/m^2)", 1),
        ("b (1e6 s/m2)", 1e3),
    ],
)
def test_b_in_the_usual_units(tmp_path, header, per_ms_per_um2):
    text = text_of(0 * B_VALUES + 30, per_ms_per_um2 * B_VALUES, SPIN_ECHOES)
    found = fitted("diffusion", save(tmp_path, {}, {"b.csv": f"TE_ms,{header},signal\n{text}"}))
    assert found["d0_um2_per_ms"] == pytest.approx(2, rel=1e-4)
    assert found["b_ms_per_um2"] == pytest.approx(B_VALUES, rel=1e-5)


@pytest.mark.parametrize("header", ["", "b,signal", "b x 10^9 s/m2,signal", "b (10^-9 s/m2),y"])
def test_b_in_an_unknown_unit_asks_for_it(tieta, tmp_path, header):
    save(tmp_path, {}, {"b.csv": text_of(1000 * B_VALUES, SPIN_ECHOES, header=header)})
    assert "--b-unit" in tieta("fit", "diffusion", tmp_path).err
    found = tieta("fit", "diffusion", tmp_path, "--b-unit", "s/mm2", "--plot", tmp_path / "b.svg")
    assert "D0 = 2.000" in found.out


def test_gradient_pulses_settle_the_unit_of_b(tmp_path):
    pulses = {"experiment": "PGSTE", "gradMax": 100, "lDelta": 3, "bDelta": 41}
    b_s_per_m2 = (2.675e8 * np.linspace(0.01, 0.1, 8) * 3e-3) ** 2 * 0.04
    signal = np.exp(-b_s_per_m2 * 2e-9)
    save(tmp_path, pulses, {"decay.csv": text_of(b_s_per_m2, signal)})
    assert fitted("diffusion", tmp_path)["d0_um2_per_ms"] == pytest.approx(2, rel=1e-4)
    save(tmp_path, pulses, {"decay.csv": text_of(np.linspace(10, 100, 8), signal)})
    with pytest.raises(InputError, match=r"pulsed-gradient.*no τ"):
        fitted("diffusion", tmp_path)


def test_a_dt2_series_gets_its_b_from_the_gradient_pulses(tmp_path):
    pulses = {"gradMax": 160, "lDelta": 2.5, "gradRamp": 0.5, "bDelta": 41, "nrSteps": 9}
    b_s_per_m2 = (2.675e8 * np.linspace(0.001, 0.16, 9) * 3e-3) ** 2 * 0.04
    trains = np.outer(np.exp(-b_s_per_m2 * 2.3e-9), DECAY) * np.exp(1j)
    save(tmp_path, CPMG | pulses | {"experiment": "DT2"}, {"data.2d": encode_array(trains)})
    assert fitted("diffusion", tmp_path)["d0_um2_per_ms"] == pytest.approx(2.3, rel=1e-3)
    assert inspect_path(tmp_path)["read_with"] == "tieta fit diffusion"
    save(tmp_path, CPMG | pulses | {"experiment": "PGSTE"}, {})  # whose steps we do not know
    assert "read_with" not in inspect_path(tmp_path)


TAU_TABLE = text_of(TAU_MS, SPIN_ECHOES, header="tau_ms,amplitude")
SPIN_ECHO_LAYOUTS = {
    "axis in s": (SE, {"data.csv": text_of(TAU_MS / 1000, -SPIN_ECHOES)}),
    "a CPMG each": (
        SE | {"index": "lin"},
        {"data.2d": encode_array(np.outer(SPIN_ECHOES, DECAY * 1j))},
    ),
    "TE, falling": (
        SE,
        {"x.csv": text_of(2e3 * TAU_MS[::-1], SPIN_ECHOES[::-1], header="TE_us,y")},
    ),
    "title in T/m": ({}, {"x.csv": "# gradient: 7.046 T/m\n" + TAU_TABLE}),
    "title as a key": ({}, {"x.csv": "gradient_khz_per_mm,300\n" + TAU_TABLE}),
    "gradient column": (
        {},
        {"x.csv": text_of(TAU_MS, SPIN_ECHOES, [7.046] * 8, header="tau_ms,y,G (T/m)")},
    ),
    "b column": (
        {},
        {"x.csv": text_of(1e3 * B_VALUES, TAU_MS, SPIN_ECHOES, header="b (s/mm2),τ (ms),y")},
    ),
}


@pytest.mark.parametrize("layout", SPIN_ECHO_LAYOUTS)
def test_each_way_to_save_spin_echoes_with_their_gradient(tmp_path, layout):
    series = read_spin_echoes(save(tmp_path, *SPIN_ECHO_LAYOUTS[layout]))
    assert series.tau_us == pytest.approx(1000 * TAU_MS, rel=1e-5)
    assert series.gradient_t_per_m == pytest.approx(7.046, rel=1e-4)
    (amplitudes,) = series.amplitudes
    assert amplitudes / amplitudes[0] == pytest.approx(SPIN_ECHOES / SPIN_ECHOES[0], rel=1e-4)
    assert amplitudes[0] > 0
    assert fitted("diffusion", tmp_path)["d0_um2_per_ms"] == pytest.approx(2, rel=1e-3)


def test_spin_echoes_keep_their_repetitions_and_invent_no_gradient(tmp_path):
    table = text_of(TAU_MS, SPIN_ECHOES, 2 * SPIN_ECHOES, header="tau_ms,rep1,rep2")
    series = read_spin_echoes(save(tmp_path, {}, {"x.csv": table}))
    assert series.amplitudes == pytest.approx(np.outer([1, 2], SPIN_ECHOES), rel=1e-5)
    assert series.gradient_t_per_m is None


def test_a_recovery_whose_delay_is_called_tau(tmp_path):
    save(tmp_path, {}, {"x.csv": text_of(DELAYS_MS, RECOVERY, header="tau_ms,y")})
    assert fitted("t1", tmp_path)["t1_ms"] == pytest.approx(150, rel=1e-4)
    with pytest.raises(InputError, match="fit t1"):
        read_spin_echoes(tmp_path)


def test_a_gradient_in_a_doubtful_unit_is_not_used(tmp_path):
    save(tmp_path, SE | {"gradient": 7}, {"data.csv": TAU_TABLE})
    with pytest.raises(InputError, match=r"(?s)gradient = 7,.*`gradient_t_per_m`"):
        fitted("diffusion", tmp_path)
    found = fitted("diffusion", tmp_path, gradient_t_per_m=7.046)
    assert found["d0_um2_per_ms"] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    "names",
    [
        ("90Amplitude", "180Amplitude", "b1Freq"),
        ("90AmplitudeCh1", "180AmplitudeCh1", "b1FreqCh1"),
        ("amplitude90", "amplitude180", "b1Freq1H"),
    ],
)
def test_the_saved_settings_are_what_a_calibration_is_compared_with(tmp_path, names):
    files = {"data.1d": encode_array(DECAY)}
    saved = CPMG | dict(zip(names, (-7, 0, 13.24), strict=True)) | {"gradient": 300}
    ours = read_trains(save(tmp_path, saved | {"pulseLength": 12.5}, files)).conditions
    assert (ours.amplitude_90_db, ours.amplitude_180_db, ours.frequency_mhz) == (-7, 0, 13.24)
    assert (ours.pulse_length_us, ours.gradient_t_per_m) == pytest.approx((12.5, 7.046), rel=1e-4)
    other = read_trains(save(tmp_path, saved | {"pulseLength": 12.5, names[1]: -3}, files))
    (difference,) = ours.decisive_differences(other.conditions)
    assert "180° amplitude" in difference
    assert read_trains(save(tmp_path, CPMG, files)).conditions.amplitude_90_db is None


def test_analyze_refuses_a_folder_with_other_rf_than_its_calibration(tieta, tmp_path):
    saved = CPMG | {"echoTime": 400, "gradient": 300, "90Amplitude": -7, "180Amplitude": 0}
    b_values = ECHOES * 2 / 3 * (0.6 * np.pi) ** 2 * 0.2**3
    noise = np.random.default_rng(0).normal(0, 0.001, (40, 8)).view(complex)
    files = {"data.2d": encode_array(np.outer(np.exp(-2 * b_values), WINDOW) + noise)}
    liquid, calibration = save(tmp_path / "liquid", saved, files), tmp_path / "calibration.json"
    made = tieta("calibrate", liquid, "--d0", 2, "--out", calibration)
    assert made.code == 0, made.err
    found = tieta("analyze", liquid, "--calibration", calibration, "--json").json
    assert found["gradient_t_per_m"] == pytest.approx(7.046, rel=1e-4)
    other = save(tmp_path / "other", saved | {"90Amplitude": -9}, files)
    refused = tieta("analyze", other, "--calibration", calibration)
    assert refused.code == 2
    assert "90° amplitude" in refused.err


TIME_MS = 0.5 * ECHOES
NOISE = np.random.default_rng(0).normal(0, 0.002, (8, 40))
PROFILE = {
    f"data-{depth_um:05}um.dat": text_of(TIME_MS / 1e3, size * np.exp(-TIME_MS / t2_ms) + re, im)
    for depth_um, size, t2_ms, re, im in zip(
        (10000, 500, 1500, 0), (0, 1, 2, 0), (1, 4, 8, 1), NOISE[:4], NOISE[4:], strict=True
    )
}


def test_a_profile_that_runs_out_of_the_sample(tieta, tmp_path):
    save(tmp_path, CPMG, PROFILE)
    found = tieta("fit", "t2", tmp_path, "--json", "--plot", tmp_path / "profile.svg").json
    columns = {key: [one[key] for one in found["profile"]] for key in found["profile"][0]}
    assert columns["depth_um"] == [0, 500, 1500, 10000]
    assert columns["amplitude"] == pytest.approx([0, 1, 2, 0], abs=0.01)
    assert columns["t2_ms"] == [None, *(pytest.approx(t2, rel=0.01) for t2 in (4, 8)), None]
    assert "strongest at 1500 µm" in (tmp_path / "profile.svg").read_text("utf-8")
    assert "At 0, 10000 µm: No decay" in found["warnings"][0]
    assert fitted("t2", tmp_path / "data-00500um.dat")["t2_ms"] == pytest.approx(4, rel=0.01)


def test_a_profile_of_which_only_the_rows_were_copied(tmp_path):
    rows = np.exp(-TIME_MS / np.array([[3], [9]]))
    lift = 'depthListValues = ["2000","1000"]'
    save(tmp_path, CPMG, {"data2D.dat": text_of(*rows.T), "GUI.par": lift})
    found = [(one["depth_um"], round(one["t2_ms"], 3)) for one in fitted("t2", tmp_path)["profile"]]
    assert found == [(1000, 9), (2000, 3)]


def test_profiles_in_numbered_folders_are_not_averaged(tmp_path):
    save(tmp_path / "1", CPMG, PROFILE)
    assert len(fitted("t2", tmp_path)["profile"]) == 4
    save(tmp_path / "2", CPMG, PROFILE)
    with pytest.raises(InputError, match="2 depth profiles"):
        fitted("t2", tmp_path)


@pytest.mark.parametrize("limit", ["MAX_DEPTHS", "MAX_PROFILE_BYTES"])
def test_a_profile_past_its_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(profiles, limit, 3)
    with pytest.raises(InputError, match="limits for a profile"):
        fitted("t2", save(tmp_path, CPMG, PROFILE))


TURNED = DECAY * np.exp(0.7j)
BARE_TABLES = {
    "magnitude last": (TIME_MS, TURNED.real, TURNED.imag, DECAY),
    "magnitude and phase": (TIME_MS, TURNED.real, TURNED.imag, DECAY, np.angle(TURNED)),
    "index from 0": (ECHOES - 1, TIME_MS, DECAY),
    "a time is missing": (ECHOES - 1, np.where(ECHOES == 7, np.nan, TIME_MS), DECAY),
    "magnitude, and a gap": (np.where(ECHOES == 1, np.nan, TIME_MS), DECAY, 0 * DECAY, DECAY),
    "index from 1": (ECHOES, TIME_MS, DECAY),
    "index, two parts": (ECHOES, TIME_MS, TURNED.real, TURNED.imag),
    "index and magnitude": (ECHOES, TIME_MS, TURNED.real, TURNED.imag, DECAY),
    "times that look like an index": (ECHOES, (TURNED**2).real, (TURNED**2).imag, DECAY**2),
}


@pytest.mark.parametrize("layout", BARE_TABLES)
def test_tables_without_a_header(tmp_path, layout):
    save(tmp_path, {}, {"x.dat": text_of(*BARE_TABLES[layout])})
    assert fitted("t2", tmp_path, time_unit="ms")["t2_ms"] == pytest.approx(6, rel=1e-4)


def test_a_column_of_times_is_never_taken_for_the_signal(tmp_path):
    save(tmp_path, SE | {"index": "lin"}, {"x.csv": "tau_ms,y\n" + "0.1,\n0.2,\n" * 4})
    with pytest.raises(InputError, match="tau_ms, and no signal"):
        read_spin_echoes(tmp_path)


def test_a_signed_signal_beside_its_magnitude(tmp_path):
    save(tmp_path, {}, {"x.dat": text_of(DELAYS_MS, RECOVERY, abs(RECOVERY))})
    assert fitted("t1", tmp_path, time_unit="ms")["t1_ms"] == pytest.approx(150, rel=1e-4)


def test_an_index_that_may_be_a_time_is_not_guessed(tmp_path):
    save(tmp_path, {}, {"x.dat": text_of(range(5), [0, 0.5, 0.8, 0.9, 1], [3, 2, 1, 2, 1])})
    with pytest.raises(InputError, match="may be an index"):
        fitted("t1", tmp_path, time_unit="ms")


# What each is called, its files, and the commands that accept it.
KINDS = {
    "a CPMG decay": (CPMG, {"data.1d": encode_array(DECAY)}, "t2 analyze"),
    "a depth profile": (CPMG, PROFILE, "t2"),
    "an inversion recovery": (*RECOVERIES["FIDs off resonance"], "t1"),
    "a recovery series": (
        {},
        {"x.csv": text_of(DELAYS_MS, RECOVERY, header="recovery_ms,y")},
        "t1",
    ),
    "a spin-echo series": ({}, {"x.csv": TAU_TABLE}, "diffusion"),
    "against b": (
        {},
        {"x.csv": text_of(B_VALUES, SPIN_ECHOES, header="b_s_per_mm2,y")},
        "diffusion",
    ),
    "a stimulated-echo series": (SE | {"experiment": "SSE"}, {"data.csv": TAU_TABLE}, ""),
    "an FID": (IR_FID | {"experiment": "1Pulse"}, {"data.1d": encode_array(FID, range(64))}, ""),
}


@pytest.mark.parametrize("words", KINDS)
def test_another_kind_is_refused_by_name(tieta, tmp_path, words):
    parameters, files, accepted = KINDS[words]
    description = inspect_path(save(tmp_path, parameters, files))
    assert words in description["holds"]
    assert (read_spin_echoes(tmp_path) is not None) == (words == "a spin-echo series")
    flags = set(re.findall(r"--[a-z0-9-]+", tieta("fit", "--help").out))
    for command in ("t2", "t1", "diffusion", "analyze"):
        read = (
            read_trains if command == "analyze" else lambda path, kind=command: fitted(kind, path)
        )
        if command in accepted.split():
            read(tmp_path)
            continue
        with pytest.raises(InputError, match=words) as refused:
            read(tmp_path)
        assert (
            description.get("read_with", "tieta inspect").partition(",")[0] in refused.value.remedy
        )
        assert command == "analyze" or flags.issuperset(
            re.findall(r"--[a-z0-9-]+", str(refused.value))
        )


def test_a_dead_first_echo_does_not_make_a_slow_decay_a_recovery(tmp_path):
    signal = np.exp(-TIME_MS / 60) * (ECHOES > 1)
    save(tmp_path, {}, {"x.csv": text_of(TIME_MS, signal, header="time_ms,y")})
    assert fitted("t2", tmp_path, skip=1)["t2_ms"] == pytest.approx(60, rel=1e-4)
    save(tmp_path, {}, {"x.csv": text_of(DELAYS_MS, abs(RECOVERY), header="time_ms,y")})
    with pytest.raises(InputError, match="fit t1"):
        fitted("t2", tmp_path)


@pytest.mark.parametrize(("rad_per_ms", "words"), [(0.05, "phase turns"), (0.004, "phase drifts")])
def test_a_changing_phase_gets_a_warning(tmp_path, rad_per_ms, words):
    fid = np.exp((1j * rad_per_ms - 0.01) * np.arange(200))
    save(tmp_path, {}, {"x.csv": text_of(range(200), fid.real, fid.imag, header="t_ms,re,im")})
    assert words in fitted("t2", tmp_path)["warnings"][0]


def test_a_real_profile(shared_data):
    found = fitted("t2", shared_data / "mouse-profile")["profile"][::-1]
    assert [one["depth_um"] for one in found] == [8500, 7500, 6500, 5500, 4500, 3500]
    t2_ms = [17.5, 17.8, 18.0, 18.1, 17.8, 17.8]
    assert [one["t2_ms"] for one in found] == pytest.approx(t2_ms, rel=0.02)
    amplitudes = [1.941, 2.011, 1.870, 1.872, 1.893, 1.766]
    assert [one["amplitude"] for one in found] == pytest.approx(amplitudes, rel=0.02)


def test_a_real_recovery_with_a_cpmg_for_each_delay(shared_data):
    described = inspect_path(shared_data / "spinsolve-ircpmg")
    assert (described["shape"], described["complex"]) == ([16, 1024], True)
    assert fitted("t1", shared_data / "spinsolve-ircpmg")["t1_ms"] == pytest.approx(115, rel=0.02)


def test_a_real_decay_against_b(shared_data):
    found = fitted("diffusion", shared_data / "pfg-water", b_unit="ms/um2")
    assert found["d0_um2_per_ms"] == pytest.approx(2.92, rel=0.02)


NUMBERS = st.sampled_from([0, -1, 1, 2, 4, 9, 40, 0.5, 1e300, 1e-300, "factory", (1.0, 2.0)])
KEYS = sorted({*IR_CPMG, *IR_FID, *LOG_DELAYS, *SE, "dummyEchoes", "delayList", "ted", "gradMax"})
NAMES = ["CPMG", "T1IR", "T2", "SE", "SSE", "PGSTE", "1Pulse", "Other"]
SOUND = [*RECOVERIES.values(), *SPIN_ECHO_LAYOUTS.values(), *(kind[:2] for kind in KINDS.values())]


def read_in_every_way(folder, **options):
    for read in (inspect_path, read_trains, read_spin_echoes):
        with suppress(InputError):
            read(folder)
    for kind in ("t2", "t1", "diffusion"):
        with suppress(InputError):
            assert fit_file(kind, folder, FitOptions(**options)).summary()


@settings(max_examples=60)
@given(
    st.sampled_from(SOUND),
    st.dictionaries(st.sampled_from(KEYS), NUMBERS, max_size=3),
    st.dictionaries(st.just("experiment"), st.sampled_from(NAMES)),
)
def test_any_parameters_raise_only_our_error(tmp_path_factory, sound, numbers, name):
    parameters, files = sound
    read_in_every_way(save(tmp_path_factory.mktemp("par"), parameters | numbers | name, files))


@settings(max_examples=60)
@given(
    st.sampled_from(["", "tau_ms,y", "b (s/mm2),y", "TI_s,re,im", "tau_us,b_s_per_m2,G (T/m),y"]),
    st.lists(
        st.lists(st.sampled_from([0, 1, 2, 3, -1, 0.5, 1e300, np.nan]), min_size=5, max_size=5),
        min_size=1,
        max_size=7,
    ),
    st.integers(1, 5),
    st.sampled_from([{}, CPMG, SE, IR_CPMG]),
    st.sampled_from([["x.csv"], ["data-1um.dat", "data-2um.dat"]]),
)
def test_any_numbers_raise_only_our_error(tmp_path_factory, header, rows, width, parameters, names):
    columns = np.array(rows).T[: header.count(",") + 1 if header else width]
    files = dict.fromkeys(names, text_of(*columns, header=header))
    read_in_every_way(save(tmp_path_factory.mktemp("numbers"), parameters, files), time_unit="ms")
