"""The rows as a long table's fit arranges them give the plain density, slope and curvature."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from bayesimp.estimators import ModelState
from bayesimp.estimators.laplace import laplace
from bayesimp.estimators.newton import Posterior, find_mode, flatten
from bayesimp.families.logistic import Logistic
from bayesimp.families.ordinal import Ordinal
from bayesimp.families.poisson import Poisson
from bayesimp.families.softmax import ManyLevelSoftmax, Softmax
from bayesimp.numerics.regression import Regression

WIDTH = 5


def regression(rows, levels, far=0.0):
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(rows), rng.normal(size=(rows, WIDTH - 1))]
    y = np.clip(np.round((x[:, 1] + rng.logistic(size=rows) + 3) * levels / 7), 0, levels - 1)
    weight = rng.poisson(1, rows) * (np.arange(rows) < rows - 300)
    x[0, 1], y[0], weight[0] = far, 0, 1
    given = x, y, 1.0 * weight, np.ones(WIDTH, bool), np.ones(WIDTH), levels
    return Regression(*map(jnp.asarray, given))


def plain_density(posterior, data):
    def density(theta):
        family, at = posterior.family, posterior.unflatten(theta)
        rows = family.log_density(at.coef @ data.x.T, at.aux, data.y, data.levels)
        return rows @ data.weight + family.log_prior(at, data)

    return density


@pytest.mark.parametrize(
    ("family", "levels", "rows"),
    [(Logistic(), 2, 5120), (Poisson(), 9, 2100), (Softmax(4), 3, 5120), (Ordinal(12), 4, 2048)],
)
def test_they_agree_with_automatic_differentiation(family, levels, rows):
    def both():
        data = regression(rows, levels)
        posterior = Posterior(family, data)
        free, density = posterior.free, plain_density(posterior, data)
        theta = find_mode(posterior, family.start(data)).theta
        factor, (value, slope) = posterior.factor(theta)[0], posterior.with_gradient()(theta + free)
        information = jnp.where(
            free & free[:, None], -jax.hessian(density)(theta), jnp.eye(len(free))
        )
        there, pull = jax.value_and_grad(density)(theta + free)
        return (value, there), (slope * free, pull * free), (factor @ factor.T, information)

    with jax.enable_x64(True):
        values, slopes, curvatures = jax.device_get(jax.jit(both)())
    assert_allclose(*values, rtol=1e-6)
    assert_allclose(*slopes, rtol=1e-5, atol=0.01)
    # The ordinal curvature leaves out a term that is as small as the slope at the mode.
    assert_allclose(*curvatures, rtol=1e-4, atol=3.0 if isinstance(family, Ordinal) else 0.01)


@pytest.mark.parametrize("rows", [700, 2560])
def test_a_rough_curvature_leads_to_the_mode(rows):
    def search():
        family, data = ManyLevelSoftmax(16), regression(rows, 14)
        posterior = Posterior(family, data)
        density, free = plain_density(posterior, data), posterior.free
        mode = find_mode(posterior, family.start(data))
        value, slope = posterior.with_gradient()(mode.theta)
        there, pull = jax.value_and_grad(density)(mode.theta)
        information = jnp.where(free & free[:, None], -jax.hessian(density)(mode.theta), 0.0)
        moved = flatten(family.projected(posterior.unflatten(pull * free), data))
        distance = moved @ jnp.linalg.pinv(information) @ moved / free.sum()
        return mode.converged, (value, there), (slope * free, pull * free), jnp.sqrt(distance)

    with jax.enable_x64(True):
        converged, values, slopes, distance = jax.device_get(jax.jit(search)())
    assert converged
    assert distance < 0.1  # posterior standard deviations, for each parameter
    assert_allclose(*values, rtol=1e-6)
    assert_allclose(*slopes, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "levels"), [(Logistic(), 2), (Softmax(4), 4)])
def test_draws_on_a_long_table_have_the_estimates_and_errors_of_statsmodels(family, levels):
    with jax.enable_x64(True):
        data = regression(20_480, levels)
        data = replace(data, precision=1e-6 * data.precision)
        previous = ModelState(family.start(data))
        keys = jax.random.split(jax.random.key(0), 1000)
        draws = jax.lax.map(lambda key: laplace(key, family, data, previous).draw.coef, keys)
    draws, counts = np.asarray(draws), np.asarray(data.weight, int)
    y, x = (np.repeat(np.asarray(array), counts, axis=0) for array in (data.y, data.x))
    fit = sm.MNLogit(y, x).fit(disp=0)
    assert_allclose((draws.mean(axis=0) - fit.params.T) / fit.bse.T, 0, atol=0.15)
    assert_allclose(draws.std(axis=0), fit.bse.T, rtol=0.08)


def test_a_row_far_on_the_wrong_side_counts_in_full():
    def search():
        data = regression(5120, 3, far=100.0)
        posterior = Posterior(Softmax(4), data)
        mode = find_mode(posterior, posterior.family.start(data))
        both = posterior.with_gradient()(mode.theta)[0], plain_density(posterior, data)(mode.theta)
        return mode.converged, both

    with jax.enable_x64(True):
        converged, values = jax.device_get(jax.jit(search)())
    assert converged
    assert_allclose(*values, rtol=1e-6)
