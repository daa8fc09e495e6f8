"""A cycle that was played by hand in Prospa goes into `analyze` as its folder was left."""

import numpy as np
import pytest

from sequences.protocol import Protocol

READOUT = {"echoes": 120, "spacing_us": 52.0, "echoes_per_block": 20}
STEPS = [(49, 1100), (334, 1100), (49, 4000), (420, 1100), (49, 300), (511, 1100), (240, 1100)]
CYCLE = Protocol(
    acquisition={"window_us": 8.0},
    cycle={
        "steps": [
            {"heights_us": [height_us], "recovery_ms": recovery_ms, "readout": READOUT}
            for height_us, recovery_ms in STEPS
        ]
    },
)


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp", "expert-fx3"])
def test_decane_reads_its_own_diffusivity(install, tieta, target):
    operator = install(target, CYCLE, sample_name="decane")
    operator.run()
    operator.run()
    folder = operator.data / "decane"
    assert tieta("inspect", folder, "--json").json["experiment"] == "cycle"
    found = tieta("analyze", folder, "--json").json
    assert (found["repetitions"], found["simulated"]) == (2, True)
    assert np.median(found["results"][0]["d_inst"]["value"]) == pytest.approx(1.27, rel=0.04)
    refused = tieta("fit", "t2", folder)
    assert (refused.code, "tieta analyze" in refused.err) == (2, True)
