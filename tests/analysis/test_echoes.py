import numpy as np
import pytest

from analysis import integrate_echoes
from analysis.echoes import EchoIntegrator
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


@pytest.mark.parametrize(
    "phase_rad",
    [np.zeros(1000), np.linspace(0, 2 * np.pi, 1000), np.repeat([0, 2], 500)],
    ids=["steady", "drifting", "jumping"],
)
def test_weak_repetitions_average_without_bias(phase_rad):
    trains = windows(repetitions=1000, noise_sd=0.25)  # an SNR of 1 at the first echo
    exact = (trains * np.exp(-1j * np.radians(130))).real.sum(axis=2).mean(axis=0)
    found = integrate_echoes(trains * np.exp(1j * phase_rad)[:, None, None])
    assert found.amplitudes.mean(axis=0) == pytest.approx(exact, abs=0.015)
    assert found.mean_shapes.real.sum(axis=1) == pytest.approx(exact, abs=0.02)
    misses = np.angle(np.exp(1j * (np.radians(found.phase_deg - 130) - phase_rad)))
    assert np.median(np.abs(misses)) < 0.1
    alone = np.mean([integrate_echoes(train).amplitudes[0] for train in trains], axis=0)
    assert np.abs(alone - exact).max() > 0.05


def test_one_weak_repetition_with_another_phase_keeps_it():
    trains = windows(repetitions=400, noise_sd=0.03)
    trains[200] *= -1
    assert integrate_echoes(trains).amplitudes[200] == pytest.approx(DECAY, abs=0.5)


@pytest.mark.parametrize("points", [2, 16])
def test_chunks_give_what_one_call_gives(points):
    trains = windows(points, repetitions=90, noise_sd=0.2)
    trains[5, 3, 0] = np.nan
    integrator = EchoIntegrator()
    for chunk in (trains[0], trains[1:50], trains[50:]):
        integrator.add(chunk)
        so_far = integrator.result()
    whole = integrate_echoes(trains)
    np.testing.assert_array_equal(so_far.amplitudes, whole.amplitudes)
    np.testing.assert_array_equal(so_far.mean_shapes, whole.mean_shapes)
    assert np.isnan(whole.amplitudes).sum() == 1
    with pytest.raises(InputError, match="Repetition 91"):
        integrator.add(trains[0, :10])
