"""Metropolis steps for one set of random intercepts under a link, and for their spread."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit
from jax.scipy.stats import logistic

from bayesimp.effects.membership import Groups
from bayesimp.families import Family
from bayesimp.numerics.regression import Regression, predictors
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import gamma, standard_normal, uniform

_MOST_SPREAD = 10.0  # on the link's scale, where it already makes every unit all 0 or all 1
_ROUNDS = 2  # of the three moves in a visit; a test holds their result to the exact posterior
# p(τ) ∝ exp(−_PRIOR_SQUARES / 2τ²): flat, but vanishing near 0.
_PRIOR_SQUARES = 0.01
_LOGISTIC_SCALE = 0.6  # at which the logistic distribution is close to the standard normal
_State = TypeVar("_State")


class Intercepts(NamedTuple):
    intercepts: Array  # (linear predictors, groups)
    spread: Array  # their standard deviation τ


class _Expansion(NamedTuple):
    """Each group's log-likelihood around its intercepts."""

    intercepts: Array  # (linear predictors, groups)
    value: Array  # (groups,)
    slope: Array
    curvature: Array  # the diagonal of the negative Hessian


def update_intercepts(
    key: Array,
    effects: Intercepts,
    units: Groups,
    family: Family,
    data: Regression,
    eta: Array,
    aux: Array,
) -> Intercepts:
    """Metropolis steps with Newton proposals. `eta` leaves the intercepts out."""
    used = (jnp.arange(len(eta)) < family.shape(data.levels)[0])[:, None]  # type: ignore[arg-type]
    informed = used & (units.sums(data.weight) > 0)

    def rows(eta: Array) -> Array:
        density = family.log_density(eta, aux, data.y, data.levels)
        return jnp.where(data.weight > 0, data.weight * density, 0.0)

    def expand(u: Array) -> _Expansion:
        at = eta + u[:, units.of_row]
        slope, along = jax.linearize(jax.grad(lambda e: rows(e).sum()), at)
        second = jax.vmap(lambda axis: axis @ along(axis[:, None] + 0 * at))(jnp.eye(len(eta)))
        curvature = jnp.maximum(-units.sums(second), 0.0)
        return _Expansion(u, units.sums(rows(at)), units.sums(slope), curvature)

    def gibbs_round(index: Array, state: tuple[_Expansion, Array]) -> tuple[_Expansion, Array]:
        keys = jax.random.split(jax.random.fold_in(key, index), 3)
        here, spread = state
        here = _move_intercepts(keys[0], expand, here, spread, used)
        spread = _draw_spread(keys[1], here.intercepts, informed, spread)
        return _rescale(keys[2], expand, here, spread)

    start = expand(effects.intercepts), effects.spread
    here, spread = lax.fori_loop(0, _ROUNDS, gibbs_round, start)
    return effects._replace(intercepts=here.intercepts, spread=spread)


def _metropolis(key: Array, log_ratio: Array, proposed: _State, current: _State) -> _State:
    """A ratio of NaN is a rejection."""
    accepted = jnp.log(uniform(key, log_ratio.shape)) < log_ratio
    return jax.tree.map(partial(jnp.where, accepted), proposed, current)


def _move_intercepts(
    key: Array, expand: Callable[[Array], _Expansion], here: _Expansion, spread: Array, used: Array
) -> _Expansion:
    """Given τ. Each unit accepts or rejects by itself."""
    noise_key, accept_key = jax.random.split(key)
    prior = spread**-2

    def proposal(at: _Expansion) -> tuple[Array, Array]:
        precision = at.curvature + prior
        step = (at.slope - prior * at.intercepts) / precision
        return at.intercepts + jnp.clip(step, -3.0, 3.0), precision

    def log_flow(at: _Expansion, to: _Expansion) -> Array:
        """The posterior density of one point, times that of proposing the other from it."""
        centre, precision = proposal(at)
        proposing = used * (jnp.log(precision) - precision * (to.intercepts - centre) ** 2)
        return at.value + (proposing - prior * at.intercepts**2).sum(axis=0) / 2

    centre, precision = proposal(here)
    noise = standard_normal(noise_key, centre.shape)
    there = expand(used * (centre + noise / jnp.sqrt(precision)))
    return _metropolis(accept_key, log_flow(there, here) - log_flow(here, there), there, here)


