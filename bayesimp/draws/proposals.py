"""Candidates for a cell, among which the analysis's likelihood chooses.

Choosing by weight leaves the target distribution exactly in place, because the cell's current value
is always a candidate (Andrieu, Doucet and Holenstein, 2010).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, ndtr

from bayesimp.families import LEVEL, Family, Gaussian
from bayesimp.numerics.row_lists import take
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import category, gamma, uniform

CANDIDATES = 16
_SPREAD = 1.1  # of the logistic proposals, in σ. Wide, as an extreme outcome may call for a tail
_EDGES = np.linspace(-3, 3, 16)  # of the errors' histogram
# How many rows the normal shape may be worth, and the prior chance of each.
_CONCENTRATIONS, _CHANCES = np.array([15.0, 60, 250, 1e3, 2e4]), np.array([1, 1, 1, 1, 4]) / 8


class Proposals(NamedTuple):
    """Each is (candidates, recipients). A weight is `own` plus `correction`, as logarithms."""

    values: Array
    own: Array  # the column's own model's density
    correction: Array  # for how the candidates were proposed


def error_histogram(key: Array, errors: Array, rows: Array) -> Array:
    """A posterior draw of each bin's chance, as a log ratio to the normal's.

    The Dirichlet prior's concentration is drawn too: observed values that were selected by the
    outcome often look far from normal where the completed ones do not.
    """
    normal = jnp.diff(ndtr(jnp.asarray(np.r_[-np.inf, _EDGES, np.inf])))
    counts = jnp.zeros(len(normal)).at[_bin(jnp.where(rows, errors, 0.0))].add(1.0 * rows)
    priors, (prior_key, key) = _CONCENTRATIONS[:, None] * normal + 0.1, jax.random.split(key)
    after, before = (gammaln(a).sum(1) - gammaln(a.sum(1)) for a in (priors + counts, priors))
    chosen = category(
        uniform(prior_key, (1,)), jax.nn.softmax(after - before + np.log(_CHANCES))[:, None]
    )
    chances = gamma(key, counts + priors[chosen[0].astype(int)], counts.shape) + 1e-30
    return jnp.log(chances / chances.sum() / normal)


def _bin(z: Array) -> Array:
    return jnp.clip(jnp.ceil((z - _EDGES[0]) / (_EDGES[1] - _EDGES[0])), 0, len(_EDGES)).astype(
        jnp.int32
    )


def propose(
    key: Array,
    family: Family,
    eta: Array,
    aux: Array,
    scale: Scale,
    current: Array,
    histogram: Array,
) -> Proposals:
    """`current` is NaN where the cell is at a spike, and so has no amount."""
    if family.domain is LEVEL:
        return _every_level(family, eta, aux, scale)
    if isinstance(family, Gaussian):
        return _stratified(key, eta[0], aux[0], scale, current, histogram)
    many = [jnp.tile(a, CANDIDATES) if a.ndim > 1 else a for a in (eta, aux)]
    drawn = family.domain.to_data(family.sample(key, many[0], many[1], scale), scale).reshape(
        CANDIDATES, -1
    )
    return Proposals(drawn.at[0].set(current), jnp.zeros(drawn.shape), jnp.zeros(drawn.shape))


def _every_level(family: Family, eta: Array, aux: Array, scale: Scale) -> Proposals:
    level, ones = jnp.arange(max(family.capacity, 2))[:, None], jnp.ones(eta.shape[1])
    own = jax.vmap(lambda y: family.log_mass(eta, aux, y, scale.levels))(level * ones)
    possible = level < scale.levels
    values = jnp.where(possible, scale.support[level], scale.support[0]) * ones
    return Proposals(values, jnp.where(possible, own, 0.0), jnp.where(possible, 0 * ones, -jnp.inf))


def _stratified(
    key: Array, mean: Array, sigma: Array, scale: Scale, current: Array, histogram: Array
) -> Proposals:
    """One from each of equally likely strata, of which the current value takes its own."""
    stratum, u = jnp.arange(CANDIDATES)[:, None], uniform(key, (CANDIDATES + 1, len(mean)))
    unrounded = current + scale.whole * (u[-1] - 0.5)
    now = jax.nn.sigmoid((scale.standardise(unrounded) - mean) / (_SPREAD * sigma))
    now = jnp.clip(now, 1e-6, 1 - 1e-6)
    stays = (stratum == jnp.floor(now * CANDIDATES)) & ~jnp.isnan(current)
    share = jnp.where(stays, now, jnp.minimum((stratum + u[:-1]) / CANDIDATES, 1 - 1e-6))
    # Fused with all that follows, these would be computed several times, and one cell at a time.
    share, stays = lax.optimization_barrier((share, stays))
    logs = (_short_log(odds) for odds in (share / (1 - share), share * (1 - share)))
    logit, log_density = lax.optimization_barrier(tuple(logs))
    z = _SPREAD * logit
    lower, upper = ((limit - mean) / sigma for limit in scale.limits())
    mass = jnp.sqrt(2 * jnp.pi) * jnp.maximum(ndtr(upper) - ndtr(lower), 1e-6)
    own = take(histogram, _bin(z)) - z**2 / 2 - _short_log(mass)
    density = log_density + math.log(CANDIDATES / _SPREAD)
    correction = jnp.where((z >= lower) & (z <= upper), -density, -jnp.inf)
    values = jnp.where(stays, current, scale.restore(mean + sigma * z))
    return lax.optimization_barrier(Proposals(values, own, correction))


def _short_log(values: Array) -> Array:
    """To seven digits, which is enough for a weight. XLA vectorises only this precision."""
    return jnp.log(values.astype(jnp.float32)).astype(values.dtype)
