import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_decay
from analysis.decay import mean_decay
from analysis.decay_check import screen
from analysis.inversion.chains import Mixtures, Target, WhitenedData, _whiten, advance, nudge_sizes
from analysis.inversion.goodness_of_fit import judge_fit
from analysis.inversion.likelihood import Likelihood
from analysis.inversion.model import ANY_SAMPLE, CELL_SAMPLE
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Prior
from analysis.inversion.signals import PROPERTIES
from analysis.inversion.tempering import Budget, draw_posterior
from analysis.played import Played
from benchmarks.mixtures import D0, table, train_heights_us

HEIGHTS_US = train_heights_us("interleaved-20")


def counts_of(sizes, weights=None):
    counts = np.bincount(np.count_nonzero(sizes, axis=1), weights, minlength=6)[1:]
    return counts / counts.sum()


def chains_without_data(model):
    played = Played.train(HEIGHTS_US[:1])
    prior = Prior.for_steps(model, played)
    tables = pool_tables(played, 15.3, prior, D0)
    # Every pool then gives 1, so the one point says only how much liquid there is.
    fields = ("b_values", "times_ms", "exponents", "non_gaussian")
    echoes = tables.echoes._replace(**{name: 0 * getattr(tables.echoes, name) for name in fields})
    blind = Target(tables._replace(echoes=echoes), prior.tables, np.zeros(2), nudge_sizes(played))
    data = WhitenedData(np.array([30.0]), np.array([30.0]), np.zeros((0, 1)))
    chains = 4000
    mixtures = Mixtures(
        np.full((chains, 5, PROPERTIES), 0.1), np.eye(5)[[0] * chains], np.full(chains, 0.5)
    )
    random = np.random.default_rng(1)
    advance(blind, data, mixtures, np.arange(chains), np.ones(chains), 400, random)
    return prior, mixtures


def test_without_data_the_chains_find_each_material_by_its_chance():
    prior, chains = chains_without_data(ANY_SAMPLE)
    for uniforms, sizes in (chains[:2], prior.draw_mixtures(4000, np.random.default_rng(1))):
        chances = prior.material_chances(uniforms, sizes)
        assert chances.mean(axis=0) == pytest.approx([0.7, 0.15, 0.15], abs=0.02)
        assert counts_of(sizes) == pytest.approx(ANY_SAMPLE.count_chances, abs=0.025)
        # Only emulsions hold oil, in four pools of ten, and none of their drops is under 0.5 µm.
        pools, present = prior.pools(uniforms), sizes > 0
        names = np.array([kind.name for kind in ANY_SAMPLE.kinds])[pools.kind]
        assert np.mean(names[present] == "oil") == pytest.approx(0.15 * 0.4, abs=0.012)
        drops = present & (names == "closed") & (present & (names == "oil")).any(axis=1)[:, None]
        assert np.sqrt(2.2 * prior.crossing_ms(pools)[drops].min()) == pytest.approx(0.52, abs=0.03)


def test_without_data_the_chains_find_the_prior():
    prior, mixtures = chains_without_data(CELL_SAMPLE)
    assert counts_of(mixtures.sizes) == pytest.approx(CELL_SAMPLE.count_chances, abs=0.025)
    pools, present = prior.pools(mixtures.uniforms), mixtures.sizes > 0
    fractions = mixtures.sizes / mixtures.sizes.sum(axis=1, keepdims=True)
    pairs = (present.sum(axis=1) == 2) & ~prior.has_short_t2[pools.kind[:, :2]].any(axis=1)
    assert fractions[pairs, 0].std() == pytest.approx(12**-0.5, abs=0.015)  # uniform
    # Half the samples are living, and there each pool with walls is slowed four times in five.
    two_walled = (present * prior.tables.walled[pools.kind]).sum(axis=1) == 2
    slowed = (present & (pools.speed < 1)).sum(axis=1)[two_walled]
    assert np.bincount(slowed) / len(slowed) == pytest.approx([0.52, 0.16, 0.32], abs=0.045)


def test_the_sampler_agrees_with_weighing_the_prior_by_brute_force():
    snr, random = 12, np.random.default_rng(1)
    rows = random.normal(table()[2].decay(HEIGHTS_US), 1 / snr)[None]
    decay = mean_decay(rows, np.array([1 / snr]), HEIGHTS_US, 15.3)
    goodness = judge_fit(decay, screen(decay), D0, 0.05)
    likelihood = Likelihood.of(goodness, 1.0)

    def late_d_inst(mixtures):
        speeds = goodness.prior.d_inst(goodness.prior.pools(mixtures.uniforms), 0.4)
        return np.average(speeds, axis=1, weights=mixtures.sizes)

    every = Mixtures(*goodness.prior.draw_mixtures(200_000, random), random.random(200_000))
    signals = likelihood.signals(every)
    fitted = signals * (signals @ rows[0] / (signals**2).sum(axis=1))[:, None]
    weights = np.exp(-0.5 * snr**2 * ((fitted - rows) ** 2).sum(axis=1))
    assert weights.sum() ** 2 / (weights**2).sum() > 2000
    expected = np.quantile(
        late_d_inst(every), [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf"
    )

    drawn = draw_posterior(likelihood, None, 0.0, Budget(1024, 30, 8, 30)).mixtures
    assert np.quantile(late_d_inst(drawn), [0.025, 0.5, 0.975]) == pytest.approx(expected, abs=0.02)
    assert counts_of(drawn.sizes) == pytest.approx(counts_of(every.sizes, weights), abs=0.035)


def test_a_final_band_hardly_depends_on_the_seed():
    heights_us = train_heights_us("paper")
    decay = np.random.default_rng(1).normal(table()[3].decay(heights_us), 1 / 3000)
    options = AnalysisOptions(d0_um2_per_ms=D0, derived=False)
    bands = [
        analyze_decay(decay, heights_us, options.changed(seed=seed), 1 / 3000).d_inst
        for seed in range(3)
    ]
    widths = [np.subtract(band.high, band.low).mean() for band in bands]
    assert len(set(widths)) == 3
    assert widths == pytest.approx([np.mean(widths)] * 3, rel=0.1)


@pytest.mark.parametrize("shared_errors", range(10))
def test_whitening_gives_the_chi_squared_of_the_full_covariance(shared_errors, monkeypatch):
    monkeypatch.setattr("analysis.inversion.chains._dot", np.dot)  # it has no entry for Python
    random, points = np.random.default_rng(shared_errors), 23
    sd, signal = random.uniform(0.5, 2, points), random.normal(size=points)
    directions = np.linalg.qr(random.normal(size=(points, points)))[0][:shared_errors]
    excess = random.uniform(0.1, 50, shared_errors)
    covariance = (np.eye(points) + directions.T * excess @ directions) * np.outer(sd, sd)
    shrink = directions * np.sqrt(1 - (1 + excess) ** -0.5)[:, None]
    whitened = signal.copy()
    _whiten.py_func(WhitenedData(np.zeros(points), 1 / sd, shrink), whitened)
    assert whitened @ whitened == pytest.approx(signal @ np.linalg.solve(covariance, signal))
