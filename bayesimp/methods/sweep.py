"""The compiled sweep of one chain.

It loops over the steps as data and switches among the distinct models, so the program's size does
not depend on the number of columns.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws import Draw, Target
from bayesimp.estimators import Fit, Fitter, Memory, Status
from bayesimp.methods import workspace
from bayesimp.methods.arrays import Program, StepArrays, TableArrays
from bayesimp.methods.workspace import Workspace
from bayesimp.numerics.blocks import Block, RowList
from bayesimp.numerics.regression import Parameters, Regression


class Chain(NamedTuple):
    """All that a chain keeps between calls."""

    cells: Array
    remembered: Parameters  # for each step


class Record(NamedTuple):
    """What one visit reports; stacked over sweeps and steps."""

    mean: Array
    spread: Array
    draw: Parameters
    status: Array


class Sweeping(NamedTuple):
    space: Workspace
    remembered: Parameters
    last_drawn: Array  # a gate's decisions, on their way to the amount's step


def observed_values(table: TableArrays, step: StepArrays) -> Array:
    values = table.values[step.source]
    return jnp.where(step.is_gate, values != step.spike, values)


def regression(
    fitter: Fitter, table: TableArrays, step: StepArrays, space: Workspace
) -> Regression:
    y = fitter.family.domain.to_model(observed_values(table, step), step.scale)
    return Regression(
        space.x,
        jnp.where(step.fitted, y, 0.0),
        step.fitted.astype(float),
        step.active,
        step.precision,
        step.scale.levels,
        partial(workspace.fitted_moments, space, step, table.rows),
    )


def _resized(parameters: Parameters, linear: int, aux: int) -> Parameters:
    """Cut or padded, as every family's parameters share one array."""
    coef, rest = parameters.coef[:linear], parameters.aux[:aux]
    return Parameters(
        jnp.pad(coef, ((0, linear - len(coef)), (0, 0))), jnp.pad(rest, (0, aux - len(rest)))
    )


def visit(
    program: Program, table: TableArrays, state: Sweeping, index: Array, key: Array, cold: Array
) -> tuple[Sweeping, Record]:
    step, last = jax.tree.map(lambda field: field[index], (table.steps, state.remembered))
    space, recipients = state.space, RowList(step.order, 0, step.to_fill)
    fit_key, draw_key = jax.random.split(key)

    def fit_with(fitter: Fitter) -> Fit:
        family, data = fitter.family, regression(fitter, table, step, space)
        warm = _resized(last, *family.shape(family.capacity))
        start = jax.tree.map(partial(jnp.where, cold), family.start(data), warm)
        fit = fitter(fit_key, data, Memory(start, cold))
        kept = jax.tree.map(
            lambda new, old: jnp.where(jnp.isfinite(new), new, old), fit.remembered, start
        )
        point, draw, kept = (
            _resized(p, *program.parameter_shape) for p in (fit.point, fit.draw, kept)
        )
        return fit._replace(point=point, draw=draw, remembered=kept)

    fit = lax.switch(step.fitter, [partial(fit_with, fitter) for fitter in program.fitters])

    def draw_with(draw: Draw) -> Array:
        values = observed_values(table, step)
        target = Target(
            space.x, values, recipients, step.scale, step.neighbours, step.lend_residual
        )
        return draw(draw_key, fit, target)

    drawn = lax.switch(step.draw, [partial(draw_with, draw) for draw in program.draws])
    gated = ~step.is_gate & ~jnp.isnan(step.spike)
    drawn = jnp.where(gated & (state.last_drawn == 0), step.spike, drawn)
    # Clipping to the bounds could turn a NaN into a plausible number, so check the parameters.
    usable = jnp.isfinite(fit.draw.coef).all() & jnp.isfinite(fit.draw.aux).all()
    drawn = jnp.where(usable, drawn, jnp.nan)
    space = workspace.store(space, table, step, drawn)
    remembered = jax.tree.map(
        lambda all_, new: all_.at[index].set(new), state.remembered, fit.remembered
    )
    mean, spread = _mean_and_spread(drawn, recipients)
    record = Record(
        mean, spread, fit.draw, fit.status | Status.NOT_FINITE.when(~jnp.isfinite(mean))
    )
    return Sweeping(space, remembered, drawn), record


def _mean_and_spread(drawn: Array, recipients: RowList) -> tuple[Array, Array]:
    def add(sums: Array, block: Block) -> Array:
        # Measured from one of the values, which keeps the digits when the mean is large.
        shifted = jnp.where(block.valid, block.of(drawn) - drawn[0], 0.0)
        return sums + jnp.stack([shifted, shifted**2]).sum(axis=1)

    first, second = recipients.fold(add, jnp.zeros(2)) / recipients.stop
    return drawn[0] + first, jnp.sqrt(jnp.maximum(second - first**2, 0.0))


def run_sweeps(
    program: Program,
    most: int,
    table: TableArrays,
    chain: Chain,
    key: Array,
    first: Array,
    count: Array,
) -> tuple[Chain, Record]:
    """Sweeps number `first` onwards, `count` of them and at most `most`."""
    steps = table.step_count

    def advance(turn: Array, carry: tuple[Sweeping, Record]) -> tuple[Sweeping, Record]:
        state, records = carry
        sweep, index = jnp.divmod(turn, steps)
        turn_key = jax.random.fold_in(key, first * steps + turn)
        state, record = visit(program, table, state, index, turn_key, first + sweep == 0)
        return state, jax.tree.map(
            lambda all_, new: all_.at[sweep, index].set(new), records, record
        )

    blank = jnp.zeros((most, len(table.steps.source)))
    draws = jax.tree.map(lambda field: jnp.zeros((most, *field.shape)), chain.remembered)
    records = Record(blank, blank, draws, blank.astype(jnp.int32))
    space = workspace.build(table, chain.cells)
    state = Sweeping(space, chain.remembered, jnp.zeros(len(space.x)))
    state, records = lax.fori_loop(0, count * steps, advance, (state, records))
    return Chain(state.space.cells, state.remembered), records
