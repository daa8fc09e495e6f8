"""A step that stores along z: its keys, its limits, its strays, and the presets that use it."""

import numpy as np
import pytest

from hardware_sim.direct import play_protocol
from hardware_sim.samples import load_sample
from sequences.coherence.storage_strays import heard_strays, stray_reach_us, strays
from sequences.compiler import compile_protocol
from sequences.design.exchange import ExchangeRequest, design_exchange
from sequences.errors import InputError
from sequences.limits import duty_cycle, find_faults
from sequences.protocol import Protocol, load_protocol
from sequences.timing import b_values_ms_per_um2

ONE_MINUTE, EXCHANGE, DEXSY = map(load_protocol, ("one-minute", "exchange", "dexsy-22"))


def step(first_us=593, second_us=581, mixing_ms=7, **more):
    storage = {"mixing_ms": mixing_ms, "height_us": second_us}
    readout = {"echoes": 12, "spacing_us": 52, "echoes_per_block": 12}
    return {
        "heights_us": [first_us],
        "recovery_ms": 900,
        "readout": readout,
        "storage": storage,
    } | more


def cycle_of(*steps, **more):
    values = {"acquisition": {"window_us": 8}, "cycle": {"steps": steps}} | more
    return Protocol.from_mapping(values, "It")


def test_the_table_has_the_published_sequence():
    protocol = cycle_of(step())
    table = compile_protocol(protocol)
    assert (protocol.format_version, protocol.scans) == (3, 8)
    assert np.diff(table.pulse_centres_us)[6:13].tolist() == [900_000, 593, 593, 7000, 581, 607, 52]
    assert table.window_centres_us[0] - table.pulse_centres_us[11] == 581
    assert table.windows[0].phases_quarter_turns == (2, 0, 0, 2, 0, 2, 2, 0)
    assert protocol.rf_time_us(protocol.steps[0]) == table.rf_time_us == 2 * (7 + 5 + 12)
    assert protocol.scan_length_ms(protocol.steps[0]) == pytest.approx(
        table.length_us / 1000, abs=0.01
    )


@pytest.mark.parametrize(
    ("changes", "more", "words"),
    [
        ({}, {"format_version": 2}, "storage needs format_version = 3"),
        ({"heights_us": [200, 300]}, {}, "exactly one height, and a readout"),
        ({"readout": None}, {}, "exactly one height, and a readout"),
        ({"storage": {"mixing_ms": 7}}, {}, "height_us.* is missing"),
    ],
)
def test_a_step_that_cannot_store_is_refused(changes, more, words):
    with pytest.raises(InputError, match=words):
        cycle_of(step(**changes), **more)


@pytest.mark.parametrize(
    ("changes", "kind", "setting"),
    [
        ({"second_us": 593}, "pathway", "storage.height_us"),
        ({"second_us": 590}, "pathway", "storage.height_us"),
        ({"first_us": 300, "second_us": 600}, "pathway", "storage.height_us"),
        ({"first_us": 600, "second_us": 300}, "pathway", "storage.height_us"),
        ({"scans": 3}, "pathway", "scans"),
        ({"mixing_ms": 0.593, "scans": 2}, "pathway", "scans"),
        ({"mixing_ms": 0.002}, "range", "storage.mixing_ms"),
        ({"mixing_ms": -7}, "range", "storage.mixing_ms"),
        ({"mixing_ms": 20_000}, "range", "storage.mixing_ms"),
        ({"mixing_ms": 7.0004}, "raster", "storage.mixing_ms"),
        ({"second_us": 581.005}, "raster", "storage.height_us"),
    ],
)
def test_each_fault_names_a_value_that_mends_it(changes, kind, setting):
    (fault,) = find_faults(cycle_of(step(**changes)))
    assert (fault.kind, fault.setting) == (kind, f"step 1, {setting}")
    key = {"storage.height_us": "second_us"}.get(setting, setting.removeprefix("storage."))
    assert find_faults(cycle_of(step(**changes | {key: fault.nearest_legal}))) == []


def test_the_cycle_keeps_only_what_is_stored_and_transverse_on_both_sides():
    found = strays(cycle_of(step()).steps[0])
    kept = [stray.notation for stray in found if not stray.removed_by_phase_cycle]
    assert len(found) == (3**5 - 1) / 2 - 2
    assert len(kept) == 3 * 2 * 3 * 2 / 2 - 2
    assert all(each[2] == "0" and "0" not in each[1] + each[4] for each in kept)


