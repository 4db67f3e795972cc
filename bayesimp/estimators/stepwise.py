"""Stepwise selection of terms by AIC, from the full model and in both directions."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.base import Estimate, Estimator, ModelState
from bayesimp.estimators.newton import flatten
from bayesimp.families import Family, SmoothFamily
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.triangular import guarded_factor, whiten

# The choice is then kept, since one that changed with every sweep would never settle.
_CHOOSING_VISITS = 3


def selected(
    estimator: Estimator, family: Family, data: Regression, previous: ModelState
) -> Regression:
    def choose() -> Array:
        full = estimator.estimate(family, data, previous._replace(iteration=jnp.int32(0)))
        criterion = _likelihood_aic if isinstance(family, SmoothFamily) else _linear_aic
        return _descend(criterion(family, data, full), data)

    def keep() -> Array:
        used = (previous.parameters.coef != 0).any(axis=0)
        return data.active & used.at[0].set(True)

    return replace(data, active=lax.cond(previous.iteration < _CHOOSING_VISITS, choose, keep))


def _explained(matrix: Array, vector: Array, free: Array) -> Array:
    return (whiten(guarded_factor(matrix, free), vector * free) ** 2).sum()


def _linear_aic(family: Family, data: Regression, full: Estimate) -> Callable[[Array], Array]:
    """Exact for least squares, which under a robust fit is taken on the inliers."""
    moments = data.reweighted(data.weight * full.inliers).moments()

    def aic(active: Array) -> Array:
        squares = jnp.maximum(moments.yy - _explained(moments.xx, moments.xy, active), 1e-12)
        return moments.count * jnp.log(squares) + 2 * active.sum()

    return aic


def _likelihood_aic(family: Family, data: Regression, full: Estimate) -> Callable[[Array], Array]:
    """From the log-likelihood's quadratic expansion about the full fit."""
    assert isinstance(family, SmoothFamily)
    information = family.curvature(full.point, family.arranged(data.reweighted(full.robustness)))
    blocks, free = information.shape[:2], family.free(data)
    pull = jnp.einsum("bij,bj->bi", information, flatten(full.point).reshape(blocks))

    def aic(active: Array) -> Array:
        kept = flatten(Parameters(free.coef & active, free.aux)).reshape(blocks)
        return 2 * kept.sum() - _explained(information, pull, kept)

    return aic


def _descend(aic: Callable[[Array], Array], data: Regression) -> Array:
    regressors = jnp.arange(len(data.active))
    term = regressors if data.term is None else data.term
    # Row j flips regressor j's term. The intercept's row changes nothing, and wins at the end.
    # Padding has the intercept's term, so it is the term that has to be spared.
    flips = (term[:, None] == term) & data.active & (term > 0)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, active, _ = state
        scores = lax.map(aic, active ^ flips)
        best = jnp.nan_to_num(scores, nan=jnp.inf).argmin()
        return count + 1, active ^ flips[best], flips[best].any()

    initial = (jnp.int32(0), data.active, jnp.bool_(True))
    return lax.while_loop(lambda state: state[2] & (state[0] < 2 * len(regressors)), step, initial)[
        1
    ]
