"""Prospa folders, real and made here, through the readers, `inspect` and `fit`."""

import numpy as np
import pytest

from instrument.files.series.decays import read_decay
from instrument.files.series.trains import read_trains
from sequences.errors import InputError
from sequences.prospa.binary import encode_array
from sequences.prospa.par import format_par
from sequences.protocol import load_protocol

SETTINGS = {"nrPnts": 4, "dwellTime": 1, "pulseLength": 3, "nrScans": 8, "repTime": 500}
CPMG = SETTINGS | {"experiment": "CPMG", "echoTime": 200, "nrEchoes": 30}
TIME_MS = 0.2 * np.arange(1, 31)
DECAY = np.exp(-TIME_MS / 2.5)
WINDOWS = np.outer(DECAY, [1, 2, 2, 1]) * np.exp(1j)


def text_of(*columns):
    return "\n".join(",".join(f"{x:.6e}" for x in row) for row in zip(*columns, strict=True))


def save(folder, parameters, files=None):
    folder.mkdir(parents=True, exist_ok=True)
    par = parameters if isinstance(parameters, str) else format_par(parameters)
    files = {"data.2d": encode_array(WINDOWS)} if files is None else files
    for name, content in ({"acqu.par": par} | files).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.mark.parametrize(
    ("name", "shape", "total"),
    [
        ("mouse-cpmg/data.csv", [2000], [1125.264, 0]),
        ("kea-fid/data.1d", [1024], [-7.940608, -10.039914]),
        ("kea-fid/data.2d", [4, 1024], [21.409118, -66.442819]),
        ("kea-fid/data.csv", [4, 1024], [21.409118, -66.442819]),
        ("kea-t1ir/data.1d", [15], [34.451115, 0]),
        ("kea-t1ir/data.2d", [15, 4096], [146885.976, -15038.669]),
        ("mouse-cpmgfast", [700], [144.3189]),
    ],
)
def test_real_arrays(tieta, shared_data, name, shape, total):
    found = tieta("inspect", shared_data / name, "--json").json
    assert found["shape"] == shape
    assert found["sum"][: len(total)] == pytest.approx(total, rel=1e-5)


def test_real_axis_and_parameters(tieta, shared_data):
    axis = tieta("inspect", shared_data / "kea-t1ir/data.1d", "--json").json["time_range_ms"]
    assert axis == pytest.approx([0.9883, 14999.99], rel=1e-4)
    found = tieta("inspect", shared_data / "par-cp1252/T1SEdecDefault.par", "--json").json
    assert found["parameters"]["dataDirectory"] == "C:\\grün\\new"


@pytest.mark.parametrize(
    ("kind", "name", "skip", "key", "published"),
    [
        ("t2", "mouse-cpmg", 0, "t2_ms", 33.8),
        ("t2", "mouse-cpmg/data.csv", 2, "t2_ms", 34.0),
        ("t2", "mouse-cpmgfast/sample_T2.par", 0, "t2_ms", 56.7),
        ("t1", "mouse-t1sat", 0, "t1_ms", 214),
        ("diffusion", "mouse-spin-echo/acsf-25C.csv", 1, "d0_um2_per_ms", 2.169),
    ],
)
def test_real_fits(tieta, shared_data, kind, name, skip, key, published):
    found = tieta("fit", kind, shared_data / name, "--skip", skip, "--json").json
    assert found[key] == pytest.approx(published, rel=0.02)


