"""A random intercept for each unit, by Gibbs steps on sums over each unit's rows."""

from collections.abc import Callable
from functools import partial, reduce
from operator import mul
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit
from jax.scipy.stats import logistic

from bayesimp.families import Family
from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Regression, predictors
from bayesimp.numerics.row_lists import take
from bayesimp.numerics.slicing import slice_sample
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import gamma, standard_normal, uniform

_MOST_CORRELATION, _MOST_SPREAD = 0.99, 10.0
_ROUNDS = 2
# For a discrete column, p(τ) ∝ exp(−_PRIOR_SQUARES / 2τ²): flat, but vanishing near 0.
_PRIOR_SQUARES = 0.01
_LOGISTIC_SCALE = 0.6  # at which the logistic distribution is close to the standard normal
_State = TypeVar("_State")


class Effects(NamedTuple):
    intercepts: Array  # (linear predictors, units)
    spread: Array  # their standard deviation τ
    serial: Array  # the correlation φ of a continuous column's errors in successive waves
    sigma: Array  # those errors' standard deviation


class _Expansion(NamedTuple):
    """Each unit's log-likelihood around its intercepts."""

    intercepts: Array  # (linear predictors, units)
    value: Array  # (units,)
    slope: Array
    curvature: Array  # the diagonal of the negative Hessian


class Units(NamedTuple):
    of_row: Array  # (rows,)
    count: int  # type: ignore[assignment]

    def sums(self, values: Array) -> Array:
        """Along the last axis."""
        totals = jnp.zeros((*values.shape[:-1], self.count))
        return totals.at[..., self.of_row].add(values, mode="promise_in_bounds")


def correlation(serial: Array, gap: Array) -> Array:
    """φ to the power of `gap`; 0 where `gap` is 0, which stands for no neighbour."""
    sign = jnp.where((serial < 0) & (gap % 2 == 1), -1.0, 1.0)
    return jnp.where(gap > 0, sign * jnp.exp(gap * jnp.log(jnp.abs(serial) + 1e-30)), 0.0)


def update_normal(
    key: Array,
    effects: Effects,
    units: Units,
    residuals: Array,
    weight: Array,
    earlier: tuple[Array, Array] | None,
) -> Effects:
    """`residuals` leave the intercepts in. `earlier` gives each row's last fitted row and the
    waves since, which makes the errors an AR(1) process with its gaps respected."""
    before, gap = jnp.zeros_like(residuals), jnp.zeros(len(weight), jnp.int32)
    if earlier is not None:
        before = take(residuals, earlier[0])
        gap = jnp.where(take(weight, earlier[0]) > 0, earlier[1], 0)

    def gibbs_round(index: Array, effects: Effects) -> Effects:
        keys = jax.random.split(jax.random.fold_in(key, index), 4)
        rho = correlation(effects.serial, gap)
        one, step, share = 1 - rho, residuals - rho * before, weight / (1 - rho**2)
        size, total = units.sums(share * one**2), units.sums(share * one * step)
        u = effects.intercepts[0]
        squares = share @ step**2 - 2 * total @ u + size @ u**2
        variance = jnp.maximum(squares, 1e-12) / (2 * gamma(keys[0], weight.sum() / 2))
        size, total = size / variance, total / variance

        def log_posterior(log_spread: Array) -> Array:
            """With the intercepts integrated out, and a half-Cauchy prior."""
            tau2 = jnp.exp(2 * log_spread)
            shrink = 1 + tau2 * size
            evidence = ((tau2 * total**2 / shrink).sum() - _log_product(shrink)) / 2
            return evidence + log_spread - jnp.log1p(tau2)

        bracket = (-9.0, jnp.log(_MOST_SPREAD))
        spread = jnp.exp(slice_sample(keys[1], log_posterior, jnp.log(effects.spread), bracket))
        precision = size + spread**-2
        u = (total + standard_normal(keys[2], size.shape) * jnp.sqrt(precision)) / precision
        serial = effects.serial
        if earlier is not None:
            level = take(u, units.of_row)
            serial = _draw_serial(keys[3], residuals - level, before - level, weight * (gap == 1))
        return Effects(u[None], spread, serial, jnp.sqrt(variance))

    return lax.fori_loop(0, _ROUNDS, gibbs_round, effects)


def _log_product(factors: Array) -> Array:
    """Logarithms are slow, so each takes as many factors as can't overflow together."""
    return jnp.log(reduce(mul, factors.reshape(int(by_precision(8, 1)), -1))).sum()


def _draw_serial(key: Array, now: Array, before: Array, weight: Array) -> Array:
    xx, xy, yy = weight @ before**2 + 1e-12, weight @ (before * now), weight @ now**2
    variance = jnp.maximum(yy - xy**2 / xx, 1e-12) / jnp.maximum(weight.sum() - 1, 1.0)
    precision = xx / variance * (weight.sum() > 2) + 1
    serial = xy / xx * (precision - 1) / precision + standard_normal(key) / jnp.sqrt(precision)
    return jnp.clip(serial, -_MOST_CORRELATION, _MOST_CORRELATION) * (weight.sum() > 2)


def update_discrete(
    key: Array,
    effects: Effects,
    units: Units,
    family: Family,
    data: Regression,
    eta: Array,
    aux: Array,
) -> Effects:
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
    key: Array, effects: Effects, z: Array, informed: Array, coef: Array, prior: Array, free: Array
) -> tuple[Effects, Array]:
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
