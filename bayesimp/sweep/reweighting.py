"""Draws from a column's own model, reweighted by the analysis model's likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws import Target
from bayesimp.draws.proposals import error_histogram, propose
from bayesimp.estimators import Fit, Status
from bayesimp.families import REAL, Family
from bayesimp.numerics.regression import resized
from bayesimp.numerics.row_lists import Block, RowList, block_size, take
from bayesimp.numerics.variates import category, uniform
from bayesimp.sweep.analysis_model import Outcome, log_likelihood
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.design_matrix import DesignMatrix, DesignRows
from bayesimp.sweep.panel.walk import Walk
from bayesimp.sweep.rejection import Rejection

_LOW_ACCEPTANCE, _FEWEST_CELLS = 0.2, 30


@dataclass(frozen=True)
class Reweighting:
    program: Program
    table: TableArrays
    step: StepArrays
    design: DesignRows
    outcome: Outcome
    rejection: Rejection | None

    def draw(
        self,
        family: Family,
        fit: Fit,
        recipients: RowList | Walk,
        chance: Array,
        keys: Array,
        target: Target,
    ) -> Array:
        """NaN where no candidate is possible. `keys` has three for each block, and three more."""
        step, parameters = self.step, resized(fit.draw, *family.shape(family.capacity))
        errors = target.residuals(target.predicted(fit.draw.coef)) / fit.draw.aux[0]
        histogram = (
            lax.cond(
                step.compatible.histogram,
                lambda: error_histogram(keys[-1, 0], errors, fit.donors),
                lambda: jnp.zeros(
                    jax.eval_shape(error_histogram, keys[-1, 0], errors, fit.donors).shape
                ),
            )
            if family.domain is REAL
            else jnp.zeros(0)
        )

        def candidates(block: Block) -> tuple[Array, Array]:
            eta, aux = target.at(parameters, block, family.domain is REAL)
            current = take(target.values, block.rows)
            current = jnp.where(current == step.spike, jnp.nan, current)
            key = keys[block.offset // len(current), 0]
            values, own, weight = propose(key, family, eta, aux, step.scale, current, histogram)
            weight += own * step.compatible.is_predictor  # a response has no model but the analysis
            if self.program.two_part and family.domain is REAL:
                leaves = jnp.where(jnp.isnan(step.spike), 1.0, block.of(chance))[None]
                values = jnp.concatenate([values, jnp.nan_to_num(step.spike) + 0 * leaves])
                weight = jnp.concatenate([weight + jnp.log(leaves), jnp.log1p(-leaves)])
            return values, weight

        def by_row(block: Block) -> Array:
            values, weight = candidates(block)
            key = keys[block.offset // len(block.rows), 1]
            return _chosen(key, values, weight + self.likelihood(values, block, False))

        units = self.design.shared_by_units(self.table, step)
        if units is None or isinstance(recipients, Walk):
            return recipients.map(by_row)
        by_unit = partial(self._by_unit, candidates, recipients, units[1], keys[-1, 1])
        return lax.cond(units[0], by_unit, lambda: recipients.map(by_row))

    def _by_unit(
        self, candidates: Callable[[Block], tuple], recipients: RowList, leaders: Array, key: Array
    ) -> Array:
        """One value for all of a unit's rows, whose likelihoods multiply."""
        unit, count = leaders, len(leaders)

        def collect(found: tuple, block: Block) -> tuple:
            own = take(unit, block.rows)
            own = jnp.where(block.valid & (own == block.rows), own, count)
            return tuple(
                a.at[:, own].set(b, mode="drop")
                for a, b in zip(found, candidates(block), strict=True)
            )

        rows = jnp.zeros(block_size(len(unit)), jnp.int32)
        size = len(jax.eval_shape(candidates, Block(rows, rows > 0, jnp.int32(0)))[0])
        values, weight = recipients.fold(collect, (jnp.zeros((size, count)),) * 2)

        def add(weight: Array, block: Block) -> Array:
            own = take(unit, block.rows)
            return weight.at[:, own].add(
                jnp.where(block.valid, self.likelihood(values[:, own], block, True), 0.0)
            )

        chosen = _chosen(key, values, recipients.fold(add, weight))
        return recipients.map(lambda block: take(chosen, take(unit, block.rows)))

    def likelihood(self, values: Array, block: Block, by_unit: bool) -> Array:
        model, expressions = self.program.analysis, self.program.expressions
        assert model is not None and expressions is not None

        def lookup(position: int) -> Array:
            source = expressions.positions.index(position)
            return jnp.where(
                self.step.source == source, values, take(self.design.values[source], block.rows)
            )

        x = self.design.recipients(self.table, block)
        total = log_likelihood(
            model, self.table.analysis, self.outcome, lookup, values.shape, block.rows, x, by_unit
        )
        return (
            total
            if self.rejection is None
            else jnp.where(self.rejection.passes(values, block), total, -jnp.inf)
        )


def _chosen(key: Array, values: Array, log_weight: Array) -> Array:
    log_weight = jnp.where(jnp.isnan(log_weight), -jnp.inf, log_weight)
    best = log_weight.max(axis=0)
    place = category(uniform(key, best.shape), jnp.exp(log_weight - best))
    chosen = jnp.where(jnp.arange(len(values))[:, None] == place, values, 0.0).sum(axis=0)
    return jnp.where(jnp.isfinite(best), chosen, jnp.nan)


def acceptance_status(step: StepArrays, design: DesignMatrix, drawn: Array) -> Array:
    """Of a continuous column, before its draws are stored."""

    def add(counts: Array, block: Block) -> Array:
        new, old = block.of(drawn), take(design.values[step.source], block.rows)
        amounts = block.valid & (new != step.spike)
        return counts + jnp.stack([amounts & (new != old), amounts]).sum(axis=1)

    judged = step.compatible.judged & (step.to_fill >= _FEWEST_CELLS)
    moved, cells = RowList(step.order, 0, step.to_fill * judged).fold(add, jnp.zeros(2))
    return Status.LOW_ACCEPTANCE.when(moved < _LOW_ACCEPTANCE * cells)
