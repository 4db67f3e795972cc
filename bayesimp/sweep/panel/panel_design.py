"""A panel's design, and what a visit does otherwise there.

Only the ordinary regressors and their means are kept. Lags, leads and the means' repetitions are
gathered when a fit reads them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from bayesimp.draws import Target
from bayesimp.effects import Visit
from bayesimp.effects.membership import Groups
from bayesimp.effects.normal import blank_filtered
from bayesimp.effects.smoother import given_the_others
from bayesimp.estimators import Fitter, ModelState
from bayesimp.numerics.regression import Regression
from bayesimp.numerics.row_lists import Block, RowList, take
from bayesimp.sweep import computed_values
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.design_matrix import DesignMatrix, DrawAll, Fitted, completed_values, with_cells
from bayesimp.sweep.panel.panel_arrays import PanelArrays
from bayesimp.sweep.panel.restrictions import held_still, rearranged
from bayesimp.sweep.panel.walk import Walk


def _with_means(panel: PanelArrays, columns: Array) -> Array:
    """From (lines, rows) to lines of the store."""
    levels = zip(panel.structure.groups, panel.sizes, strict=True)
    means = [lax.map(Groups(group, len(size)).sums, columns) / size for group, size in levels]
    if panel.trends is not None:
        units = Groups(panel.structure.groups[0], panel.sizes.shape[1])
        means.append(lax.map(units.sums, columns * panel.trends.weight))
    return jnp.concatenate([columns, *means], axis=1)


@register_dataclass
@dataclass(frozen=True)
class PanelDesign(DesignMatrix):
    store: Array  # as `PanelArrays` describes it

    @classmethod
    def of(cls, program: Program, table: TableArrays, cells: Array) -> PanelDesign:
        panel, values = table.panel, completed_values(program, table, cells)
        real = jnp.arange(values.shape[1]) < table.rows
        ordinary = computed_values.encoded(jnp, table, values, panel.ordinary, real).at[0].set(real)
        return cls(
            cells, None, values, _with_means(panel, jnp.concatenate([ordinary, panel.seasons]))
        )

    def regressors(self, panel: PanelArrays, chosen: Array, rows: Array) -> Array:
        """(*rows.shape, chosen). A number past the last regressor gives zeros."""
        chosen = jnp.minimum(chosen, len(panel.base) - 1)
        places = jnp.take(take(panel.lookup.T, rows), panel.kind[chosen], axis=-1, mode="clip")
        values = take(self.store.ravel(), panel.base[chosen] * self.store.shape[1] + places)
        if (trends := panel.trends) is None:
            return values
        return values * jnp.where(trends.is_trend[chosen], take(trends.time, rows)[..., None], 1.0)

    def rows(self, table: TableArrays, rows: Array) -> Array:
        return self.regressors(table.panel, jnp.arange(len(table.owner)), rows)

    def matrix(self, table: TableArrays) -> Array:
        """XLA builds it only for code that reads it."""
        return self.rows(table, jnp.arange(self.values.shape[1]))

    def times(self, table: TableArrays, coef: Array) -> Array:
        return self.matrix(table) @ coef

    def column(self, table: TableArrays, step: StepArrays) -> Array:
        return self.values[step.source]

    def shared_by_units(self, table: TableArrays, step: StepArrays) -> tuple[Array, Array] | None:
        by_unit = step.compatible.by_unit
        return None if by_unit is None else (by_unit, step.panel.leaders)

    def fit(
        self,
        key: Array,
        program: Program,
        fitter: Fitter,
        table: TableArrays,
        step: StepArrays,
        data: Regression,
        previous: ModelState,
        state: Any,
    ) -> Fitted:
        panel = table.panel
        effects = next(effects for effects in program.effects if effects.suits(fitter))
        regressors = partial(self.regressors, panel)
        visit = Visit(fitter, data, previous, regressors, panel.structure, step.panel.settings)
        found = effects.update(key, visit, state)
        # Every fitter of a program has to return the same shapes.
        linear = program.parameter_shape[0]
        offset = jnp.pad(found.offset, ((0, linear - len(found.offset)), (0, 0)))
        series = found.filtered, found.usual_sd
        if found.filtered is None and program.walked:
            series = blank_filtered(jnp.zeros(panel.structure.lanes.rows.shape)), jnp.ones(())
        return Fitted(found.fit, found.state, offset, *series)

    def draw(
        self,
        program: Program,
        table: TableArrays,
        step: StepArrays,
        fitted: Fitted,
        target: Target,
        draw: DrawAll,
        chance: Array,
        key: Array,
    ) -> Array:
        own, structure = step.panel, table.panel.structure
        recipients = RowList(step.order, 0, step.to_fill)

        def singly() -> Array:
            drawn = draw(recipients, chance, key, target._replace(offset=fitted.offset))

            def once_a_group() -> Array:
                filled = jnp.where(jnp.arange(len(drawn)) < step.to_fill, step.order, len(drawn))
                by_row = target.values.at[filled].set(drawn, mode="drop")
                return recipients.map(lambda block: by_row[own.leaders[block.rows]])

            return lax.cond((own.depth > 0) & ~step.is_hurdle, once_a_group, lambda: drawn)

        def jointly() -> Array:
            filtered, usual_sd = fitted.filtered, fitted.usual_sd
            assert filtered is not None and usual_sd is not None

            def conditional() -> tuple[Array, Array]:
                mean, sd = given_the_others(filtered)
                rows, blank = structure.lanes.rows, jnp.ones(len(chance))
                return blank.at[rows].set(mean), blank.at[rows].set(sd / usual_sd)

            walk = Walk(step, structure.lanes, structure.units_of_cells, filtered, usual_sd)
            return draw(walk, walk.listed(chance), key, target._replace(conditional=conditional))

        if program.walked and program.listed:
            linear = jnp.array([fitter.linear for fitter in program.fitters])[step.fitter]
            drawn = lax.cond(linear & (own.depth == 0), jointly, singly)
        else:
            drawn = jointly() if program.walked else singly()
        if own.stayers is not None:
            unit = take(structure.groups[0], step.order)
            drawn = held_still(jax.random.fold_in(key, 1), own.stayers, unit, drawn)
        return drawn if own.runs is None else rearranged(own.runs, drawn)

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
        regressors = jnp.sort(computed_values.changing(table, step))
        real = jnp.arange(len(column)) < table.rows

        def mend(index: Array, store: Array) -> Array:
            new = computed_values.encoded(jnp, table, values, regressors[index][None], real)
            return store.at[regressors[index]].set(_with_means(table.panel, new)[0])

        # One at a time, or every column would pay for the one with the most regressors.
        count = (regressors < len(table.panel.ordinary)).sum()
        store = lax.fori_loop(0, count, mend, self.store)
        return replace(self, cells=cells, values=values, store=store)
