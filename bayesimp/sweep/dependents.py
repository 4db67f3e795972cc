"""The slots that depend on more than their own cell: computed columns, unit means and shifts."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.estimators.effects import Units
from bayesimp.numerics.blocks import take
from bayesimp.sweep.arrays import PanelArrays, Program, StepArrays, TableArrays


def computed_columns(program: Program, table: TableArrays, values: Array) -> Array:
    assert program.expressions is not None and table.computed is not None
    positions, height = program.expressions.positions, values.shape[1]
    parts = [
        recipe.evaluate(
            jnp, lambda position: values[positions.index(position)], constants, height
        ).T
        for recipe, constants in zip(
            program.expressions.recipes, table.computed.constants, strict=True
        )
    ]
    return jnp.concatenate(parts)


def _encoded(table: TableArrays, values: Array, slots: Array) -> Array:
    """(slots, rows). A value that does not apply is NaN, and adds nothing to a model."""
    chosen = jax.tree.map(lambda field: field[slots][:, None], table.slots)
    columns = chosen.encode(jnp, values[chosen.source[:, 0]])
    return jnp.where(
        (jnp.arange(values.shape[1]) < table.rows) & jnp.isfinite(columns), columns, 0.0
    )


def unit_means(panel: PanelArrays, columns: Array) -> Array:
    units = Units(panel.unit, len(panel.sizes))
    return jax.lax.map(units.sums, columns) / panel.sizes


def _relatives(table: TableArrays, slots: Array, columns: Array) -> tuple[Array, Array]:
    """The slots of these slots' unit means and shifts, and their (slots, rows) values."""
    panel, height = table.panel, columns.shape[1]
    assert panel is not None
    means = take(unit_means(panel, columns).T, panel.unit).T
    stand_in = means * panel.mean_at_edge[slots][:, None]
    shifts = [
        jnp.where(rows == height - 1, stand_in, take(columns.T, rows).T) for rows in panel.shifted
    ]
    return panel.relatives[slots].T.ravel(), jnp.concatenate([means, *shifts])


def with_all_relatives(table: TableArrays, values: Array, x: Array) -> Array:
    panel, (height, width) = table.panel, x.shape
    assert panel is not None

    def place(slot: Array, x: Array) -> Array:
        slots, columns = _relatives(table, slot[None], _encoded(table, values, slot[None]))
        return x.at[:, slots].set(columns.T, mode="drop")

    related = (panel.relatives < width).any(axis=1)
    x = jax.lax.fori_loop(1, (related * jnp.arange(width + 1)).max() + 1, place, x)
    absent = (panel.shifted == height - 1) & (jnp.arange(height) < table.rows)
    return x.at[:, panel.edges].set(1.0 * absent.T)


def refreshed(
    program: Program, table: TableArrays, step: StepArrays, values: Array
) -> tuple[Array, Array, Array]:
    """After a column has changed: all the values, the slots that change, and their new values."""
    slots = step.slots
    if table.computed is not None:
        values = values.at[len(table.values) :].set(computed_columns(program, table, values))
        slots = jnp.concatenate([slots, table.computed.slots])
    columns = _encoded(table, values, slots)
    if table.panel is None:
        return values, slots, columns
    more_slots, more = _relatives(table, slots, columns)
    return values, jnp.concatenate([slots, more_slots]), jnp.concatenate([columns, more])


def any_term_failed(table: TableArrays, values: Array | None) -> Array:
    if table.computed is None or values is None:
        return jnp.bool_(False)
    failed = ~jnp.isfinite(values[len(table.values) :]) & (jnp.arange(values.shape[1]) < table.rows)
    return (failed.any(axis=1) & table.computed.strict).any()
