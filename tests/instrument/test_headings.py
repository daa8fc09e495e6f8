"""Every part of a heading is understood, or else the table is refused or questioned."""

import numpy as np
import pytest

import instrument
from instrument.files.series.decays import read_decay
from instrument.files.series.spin_echoes import read_spin_echoes
from instrument.files.series.trains import read_trains
from instrument.files.tabular.gradients import stated_in
from sequences.errors import InputError
from sequences.protocol import load_protocol

TIMES = np.linspace(0.1, 0.8, 8)
SIGNAL = 50 * np.exp(-(TIMES**3) / 0.2)


@pytest.fixture
def saved(tmp_path):
    def save(header, *columns, delimiter=","):
        path, rows = tmp_path / "table.csv", np.column_stack(columns or (TIMES, SIGNAL))
        np.savetxt(path, rows, "%.9g", delimiter, header=header, comments="", encoding="utf-8")
        return path

    return save


def warned(notices):
    return [notice.code for notice in notices if notice.level == "warning"]


# fmt: off
MS_PER_UNIT = {
    "t / 10^-3 s": 1, "t/10⁻³ s": 1, "t (10^{-6} s)": 1e-3, "time [1e-3 s]": 1, "t (10-3 s)": 1,
    "t (×10⁻³ s)": 1, "t / (10**2 µs)": 0.1, "t (0.1 ms)": 0.1, "time in 10^3 ms": 1e3,
    "t (100 us)": 0.1, "t (min)": 6e4, "t/ns": 1e-6, "Time 1 (ms)": 1, "time_ms.1": 1,
    "Zeit [ms]": 1, "t2/ms": 1, "X1 (ms)": 1, "elapsed time (sec.)": 1e3,
}
TAU_PER_TIME = {
    "t_E/ms": 0.5, "T_echo (ms)": 0.5, "Echo time TE [ms]": 0.5, "2*tau (ms)": 0.5,
    "2·τ / ms": 0.5, "TE/2 (ms)": 1, "tau = TE/2 (ms)": 1, "delay τ (ms)": 1, r"$\tau$ (ms)": 1,
}
LOGARITHMS = {
    "ln(S)": np.log, "lnS": np.log, "ln_signal": np.log, "LN (I/I0)": np.log,
    "signal (ln)": np.log, "log10(S)": np.log10, "lg amplitude": np.log10, "log₁₀ S": np.log10,
    "-ln(S/S0)": lambda s: -np.log(s), "ln(S0/S)": lambda s: -np.log(s),
    "U / dB": lambda s: 20 * np.log10(s),
}
# fmt: on


@pytest.mark.parametrize("name", MS_PER_UNIT)
def test_a_unit_of_time_keeps_its_factor(saved, name):
    decay = read_decay(saved(f"{name},U / mV"))
    assert decay.time_ms == pytest.approx(TIMES * MS_PER_UNIT[name])
    assert warned(decay.notes) == []


@pytest.mark.parametrize(
    "name",
    ["ln(t/s)", "log10 t (ms)", "t × 10^3 / s", "10^3 t / s", "t*1000 (s)", "t/1000 s", "τ³ / ms",
     "1/t (1/s)", "t (x1000 s)", "sqrt(t) [ms]", "t x10^-3 s", "rate (1/s)"],
)  # fmt: skip
def test_a_function_of_time_is_refused_unless_a_unit_is_given(saved, name):
    with pytest.raises(InputError, match="not understood"):
        read_decay(saved(f"{name},signal"))
    assert warned(read_decay(saved(f"{name},signal"), "ms").notes) == ["heading-not-understood"]


@pytest.mark.parametrize(
    "header",
    [
        "half time (ms),y",
        "4 tau (ms),y",
        "2*n*tau (ms),y",
        "t*2 (ms),y",
        "t_ms,y\nus,V",
        "t_ms,1-S/S0",
    ],
)
def test_words_that_are_not_understood_are_questioned(saved, header):
    assert warned(read_decay(saved(header)).notes) == ["heading-not-understood"]


