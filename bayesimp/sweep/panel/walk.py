"""A continuous column's holes, visited backwards in time so that each unit's are drawn jointly."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesimp.effects.lanes import Lanes
from bayesimp.effects.smoother import Filtered, backward
from bayesimp.numerics.row_lists import Block, take
from bayesimp.sweep.arrays import StepArrays


class Walk(NamedTuple):
    """It stands in for a `RowList`. A block is one step of the lanes, and carries its cells' means
    and spreads given all that is observed or drawn so far. So any draw, and any test that a draw
    has to pass, works on a series as it does on independent rows.
    """

    step: StepArrays
    lanes: Lanes
    filtered: Filtered
    usual_sd: Array
    repair: Callable[[Block, Array], Array] | None = None  # for the cells in which no draw passed

    @property
    def blocks(self) -> int:
        return len(self.lanes.rows)

    def listed(self, by_recipient: Array) -> Array:
        """From parallel to `step.order`, to parallel to the cells."""
        height = len(self.step.order)
        rows = jnp.where(jnp.arange(height) < self.step.to_fill, self.step.order, height)
        by_row = jnp.zeros_like(by_recipient).at[rows].set(by_recipient, mode="drop")
        return self.lanes.cells(by_row).ravel()

    def map(self, compute: Callable[[Block], Array]) -> Array:
        """One number for each recipient, parallel to `step.order`, and 0 elsewhere."""
        step, (steps, count), height = self.step, self.lanes.rows.shape, len(self.step.order)

        def choose(carry: None, inputs: tuple, mean: Array, sd: Array) -> tuple[None, Array, Array]:
            rows, valid, offset = inputs
            block = Block(
                jnp.where(valid, rows, height - 1), valid, offset, (mean, sd / self.usual_sd)
            )
            values = compute(block)
            values = values if self.repair is None else self.repair(block, values)
            # A shift is no news about the unit's other holes, which get their own.
            shift = 0.0 if step.delta is None else take(step.delta, rows)
            known = valid & (values != step.spike)
            return carry, jnp.where(known, step.scale.standardise(values) - shift, jnp.nan), values

        valid = self.listed(jnp.ones(height, bool)).reshape(steps, count)
        inputs = self.lanes.rows, valid, jnp.arange(steps) * count
        drawn = (
            jnp.zeros(height).at[self.lanes.rows].set(backward(self.filtered, choose, None, inputs))
        )
        return jnp.where(jnp.arange(height) < step.to_fill, take(drawn, step.order), 0.0)