def _draw_spread(key: Array, intercepts: Array, informed: Array, spread: Array) -> Array:
    """τ given the intercepts of the units that have fitted rows."""
    draw_key, accept_key = jax.random.split(key)
    count, squares = informed.sum(), (informed * intercepts**2).sum() + _PRIOR_SQUARES
    df = jnp.maximum(count - 1.0, 1.0)
    trial = jnp.sqrt(squares / (2 * gamma(draw_key, df / 2)))
    # From two intercepts on, this is the conditional distribution itself, but for the cap.
    log_ratio = (df + 1 - count) * jnp.log(trial / spread)
    log_ratio = jnp.where(trial <= _MOST_SPREAD, log_ratio, -jnp.inf)
    return _metropolis(accept_key, log_ratio, trial, spread)


def _rescale(
    key: Array, expand: Callable[[Array], _Expansion], here: _Expansion, spread: Array
) -> tuple[_Expansion, Array]:
    """τ given the intercepts over τ (Yu and Meng, 2011). Unscaled, they would hold τ in place.

    The proposal has logistic tails. With normal ones, a chain far from the mode could not propose
    the way back, and so would never be allowed to leave.
    """
    noise_key, accept_key = jax.random.split(key)

    def proposal(at: _Expansion, tau: Array) -> tuple[Array, Array]:
        """A Newton step in the factor on τ, damped where the rows say little."""
        slope = (at.slope * at.intercepts).sum() + _PRIOR_SQUARES / tau**2
        curvature = (at.curvature * at.intercepts**2).sum() + 3 * _PRIOR_SQUARES / tau**2 + 4
        step = jnp.clip(slope / curvature, -0.5, 0.5)
        return tau * (1 + step), tau * _LOGISTIC_SCALE / jnp.sqrt(curvature)

    def log_weight(at: _Expansion, tau: Array, to: Array) -> Array:
        """The prior density of τ, times that of proposing `to` from it."""
        return logistic.logpdf(to, *proposal(at, tau)) - _PRIOR_SQUARES / (2 * tau**2)

    centre, scale = proposal(here, spread)
    trial = centre + scale * logit(uniform(noise_key, ()))
    there = expand(here.intercepts * (trial / spread))
    # Subtracting before summing keeps the digits that float32 would lose over many units.
    log_ratio = (there.value - here.value).sum()
    log_ratio += log_weight(there, trial, spread) - log_weight(here, spread, trial)
    log_ratio = jnp.where((trial > 0) & (trial <= _MOST_SPREAD), log_ratio, -jnp.inf)
    return _metropolis(accept_key, log_ratio, (there, trial), (here, spread))


def recentre(
    key: Array,
    effects: Intercepts,
    z: Array,
    informed: Array,
    coef: Array,
    prior: Array,
    free: Array,
) -> tuple[Intercepts, Array]:
    """Redraw the coefficients of the unit-level predictors, holding each unit's level fixed.

    Without this step they would creep, because the intercepts can stand in for them (Yu and Meng,
    2011). `z` is (predictors, units). Returns the change in `coef`. Units with no fitted row get a
    new intercept.
    """
    coef_key, unit_key = jax.random.split(key)
    u, tau2, z = effects.intercepts, effects.spread**2, z * informed
    prior = jnp.maximum(prior, 0.01)
    factor = guarded_factor(z @ z.T / tau2 + jnp.diag(prior), free)
    pull = (predictors(u, z) / tau2 - prior * coef) * free
    noise = standard_normal(coef_key, coef.shape) * free
    change = jax.vmap(lambda p, n: colour(factor, whiten(factor, p) + n))(pull, noise)
    fresh = effects.spread * standard_normal(unit_key, u.shape)
    return effects._replace(intercepts=jnp.where(informed, u - change @ z, fresh)), change
