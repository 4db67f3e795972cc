"""A continuous column's holes, visited backwards in time so that each unit's are drawn jointly."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.effects.lanes import Lanes
from bayesimp.effects.membership import Groups
from bayesimp.effects.serial import whitened
from bayesimp.effects.smoother import Filtered, backward
from bayesimp.numerics.row_lists import Block, take
from bayesimp.numerics.variates import standard_normal, uniform
from bayesimp.sweep.arrays import StepArrays

_SHIFTS = 8  # in a visit: four constants and four lines


class Walk(NamedTuple):
    """It stands in for a `RowList`. A block is one step of the lanes, and carries its cells' means
    and spreads given all that is observed or drawn so far. So any draw, and any test that a draw
    has to pass, works on a series as it does on independent rows.
    """

    step: StepArrays
    lanes: Lanes
    units: Groups  # of the cells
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
        return self._by_recipient(backward(self.filtered, choose, None, inputs))

    def shifted(self, key: Array, drawn: Array, weigh: Callable[[Array, Block], Array]) -> Array:
        """Metropolis steps that move all of a unit's holes at once, if the fit learns from them.

        Such holes are censored or reweighted, and are drawn one at a time given their neighbours,
        which leaves a long run nearly where it was. A step adds a constant or a line to them. Its
        size comes from the series' model, and `weigh` judges it as it does a chain's candidates.
        """
        step, (gains, predicted, old, _), rows = self.step, self.filtered, self.lanes.rows
        hole = self.listed(jnp.ones(len(drawn), bool)).reshape(rows.shape)
        values, units = self.listed(drawn).reshape(rows.shape), self.units
        moves = (
            hole
            & gains.observed
            & (values != step.spike)
            & jnp.isfinite(values)
            & ~step.scale.whole
        )
        if step.compatible is not None:  # a histogram of the errors is no normal distribution
            moves &= ~step.compatible.histogram
        block, (lower, upper) = Block(rows.ravel(), hole.ravel(), jnp.int32(0)), step.scale.limits()
        y = jnp.where(moves, step.scale.standardise(values), old)
        errors = gains.observed * (old - predicted) / jnp.sqrt(gains.variance)

        def of_cells(by_unit: Array) -> Array:
            return units.spread(by_unit).reshape(rows.shape)

        place = jnp.where(moves, jnp.cumsum(moves, axis=0), jnp.inf)
        first = jnp.full(units.count, jnp.inf).at[units.of_row].min(place.ravel())
        line = place - of_cells(first) + 1

        def move(index: Array, y: Array) -> Array:
            keys = jax.random.split(jax.random.fold_in(key, index), 3)
            direction = jnp.where(moves, jnp.where(index % 2, line, 1.0), 0.0)
            white, moved = (
                whitened(jnp, gains, jnp.stack([direction, y - old], -1)).reshape(-1, 2).T
            )
            precision, pull = units.sums(jnp.stack([white**2, -white * (errors.ravel() + moved)]))
            precision = jnp.maximum(precision, 1e-12)
            # Part of the way, by an autoregressive step that leaves the model's normal in place.
            share = uniform(keys[0], precision.shape) ** 2
            noise = standard_normal(keys[1], share.shape) * jnp.sqrt(
                share * (2 - share) * precision
            )
            trial = y + direction * of_cells((share * pull + noise) / precision)
            both = jnp.where(moves, step.scale.restore(jnp.stack([y, trial])), values)
            before, after = weigh(both.reshape(2, -1), block)
            gain = jnp.where(((trial > lower) & (trial < upper)).ravel(), after - before, -jnp.inf)
            odds = units.sums(jnp.where(moves.ravel(), gain, 0.0))
            return jnp.where(of_cells(jnp.log(uniform(keys[2], odds.shape)) < odds), trial, y)

        new = lax.fori_loop(0, _SHIFTS * moves.any(), move, y)
        cells = jnp.where(moves & (new != y), step.scale.restore(new), values)
        return self._by_recipient(cells)

    def _by_recipient(self, cells: Array) -> Array:
        order = self.step.order
        by_row = jnp.zeros(len(order)).at[self.lanes.rows].set(cells)
        return jnp.where(jnp.arange(len(order)) < self.step.to_fill, take(by_row, order), 0.0)
