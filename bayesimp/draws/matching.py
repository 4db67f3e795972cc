"""Predictive mean matching, and its relatives in which the donor lends a residual."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws.base import Draw, Sampler, Target, residual_stretch, spread_of
from bayesimp.draws.donors import Donors, rank_donors
from bayesimp.estimators import Fit
from bayesimp.numerics.regression import resized
from bayesimp.numerics.row_lists import Block, take
from bayesimp.numerics.variates import uniform


@dataclass(frozen=True)
class Matching(Draw):
    """Donors are placed by the estimate and recipients by the draw ("type 1" matching)."""

    def sampler(self, resampling_key: Array, fit: Fit, target: Target) -> Sampler:
        predicted = target.predicted(fit.point.coef)
        donors = rank_donors(predicted, fit.donors)
        stretch = residual_stretch(fit) * fit.draw.aux[0] / fit.point.aux[0]
        innovations = None if target.conditional is None else target.residuals(predicted)

        def sample(key: Array, block: Block) -> Array:
            eta = target.at(resized(fit.draw, 1, 0), block, False)[0][0]
            u = uniform(key, (2, len(eta)))
            neighbours = jnp.minimum(target.neighbours, donors.count)
            first = donors.nearest(donors.locate(eta), neighbours)
            rank = among_ties(
                u[1], donors, first + (u[0] * neighbours).astype(jnp.int32), resampling_key
            )
            donor = take(donors.rows, rank)
            value = take(target.values, donor)
            residual = target.scale.standardise(value) - take(predicted, donor)
            if innovations is not None:
                residual = take(innovations, donor) * spread_of(block)
            shifted = eta + residual * stretch
            lower, upper = target.scale.limits()
            if innovations is not None:  # a donor's own value may belong to a far larger unit
                shifted = jnp.clip(shifted, lower, upper)
            usable = target.lend_residual & (shifted >= lower) & (shifted <= upper)
            return jnp.where(usable, target.scale.restore(shifted), value)

        return sample


def among_ties(u: Array, donors: Donors, rank: Array, key: Array) -> Array:
    """Let each recipient choose anew among all the donors tied with its own.

    The drawn coefficients cannot move a recipient within a tied group, so the group is itself
    resampled, once for all recipients: an approximate Bayesian bootstrap.
    """

    def chosen_anew() -> Array:
        first, size = donors.ties(rank)
        ticket = first + (u * size).astype(jnp.int32)
        resampled = jax.vmap(lambda t: uniform(jax.random.fold_in(key, t), ()))(ticket)
        return first + (resampled * size).astype(jnp.int32)

    beside = donors.at(rank + jnp.array([[-1], [1]]))
    return lax.cond((beside == donors.at(rank)).any(), chosen_anew, lambda: rank)
