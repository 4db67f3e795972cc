"""Predictive mean matching, and its relatives in which the donor lends a residual."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.draws.base import Draw, Target
from bayesimp.draws.donors import Donors, rank_donors
from bayesimp.estimators import Fit
from bayesimp.numerics.blocks import Block, take
from bayesimp.numerics.sampling import uniform


@dataclass(frozen=True)
class Matching(Draw):
    """Donors are placed by the estimate and recipients by the draw ("type 1" matching)."""

    def __call__(self, key: Array, fit: Fit, target: Target) -> Array:
        predicted = target.x @ fit.point.coef[0]
        donors = rank_donors(predicted, fit.donors)
        resampling_key, choice_key = jax.random.split(key)
        resampled = uniform(resampling_key, predicted.shape)

        def fill(block: Block) -> Array:
            eta = take(target.x, block.rows) @ fit.draw.coef[0]
            u = uniform(jax.random.fold_in(choice_key, block.offset), (2, len(eta)))
            rank = self.choose(u[0], donors, donors.locate(eta), target)
            donor = take(donors.rows, _among_ties(u[1], donors, rank, resampled))
            value = take(target.values, donor)
            residual = target.scale.standardise(value) - take(predicted, donor)
            shifted = eta + residual * fit.draw.aux[0] / fit.point.aux[0]
            lower, upper = target.scale.limits()
            usable = target.lend_residual & (shifted >= lower) & (shifted <= upper)
            return jnp.where(usable, target.scale.restore(shifted), value)

        return target.recipients.map(fill)

    def choose(self, u: Array, donors: Donors, position: Array, target: Target) -> Array:
        """Each recipient's donor, as a rank."""
        neighbours = jnp.minimum(target.neighbours, donors.count)
        return donors.nearest(position, neighbours) + (u * neighbours).astype(jnp.int32)


def _among_ties(u: Array, donors: Donors, rank: Array, resampled: Array) -> Array:
    """Let each recipient choose anew among all the donors tied with its own.

    The drawn coefficients cannot move a recipient within a tied group, so the group is itself
    resampled, once for all recipients: an approximate Bayesian bootstrap.
    """
    first, size = donors.ties(rank)
    ticket = first + (u * size).astype(jnp.int32)
    return first + (take(resampled, ticket) * size).astype(jnp.int32)