LAYOUTS = {
    "csv in µs": {"data.csv": text_of(TIME_MS * 1e3, DECAY)},
    "csv in ms, negative": {"DATA.CSV": text_of(TIME_MS, -DECAY)},
    "dat in s, complex": {"x.dat": text_of(TIME_MS / 1e3, 0 * DECAY, DECAY).replace(",", "\t")},
    "1d": {"data.1d": encode_array(DECAY, TIME_MS)},
    "1d without x": {"data.1d": encode_array(DECAY)},
    "2d": {"data.2d": encode_array(WINDOWS)},
    "2d magnitudes": {"data.2d": encode_array(abs(WINDOWS))},
    "2d csv": {"data2.csv": text_of(*WINDOWS.view(float).T)},
    "integrated": {"data2D.dat": text_of(*zip(DECAY, DECAY, strict=True)), "T2Axis.dat": "0.2"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_way_to_save_a_cpmg(tieta, tmp_path, layout):
    save(tmp_path, CPMG, LAYOUTS[layout])
    assert tieta("fit", "t2", tmp_path, "--json").json["t2_ms"] == pytest.approx(2.5, rel=1e-4)
    trains = read_trains(tmp_path)
    assert trains.protocol.heights_us == (100,) * 30
    assert trains.echoes is not None or trains.amplitudes.min() > 0


@pytest.mark.parametrize("parameters", [CPMG | {"echoTime": "factory"}, CPMG | {"echoTime": 70}])
def test_an_unsettled_time_unit_asks_for_the_flag(tieta, tmp_path, parameters):
    save(tmp_path, parameters, LAYOUTS["csv in µs"])
    refused = tieta("fit", "t2", tmp_path)
    assert refused.code == 2
    assert "--time-unit" in refused.err
    assert "T2 = 2.500" in tieta("fit", "t2", tmp_path, "--time-unit", "us").out


def test_a_key_with_two_values_is_reported_and_stops_only_what_needs_it(tieta, tmp_path):
    save(tmp_path, format_par(CPMG) + 'autoPhase = "yes"\nautoPhase = "no"')
    assert "autoPhase" in tieta("fit", "t2", tmp_path, "--json").json["notes"][0]
    found = tieta("inspect", tmp_path / "acqu.par", "--json").json
    assert found["conflicts"] == {"autoPhase": ["yes", "no"]}
    assert "autoPhase" not in found["parameters"]
    save(tmp_path, format_par(CPMG) + "echoTime = 100")
    with pytest.raises(InputError, match="echoTime more than one value"):
        read_decay(tmp_path)


def test_text_in_an_unknown_code_page_does_not_cost_the_data(tmp_path):
    save(tmp_path, CPMG)
    (tmp_path / "acqu.par").write_bytes(format_par(CPMG | {"expName": "酵母、"}).encode("cp932"))
    assert "expName" in read_trains(tmp_path).notes[0]


def test_numbered_folders_are_repetitions_in_numeric_order(tieta, tmp_path):
    for number in (10, 2, 1):
        files = {"data.2d": encode_array(number * WINDOWS * 1j**number)}
        save(tmp_path / str(number), CPMG | {"expNr": number}, files)
    save(tmp_path / "11", CPMG, {})
    trains = read_trains(tmp_path)
    assert abs(trains.echoes[:, 0, 0]) / DECAY[0] == pytest.approx([1, 2, 10])
    assert "left out: 11" in trains.notes[-1]
    assert read_decay(tmp_path).signal == pytest.approx(6 * DECAY * 13 / 3, rel=1e-5)
    assert tieta("inspect", tmp_path, "--json").json["repetitions"] == 3
    save(tmp_path / "3", CPMG | {"nrScans": 16})
    with pytest.raises(InputError, match=r"nrScans is 8.* 16"):
        read_trains(tmp_path)


def test_the_planes_of_a_3d_array_are_repetitions(tmp_path):
    save(tmp_path, CPMG, {"data.3d": encode_array([WINDOWS, 2 * WINDOWS])})
    trains = read_trains(tmp_path)
    assert trains.echoes == pytest.approx(np.array([WINDOWS, 2 * WINDOWS]))
    assert "plane" in trains.notes[-1]


def test_a_run_of_the_authors_macro(tieta, tmp_path):
    """Their defaults call it a CPMG, and its data.1d has the time axis of one."""
    files = {"data.2d": encode_array(WINDOWS), "data.1d": encode_array(DECAY, TIME_MS)}
    save(tmp_path, CPMG | {"ted": 10}, files)
    trains = read_trains(tmp_path)
    table = [0, 1, 2, 4, 3, 7, 5, 6, 9, 11, 10, 14, 12, 8, 13, 20, 15, 18, 16, 17, 22, 25, 19]
    assert trains.protocol.heights_us[:23] == tuple(100 + 10 * k for k in table)
    assert (trains.protocol.pulses.length_us, trains.protocol.acquisition.window_us) == (3, 4)
    assert "assumed" in trains.notes[0]
    assert read_decay(tmp_path).time_ms[:3] == pytest.approx([0.2, 0.42, 0.66])
    assert "tieta analyze" in tieta("fit", "t2", tmp_path).err

    overridden = read_trains(tmp_path, load_protocol("authors-101"))
    assert overridden.protocol.heights_us[:3] == (49, 63, 77)
    assert overridden.protocol.pulses.length_us == 3
    assert not any("assumed" in note for note in overridden.notes)


@pytest.mark.parametrize(
    ("parameters", "echoes", "message"),
    [
        (CPMG | {"experiment": "SGTIETA"}, 30, "(?s)ted is missing.*`protocol`"),
        (CPMG | {"ted": 14, "nrEchoes": 102}, 102, "ends at 101"),
        (CPMG, 29, "30 echoes"),
        (SETTINGS, 30, "(?s)no echoTime.*`protocol`"),
        (CPMG | {"experiment": "T1Sat", "tMax": 100}, 30, "fit t1"),
        (CPMG | {"tietaVersion": 1}, 30, "(?s)heights.lst.*`protocol`"),
        (CPMG | {"tietaVersion": 3}, 30, "Upgrade"),
    ],
)
def test_folders_whose_train_cannot_be_known(tmp_path, parameters, echoes, message):
    save(tmp_path, parameters, {"data.2d": encode_array(np.ones((echoes, 4), complex))})
    with pytest.raises(InputError, match=message):
        read_trains(tmp_path)


def test_our_own_folder_without_its_saturating_train(tmp_path):
    ours = {"tietaVersion": 1, "nrEchoes": 1, "nrTrains": 2, "recoveryTime": 50, "phaseSteps": 4}
    files = {"data.2d": encode_array(WINDOWS[:2]), "heights.lst": "311.00\r\n49.02\r\n"}
    trains = read_trains(save(tmp_path, SETTINGS | ours | {"simulated": "yes"}, files))
    assert trains.echoes == pytest.approx(WINDOWS[None, 1:2])
    protocol = trains.protocol
    assert (protocol.heights_us, protocol.saturation.recovery_ms) == ((49.02,), 50)
    assert protocol.acquisition.phase_cycle == "four-step"
    assert trains.simulated


@pytest.mark.parametrize(
    ("header", "factor", "flags"),
    [("tau_ms", 1, []), ("Echo time (us)", 2000, []), ("time_ms", 2, ["--echo-times"])],
)
def test_tau_and_echo_time_are_told_apart(tieta, tmp_path, header, factor, flags):
    tau_ms = np.linspace(0.05, 0.6, 8)
    signal = np.exp(-2 / 3 * 4.0930895**2 * tau_ms**3 * 2)
    (path := tmp_path / "echoes.csv").write_text(f"{header},y\n{text_of(factor * tau_ms, signal)}")
    found = tieta("fit", "diffusion", path, *flags, "--json").json
    assert found["d0_um2_per_ms"] == pytest.approx(2, rel=1e-4)


def test_a_fit_of_simulated_data_says_so_and_never_overwrites(tieta, tmp_path):
    folder = save(tmp_path / "cpmg", CPMG | {"simulated": "yes"})
    arguments = ("fit", "t2", folder, "--distribution", "--plot", tmp_path / "fit.svg")
    assert "SIMULATED" in tieta(*arguments).out
    assert "SIMULATED" in (tmp_path / "fit.svg").read_text("utf-8")
    assert "already exists" in tieta(*arguments).err


def test_the_wrong_fit_or_option_is_refused(tieta, tmp_path):
    save(tmp_path, CPMG)
    assert "fit t2" in tieta("fit", "diffusion", tmp_path).err
    assert "--t2-ms belongs" in tieta("fit", "t2", tmp_path, "--t2-ms", 5).err
