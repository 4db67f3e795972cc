"""A weighted regression problem, as every family and estimator sees it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.numerics.row_lists import take

_BLOCK = 1024


class Parameters(NamedTuple):
    coef: Array  # (linear predictors, width)
    aux: Array  # whatever else the family has: a scale, cut points, a dispersion


def resized(parameters: Parameters, linear: int, aux: int) -> Parameters:
    """Cut or padded, as every family's parameters share one array."""
    coef, rest = parameters.coef[:linear], parameters.aux[:aux]
    coef = jnp.pad(coef, ((0, linear - len(coef)), (0, 0)))
    return Parameters(coef, jnp.pad(rest, (0, aux - len(rest))))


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
    levels: Array  # how many distinct values the response has
    kept_moments: Callable[[], Moments] | None = None  # a cheaper route than a pass over x
    offset: Array | None = None  # (linear predictors, rows), for families with a link
    trusted: Array | None = None  # (rows,) those that are no leverage points
    term: Array | None = None  # (width,) the same number for the columns of one term
    smooth: Array | None = None  # (width,) the columns whose penalty is learned
    most_active: int | None = (
        None  # a limit on the active columns, where it is well below the width
    )

    def eta(self, coef: Array) -> Array:
        eta = predictors(coef, self.x)
        return eta if self.offset is None else eta + self.offset

    def residuals(self, coef: Array) -> Array:
        """Of a linear model with (width,) coefficients; 0 in the rows that are left out."""
        return jnp.where(self.weight > 0, self.y - self.x @ coef, 0.0)

    @property
    def trusted_weight(self) -> Array:
        return self.weight if self.trusted is None else self.weight * self.trusted

    def reweighted(self, weight: Array) -> Regression:
        return replace(self, weight=weight, kept_moments=None)

    def narrowed(self, columns: Array) -> Regression:
        """With only these columns. An index past the last stands for one that is inactive."""

        def pick(array: Array | None) -> Any:
            return None if array is None else array.at[..., columns].get(mode="fill", fill_value=0)

        fields = {
            name: pick(getattr(self, name))
            for name in ("x", "active", "precision", "term", "smooth")
        }

        def moments() -> Moments:
            whole = self.moments()
            return whole._replace(xx=pick(pick(whole.xx).T), xy=pick(whole.xy))

        return replace(self, **fields, kept_moments=self.kept_moments and moments, most_active=None)

    def gram(self, weight: Array) -> Array:
        """X'WX, right in the active columns. Those of a padded design often fill only its half."""
        (rows, width), half = self.x.shape, self.x.shape[1] // 2
        if half < 16 or rows > 1024:
            return weighted_gram(self.x, weight)
        return lax.cond(
            self.active[half:].any(),
            lambda: weighted_gram(self.x, weight),
            lambda: jnp.pad(weighted_gram(self.x[:, :half], weight), (0, width - half)),
        )

    def moments(self) -> Moments:
        if self.kept_moments is not None:
            return self.kept_moments()
        weighted = self.weight * self.y
        xx = self.gram(self.weight)
        return Moments(xx, weighted @ self.x, weighted @ self.y, self.weight.sum())


def predictors(coef: Array, x: Array) -> Array:
    """`coef @ x.T`, written so that XLA never transposes x."""
    if len(coef) == 1:
        return (x @ coef[0])[None]
    return lax.dot_general(coef, x, (((1,), (1,)), ((), ())))


def crossed(left: Array, right: Array) -> Array:
    """`left.T @ right` for a block of rows. XLA's faster kernels need the transpose made first."""
    return lax.optimization_barrier(left.T.ravel()).reshape(left.shape[::-1]) @ right


def weighted_gram(x: Array, weight: Array) -> Array:
    """X'WX, in blocks of rows where that keeps the weighted copy in cache."""
    rows, width = x.shape
    size = _BLOCK
    if rows <= 4096 or rows % size:
        return (x * weight[:, None]).T @ x

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        part, part_weight = block
        return total + crossed(part * part_weight[:, None], part), None

    blocks = (x.reshape(-1, size, width), weight.reshape(-1, size))
    return lax.scan(add, jnp.zeros((width, width)), blocks)[0]


def weighted_grams(x: Array, weights: Array) -> Array:
    """X'WX for each of many (count, rows) weights, to single precision on a long table."""
    rows, width = x.shape
    size = math.gcd(rows, _BLOCK)
    if rows < 2048 or size < 256 or width > 64:
        return lax.map(partial(weighted_gram, x), weights)
    # The products of two columns are formed once, and all the weights meet them in one product.
    first, second = np.tril_indices(width)

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        part, start = block
        weight = lax.dynamic_slice_in_dim(weights, start, size, axis=1).astype(jnp.float32)
        products = take(part, first) * take(part, second)
        return total + lax.dot_general(products, weight, (((1,), (1,)), ((), ()))), None

    # Transposed before the loop, or XLA would read across the rows for every product.
    blocks = x.reshape(-1, size, width).mT.astype(jnp.float32), jnp.arange(0, rows, size)
    packed = lax.scan(add, jnp.zeros((len(first), len(weights))), blocks)[0]
    place = np.zeros((width, width), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    # Rounding must not make a singular matrix indefinite.
    return packed.T[:, place] * (1 + 1e-5 * np.eye(width))