def test_real_pulses_show_a_stray_echo_exactly_where_one_is_counted():
    """In a liquid that hardly moves or relaxes, the heights should make no difference."""
    still = load_sample("octanol").changed(d0_um2_per_ms=1e-4, t1_ms=300, t2_ms=600)
    pairs_us = [(200, 735), (593, 581), (593, 541), (593, 593), (593, 587), (300, 600), (600, 300)]
    protocol = cycle_of(*(step(*pair_us) for pair_us in pairs_us))
    windows = play_protocol(protocol, still).windows
    echoes = np.array([windows[rows.readout][0] for rows in protocol.layout])
    departures = np.linalg.norm(echoes - echoes[0], axis=1) / np.linalg.norm(echoes[0])
    counted = [bool(heard_strays(each, stray_reach_us(protocol))) for each in protocol.steps]
    assert (departures > 0.005).tolist() == counted == 3 * [False] + 4 * [True]


def test_dexsy_22_plays_the_labs_points_after_a_discarded_step():
    first, *others = DEXSY.steps
    assert first.discard
    assert [(*each.encoding_heights_us, each.storage.mixing_ms, each.scans) for each in others] == [
        (*heights_us, mixing_ms, 8)
        for mixing_ms in (0.2, 1, 2, 4, 7, 10, 20, 40, 80, 160, 300)
        for heights_us in ((200, 735), (593, 581))
    ]


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp", "expert-fx3"])
@pytest.mark.parametrize("preset", [DEXSY, EXCHANGE], ids=["dexsy-22", "exchange"])
def test_the_presets_keep_a_stock_probes_limits(preset, target):
    assert find_faults(preset, target=target) == []
    assert duty_cycle(preset) <= 0.0016


def test_exchange_is_one_minute_with_steps_that_store_spread_among_its_own():
    assert design_exchange(ExchangeRequest(name="exchange"), ONE_MINUTE) == EXCHANGE
    assert tuple(each for each in EXCHANGE.steps if not each.storage) == ONE_MINUTE.steps
    assert EXCHANGE.duration_s <= 192
    storing = [(n, each.storage.mixing_ms) for n, each in enumerate(EXCHANGE.steps) if each.storage]
    places, mixing_ms = np.transpose(storing)
    assert abs(np.corrcoef(places, np.log(mixing_ms))[0, 1]) < 0.2
    assert np.diff(places).max() <= 4


@pytest.mark.parametrize("rate_per_s", [5, 40, 1000])
def test_a_design_has_mixing_times_on_both_sides_of_its_rate(rate_per_s):
    protocol = design_exchange(ExchangeRequest(rate_per_s=rate_per_s), ONE_MINUTE)
    exchanges = (
        np.array([s.storage.mixing_ms for s in protocol.steps if s.storage]) * rate_per_s / 1e3
    )
    assert protocol.duration_s <= 192
    assert (exchanges < 0.3).any()
    assert ((exchanges > 0.4) & (exchanges < 3)).sum() >= 3
    assert (exchanges > 3).sum() >= 3


def test_a_design_for_a_weaker_magnet_keeps_the_labs_b(bench_setup):
    setup = bench_setup.changed(magnet={"gradient_t_per_m": 7.0})
    protocol = design_exchange(ExchangeRequest(), ONE_MINUTE, setup)
    heights_us = {each.encoding_heights_us for each in protocol.steps if each.storage}
    assert [b_values_ms_per_um2(each, 7.0)[-1] for each in heights_us] == pytest.approx(
        [4.5] * 2, rel=0.01
    )


@pytest.mark.parametrize(
    ("base", "request_", "words"),
    [
        ("paper", {}, "not a cycle that has readouts"),
        ("exchange", {}, "does not store"),
        ("one-minute", {"duration_s": 120, "rate_per_s": 2}, "The duration binds"),
    ],
)
def test_a_design_says_what_keeps_it_from_being_made(base, request_, words):
    with pytest.raises(InputError, match=words):
        design_exchange(ExchangeRequest(**request_), load_protocol(base))
