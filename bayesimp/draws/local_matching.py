"""Predictive mean matching in which a donor also resembles its recipient in other ways."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.draws.base import Draw, Sampler, Target
from bayesimp.draws.donors import rank_donors
from bayesimp.draws.matching import among_ties
from bayesimp.estimators import Fit
from bayesimp.numerics.regression import resized
from bayesimp.numerics.row_lists import Block, take
from bayesimp.numerics.variates import category, uniform

MATCHING_VARIABLES = 8  # the predicted spread, and seven predictors
_WINDOW = 40  # the donors nearest in predicted mean, among which the others decide
_CALIPER = 0.25  # residual standard deviations
_LEAST_SPREAD = 0.15  # as a share of the usual one


@dataclass(frozen=True)
class LocalMatching(Draw):
    """Rows with one predicted mean may differ in spread and shape, so donors match on more.

    A donor whose prediction lies beyond the caliper lends its residual instead of its value. That
    keeps a tight relation tight, and lets the model extrapolate.
    """

    needs_metric = True

    def sampler(self, resampling_key: Array, fit: Fit, target: Target) -> Sampler:
        assert target.matching is not None
        scale, predicted = target.scale, target.predicted(fit.point.coef)
        donors = rank_donors(predicted, fit.donors)
        sigma = _residual_sd(predicted, scale.standardise(target.values), fit.donors)
        variables = jax.vmap(target.times, out_axes=1)(target.matching.weights)
        variables = variables.at[:, 0].set(jnp.log(jnp.maximum(variables[:, 0], _LEAST_SPREAD)))
        least = jnp.where(fit.donors, target.values, jnp.inf).min()
        most = jnp.where(fit.donors, target.values, -jnp.inf).max()
        extrapolates = target.matching.extrapolates

        def sample(key: Array, block: Block) -> Array:
            eta = target.at(resized(fit.draw, 1, 0), block, False)[0][0]
            size, place = jnp.minimum(_WINDOW, donors.count), jnp.arange(_WINDOW)[:, None]
            position, own = donors.locate(eta), take(variables, block.rows)
            first = donors.nearest(position, size)
            ranks = first + jnp.minimum(place, size - 1)
            gaps = (position - donors.at(ranks)) * donors.unit / (sigma * jnp.exp(own[:, 0]))
            distance = gaps**2 + ((take(variables, take(donors.rows, ranks)) - own) ** 2).sum(-1)
            u = uniform(key, (2, len(eta)))
            chosen = category(u[0], _nearest(distance, target.neighbours) & (place < size))
            rank = among_ties(u[1], donors, first + chosen.astype(jnp.int32), resampling_key)
            donor = take(donors.rows, rank)
            value, gap = take(target.values, donor), eta - take(predicted, donor)
            moved = scale.restore(scale.standardise(value) + gap)
            usable = (moved > scale.lower) & (moved < scale.upper)
            usable &= extrapolates | ((moved >= least) & (moved <= most))
            distant = target.lend_residual & (jnp.abs(gap) > _CALIPER * sigma)
            # Where the donor's own value is farther off than the end of the range, that serves.
            edge = jnp.clip(moved, least, most)
            nearer = jnp.abs(scale.standardise(edge) - eta) < jnp.abs(
                scale.standardise(value) - eta
            )
            return jnp.where(distant & usable, moved, jnp.where(distant & nearer, edge, value))

        return sample


def _nearest(distance: Array, how_many: Array) -> Array:
    """Which of the (window, recipients) donors are the nearest few, or about as near as they."""
    distance += 1e-6 * (1 + distance) * jnp.arange(len(distance))[:, None]  # no ties

    def next_nearest(_: Array, reach: Array) -> Array:
        return jnp.where(distance > reach, distance, jnp.inf).min(axis=0)

    least = distance.min(axis=0)
    # Far from all donors, the same five would otherwise lend their errors to every recipient.
    return distance <= jnp.maximum(jax.lax.fori_loop(1, how_many, next_nearest, least), 2 * least)


def _residual_sd(predicted: Array, response: Array, rows: Array) -> Array:
    """In units of the linear predictor, whatever the family's link."""
    eta, y = (jnp.where(rows, v - jnp.mean(v, where=rows), 0.0) for v in (predicted, response))
    slope = jnp.maximum(eta @ y / (eta @ eta + 1e-20), 1e-6)
    return jnp.sqrt(jnp.mean((y / slope - eta) ** 2, where=rows)) + 1e-9
