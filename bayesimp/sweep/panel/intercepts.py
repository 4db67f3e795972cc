"""A column's model in a panel: any fit, in turn with the units' random intercepts."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Fit, Fitter, ModelState
from bayesimp.estimators.base import no_status
from bayesimp.families import REAL
from bayesimp.numerics.regression import Moments, Regression, predictors
from bayesimp.numerics.row_lists import take
from bayesimp.sweep.arrays import StepArrays, TableArrays
from bayesimp.sweep.design_matrix import Fitted
from bayesimp.sweep.panel import effects as gibbs
from bayesimp.sweep.panel.effects import Effects, Units
from bayesimp.sweep.panel.panel_arrays import PanelArrays
from bayesimp.sweep.panel.unit_columns import UnitColumns

_FIRST_ROUNDS_CONTINUOUS, _FIRST_ROUNDS_DISCRETE = 2, 10

State = tuple[Fit, Effects, Array, Array]  # with the linear predictor's rows, and its shift by unit


def _less_offset(
    data: Regression,
    panel: PanelArrays,
    design: UnitColumns,
    intercepts: Array,
    rest: Array,
    gathered: Array,
) -> Regression:
    """For a linear model. The kept cross-products of x stay valid.

    `gathered` says that `rest`, the unfitted rows' products, is of these intercepts.
    """
    y = (data.y - take(intercepts, panel.unit)) * (data.weight > 0)

    def moments() -> Moments:
        plain, weighted = data.moments(), data.weight * y
        xy = lax.cond(
            gathered & (data.kept_moments is not None),
            lambda: plain.xy - design.unit_products(panel, intercepts[None])[0] + rest,
            lambda: design.transposed_times(panel, weighted[None])[0],
        )
        return plain._replace(xy=xy, yy=weighted @ y)

    return replace(data, y=y, kept_moments=moments)


def fit_with_effects(
    key: Array,
    fitter: Fitter,
    table: TableArrays,
    step: StepArrays,
    data: Regression,
    previous: ModelState,
    last: Effects,
    design: UnitColumns,
    rest: Array,
    cancels: Array,
) -> Fitted:
    panel, own, family = table.panel, step.panel, fitter.family
    linear, continuous = len(previous.parameters.coef), family.domain is REAL
    if linear > len(last.intercepts):
        return Fitted(fitter(key, data, previous), last, data.y)
    units = Units(panel.unit, len(panel.sizes))
    regressors = jnp.minimum(panel.unit_regressors, len(data.active) - 1)
    z = take(design.means, panel.unit_bases)
    free = (
        data.active[regressors]
        & (regressors == panel.unit_regressors)
        & own.has_effects
        & (not fitter.stored)
    )
    used = own.has_effects & (jnp.arange(linear) < family.shape(data.levels)[0])[:, None]  # type: ignore[arg-type]

    def gibbs_round(index: Array, state: State) -> State:
        fit, effects, *_ = state
        fit_key, effects_key, centre_key = jax.random.split(jax.random.fold_in(key, index), 3)
        gathered = (index == 0) & ~cancels
        shifted = (
            _less_offset(data, panel, design, effects.intercepts[0], rest, gathered)
            if continuous
            else replace(data, offset=effects.intercepts[:, panel.unit])
        )
        fit = fitter(
            fit_key, shifted, ModelState(fit.next_start, previous.iteration + index, fit.own)
        )
        eta = (
            design.times(panel, fit.draw.coef[0])[None]
            if linear == 1
            else predictors(fit.draw.coef, data.x)
        )
        weight = data.weight * fit.donors
        if continuous:
            earlier = None if own.anchors is None else (own.anchors[0], own.gaps[0])
            residuals = jnp.where(weight > 0, data.y - eta[0], 0.0)
            effects = gibbs.update_normal(effects_key, effects, units, residuals, weight, earlier)
        else:
            rows = data.reweighted(weight)
            effects = gibbs.update_discrete(
                effects_key, effects, units, family, rows, eta, fit.draw.aux
            )
        coef, informed = fit.draw.coef[:, regressors], units.sums(weight) > 0
        effects, change = gibbs.recentre(
            centre_key, effects, z, informed, coef, data.precision[regressors], free
        )
        effects, change = effects._replace(intercepts=effects.intercepts * used), change * used
        point, draw = (
            p._replace(coef=p.coef.at[:, regressors].add(change)) for p in (fit.point, fit.draw)
        )
        kept = fit.next_start._replace(coef=fit.next_start.coef.at[:, regressors].add(change))
        fit = fit._replace(point=point, draw=draw, next_start=kept, own=fit.own or state[0].own)
        return fit, effects, eta[0], change[0] @ z + effects.intercepts[0]

    start = previous.parameters
    blank = Fit(start, start, start, data.weight > 0, no_status(), previous.own)
    first = last._replace(intercepts=last.intercepts[:linear])
    warm_up = _FIRST_ROUNDS_CONTINUOUS if continuous else _FIRST_ROUNDS_DISCRETE
    rounds = jnp.where((previous.iteration == 0) & own.has_effects, warm_up, 1)
    state = blank, first, data.y, first.intercepts[0]
    fit, effects, eta, by_unit = lax.fori_loop(0, rounds, gibbs_round, state)
    # Inside the loop, XLA would draw a unit's intercept again for each of its rows.
    level = eta + take(by_unit, panel.unit)
    intercepts = last.intercepts.at[:linear].set(effects.intercepts)
    return Fitted(fit, effects._replace(intercepts=intercepts), level)


def context(
    table: TableArrays, step: StepArrays, effects: Effects, errors: Array, ratio: Array, rows: Array
) -> tuple[Array, Array]:
    """What a row's unit and neighbours add to its linear predictors, and the factor on its σ.

    `ratio` is the errors' standard deviation, as the intercepts' step drew it, over that found.
    """
    panel, own = table.panel, step.panel
    offset = effects.intercepts[:, take(panel.unit, rows)]
    if own.anchors is None:
        return offset, jnp.ones(len(rows))
    anchors = own.anchors[:, rows]
    known = take(errors, anchors)
    rho = jnp.where(jnp.isnan(known), 0.0, gibbs.correlation(effects.serial, own.gaps[:, rows]))
    share = 1 / (1 - rho**2)
    variance = 1 / (share.sum(axis=0) - 1)
    mean = variance * (rho * share * jnp.nan_to_num(known)).sum(axis=0)
    return offset.at[0].add(mean), jnp.sqrt(variance) * ratio
