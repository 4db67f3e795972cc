"""Sweeps of one chain.

They loop over the steps as data and switch among the distinct models, so the program's size does
not depend on the number of columns.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Status
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.row_lists import Block, RowList
from bayesimp.sweep import computed_values
from bayesimp.sweep.analysis_model import draw_outcome
from bayesimp.sweep.arrays import Chain, Program, Record, StepArrays, StepState, TableArrays
from bayesimp.sweep.dense import DenseDesign
from bayesimp.sweep.design_matrix import DesignMatrix
from bayesimp.sweep.drawing import fill_step
from bayesimp.sweep.fitting import fit_step
from bayesimp.sweep.panel.panel_design import PanelDesign
from bayesimp.sweep.reweighting import acceptance_status


class Sweeping(NamedTuple):
    design: DesignMatrix
    models: StepState
    last_drawn: Array  # a hurdle's chances, which the next step uses in drawing the amounts
    outcome: Any = None  # the analysis model


def visit_keys(key: Array, number: Array) -> Array:
    """For the fit and the draw of a chain's visit, counted from its first."""
    return jax.random.split(jax.random.fold_in(key, number))


def _visit(
    program: Program,
    table: TableArrays,
    state: Sweeping,
    index: Array,
    keys: Array,
    iteration: Array,
) -> tuple[Sweeping, Record]:
    step, last = table.step(index), jax.tree.map(lambda field: field[index], state.models)
    fit_key, draw_key = keys
    outcome = state.outcome
    if program.analysis is not None:
        own_key, fit_key = jax.random.split(fit_key)
        fresh = partial(
            draw_outcome, program, table, state.design, outcome.state, own_key, iteration
        )
        outcome = lax.cond(index == 0, fresh, lambda: state.outcome)
    linear = jnp.array([fitter.linear for fitter in program.fitters])[step.fitter]
    design = state.design.gathered(table, step, linear)
    fitted, kept = fit_step(program, table, step, design, last, fit_key, iteration)
    key = jax.random.fold_in(draw_key, 0)
    drawn = fill_step(program, table, step, design, fitted, state.last_drawn, key, outcome)
    before, design = design, design.stored(program, table, step, drawn)
    models = jax.tree.map(lambda all_, new: all_.at[index].set(new), state.models, kept)
    mean, spread = _mean_and_spread(drawn, step)
    status = fitted.fit.status | Status.NOT_FINITE.when(~jnp.isfinite(mean))
    status |= Status.TERM_NOT_FINITE.when(
        computed_values.any_term_failed(table, design.values) & (iteration > 0)
    )
    if program.reweighted:
        status |= acceptance_status(step, before, drawn)
    record = Record(
        mean, spread, fitted.fit.draw, status, outcome and (*outcome.draw, outcome.status)
    )
    return Sweeping(design, models, drawn, outcome), record


def _mean_and_spread(drawn: Array, step: StepArrays) -> tuple[Array, Array]:
    def add(sums: Array, block: Block) -> Array:
        # Measured from one of the values, which keeps the digits when the mean is large.
        shifted = jnp.where(block.valid, block.of(drawn) - drawn[0], 0.0)
        return sums + jnp.stack([shifted, shifted**2]).sum(axis=1)

    first, second = RowList(step.order, 0, step.to_fill).fold(add, jnp.zeros(2)) / step.to_fill
    return drawn[0] + first, jnp.sqrt(jnp.maximum(second - first**2, 0.0))


def begin(program: Program, most: int, table: TableArrays, chain: Chain) -> tuple[Sweeping, Record]:
    blank = jnp.zeros((most, len(table.steps.source)))
    draws = jax.tree.map(lambda field: jnp.zeros((most, *field.shape)), chain.models.parameters)
    design = (PanelDesign if table.panel else DenseDesign).of(program, table, chain.cells)
    outcome = traced = None
    if program.analysis is not None:
        given = design, chain.analysis, jax.random.key(0, impl=GENERATOR), jnp.int32(0)
        shapes = jax.eval_shape(partial(draw_outcome, program), table, *given)
        outcome = jax.tree.map(jnp.zeros_like, shapes)._replace(state=chain.analysis)
        traced = tuple(
            jnp.zeros((*blank.shape, *a.shape), a.dtype) for a in (*shapes.draw, shapes.status)
        )
    state = Sweeping(design, chain.models, jnp.zeros(table.values.shape[1]), outcome)
    return state, Record(blank, blank, draws, blank.astype(jnp.int32), traced)


def visits(
    program: Program,
    table: TableArrays,
    key: Array,
    first: Array,
    turns: Any,
    carry: tuple[Sweeping, Record],
) -> tuple[Sweeping, Record]:
    """A range of visits, counted from the start of the chain's sweep number `first`."""
    steps = table.step_count

    def advance(turn: Array, carry: tuple[Sweeping, Record]) -> tuple[Sweeping, Record]:
        state, records = carry
        sweep, index = jnp.divmod(turn, steps)
        keys = visit_keys(key, first * steps + turn)
        state, record = _visit(program, table, state, index, keys, first + sweep)
        return state, jax.tree.map(
            lambda all_, new: all_.at[sweep, index].set(new), records, record
        )

    return lax.fori_loop(turns[0], turns[1], advance, carry)


def run_to_fixed_point(
    program: Program,
    most: int,
    table: TableArrays,
    chain: Chain,
    key: Array,
    first: Array,
    count: Array,
    tolerance: Array,
) -> tuple[Chain, Record, Array, Array]:
    """Up to `count` sweeps, stopping once no column changes by more than `tolerance`.

    Also returns the number of sweeps, and each stored column's change in the last: the mean, over
    its imputed cells, of the squared change in its standardised regressors.
    """
    columns = len(table.values)
    holes = jnp.zeros(columns).at[table.steps.source].max(table.steps.to_fill.astype(float))

    def sweep(state: tuple) -> tuple:
        done, _, carry = state
        before = carry[0].design.matrix(table)
        carry = visits(
            program,
            table,
            key,
            first,
            (done + jnp.arange(2, dtype=jnp.int32)) * table.step_count,
            carry,
        )
        squares = ((carry[0].design.matrix(table) - before) ** 2).sum(axis=0)
        return (
            done + 1,
            jnp.zeros(columns).at[table.owner].add(squares, mode="drop") / jnp.maximum(holes, 1),
            carry,
        )

    def unsettled(state: tuple) -> Array:
        return (state[0] < count) & (state[1].max() > tolerance)

    initial = (jnp.int32(0), jnp.full(columns, jnp.inf), begin(program, most, table, chain))
    done, change, (state, records) = lax.while_loop(unsettled, sweep, initial)
    return Chain(state.design.cells, state.models), records, done, change
