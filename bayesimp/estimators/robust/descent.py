"""Iteratively reweighted least squares, and the search for a start that outliers have not moved."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesimp.estimators.robust.losses import Criterion, huber_criterion, m_scale, residual_df
from bayesimp.numerics.ranks import kth_smallest, spread_rows
from bayesimp.numerics.regression import Regression, weighted_gram
from bayesimp.numerics.triangular import colour, guarded_factor, whiten

_SAMPLE_ROWS, _FINAL_ROUNDS = 512, 12
# On a long table, X'WX is kept until the fit has moved by this share of the residuals' scale.
_LONG_ROWS, _MOST_DRIFT = 4096, 0.1


class Descent(NamedTuple):
    coef: Array  # (width,)
    scale: Array
    distance: Array  # of the last step, in standard errors
    steps: Array


class _Kept(NamedTuple):
    factor: Array  # of X'WX
    coef: Array  # the fit that gave W
    scale: Array


def descend(
    data: Regression,
    criterion: Criterion,
    coef: Array,
    scale: Array,
    tolerance: ArrayLike,
    most: ArrayLike,
    stride: float = 1.0,
) -> Descent:
    """`stride` lengthens each step; anything below 2 still descends."""
    # Every row keeps a faint pull. It is felt only by a coefficient that no other row informs, and
    # so brings back a category whose rows were all taken for outliers.
    faint = 1e-7 / (1 + jnp.abs(data.x) @ data.active.astype(float))

    def step(carry: tuple[Descent, _Kept]) -> tuple[Descent, _Kept]:
        state, kept = carry
        residuals = data.residuals(state.coef)
        weight, scale = criterion(data, residuals, state.scale)
        weight = data.weight * (weight + faint / (1 + jnp.abs(residuals) / scale))
        rescaled = jnp.abs(jnp.log(scale / state.scale))

        def fresh() -> _Kept:
            factor = guarded_factor(weighted_gram(data.x, weight), data.active)
            return _Kept(factor, state.coef, scale)

        # The factor only shapes the steps, so an older one leads to the same fit.
        drift = jnp.linalg.norm(state.coef - kept.coef) / scale + jnp.abs(scale / kept.scale - 1)
        kept = lax.cond(drift < _MOST_DRIFT, lambda: kept, fresh) if long else fresh()
        white = whiten(kept.factor, (weight * residuals) @ data.x * data.active)
        move = colour(kept.factor, white)
        distance = jnp.maximum(jnp.linalg.norm(white), jnp.abs(move).max()) / scale
        distance += rescaled * jnp.sqrt(data.weight.sum())
        return Descent(state.coef + stride * move, scale, distance, state.steps + 1), kept

    def unfinished(carry: tuple[Descent, _Kept]) -> Array:
        return (carry[0].distance > tolerance) & (carry[0].steps < most)

    long, infinite = len(data.x) > _LONG_ROWS, jnp.full_like(scale, jnp.inf)
    first = Descent(coef, scale, infinite, jnp.int32(0))
    return lax.while_loop(unfinished, step, (first, _Kept(jnp.eye(len(coef)), coef, infinite)))[0]


def search(data: Regression, criterion: Criterion, known: Array, most: int) -> tuple[Array, Array]:
    """The best coefficients and scale from many starts on a sample of rows, `known` among them.

    The subsets are a fixed sequence, so the result depends on the data alone.
    """
    height, width = data.x.shape
    rows, valid = spread_rows(data.weight, min(height, max(_SAMPLE_ROWS, 8 * width)))
    weight = data.weight[rows] * valid
    sample = replace(data.reweighted(weight), x=data.x[rows] * data.active, y=data.y[rows])

    def scale_of(coef: Array) -> Array:
        return m_scale(sample.residuals(coef), weight, residual_df(sample), 4)

    starts = jnp.concatenate([_central_starts(sample), known[None], _elemental_starts(sample)])
    scales = jnp.nan_to_num(jax.vmap(scale_of)(starts), nan=jnp.inf)
    chosen = jnp.concatenate([jnp.arange(3), 3 + lax.top_k(-scales[3:], most)[1]])
    refine = jax.vmap(lambda coef, s: descend(sample, criterion, coef, s, 0.0, _FINAL_ROUNDS))
    finalists = refine(starts[chosen], scales[chosen])
    best = jnp.nan_to_num(finalists.scale, nan=jnp.inf).argmin()
    return finalists.coef[best], finalists.scale[best]


def _elemental_starts(sample: Regression) -> Array:
    """Exact fits to as many rows as there are coefficients."""
    width = sample.x.shape[1]
    count = 500 if width <= 24 else 100 if width <= 64 else 48
    spots = np.random.default_rng(0).random((count, width))
    rows = (spots * (sample.weight > 0).sum()).astype(jnp.int32)
    x = sample.x[rows] * (jnp.arange(width) < sample.active.sum())[:, None]
    factor = guarded_factor(x.mT @ x + 1e-8 * jnp.eye(width), sample.active)
    return colour(factor, whiten(factor, jnp.einsum("kij,ki->kj", x, sample.y[rows])))


def _central_starts(sample: Regression) -> Array:
    """Huber fits to the rows nearest the middle. They serve where no small subset is clean."""
    leverage = (sample.x**2).sum(axis=1)
    total = sample.weight.sum()

    def fit(distance: Array, share: Array) -> Array:
        near = distance <= kth_smallest(distance, sample.weight, share * total)
        part = sample.reweighted(sample.weight * near)
        return descend(
            part, huber_criterion, jnp.zeros(len(sample.active)), jnp.ones(()), 0.0, 8
        ).coef

    return jax.vmap(fit)(jnp.stack([leverage + sample.y**2, leverage]), jnp.array([0.55, 0.85]))
