"""Raoul's second stage. Unlike in a sweep, no column's draws enter another's predictors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Fit, Fitter
from bayesimp.estimators.around_point import draw_around
from bayesimp.estimators.base import no_status
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.regression import Parameters, Regression, resized, weighted_gram
from bayesimp.sweep.arrays import Chain, Program, StepArrays, TableArrays
from bayesimp.sweep.dense import DenseDesign
from bayesimp.sweep.design_matrix import Fitted
from bayesimp.sweep.drawing import fill_step


def _response_and_rows(table: TableArrays, step: StepArrays, cells: Array) -> tuple[Array, Array]:
    """The column at the fixed point, and the rows that its model covers, imputed ones included."""
    places = jnp.arange(len(step.order))
    holes = jnp.where(places < step.to_fill, step.order, len(places))
    own = cells.at[step.first_cell + places].get(mode="clip")
    values = table.values[step.source].at[holes].set(own, mode="drop")
    rows = step.fitted.at[holes].set(step.is_hurdle | (own != step.spike), mode="drop")
    return jnp.where(step.is_hurdle, values != step.spike, values), rows


def _parameters(
    program: Program,
    table: TableArrays,
    step: StepArrays,
    settled: DenseDesign,
    weight: Array,
    point: Parameters,
    key: Array,
) -> Parameters:
    """`settled.gram` is that of all rows, with their weights."""
    values, rows = _response_and_rows(table, step, settled.cells)

    def draw_with(fitter: Fitter) -> Parameters:
        family, own = fitter.family, weight * rows
        y = family.domain.to_model(
            jnp.where(rows, values, values[step.fitted.argmax()]), step.scale
        )
        data = Regression(settled.x, y, own, step.active[1], step.precision, step.scale.levels)

        def gram() -> Array:
            shared = rows.sum() == table.rows
            return lax.cond(shared, lambda: settled.gram, lambda: weighted_gram(settled.x, own))

        start = resized(point, *family.shape(family.capacity))
        drawn = draw_around(key, family, start, data, gram, step.fitted.sum())
        return resized(drawn, *program.parameter_shape)

    return lax.switch(step.fitter, [partial(draw_with, fitter) for fitter in program.fitters])


def second_stage(program: Program) -> Callable[[TableArrays, Chain, Array, Array], Array]:
    """One imputation's cells from the fixed point, the rows' weights and a seed."""

    def run(table: TableArrays, chain: Chain, weight: Array, seed: Array) -> Array:
        key = jax.random.wrap_key_data(seed, impl=GENERATOR)
        start = DenseDesign.of(program, table, chain.cells)
        settled = replace(start, gram=weighted_gram(start.x, weight))

        def visit(index: Array, carry: tuple[DenseDesign, Array]) -> tuple[DenseDesign, Array]:
            design, chance = carry
            step, kept = table.step(index), jax.tree.map(lambda f: f[index], chain.models)
            fit_key, draw_key = jax.random.split(jax.random.fold_in(key, index))
            point = kept.parameters
            drawn = _parameters(program, table, step, settled, weight, point, fit_key)
            fitted = Fitted(Fit(point, drawn, point, step.fitted, no_status()))
            # Bounds and filters still see the cells drawn so far, so that they hold in the end.
            still = replace(design, x=settled.x)
            new = fill_step(program, table, step, still, fitted, chance, draw_key)
            return design.stored(program, table, step, new), new

        return lax.fori_loop(0, table.step_count, visit, (start, jnp.zeros_like(weight)))[0].cells

    return run
