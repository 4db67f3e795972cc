"""A column's model in a panel: any fit, in turn with the units' random intercepts."""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Fit, Fitter, Memory
from bayesimp.estimators import effects as gibbs
from bayesimp.estimators.base import no_status
from bayesimp.estimators.effects import Effects, Units
from bayesimp.families import REAL
from bayesimp.numerics.blocks import take
from bayesimp.numerics.regression import Moments, Regression, predictors
from bayesimp.sweep.arrays import PanelArrays, StepArrays, TableArrays
from bayesimp.sweep.workspace import Workspace, cancels

_FIRST_ROUNDS_CONTINUOUS, _FIRST_ROUNDS_DISCRETE = 2, 10

State = tuple[Fit, Effects, Array, Array]  # with the linear predictor's rows, and its shift by unit


def _less_offset(
    data: Regression, panel: PanelArrays, space: Workspace, intercepts: Array, gathered: Array
) -> Regression:
    """For a linear model. The kept cross-products of x stay valid.

    `gathered` says that `space.rest_offset` is of these intercepts, and can be subtracted.
    """
    design, y = space.design, (data.y - take(intercepts, panel.unit)) * (data.weight > 0)
    rest = space.rest_offset
    assert design is not None and rest is not None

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
    memory: Memory,
    last: Effects,
    space: Workspace,
) -> tuple[Fit, Effects, Array]:
    """Also returns the first linear predictor, intercepts included, in every row."""
    panel, own, family, design = table.panel, step.panel, fitter.family, space.design
    assert panel is not None and own is not None and design is not None
    linear, continuous = len(memory.parameters.coef), family.domain is REAL
    if linear > len(last.intercepts):
        return fitter(key, data, memory), last, data.y
    units = Units(panel.unit, len(panel.sizes))
    slots = jnp.minimum(panel.unit_slots, len(data.active) - 1)
    z = take(design.means, panel.unit_bases)
    free = data.active[slots] & (slots == panel.unit_slots) & own.has_effects & (not fitter.stored)
    used = own.has_effects & (jnp.arange(linear) < family.shape(data.levels)[0])[:, None]  # type: ignore[arg-type]

    def gibbs_round(index: Array, state: State) -> State:
        fit, effects, *_ = state
        fit_key, effects_key, centre_key = jax.random.split(jax.random.fold_in(key, index), 3)
        gathered = (index == 0) & ~cancels(space, step)
        shifted = (
            _less_offset(data, panel, space, effects.intercepts[0], gathered)
            if continuous
            else replace(data, offset=effects.intercepts[:, panel.unit])
        )
        tuning = fit.tuning
        fit = fitter(fit_key, shifted, Memory(fit.remembered, memory.age + index, tuning))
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
        coef, informed = fit.draw.coef[:, slots], units.sums(weight) > 0
        effects, change = gibbs.recentre(
            centre_key, effects, z, informed, coef, data.precision[slots], free
        )
        effects, change = effects._replace(intercepts=effects.intercepts * used), change * used
        point, draw = (
            p._replace(coef=p.coef.at[:, slots].add(change)) for p in (fit.point, fit.draw)
        )
        kept = fit.remembered._replace(coef=fit.remembered.coef.at[:, slots].add(change))
        return (
            Fit(point, draw, kept, fit.donors, fit.status, jnp.asarray(fit.tuning, float)),
            effects,
            eta[0],
            change[0] @ z + effects.intercepts[0],
        )

    start = memory.parameters
    blank = Fit(start, start, start, data.weight > 0, no_status(), memory.tuning)
    first = last._replace(intercepts=last.intercepts[:linear])
    warm_up = _FIRST_ROUNDS_CONTINUOUS if continuous else _FIRST_ROUNDS_DISCRETE
    rounds = jnp.where((memory.age == 0) & own.has_effects, warm_up, 1)
    state = blank, first, data.y, first.intercepts[0]
    fit, effects, eta, by_unit = lax.fori_loop(0, rounds, gibbs_round, state)
    # Inside the loop, XLA would draw a unit's intercept again for each of its rows.
    level = eta + take(by_unit, panel.unit)
    return (
        fit,
        effects._replace(intercepts=last.intercepts.at[:linear].set(effects.intercepts)),
        level,
    )


def context(
    table: TableArrays, step: StepArrays, effects: Effects, errors: Array, ratio: Array, rows: Array
) -> tuple[Array, Array]:
    """What a row's unit and neighbours add to its linear predictors, and the factor on its σ.

    `ratio` is the errors' standard deviation, as the intercepts' step drew it, over that found.
    """
    panel, own = table.panel, step.panel
    assert panel is not None and own is not None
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