@pytest.mark.parametrize("name", TAU_PER_TIME)
def test_both_commands_tell_tau_from_the_echo_time(saved, name):
    path, tau_ms = saved(f"{name},signal"), TIMES * TAU_PER_TIME[name]
    assert read_spin_echoes(path).tau_us == pytest.approx(1000 * tau_ms)
    found = instrument.fit("diffusion", path, gradient_t_per_m=15.3, quiet=True)
    assert (found.fit.time_ms, found.warnings) == (pytest.approx(tau_ms), [])


@pytest.mark.parametrize(
    "header",
    ["TE_ms amplitude\nms mV", "#TE in ms   # signal in mV", "# TE in ms, signal in mV",
     "# TE / ms | U / mV\n# measured today", "% columns: echo time (ms) signal (a. u.)",
     "TE in ms   signal in mV", "# TE signal\n# ms mV"],
)  # fmt: skip
def test_names_as_people_type_them(saved, header):
    series = read_spin_echoes(saved(header, delimiter="  "))
    assert (series.tau_us, series.amplitudes[0]) == (
        pytest.approx(500 * TIMES),
        pytest.approx(SIGNAL),
    )


@pytest.mark.parametrize("name", LOGARITHMS)
def test_a_logarithm_is_undone_in_any_table(saved, name):
    logs = LOGARITHMS[name](SIGNAL)
    assert read_spin_echoes(saved(f"tau_ms,{name}", TIMES, logs)).amplitudes[0] == pytest.approx(
        SIGNAL
    )
    assert read_trains(saved(f"echo,{name}", range(1, 9), logs)).amplitudes[0] == pytest.approx(
        SIGNAL
    )


@pytest.mark.parametrize(
    "name", ["log(S)", "log signal", "S^2", "|S|²", "sqrt(S)", "1/S", "I0/I", "2 ln(S)"]
)
def test_another_function_of_the_signal_is_refused_unless_the_signal_is_there_too(saved, name):
    with pytest.raises(InputError, match="Give the signal itself"):
        read_decay(saved(f"t_ms,{name}"))
    assert read_decay(saved(f"t_ms,{name},S", TIMES, TIMES, SIGNAL)).signal == pytest.approx(SIGNAL)


@pytest.mark.parametrize(
    "name", ["S/S0", "U / 10^-3 V", "log 3", "1/2 strength", "10^6 cells", "A-1", "DB"]
)
def test_a_scale_or_a_name_leaves_the_signal_as_it_is(saved, name):
    decay = read_decay(saved(f"t_ms,{name}"))
    assert (decay.signal, decay.notes) == (pytest.approx(SIGNAL), [])


def test_each_sample_may_have_its_own_unit_of_time(saved):
    decay = np.exp(-TIMES / 0.3)
    found = instrument.fit("t2", saved("t_ms,gel,t_s,oil", TIMES, decay, TIMES, decay), quiet=True)
    assert [one.fit.t2_ms for one in found.samples.values()] == pytest.approx([0.3, 300])


def test_a_power_of_ten_in_a_gradient_is_never_dropped():
    assert stated_in("G = 7×10³ mT/m").t_per_m == pytest.approx(7)
    assert stated_in("gradient (10^-2 T/m) = 700").t_per_m is None


def test_times_of_no_stated_kind_get_advice_on_naming_them(saved):
    with pytest.raises(InputError, match=r"tau_ms .* or TE_ms"):
        instrument.load(saved("time_ms,signal"))
    notes = read_trains(saved("time_ms,signal"), load_protocol("paper")).notes
    assert ["TE_ms" in one for one in notes if one.code == "times-disagree"] == [True]


def test_a_train_keeps_the_repetitions_beside_its_times(saved):
    path = saved("time_ms,rep1,rep2", TIMES, SIGNAL, 0.9 * SIGNAL)
    amplitudes = read_trains(path, load_protocol("paper")).amplitudes
    assert amplitudes == pytest.approx(np.array([SIGNAL, 0.9 * SIGNAL]))
