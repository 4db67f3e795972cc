"""Matching with a chance that falls with distance (Gaffert, Meinfelder and Bosch, 2016)."""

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

WINDOW = 96  # only the nearest donors are weighed, which keeps the cost linear in the rows


@dataclass(frozen=True)
class Midastouch(Draw):
    """A donor's chance is its bootstrap weight over a power of distance that grows with R²."""

    def sampler(self, key: Array, fit: Fit, target: Target) -> Sampler:
        predicted = target.predicted(fit.draw.coef)
        donors = rank_donors(predicted, fit.donors)
        weight_key, resampling_key = jax.random.split(key)
        weight = -jnp.log(uniform(weight_key, predicted.shape))  # by rank: a Bayesian bootstrap
        explained = _squared_correlation(
            predicted, target.scale.standardise(target.values), fit.donors
        )
        closeness = (50 * explained / (1.0001 - explained)) ** (3 / 8)

        def sample(key: Array, block: Block) -> Array:
            position = donors.locate(target.at(resized(fit.draw, 1, 0), block, False)[0][0])
            size, place = jnp.minimum(WINDOW, donors.count), jnp.arange(WINDOW)[:, None]
            first = donors.nearest(position, size)
            ranks = first + jnp.minimum(place, size - 1)
            distance = jnp.abs(donors.at(ranks) - position) + 1
            chance = (
                (place < size)
                * take(weight, ranks)
                * (distance.min(axis=0) / distance) ** closeness
            )
            v = uniform(key, (2, len(block.rows)))
            rank = first + category(v[0], chance).astype(jnp.int32)
            return take(
                target.values, take(donors.rows, among_ties(v[1], donors, rank, resampling_key))
            )

        return sample


def _squared_correlation(a: Array, b: Array, rows: Array) -> Array:
    a, b = (jnp.where(rows, v - jnp.mean(v, where=rows), 0.0) for v in (a, b))
    return jnp.minimum((a @ b) ** 2 / ((a @ a) * (b @ b) + 1e-30), 1.0)
