"""A panel's design, and what a visit does otherwise there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from bayesimp.draws import Target
from bayesimp.estimators import Fitter, ModelState
from bayesimp.numerics.regression import Regression
from bayesimp.numerics.row_lists import Block, RowList, take
from bayesimp.sweep import computed_values
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.design_matrix import DesignMatrix, DrawAll, Fitted, completed_values, with_cells
from bayesimp.sweep.panel import intercepts
from bayesimp.sweep.panel.intercepts import fit_with_effects
from bayesimp.sweep.panel.panel_arrays import PanelArrays
from bayesimp.sweep.panel.unit_columns import UnitColumns


@register_dataclass
@dataclass(frozen=True)
class PanelDesign(DesignMatrix):
    columns: UnitColumns
    rest_offset: Array  # during a visit, the unfitted rows' products with the units' intercepts

    @classmethod
    def of(cls, program: Program, table: TableArrays, cells: Array) -> PanelDesign:
        panel, values = table.panel, completed_values(program, table, cells)
        real = jnp.arange(values.shape[1]) < table.rows
        regressors = jnp.arange(len(panel.mean_at_edge))
        ordinary = computed_values.encoded(jnp, table, values, regressors, real).at[0].set(real)
        columns, x = UnitColumns.of(panel, ordinary, panel.mean_at_edge), None
        if table.steps.applies is not None or any(fitter.reads_rows for fitter in program.fitters):
            x = columns.matrix(panel)
        blank = jnp.zeros((len(table.regressors.source),) * 2)
        design = cls(cells, x, blank, jnp.diag(blank), values, blank, columns, blank[0])
        gram = design.cross_products(table, jnp.ones(len(real), bool), table.rows)
        return replace(design, gram=gram, peak=jnp.diag(gram))

    def matrix(self, table: TableArrays) -> Array:
        """Where it is not kept, XLA builds it only for code that reads it."""
        return self.columns.matrix(table.panel) if self.x is None else self.x

    def times(self, table: TableArrays, coef: Array) -> Array:
        return self.columns.times(table.panel, coef)

    def rows(self, table: TableArrays, rows: Array) -> Array:
        return self.columns.rows(table.panel, rows) if self.x is None else take(self.x, rows)

    def shared_by_units(self, table: TableArrays, step: StepArrays) -> tuple[Array, Array] | None:
        return (
            None
            if step.compatible.by_unit is None
            else (step.compatible.by_unit, step.panel.leaders)
        )

    def gathered(
        self, table: TableArrays, step: StepArrays, effects: Any, linear: Array
    ) -> PanelDesign:
        def add(sums: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
            x, units = self.rows(table, block.rows), take(table.panel.unit, block.rows)
            return sums[0] + x.T @ x, sums[1] + x.T @ take(effects.intercepts[0], units)

        blank = 0 * self.gram, jnp.zeros(len(self.gram))
        rest, offset = RowList(step.order, 0, step.unfitted * linear).fold(add, blank)
        return replace(self, rest=rest, rest_offset=offset)

    def fit(
        self,
        key: Array,
        fitter: Fitter,
        table: TableArrays,
        step: StepArrays,
        data: Regression,
        previous: ModelState,
        effects: Any,
    ) -> Fitted:
        held = self.columns, self.rest_offset, self.cancels(step)
        return fit_with_effects(key, fitter, table, step, data, previous, effects, *held)

    def draw(
        self,
        table: TableArrays,
        step: StepArrays,
        fitted: Fitted,
        target: Target,
        draw: DrawAll,
        chance: Array,
        key: Array,
    ) -> Array:
        panel, own, effects, level = table.panel, step.panel, fitted.effects, fitted.level
        assert level is not None
        recipients, donors = RowList(step.order, 0, step.to_fill), fitted.fit.donors
        errors = jnp.where(donors, step.scale.standardise(target.values) - level, jnp.nan)
        found = jnp.sqrt(jnp.mean(errors**2, where=donors))
        ratio = jnp.where(own.has_effects, effects.sigma / jnp.maximum(found, 1e-12), 1.0)

        target = target._replace(drawn_eta=level - take(effects.intercepts[0], panel.unit))

        def draw_given(errors: Array, rows: RowList, chance: Array, key: Array) -> Array:
            context = partial(intercepts.context, table, step, effects, errors, ratio)
            return draw(rows, chance, key, target._replace(context=context))

        def one_phase(phase: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            due = RowList(order, own.phase_starts[phase], own.phase_starts[phase + 1])
            new = draw_given(state[1], due, chance, jax.random.fold_in(key, phase))

            def keep(state: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
                values = block.of(new)
                error = step.scale.standardise(values) - take(level, block.rows)
                error = jnp.where(values == step.spike, jnp.nan, error)
                places, rows = jnp.where(
                    block.valid, jnp.stack([block.of(own.by_phase), block.rows]), len(level)
                )
                return state[0].at[places].set(values, mode="drop"), state[1].at[rows].set(
                    error, mode="drop"
                )

            return due.fold(keep, state)

        if own.phases is None:
            drawn = draw_given(errors, recipients, chance, key)
        else:
            order, chance = take(step.order, own.by_phase), take(chance, own.by_phase)
            drawn, _ = lax.fori_loop(0, own.phases, one_phase, (jnp.zeros_like(level), errors))

        def once_a_unit() -> Array:
            filled = jnp.where(jnp.arange(len(drawn)) < step.to_fill, step.order, len(drawn))
            by_row = target.values.at[filled].set(drawn, mode="drop")
            return recipients.map(lambda block: by_row[own.leaders[panel.unit[block.rows]]])

        return lax.cond(own.has_effects, lambda: drawn, once_a_unit)

    def filled(
        self, program: Program, table: TableArrays, step: StepArrays, draw: Callable[..., Array]
    ) -> tuple[DesignMatrix, Array]:
        if (colours := step.panel.colours) is None:
            return super().filled(program, table, step, draw)

        def fill(colour: Array, carry: tuple[PanelDesign, Array]) -> tuple[PanelDesign, Array]:
            # Cells that predict each other, as lag and lead, must not be drawn at the same time.
            due = table.panel.wave[step.order] % colours == colour
            drawn = jnp.where(due, draw(carry[0], colour), carry[1])
            return carry[0].stored(program, table, step, drawn), drawn

        return lax.fori_loop(0, colours, fill, (self, jnp.full(len(step.order), jnp.nan)))

    def stored(
        self, program: Program, table: TableArrays, step: StepArrays, drawn: Array
    ) -> PanelDesign:
        recipients = RowList(step.order, 0, jnp.where(step.is_hurdle, 0, step.to_fill))
        kept = recipients.map(partial(self.new_cells, step, drawn))

        def write(arrays: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
            column = arrays[1].at[block.rows].set(jnp.where(block.valid, block.of(kept), 0.0))
            return with_cells(arrays[0], step, block, block.of(kept)), column

        cells, column = recipients.fold(write, (self.cells, self.values[step.source]))
        values = computed_values.recomputed(program, table, self.values.at[step.source].set(column))
        regressors, real = (
            jnp.sort(computed_values.changing(table, step)),
            jnp.arange(len(column)) < table.rows,
        )

        def mend(index: Array, design: PanelDesign) -> PanelDesign:
            one = regressors[index][None]
            new = computed_values.encoded(jnp, table, values, one, real)
            return design._with_columns(table.panel, one, new)

        # One at a time, or every column would pay for the one with the most regressors.
        count = (regressors < len(self.columns.columns)).sum()
        return lax.fori_loop(0, count, mend, replace(self, cells=cells, values=values))

    def _with_columns(self, panel: PanelArrays, regressors: Array, new: Array) -> PanelDesign:
        """Their means and shifts change too."""
        mean_at_edge = panel.mean_at_edge[regressors]
        fresh = UnitColumns.of(panel, new, mean_at_edge)
        columns = jax.tree.map(
            lambda a, b: a.at[regressors].set(b, mode="drop"), self.columns, fresh
        )
        _, means, *shifts = fresh.with_relatives(panel, mean_at_edge, panel.unshifted[0])
        varying = jnp.concatenate([new, *shifts])
        sums = jnp.concatenate([fresh.means * panel.sizes, *fresh.shifted_sums.swapaxes(0, 1)])
        by_row = columns.transposed_times(panel, varying, sums)
        cross = jnp.concatenate([by_row, columns.unit_products(panel, fresh.means)])
        mean_regressors, *shift_regressors = panel.relatives[regressors].T
        regressors, x = jnp.concatenate([regressors, *shift_regressors, mean_regressors]), self.x
        if x is not None:
            x = x.at[:, regressors].set(jnp.concatenate([varying, means]).T, mode="drop")
        gram = (
            self.gram.at[regressors]
            .set(cross, mode="drop")
            .at[:, regressors]
            .set(cross.T, mode="drop")
        )
        return replace(self, x=x, columns=columns, gram=gram, peak=jnp.diag(gram))
