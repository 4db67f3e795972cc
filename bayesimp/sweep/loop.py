"""Sweeps of one chain.

They loop over the steps as data and switch among the distinct models, so the program's size does
not depend on the number of columns.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import Status
from bayesimp.numerics.blocks import Block, RowList
from bayesimp.sweep import dependents, workspace
from bayesimp.sweep.arrays import Chain, Program, Record, Remembered, StepArrays, TableArrays
from bayesimp.sweep.filling import fill_step
from bayesimp.sweep.fitting import fit_step
from bayesimp.sweep.storing import store
from bayesimp.sweep.workspace import Workspace


class Sweeping(NamedTuple):
    space: Workspace
    remembered: Remembered
    last_drawn: Array  # a gate's chances, on their way to the amount's step


def _visit(
    program: Program, table: TableArrays, state: Sweeping, index: Array, key: Array, age: Array
) -> tuple[Sweeping, Record]:
    step, last = table.step(index), jax.tree.map(lambda field: field[index], state.remembered)
    fit_key, draw_key = jax.random.split(key)
    state = state._replace(space=workspace.gather(table, state.space, step, last.effects))
    fitted = fit_step(program, table, step, state.space, last, fit_key, age)
    colours = step.panel and step.panel.colours

    def fill(colour: Array, carry: tuple[Workspace, Array]) -> tuple[Workspace, Array]:
        space, drawn = carry
        key = jax.random.fold_in(draw_key, colour)
        new = fill_step(program, table, step, space, fitted, state.last_drawn, key)
        if table.panel is not None and colours is not None:
            # Cells that predict each other, as lag and lead, must not be drawn at the same time.
            due = table.panel.wave[step.order] % colours == colour
            new = jnp.where(due, new, drawn)
        return store(program, table, space, step, new), new

    blank = state.space, jnp.full_like(state.last_drawn, jnp.nan)
    if colours is None:
        space, drawn = fill(jnp.int32(0), blank)
    else:
        space, drawn = lax.fori_loop(0, colours, fill, blank)
    remembered = jax.tree.map(
        lambda all_, new: all_.at[index].set(new), state.remembered, fitted.remembered
    )
    mean, spread = _mean_and_spread(drawn, step)
    status = fitted.fit.status | Status.NOT_FINITE.when(~jnp.isfinite(mean))
    status |= Status.TERM_NOT_FINITE.when(
        dependents.any_term_failed(table, space.values) & (age > 0)
    )
    return Sweeping(space, remembered, drawn), Record(mean, spread, fitted.fit.draw, status)


def _mean_and_spread(drawn: Array, step: StepArrays) -> tuple[Array, Array]:
    def add(sums: Array, block: Block) -> Array:
        # Measured from one of the values, which keeps the digits when the mean is large.
        shifted = jnp.where(block.valid, block.of(drawn) - drawn[0], 0.0)
        return sums + jnp.stack([shifted, shifted**2]).sum(axis=1)

    first, second = RowList(step.order, 0, step.to_fill).fold(add, jnp.zeros(2)) / step.to_fill
    return drawn[0] + first, jnp.sqrt(jnp.maximum(second - first**2, 0.0))


def begin(program: Program, most: int, table: TableArrays, chain: Chain) -> tuple[Sweeping, Record]:
    blank = jnp.zeros((most, len(table.steps.source)))
    draws = jax.tree.map(lambda field: jnp.zeros((most, *field.shape)), chain.remembered.parameters)
    space = workspace.build(program, table, chain.cells)
    state = Sweeping(space, chain.remembered, jnp.zeros(table.values.shape[1]))
    return state, Record(blank, blank, draws, blank.astype(jnp.int32))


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
        turn_key = jax.random.fold_in(key, first * steps + turn)
        state, record = _visit(program, table, state, index, turn_key, first + sweep)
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
    its imputed cells, of the squared change in its standardised slots.
    """
    columns = len(table.values)
    holes = jnp.zeros(columns).at[table.steps.source].max(table.steps.to_fill.astype(float))

    def sweep(state: tuple) -> tuple:
        done, _, carry = state
        before = workspace.matrix(table, carry[0].space)
        carry = visits(
            program,
            table,
            key,
            first,
            (done + jnp.arange(2, dtype=jnp.int32)) * table.step_count,
            carry,
        )
        squares = ((workspace.matrix(table, carry[0].space) - before) ** 2).sum(axis=0)
        return (
            done + 1,
            jnp.zeros(columns).at[table.owner].add(squares, mode="drop") / jnp.maximum(holes, 1),
            carry,
        )

    def unsettled(state: tuple) -> Array:
        return (state[0] < count) & (state[1].max() > tolerance)

    initial = (jnp.int32(0), jnp.full(columns, jnp.inf), begin(program, most, table, chain))
    done, change, (state, records) = lax.while_loop(unsettled, sweep, initial)
    return Chain(state.space.cells, state.remembered), records, done, change
