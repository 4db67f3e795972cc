"""A weighted regression problem, as every family and estimator sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from bayesimp.numerics.row_lists import sum_over_rows, take

_BLOCK, _SHORT_BLOCK, _TILE = 1024, 256, 64  # rows
LONG_TABLE = 2048  # rows, from which a fit gains by arranging them first
CACHED_CELLS = 2**22  # about as many doubles as a CPU's last cache holds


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
    most_active: int | None = None  # a limit on the active columns, if well below the width
    columns: Array | None = None  # (width, rows) x again, as `transposed` leaves it

    def eta(self, coef: Array) -> Array:
        columns = self.columns
        eta = predictors(coef, self.x) if columns is None else coef.astype(columns.dtype) @ columns
        return eta if self.offset is None else eta + self.offset

    def residuals(self, coef: Array) -> Array:
        """Of a linear model with (width,) coefficients; 0 in the rows that are left out."""
        return jnp.where(self.weight > 0, self.y - self.x @ coef, 0.0)

    @property
    def trusted_weight(self) -> Array:
        return self.weight if self.trusted is None else self.weight * self.trusted

    def reweighted(self, weight: Array) -> Regression:
        return replace(self, weight=weight, kept_moments=None)

    def transposed(self, dtype: DTypeLike) -> Regression:
        """For many passes over the weighted rows, which a CPU makes faster along the columns."""
        rows, width = self.x.shape
        if rows * width <= CACHED_CELLS or rows % _TILE:
            # From the cache, XLA gathers three times as fast as it transposes.
            across, down = (jnp.arange(size, dtype=jnp.int32) for size in (width, rows))
            columns = take(jnp.ravel(self.x), across[:, None] + width * down)
            return replace(self, columns=jnp.where(self.weight > 0, columns, 0.0).astype(dtype))
        x = jnp.where(self.weight[:, None] > 0, self.x, 0.0).astype(dtype)
        tiles = x.reshape(-1, _TILE, x.shape[1])

        def put(index: Array, columns: Array) -> Array:
            tile = _stored_transpose(tiles[index])
            return lax.dynamic_update_slice_in_dim(columns, tile, index * _TILE, 1)

        return replace(self, columns=lax.fori_loop(0, len(tiles), put, jnp.zeros_like(x.T)))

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
        if self.columns is not None:
            return self._summed(lambda x, w: inner(x * w, x.astype(float)), weight)
        if half < 16 or rows > 1024:
            return weighted_gram(self.x, weight)
        return lax.cond(
            self.active[half:].any(),
            lambda: weighted_gram(self.x, weight),
            lambda: jnp.pad(weighted_gram(self.x[:, :half], weight), (0, width - half)),
        )

    def grams(self, weights: Array) -> Array:
        """X'WX for each of many (count, rows) weights, in the precision of `columns`."""
        width = self.x.shape[1]
        if self.columns is None or width > 64:
            return lax.map(partial(weighted_gram, self.x), weights)
        # The products of two columns are formed once, and all the weights meet them in one product.
        first, second = np.tril_indices(width)
        packed = self._summed(
            lambda x, w: inner(take(x, first) * take(x, second), w.astype(x.dtype)), weights
        )
        place = np.zeros((width, width), int)
        place[first, second] = place[second, first] = np.arange(len(first))
        return definite(packed.T[:, place])

    def _summed(self, term: Callable[[Array, Array], Array], weights: Array) -> Array:
        """Over blocks of `columns` that stay in cache, and no further than the weighted rows."""
        rows = len(self.weight)
        stop = jnp.where(self.weight > 0, jnp.arange(1, rows + 1), 0).max()
        return sum_over_rows(
            term, 0, stop, _BLOCK if rows > 4096 else _SHORT_BLOCK, self.columns, weights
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
    return inner(coef, x)


def inner(left: Array, right: Array) -> Array:
    """`left @ right.T`."""
    return lax.dot_general(left, right, (((1,), (1,)), ((), ())))


def _stored_transpose(x: Array) -> Array:
    """XLA would otherwise keep the old order in memory, and read across it."""
    return lax.optimization_barrier(x.T.ravel()).reshape(x.shape[::-1])


def crossed(left: Array, right: Array) -> Array:
    """`left.T @ right` for a block of rows. XLA's faster kernels need the transpose made first."""
    return _stored_transpose(left) @ right


def weighted_gram(x: Array, weight: Array) -> Array:
    """X'WX, in blocks of rows where that keeps the weighted copy in cache."""
    rows, width = x.shape
    size = _BLOCK
    if rows <= 4096 or rows % size:
        return crossed(x * weight[:, None], x.astype(float))

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        part, part_weight = block
        return total + crossed(part * part_weight[:, None], part.astype(float)), None

    blocks = (x.reshape(-1, size, width), weight.reshape(-1, size))
    return lax.scan(add, jnp.zeros((width, width)), blocks)[0]


def definite(grams: Array) -> Array:
    """Rounding in single precision must not make a singular matrix indefinite."""
    return grams * (1 + 1e-5 * np.eye(grams.shape[-1]))
