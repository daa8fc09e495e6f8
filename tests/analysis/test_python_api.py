import re
from pathlib import Path

import pytest

from analysis import AnalysisOptions

PAGE = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text(encoding="utf-8")


def test_the_examples_run_and_find_what_they_put_in():
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", PAGE.partition("## Arrays of your own")[2], re.DOTALL
    ):
        exec(example, names)
    for result in (names["result"], names["calibrated"]):
        assert result.d_inst.value == pytest.approx([1.27] * 8, rel=0.03)
    slow, t1_ms = names["cycle"].quantities["slow_fraction"], names["cycle"].relaxation.slow.t1_ms
    assert slow.low < 0.4 < slow.high < slow.low + 0.1
    assert t1_ms.value == pytest.approx(500, rel=0.05)
    assert names["usable"] == [True, True, False, True]
    assert names["calibration"].a_p[1:] == pytest.approx([0.97] * 19, abs=0.003)


def test_every_option_is_documented():
    assert all(
        re.search(rf"^\| [^|]*`{name}`", PAGE, re.M) for name in AnalysisOptions.model_fields
    )
