"""The first half of a visit: parameters from the rows where the column is observed."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Fit, Fitter, ModelState
from bayesimp.families import RAW
from bayesimp.numerics.regression import Regression, resized
from bayesimp.sweep.arrays import Program, StepArrays, StepState, TableArrays
from bayesimp.sweep.design_matrix import DesignRows, Fitted


def observed_values(table: TableArrays, step: StepArrays, design: DesignRows) -> Array:
    values = design.column(table, step)
    return jnp.where(step.is_hurdle, values != step.spike, values)


def _regression(
    fitter: Fitter, table: TableArrays, step: StepArrays, design: DesignRows, iteration: Array
) -> Regression:
    y = fitter.family.domain.to_model(observed_values(table, step, design), step.scale)
    # The user's own density may have no value at 0.
    unused = y[step.fitted.argmax()] if fitter.family.domain is RAW else 0.0
    data = Regression(
        design.matrix(table),
        jnp.where(step.fitted, y, unused),
        step.fitted.astype(float),
        step.active[jnp.minimum(iteration, 1)],
        step.precision,
        step.scale.levels,
        design.kept_moments(table, step) if fitter.linear else None,
        trusted=step.trusted,
        term=table.term,
        smooth=table.smooth,
    )
    if step.applies is None or design.values is None:
        return data
    return data.reweighted(
        data.weight * jnp.where(step.applies < 0, 1.0, design.values[step.applies])
    )


def fit_step(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    design: DesignRows,
    last: StepState,
    key: Array,
    iteration: Array,
) -> tuple[Fitted, StepState]:
    def fit_with(index: int, fitter: Fitter) -> tuple[Fitted, StepState]:
        family, data = fitter.family, _regression(fitter, table, step, design, iteration)
        if program.two_part and program.reweighted:  # an imputed cell may be at the spike, too
            at_spike = ~step.is_hurdle & (observed_values(table, step, design) == step.spike)
            data = data.reweighted(data.weight * ~at_spike)
        data = replace(data, most_active=dict(program.most_active).get(fitter))
        start = resized(last.parameters, *family.shape(family.capacity))
        if not fitter.stored:
            start = jax.tree.map(partial(jnp.where, iteration == 0), family.start(data), start)
        previous = ModelState(start, iteration, last.own.get(index))
        found = design.fit(key, program, fitter, table, step, data, previous, last.effects)
        fit, effects = found.fit, found.effects
        finite = partial(jax.tree.map, lambda new, old: jnp.where(jnp.isfinite(new), new, old))
        point, draw, kept = (
            resized(p, *program.parameter_shape)
            for p in (fit.point, fit.draw, finite(fit.next_start, start))
        )
        own = last.own | ({index: fit.own} if fit.own else {})
        fit, effects = Fit(point, draw, kept, fit.donors, fit.status), finite(effects, last.effects)
        return found._replace(fit=fit, effects=None), StepState(kept, own, effects)

    return lax.switch(step.fitter, [partial(fit_with, *one) for one in enumerate(program.fitters)])
