"""The live plots of a run whose steps all store along z."""

import pytest

from instrument.console import charts, measuring
from instrument.console.live_run import LiveFeed
from sequences.protocol import load_protocol


def test_the_plots_show_exchange_in_place_of_d_inst(station, outcome):
    dexsy = load_protocol("dexsy-22")
    brief = {"scans": 2, "readout": {"echoes": 120, "spacing_us": 52, "echoes_per_block": 10}}
    steps = [
        dexsy.steps[number].model_dump() | brief for number in (3, 4, 8, 14, 16, 18, 20, 21, 22)
    ]
    station.form.take_protocol("brief", dexsy.changed(cycle={"steps": steps}))
    station.form.fields["schedule.repetitions"] = "1"
    station.swap_sample("leaky-yeast")
    measuring.start_measurement(station)
    outcome()
    drawn = {one["name"]: one["data"] for one in charts.decay_chart(station.live)["series"]}
    assert [tm_ms for tm_ms, _ in drawn["end points"]] == [1, 300]
    assert charts.d_inst_chart(station.live)["title"][0]["text"] == "D_inst(t): not measured"
    assert charts.series_chart(station.live)["yAxis"]["name"] == "Exchange rate (1/s)"
    (resumed := LiveFeed(station.data.run(station.task.run_name).path)).take_in_series()
    assert resumed.shown.history[:, 2:] == pytest.approx(
        station.live.history[:, 2:], rel=1e-3, nan_ok=True
    )
