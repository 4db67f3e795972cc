"""A weighted regression problem, as every family and estimator sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from bayesimp.numerics.blocks import block_size


class Parameters(NamedTuple):
    coef: Array  # (linear predictors, width)
    aux: Array  # whatever else the family has: a scale, cut points, a dispersion


class Moments(NamedTuple):
    xx: Array  # (width, width)
    xy: Array  # (width,)
    yy: Array
    count: Array  # type: ignore[assignment]


@dataclass(frozen=True)
class Regression:
    x: Array  # (rows, width); the first column is the intercept
    y: Array  # (rows,)
    weight: Array  # (rows,); 0 keeps a row out of the fit
    active: Array  # (width,); the other columns keep a coefficient of 0
    precision: Array  # (width,) of the normal prior on each coefficient; 0 is flat
    levels: Array  # how many categories the response has, if any
    kept_moments: Callable[[], Moments] | None = None  # a cheaper route than a pass over x

    def reweighted(self, weight: Array) -> Regression:
        return replace(self, weight=weight, kept_moments=None)

    def moments(self) -> Moments:
        if self.kept_moments is not None:
            return self.kept_moments()
        weighted = self.weight * self.y
        xx = weighted_gram(self.x, self.weight)
        return Moments(xx, weighted @ self.x, weighted @ self.y, self.weight.sum())


def predictors(coef: Array, x: Array) -> Array:
    """`coef @ x.T`, written so that XLA never transposes x."""
    return (
        (x @ coef[0])[None]
        if len(coef) == 1
        else lax.dot_general(coef, x, (((1,), (1,)), ((), ())))
    )


def weighted_gram(x: Array, weight: Array) -> Array:
    """X'WX, in blocks of rows where that keeps the weighted copy in cache."""
    rows, width = x.shape
    size = block_size(rows)
    if rows <= 4096 or rows % size:
        return (x * weight[:, None]).T @ x

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        part, part_weight = block
        return total + (part * part_weight[:, None]).T @ part, None

    blocks = (x.reshape(-1, size, width), weight.reshape(-1, size))
    return lax.scan(add, jnp.zeros((width, width)), blocks)[0]


def factorise(matrix: Array, free: Array) -> Array:
    """The Cholesky factor of the `free` rows and columns, with the identity in the others."""
    identity = jnp.eye(matrix.shape[-1])
    both = free[..., :, None] & free[..., None, :]
    return lax.linalg.cholesky(jnp.where(both, matrix, identity), symmetrize_input=False)


def whiten(factor: Array, vector: Array) -> Array:
    """L⁻¹v."""
    return solve_triangular(factor, vector[..., None], lower=True)[..., 0]


def colour(factor: Array, vector: Array) -> Array:
    """L⁻ᵀv, which turns standard normals into draws with precision LLᵀ."""
    return solve_triangular(factor, vector[..., None], lower=True, trans=1)[..., 0]
