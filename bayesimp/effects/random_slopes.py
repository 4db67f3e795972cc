"""Gibbs sampling of a linear or logistic model with correlated random effects.

The fixed and the random effects are drawn together, since either can stand in for the other. Given
Pólya–gamma weights, a logistic model is a linear one (Polson, Scott and Windle, 2013).
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.effects.base import Effects, Parts, State, Structure, Update, Visit
from bayesimp.estimators import Fit, Fitter
from bayesimp.estimators.conditioning import inverses
from bayesimp.families import Gaussian
from bayesimp.families.logistic import Logistic
from bayesimp.numerics.regression import Parameters, Regression, weighted_gram
from bayesimp.numerics.row_lists import take
from bayesimp.numerics.triangular import colour, guarded_factor, inverted, whiten
from bayesimp.numerics.variates import gamma, standard_normal, uniform

_FIRST_ROUNDS, _LATER_ROUNDS = 15, 2
_PRIOR_DF, _PRIOR_SCALE = (
    2.0,
    2.5,
)  # half-t deviations and uniform correlations (Huang and Wand, 2013)
_SERIES = np.arange(10)[:, None] + 0.5


@dataclass(frozen=True)
class RandomSlopes(Effects):
    """An analysis's mixed model. A visit's `regressors` are those that have the random slopes."""

    fixed: int
    random: int

    def suits(self, fitter: Fitter) -> bool:
        return isinstance(fitter.family, Gaussian | Logistic)

    def settings(self, parts: Parts) -> dict[str, np.ndarray]:
        return {}

    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        return {
            "coef": np.zeros(self.fixed),
            "effects": np.zeros((self.random, structure.leaders.shape[1])),
            "root": np.zeros((self.random, self.random)),
            "sigma": np.zeros(()),
        }

    def update(self, key: Array, visit: Visit, state: State) -> Update:
        family, data, unit = visit.fitter.family, visit.data, visit.structure.groups[0]
        z = visit.regressors(jnp.arange(self.random), jnp.arange(len(unit))).T
        first = visit.previous.iteration == 0
        state = _gibbs_rounds(key, data, z, unit, state, isinstance(family, Logistic), first)
        draw = Parameters(state["coef"][None], state["sigma"][None][: family.shape(2)[1]])
        fit = Fit(draw, draw, draw, data.weight > 0, jnp.int32(0))
        return Update(fit, state, self.offset(state, z, unit)[None])

    @staticmethod
    def offset(state: State, z: Array, unit: Array) -> Array:
        """What the units' own slopes add at (random effects, rows) values of their regressors."""
        return (z * take(state["effects"].T, unit).T).sum(axis=0)


def _polya_gamma(key: Array, eta: Array) -> Array:
    """The series' first terms, and the mean of the rest."""
    size = jnp.maximum(jnp.abs(eta), 1e-3)
    shares = 1 / (2 * jnp.pi**2 * _SERIES**2 + size**2 / 2)
    return jnp.tanh(size / 2) / (2 * size) - (
        (jnp.log(uniform(key, shares.shape)) + 1) * shares
    ).sum(axis=0)


def _draw_precision(key: Array, root: Array, effects: Array, informed: Array) -> Array:
    """A root R of the effects' precision RR′, by Bartlett's decomposition."""
    size, (gamma_key, normal_key) = len(root), jax.random.split(key)
    df = _PRIOR_DF + size - 1 + informed.sum() - jnp.arange(size)
    draws = gamma(gamma_key, jnp.stack([0 * df + _PRIOR_DF + size, df]) / 2, (2, size))
    prior = 2 * _PRIOR_DF * draws[0] / (_PRIOR_DF * (root**2).sum(axis=1) + _PRIOR_SCALE**-2)
    factor = guarded_factor(
        (effects * informed) @ effects.T + jnp.diag(prior), jnp.ones(size, bool)
    )
    bartlett = jnp.tril(standard_normal(normal_key, root.shape), -1) + jnp.diag(
        jnp.sqrt(2 * draws[1])
    )
    return inverted(factor).T @ bartlett


def _gibbs_rounds(
    key: Array, data: Regression, z: Array, unit: Array, last: dict, logistic: bool, first: Array
) -> dict:
    """`z` is (random effects, rows), and `last` is the state."""
    assert data.offset is not None
    x, offset, (random, units) = data.x, data.offset[0], last["effects"].shape

    def sums(values: Array) -> Array:
        return jnp.zeros((units, *values.shape[1:])).at[unit].add(values, mode="promise_in_bounds")

    def products(weight: Array) -> tuple[Array, Array]:
        """Each unit's Z′W[Z X], and X′WX."""
        by_unit = sums((z * weight).T[:, :, None] * jnp.concatenate([z.T, x], axis=1)[:, None])
        return by_unit, weighted_gram(x, weight)

    def eta(state: dict) -> Array:
        return x @ state["coef"] + offset + RandomSlopes.offset(state, z, unit)

    informed, plain = sums(data.weight) > 0, None if logistic else products(data.weight)

    def gibbs_round(index: Array, state: dict) -> dict:
        keys = jax.random.split(jax.random.fold_in(key, index), 4)
        if plain is None:
            weight = data.weight * _polya_gamma(keys[0], eta(state))
            pull, (by_unit, gram) = data.weight * (data.y - 0.5) - weight * offset, products(weight)
        else:
            weight = data.weight / state["sigma"] ** 2
            pull, (by_unit, gram) = weight * data.y, (part / state["sigma"] ** 2 for part in plain)
        # Henderson's equations give a posterior draw, once the data and the priors are perturbed.
        noise = jnp.split(
            standard_normal(keys[1], (len(x) + random * units + x.shape[1],)),
            [len(x), len(x) + random * units],
        )
        pull += jnp.sqrt(weight) * noise[0]
        right = sums((z * pull).T) + noise[1].reshape(units, random) @ state["root"].T
        inverse = inverses((by_unit[..., :random] + state["root"] @ state["root"].T).T).T
        cross = by_unit[..., random:]
        share = (inverse[..., None] * cross[:, None]).sum(axis=2).reshape(-1, x.shape[1])
        factor = guarded_factor(
            gram - share.T @ cross.reshape(share.shape) + jnp.diag(data.precision), data.active
        )
        score = pull @ x + jnp.sqrt(data.precision) * noise[2] - right.ravel() @ share
        coef = colour(factor, whiten(factor, score))
        effects = ((inverse * right[:, None]).sum(axis=2) - (share @ coef).reshape(units, random)).T
        state = state | {
            "coef": coef,
            "effects": effects,
            "root": _draw_precision(keys[2], state["root"], effects, informed),
        }
        if logistic:
            return state
        squares = data.weight @ (data.y - eta(state)) ** 2 + 1e-12
        return state | {"sigma": jnp.sqrt(squares / (2 * gamma(keys[3], data.weight.sum() / 2)))}

    start = last | {
        "root": jnp.where(first, 2 * jnp.eye(random), last["root"]),
        "sigma": jnp.where(first, 1.0, last["sigma"]),
    }
    return lax.fori_loop(0, jnp.where(first, _FIRST_ROUNDS, _LATER_ROUNDS), gibbs_round, start)
