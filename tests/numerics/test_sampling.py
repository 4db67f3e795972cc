"""The library's own random variates against SciPy."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

from bayesimp.numerics import variates
from bayesimp.numerics.generator import GENERATOR

SIZE, UNLIKELY = 100_000, 1e-5
INF = np.inf

gamma = jax.jit(partial(variates.gamma, shape=(SIZE,)))
poisson = jax.jit(variates.poisson)
truncated_normal = jax.jit(variates.truncated_normal)


@pytest.fixture(autouse=True)
def key():
    with jax.enable_x64():
        yield jax.random.key(0, impl=GENERATOR)


def assert_follows(draws, distribution):
    """The whole distribution function, and then the tails, to which that test is blind."""
    u = distribution.cdf(np.asarray(draws))
    assert stats.kstest(u, "uniform").pvalue > UNLIKELY
    for count in ((u < 1e-3).sum(), (u > 1 - 1e-3).sum()):
        assert stats.binomtest(int(count), len(u), 1e-3).pvalue > UNLIKELY


def test_the_normal_quantile_is_finite_and_right_at_the_ends():
    u = np.array([2.0**-52, 2.0**-30, 0.025, 0.5, 1 - 2.0**-30, 1 - 2.0**-53])
    np.testing.assert_allclose(variates.normal_quantile(u), stats.norm.ppf(u), rtol=1e-9)


@pytest.mark.parametrize("shape", [0.03, 0.5, 0.999, 1.0, 2.5, 100.0, 1e7])
def test_gamma(key, shape):
    assert_follows(gamma(key, shape), stats.gamma(shape))


def test_gamma_of_nan_ends_and_stays_nan(key):
    assert np.isnan(gamma(key, np.nan)).all()


@pytest.mark.parametrize("rate", [0.0, 1e-3, 0.7, 12.0, 59.9, 60.0, 500.0, 1e6])
def test_poisson_inverts_the_distribution_function(key, rate):
    draws = np.asarray(poisson(key, np.full(SIZE, rate)))
    u, exact = np.asarray(variates.uniform(key, (SIZE,))), stats.poisson(rate)
    inverted = (exact.cdf(draws - 1) < u) & (u <= exact.cdf(draws))
    # Large rates use an expansion, which now and then lands on the next whole number.
    assert (~inverted).mean() <= (0 if rate < 60 else 1e-3)
    assert ((exact.cdf(draws - 2) < u) & (u <= exact.cdf(draws + 1))).all()


@pytest.mark.parametrize("rate", [0.01, 5.0, 59.9, 60.0, 1e4])
def test_poisson_in_the_far_tails(monkeypatch, key, rate):
    u = np.array([1e-15, 1e-12, 1e-8, 1 - 1e-8, 1 - 1e-12])
    monkeypatch.setattr(variates, "uniform", lambda key, shape: u)
    draws = variates.poisson(key, np.full(len(u), rate))
    np.testing.assert_allclose(draws, stats.poisson(rate).ppf(u), atol=0 if rate < 60 else 1)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        *[(-INF, INF), (0, INF), (-INF, -1), (-0.5, 2), (1, 1.0001), (8, INF), (-INF, -8)],
        *[(29.9, INF), (30.1, INF), (-40.05, -40), (-INF, -300), (1e4, INF)],
    ],
)
def test_truncated_normal(key, lower, upper):
    mean, scale = 5.0, 2.0
    draws = truncated_normal(key, np.full(SIZE, mean), scale, *(mean + scale * np.r_[lower, upper]))
    z = (np.asarray(draws) - mean) / scale
    assert lower <= z.min() <= z.max() <= upper
    assert_follows(z[:20_000], stats.truncnorm(lower, upper))


def test_category_follows_unnormalised_weights_and_skips_empty_levels():
    u = (np.arange(1000) + 0.5) / 1000
    weights = np.array([0, 2, 0, 5, 3, 0], float)
    drawn = np.asarray(variates.category(u, np.tile(weights[:, None], len(u))), int)
    assert list(np.bincount(drawn, minlength=6)) == list(100 * weights)
