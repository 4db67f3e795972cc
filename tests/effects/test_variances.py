"""Each sampler of a variance or a spread, against its posterior by quadrature or by counting."""

from itertools import product

import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from bayesimp.effects import serial, shocks, unit_spreads, wave_spreads
from bayesimp.effects.deviations import draw_deviation
from bayesimp.effects.membership import Groups
from bayesimp.effects.scoring_moves import draw_theta
from bayesimp.effects.smoother import Filtered
from bayesimp.effects.variances import SIZE, Part, process_of
from tests.effects.dense import SPAN, covariance, last_states, log_density, series_of, theta_of
from tests.monte_carlo import assert_mean

TIMES = np.array([0.0, 1.0, 3.0, 4.0])


def simulated(theta, units, times=TIMES):
    matrix = covariance(theta, times)
    return np.random.default_rng(0).multivariate_normal(0 * times, matrix, units)


def test_a_level_and_an_autoregression_have_their_posterior():
    theta = theta_of(noise=0.1, level=0.7, autoregression=0.6, autoregression_time=2.0)
    values, free = simulated(theta, 16), [Part.LEVEL, Part.AUTOREGRESSION, Part.AUTOREGRESSION_TIME]
    series, directions = series_of(values, TIMES), np.eye(SIZE)[free]
    step = lambda key, now: draw_theta(key, now, jnp.array(directions), series, 60)  # noqa: E731
    found = last_states(step, theta, 500, 1)[:, free]
    axes = np.linspace(-4.5, 1.2, 26), np.linspace(-1.4, 1.4, 26), np.linspace(-4, 6, 22)
    grid = np.array(list(product(*axes)))
    likelihood = [
        log_density(values, covariance(theta + (p - theta[free]) @ directions, TIMES)) for p in grid
    ]
    prior = (
        2 * (grid[:, :2] - np.log1p(np.exp(2 * grid[:, :2]))).sum(axis=1)
        - (grid[:, 2] - np.log(2)) ** 2 / 4.5
    )
    chance = softmax(likelihood + prior)
    assert_mean(found, chance @ grid)
    assert_mean(found**2, chance @ grid**2)


def test_a_standard_deviation_has_its_posterior():
    squares, counts, sd = (
        np.array([0.02, 9.0]),
        np.array([3.0, 40.0]),
        np.geomspace(1e-3, 20, 2000)[:, None],
    )
    found = last_states(lambda key, _: draw_deviation(key, squares, counts), np.ones(2), 3000, 1)
    chance = softmax((1 - counts) * np.log(sd) - squares / (2 * sd**2) - np.log1p(sd**2), axis=0)
    for function in (np.log, np.sqrt):
        assert_mean(function(found), (chance * function(sd)).sum(axis=0))


def test_a_unit_s_spread_has_its_posterior_and_leaves_its_level_alone():
    theta = theta_of(noise=0.2, level=2.0, slope=0.3, slope_time=5.0, head_start=1.0)
    values = np.array([[3.0, 3.01, np.nan, 3.02], [0.0, 2.0, -1.0, 1.5], [np.nan] * 4])
    series, units = series_of(values, TIMES), Groups(np.tile(range(3), 4), 3)
    prior = unit_spreads.blank_prior(0) | {"spread log sds": np.log([0.8, 1.0])}
    prior["spread on own values"][0] = 0.3

    def step(key, logs):
        evidence = unit_spreads.evidence_of(jnp.array(theta), series, units)
        return unit_spreads.draw_scales(key, evidence, logs, jnp.ones((2, 3)), prior)

    found, grid = last_states(step, np.zeros(3), 2000, 6), np.linspace(-6, 4, 300)
    likelihood = [
        [log_density(unit, covariance(theta, TIMES, np.exp(s))) for s in grid] for unit in values
    ]
    chance = softmax(likelihood - ((grid - 0.3) / 0.8) ** 2 / 2, axis=1)
    assert_mean(found, chance @ grid)
    assert_mean(found**2, chance @ grid**2)


def test_the_waves_spreads_have_their_posterior():
    theta, times = theta_of(noise=1.0, level=1.0), TIMES[:2]
    values = np.random.default_rng(0).normal(size=(12, 2)) * [0.5, 2.5]
    series, waves = series_of(values, times), Groups(np.repeat(range(2), 12), 2)

    def step(key, logs):
        return wave_spreads.draw_scales(key, logs, 0.6, jnp.array(theta), series, waves)

    found = last_states(step, np.zeros(2), 600, 60)
    grid = np.array(list(product(np.linspace(-3, 2.5, 50), repeat=2)))
    likelihood = [log_density(values, 1 + np.diag(np.exp(2 * logs))) for logs in grid]
    chance = softmax(likelihood - (grid**2).sum(axis=1) / 0.72)
    assert_mean(found, chance @ grid)
    assert_mean(found**2, chance @ grid**2)


def test_the_kinds_of_shock_have_their_posterior():
    theta = theta_of(
        noise=0.3, level=1.0, slope=0.2, autoregression=0.4, shock=2.0, autoregression_time=6.0
    )
    values, chances = np.array([0.1, np.nan, 2.5, 1.4]), np.array([0.8, 0.12, 0.08])
    series = series_of(np.tile(values, (6000, 1)), TIMES)

    def step(key, kinds):
        hit, y = serial.Shocks(kinds == shocks.PASSING, kinds == shocks.LASTING), series.residuals
        filter_ = serial.gains(jnp, process_of(jnp, theta, SPAN), *series[:2], hit, series.observed)
        filtered = Filtered(filter_, y - serial.innovations(jnp, filter_, y), y, y)
        return shocks.draw_kinds(key, filtered, kinds, 4 * series.scale, chances)

    found = last_states(step, 0 * series.scale, 1, 60)[0].T
    paths = np.array(list(product(range(3), repeat=4)))
    likelihood = [log_density(values, covariance(theta, TIMES, kinds=path)) for path in paths]
    chance = softmax(likelihood + np.log(chances[paths]).sum(axis=1))
    for kind in (shocks.PASSING, shocks.LASTING):
        assert_mean(found == kind, chance @ (paths == kind))
