"""EM, and a step of data augmentation, for a normal table with holes (Schafer, 1997)."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.conditioning import Batch, Rows, Sample, fold_batches
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.triangular import colour, guarded_factor, inverted
from bayesimp.numerics.variates import gamma, standard_normal


class Normal(NamedTuple):
    mean: Any
    root: Any  # times its transpose, the precision


class Prior(NamedTuple):
    """As if from `rows` more rows, in which the coordinates are uncorrelated."""

    rows: Any
    squares: Any  # (width,)
    free: Any  # (width,) False in the padding


class _Sums(NamedTuple):
    """Of the completed rows' deviations from the current mean."""

    first: Array
    second: Array

    @classmethod
    def zero(cls, width: int) -> _Sums:
        return cls(jnp.zeros(width), jnp.zeros((width, width)))

    def plus(self, deviations: Array, weight: Array) -> _Sums:
        weighted = deviations * weight[:, None]
        return _Sums(self.first + weight @ deviations, self.second + weighted.T @ deviations)

    def scatter(self, count: Array, prior: Prior) -> Array:
        return self.second - jnp.outer(self.first, self.first) / count + jnp.diag(prior.squares)


def _observed(batch: Batch, normal: Normal) -> Array:
    return jnp.where(jnp.isnan(batch.values), 0.0, batch.values - normal.mean)


def _em_step(table: Rows, sample: Sample, prior: Prior, normal: Normal) -> tuple[Normal, Array]:
    """The next estimate, and the largest change in the mean or the covariance.

    The change is measured in whitened coordinates, where a tiny residual variance counts as much
    as any other.
    """
    precision, width = normal.root @ normal.root.T, len(normal.mean)

    def add(sums: _Sums, batch: Batch) -> _Sums:
        known = _observed(batch, normal)
        pull, covariance = batch.solved(precision, known @ precision)
        sums = sums.plus(known - pull, batch.weight)
        return sums._replace(second=sums.second + covariance)

    sums, count = fold_batches(table, sample, add, _Sums.zero(width)), sample.weight.sum()
    factor = guarded_factor(sums.scatter(count, prior) / (count + prior.rows), prior.free)
    shift, ratio = sums.first / count, normal.root.T @ factor
    change = jnp.maximum(
        jnp.abs(shift @ normal.root).max(), jnp.abs(ratio @ ratio.T - jnp.eye(width)).max()
    )
    return Normal(normal.mean + shift, inverted(factor).T), change


def em_steps(
    table: Rows, sample: Sample, prior: Prior, normal: Normal, most: Array, tolerance: Array
) -> tuple[Array, Normal, Array]:
    """The number of steps taken, the estimate, and its change in the last of them."""
    return lax.while_loop(
        lambda state: (state[0] < most) & ~(state[2] <= tolerance),
        lambda state: (state[0] + 1, *_em_step(table, sample, prior, state[1])),
        (jnp.int32(0), normal, jnp.array(jnp.inf)),
    )


def augmentation_step(
    table: Rows, sample: Sample, prior: Prior, normal: Normal, seed: Array
) -> tuple[Array, Normal, Array]:
    """The table completed by draws from `normal`, and parameters drawn given that table.

    Third come the mean, the spread and the residual σ of each coordinate's draws.
    """
    cell_key, parameter_key = jax.random.split(jax.random.wrap_key_data(seed, impl=GENERATOR))
    precision, width = normal.root @ normal.root.T, len(normal.mean)

    def add(carry: tuple[_Sums, Array, Array], batch: Batch) -> tuple[_Sums, Array, Array]:
        sums, powers, completed = carry
        known = _observed(batch, normal)
        # Noise with covariance K has K_hh in the holes, which C turns into covariance C.
        noise = standard_normal(jax.random.fold_in(cell_key, batch.rows[0]), known.shape)
        drawn, _ = batch.solved(precision, noise @ normal.root.T - known @ precision)
        powers += jnp.stack([jnp.isnan(batch.values), drawn, drawn**2]).sum(axis=1)
        completed = completed.at[batch.rows].set(normal.mean + known + drawn)
        return sums.plus(known + drawn, batch.weight), powers, completed

    blank = _Sums.zero(width), jnp.zeros((3, width)), jnp.zeros(table.values.shape)
    sums, powers, completed = fold_batches(table, sample, add, blank)
    first, second = powers[1:] / jnp.maximum(powers[0], 1)
    spread = jnp.sqrt(jnp.maximum(second - first**2, 0.0)) * (powers[0] > 1)
    summary = jnp.stack([normal.mean + first, spread, jnp.diag(precision) ** -0.5])
    drawn = _posterior_draw(parameter_key, sums, sample.weight.sum(), prior)
    return completed, drawn._replace(mean=normal.mean + drawn.mean), summary


def _posterior_draw(key: Array, sums: _Sums, count: Array, prior: Prior) -> Normal:
    """Normal–inverse-Wishart, by Bartlett's decomposition. No ridge means Jeffreys's prior."""
    diagonal_key, lower_key, mean_key = jax.random.split(key, 3)
    width, free = len(prior.free), prior.free
    df = jnp.where(free, count - 1 + prior.rows - jnp.arange(width), 2.0)
    diagonal = jnp.sqrt(2 * gamma(diagonal_key, df / 2, (width,)))
    lower = jnp.tril(standard_normal(lower_key, (width, width)), -1) * free[:, None]
    bartlett = lower + jnp.diag(jnp.where(free, diagonal, 1.0))
    factor = guarded_factor(sums.scatter(count, prior), free)
    noise = factor @ colour(bartlett, standard_normal(mean_key, (width,)) * free)
    return Normal(sums.first / count + noise / jnp.sqrt(count), inverted(factor).T @ bartlett)
