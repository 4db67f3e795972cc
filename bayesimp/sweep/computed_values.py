"""The regressors that depend on more than their own cell: those of the computed columns."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.sweep.arrays import Program, StepArrays, TableArrays


def computed_columns(xp: Any, program: Program, table: TableArrays, values: Any) -> Any:
    assert program.expressions is not None and table.computed is not None
    positions, height = program.expressions.positions, values.shape[1]
    parts = [
        recipe.evaluate(xp, lambda position: values[positions.index(position)], constants, height).T
        for recipe, constants in zip(
            program.expressions.recipes, table.computed.constants, strict=True
        )
    ]
    return xp.concatenate(parts)


def encoded(xp: Any, table: TableArrays, values: Any, regressors: Any, real: Any) -> Any:
    """(regressors, rows), 0 outside the `real` rows. A value that does not apply adds 0."""

    def encode(regressors: Array) -> Array:
        chosen = jax.tree.map(lambda field: field[regressors][:, None], table.regressors)
        columns = chosen.encode(xp, values[chosen.source[:, 0]])
        return xp.where(real & xp.isfinite(columns), columns, 0.0)

    if table.factors is None:
        return encode(regressors)
    first, second = table.factors[:, regressors]
    return encode(first) * xp.where(second[:, None] == 0, 1.0, encode(second))


def recomputed(program: Program, table: TableArrays, values: Array) -> Array:
    """(columns, rows) values, with the computed columns brought up to date."""
    if table.computed is None:
        return values
    return values.at[len(table.values) :].set(computed_columns(jnp, program, table, values))


def changing(table: TableArrays, step: StepArrays) -> Array:
    """The regressors that a step's new values may change, each once."""
    if table.computed is None:
        return step.regressors
    both = (step.regressors[:, None] == table.computed.regressors).any(axis=1)
    return jnp.concatenate(
        [jnp.where(both, len(table.owner), step.regressors), table.computed.regressors]
    )


def any_term_failed(table: TableArrays, values: Array | None) -> Array:
    if table.computed is None or values is None:
        return jnp.bool_(False)
    failed = ~jnp.isfinite(values[len(table.values) :]) & (jnp.arange(values.shape[1]) < table.rows)
    return (failed.any(axis=1) & table.computed.strict).any()
