"""Parameter draws by refitting to resampled rows."""

import jax.numpy as jnp
from jax import Array

from bayesimp.estimators.base import Estimator, Fit, ModelState
from bayesimp.estimators.robust.linear import MM, RobustLinear
from bayesimp.families import REAL, Family
from bayesimp.numerics.regression import Regression
from bayesimp.numerics.variates import uniform

_NO_SEARCH = 1  # an iteration at which estimators go on from the fit that they are given


def resampled(key: Array, chance: Array, size: Array) -> Array:
    """How often each row is among `size` draws with replacement."""
    cumulative = jnp.cumsum(chance)
    rows = jnp.searchsorted(cumulative, uniform(key, chance.shape) * cumulative[-1])
    counts = jnp.zeros_like(chance).at[rows].add(1.0 * (jnp.arange(len(chance)) < size))
    return counts * (chance > 0)


def bootstrap(
    key: Array,
    estimator: Estimator,
    family: Family,
    data: Regression,
    previous: ModelState,
    robust: bool,
) -> Fit:
    """The robust kind (Templ, 2023) draws rows by their robustness weights, or for a discrete
    column only among the rows that are no leverage points."""
    if not family.ordered:
        # No donors are placed by the estimate itself, so only the refit is needed.
        counts = resampled(key, data.trusted_weight if robust else data.weight, data.weight.sum())
        fit = estimator.estimate(family, data.reweighted(counts), previous)
        return Fit(fit.point, fit.point, fit.next_start, data.weight > 0, fit.status)
    first = screen = estimator.estimate(family, data, previous)
    chance, donors = data.weight, first.inliers
    if robust and family.domain is REAL:
        if not isinstance(estimator, RobustLinear):
            screen = MM().estimate(family, data, previous)
        chance, donors = screen.robustness, screen.inliers
    elif robust:
        chance, donors = data.trusted_weight, donors & (data.trusted_weight > 0)
    sample = data.reweighted(resampled(key, chance, data.weight.sum()))
    second = estimator.estimate(family, sample, ModelState(first.next_start, _NO_SEARCH))
    status = first.status | screen.status | second.status
    return Fit(first.point, second.point, screen.next_start, donors, status)
