"""A spread for each unit: a factor s on every standard deviation of its process but the level's.

log s is normal, around a regression on what is known of the unit, such as its size and how much its
other columns move. A short series thus borrows its spread from similar units, and a long one has
its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.effects.base import State
from bayesimp.effects.deviations import draw_deviation
from bayesimp.effects.membership import Groups
from bayesimp.effects.serial import gains, whitened
from bayesimp.effects.variances import Series, process_of
from bayesimp.numerics.slicing import slice_sample
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import standard_normal

_OWN, _OTHERS, _SDS = "spread on own values", "spread on regressors", "spread log sds"
_BRACKET = (-7.0, 4.0)  # of log s: from a thousandth of the usual spread to fifty times it
_FARTHEST_TRAIT = 3.0  # standard deviations; a unit beyond them would have its spread extrapolated


class Evidence(NamedTuple):
    """All that each unit's residuals say about its s, with its level integrated out."""

    rows: Array
    within: Array  # the whitened squares that a level can't explain, at s = 1
    mean: Array  # the level's estimate
    precision: Array  # that estimate's, at s = 1
    level_variance: Array  # ()

    def log_likelihood(self, log_scale: Array) -> Array:
        variance = jnp.exp(2 * log_scale)
        total = variance / self.precision + self.level_variance
        between = jnp.log(total) + self.mean**2 / total
        return (self.rows > 0) * (
            (1 - self.rows) * log_scale - (self.within / variance + between) / 2
        )


def evidence_of(theta: Array, series: Series, units: Groups) -> Evidence:
    """`units` groups the cells, and `series.scale` leaves s out."""
    process, seen = process_of(jnp, theta, series.span), 1.0 * series.observed
    filter_ = gains(jnp, process._replace(level=0 * process.level), *series[:3], seen)
    rows = units.sums(seen.ravel())
    # Measured from the unit's plain mean, which keeps the digits where the level is large.
    plain = units.sums((seen * series.residuals).ravel()) / jnp.maximum(rows, 1)
    centred = series.residuals - units.spread(plain).reshape(seen.shape)
    one, rest = whitened(jnp, filter_, jnp.stack([seen, centred], axis=-1)).reshape(-1, 2).T
    precision, cross, squares = units.sums(jnp.stack([one**2, one * rest, rest**2]))
    precision = jnp.where(rows > 0, precision, 1.0)
    within = jnp.maximum(squares - cross**2 / precision, 0.0)
    return Evidence(rows, within, plain + cross / precision, precision, process.level**2)


def blank_prior(regressors: int) -> dict[str, np.ndarray]:
    """The regressors' slopes have a line for each kind of trait, so that padding moves none."""
    return {_OWN: np.zeros(2), _OTHERS: np.zeros((2, regressors)), _SDS: np.zeros(2)}


def traits_of(x: Array, y: Array, fitted: Array, later: Array, units: Groups) -> Array:
    """(traits, units), standardised: the mean of the unit's own values and its square, and each
    regressor's mean and the logarithm of its mean squared change.
    """

    def means(values: Array, cells: Array) -> Array:
        sums = units.sums((values * cells[..., None]).reshape(cells.size, -1).T)
        return sums / jnp.maximum(units.sums(1.0 * cells.ravel()), 1)

    own, changes = means(y[..., None], fitted), means((x - jnp.roll(x, 1, axis=0)) ** 2, later)
    informed = units.sums(1.0 * fitted.ravel()) > 0
    # A hundredth of the usual change stands in for none at all, which has no logarithm.
    least = jnp.mean(changes, axis=1, where=informed, keepdims=True) / 100 + 1e-12
    traits = jnp.concatenate(
        [own, own**2, means(x, jnp.ones_like(fitted)), jnp.log(changes + least)]
    )
    traits -= jnp.mean(traits, axis=1, where=informed, keepdims=True)
    sd = jnp.sqrt(jnp.mean(traits**2, axis=1, where=informed, keepdims=True))
    return jnp.clip(traits / (sd + 1e-3), -_FARTHEST_TRAIT, _FARTHEST_TRAIT)


def draw_scales(key: Array, evidence: Evidence, now: Array, traits: Array, prior: State) -> Array:
    """Each unit's log s."""
    centre, sd = jnp.append(prior[_OWN], prior[_OTHERS]) @ traits, jnp.exp(prior[_SDS][0])
    # A unit that is extreme in several traits, and was hardly seen, would get a spread that no
    # other unit vouches for.
    long = evidence.rows >= jnp.mean(evidence.rows, where=evidence.rows > 0)
    ends = centre.min(where=long, initial=jnp.inf), centre.max(where=long, initial=-jnp.inf)
    centre = jnp.where(long.any(), jnp.clip(centre, *ends), centre)

    def log_posterior(log_scale: Array) -> Array:
        return evidence.log_likelihood(log_scale) - ((log_scale - centre) / sd) ** 2 / 2

    return slice_sample(key, log_posterior, jnp.clip(now, *_BRACKET), _BRACKET)


def draw_prior(
    key: Array, scales: Array, traits: Array, informed: Array, prior: State
) -> tuple[Array, State]:
    """The regression of log s on the traits: its intercept, and the rest as a state.

    The slopes have a normal prior whose variance is drawn too, as most traits say nothing.
    """
    (coef_key, sd_key), (sd, slope_sd) = jax.random.split(key), jnp.exp(prior[_SDS])
    z = jnp.concatenate([jnp.ones((1, len(scales))), traits]) * informed
    precision = jnp.where(jnp.arange(len(z)) == 0, 1e-2, slope_sd**-2)
    factor = guarded_factor(z @ z.T / sd**2 + jnp.diag(precision), jnp.ones(len(z), bool))
    coef = colour(factor, whiten(factor, z @ scales / sd**2) + standard_normal(coef_key, (len(z),)))
    varies = (z[1:] ** 2).mean(axis=1) > 1e-6
    squares = jnp.stack([informed @ (scales - coef @ z) ** 2, varies @ coef[1:] ** 2])
    sds = draw_deviation(sd_key, squares, jnp.stack([informed.sum(), varies.sum()]))
    slopes = coef[1:] * varies
    return coef[0], {_OWN: slopes[:2], _OTHERS: slopes[2:].reshape(2, -1), _SDS: jnp.log(sds)}
