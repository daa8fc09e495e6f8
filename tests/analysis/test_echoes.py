import numpy as np
import pytest

from analysis import integrate_echoes
from sequences.errors import InputError

DECAY = np.linspace(1, 0.1, 20)


def windows(points=16, repetitions=40, noise_sd=0.01):
    """Echoes that widen along the train, each with a sum of its `DECAY`, at a phase of 130°."""
    shapes = np.exp(-((np.linspace(-1, 1, points) / np.linspace(0.3, 0.5, 20)[:, None]) ** 2))
    clean = DECAY[:, None] * shapes / shapes.sum(axis=1, keepdims=True)
    noise = np.random.default_rng(1).normal(0, noise_sd, (repetitions, 20, points, 2)) @ [1, 1j]
    return clean * np.exp(1j * np.radians(130)) + noise


def test_windows_are_phased_and_summed():
    found = integrate_echoes(windows(noise_sd=1e-6))
    assert found.amplitudes[0] == pytest.approx(DECAY, abs=1e-4)
    assert found.phase_deg == pytest.approx(130, abs=0.01)


@pytest.mark.parametrize("noise_sd", [1e-2, 1e-3])
@pytest.mark.parametrize("points", [16, 32])
def test_the_noise_of_a_sum_is_found_under_the_echoes(points, noise_sd):
    found = integrate_echoes(windows(points, noise_sd=noise_sd))
    assert found.noise_sd.mean() == pytest.approx(noise_sd * np.sqrt(points), rel=0.07)


def test_a_repetition_does_not_depend_on_the_others():
    trains = windows(repetitions=2)
    trains[1] *= 5j
    together, alone = integrate_echoes(trains), integrate_echoes(trains[0])
    assert together.amplitudes[0] == pytest.approx(alone.amplitudes[0])
    assert together.noise_sd[0] == alone.noise_sd[0]


def test_a_bad_point_spoils_only_its_echo():
    train = windows(repetitions=1)
    train[0, 4, 3] = np.nan
    assert np.flatnonzero(np.isnan(integrate_echoes(train).amplitudes[0])).tolist() == [4]


def test_two_points_cannot_tell_the_noise():
    assert np.isnan(integrate_echoes(windows(points=2)).noise_sd).all()


def test_a_flat_array_is_refused():
    with pytest.raises(InputError, match="shape"):
        integrate_echoes(np.ones(20))
