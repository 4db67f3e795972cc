"""The random intercepts of a discrete column, against their posterior by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from bayesimp.compilation.compiling import compiled
from bayesimp.effects.intercept_moves import Intercepts, update_intercepts
from bayesimp.effects.membership import Groups
from bayesimp.families import FAMILIES
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.regression import Regression
from tests.monte_carlo import assert_mean

UNITS, SIZE = 8, 4
TAU = np.linspace(0.01, 10, 500)  # from where the prior is 0, to the cap
LOG_DENSITIES = {
    "logistic": lambda y, eta: y * eta - np.logaddexp(0, eta),
    "poisson": lambda y, eta: y * eta - np.exp(eta),
}


def chains(name, visits):
    """The last state of a chain from each τ. The arrays are (units, rows of a unit)."""

    def run(y, eta, weight, starts):
        units = Groups(jnp.repeat(jnp.arange(len(y)), y.shape[1]), len(y))
        data = Regression(None, y.ravel(), weight.ravel(), None, None, 2)

        def visit(effects, key):
            given = units, FAMILIES[name](), data, eta.reshape(1, -1), jnp.zeros(0)
            return update_intercepts(key, effects, *given), None

        def chain(key, start):
            first = Intercepts(jnp.zeros((1, len(y))), start)
            return jax.lax.scan(visit, first, jax.random.split(key, visits))[0]

        keys = jax.random.split(jax.random.key(0, impl=GENERATOR), len(starts))
        return jax.vmap(chain)(keys, starts)

    return run


def last_states(name, visits, *arguments):
    with jax.enable_x64():
        return jax.device_get(compiled(chains, (name, visits), *arguments)(*arguments))


def posterior(name, y, eta):
    """The probability of each τ on the grid, and the first unit's mean intercept given τ."""
    u = np.linspace(-60, 60, 4001)
    likelihood = special.softmax(LOG_DENSITIES[name](y[..., None], eta[..., None] + u).sum(1), 1)
    prior = special.softmax(-((u[:, None] / TAU) ** 2) / 2, axis=0)
    evidence = likelihood @ prior
    chance = special.softmax(np.log(evidence + 1e-300).sum(axis=0) - 0.005 / TAU**2)
    return chance, (likelihood[0] * u) @ prior / (evidence[0] + 1e-300)


@pytest.mark.parametrize(
    ("name", "tau", "fitted"),
    [
        ("logistic", 0.2, 8),
        ("logistic", 1.5, 6),
        ("logistic", 8.0, 8),  # much of the likelihood is beyond the cap
        ("logistic", 1.0, 1),
        ("poisson", 0.7, 5),
    ],
)
def test_the_spread_and_the_intercepts_have_their_exact_posterior(name, tau, fitted):
    rng = np.random.default_rng(0)
    eta = 0.5 * rng.normal(size=(UNITS, SIZE))
    level = eta + tau * rng.normal(size=(UNITS, 1))
    y = rng.poisson(np.exp(level)) if name == "poisson" else rng.binomial(1, special.expit(level))
    weight = 1.0 * (np.indices(y.shape)[0] < fitted)
    found = last_states(name, 25, 1.0 * y, eta, weight, np.ones(1500))
    chance, intercept = posterior(name, y[:fitted], eta[:fitted])
    for function in (np.log, np.square):
        assert_mean(function(found.spread), chance @ function(TAU))
    assert_mean(found.intercepts[:, 0, 0], chance @ intercept)
    assert found.spread.max() <= 10


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0.5, 3.0])
def test_many_units_reach_the_spread_within_the_first_sweep_s_visits(tau):
    rng = np.random.default_rng(0)
    chance = special.expit(tau * rng.normal(size=(20_000, 1)))
    y = 1.0 * (rng.random((20_000, SIZE)) < chance)
    found = last_states("logistic", 10, y, 0 * y, 1 + 0 * y, np.ones(2))
    assert found.spread == pytest.approx(tau, rel=0.15)
