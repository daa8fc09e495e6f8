import pytest

from analysis.liquids import d0_against_temperature, solvent_at
from sequences.errors import InputError


@pytest.mark.parametrize(("celsius", "published"), [(15, 1.766), (25, 2.299), (35, 2.895)])
def test_water_follows_the_published_values(celsius, published):
    water = solvent_at("H2O", celsius)
    assert water.d0_um2_per_ms == pytest.approx(published, abs=water.d0_sd)


@pytest.mark.parametrize(("name", "celsius"), [("water", None), ("decane", 25), ("water", -40)])
def test_a_d0_that_cannot_be_told_is_refused(name, celsius):
    with pytest.raises(InputError):
        solvent_at(name, celsius)


@pytest.mark.parametrize(
    ("d0", "celsius", "questioned"),
    [
        *[(d0, celsius, False) for d0 in (2.15, 2.17, 2.22) for celsius in (22, 25, 27)],
        (2.22, 37, True),
        (3.0, 25, True),
        (2.22, 10, True),
        (2.9, 37, False),
        (1.27, 22, False),
        (2.22, float("nan"), False),
        (2.22, None, False),
    ],
)
def test_a_watery_d0_must_suit_the_temperature(d0, celsius, questioned):
    assert bool(d0_against_temperature(d0, celsius)) == questioned
