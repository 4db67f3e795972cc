"""The plan for new rows below the training rows, which serve as their donors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesimp.effects.base import describes_rows
from bayesimp.errors import InputError
from bayesimp.families import LEVEL
from bayesimp.finished import FinishedRun
from bayesimp.numerics.transforms import LOGIT, POWER
from bayesimp.plan.choice.fences import widened_for_bounds
from bayesimp.plan.design.layout import Layout
from bayesimp.plan.panels.panel_terms import informative_rows
from bayesimp.plan.panels.series_fence import is_log_series, series_fence
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step
from bayesimp.reuse.late_fits import Models
from bayesimp.reuse.merging import Merged
from bayesimp.reuse.new_rows import NewTable
from bayesimp.runtime.states import UnpaddedState, is_lost, lost_error
from bayesimp.structure import rules
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.panel_index import PanelIndex, index_panel
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column, bare_column
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class Batch:
    """New rows that share their models, and the training rows that those were fitted on."""

    rows: np.ndarray
    training_rows: np.ndarray
    models: Sequence[Models]


def model_columns(variables: Variables, positions: Sequence[int]) -> list[Column]:
    """The columns that a plan stores: those that take part, and those that are only read."""
    lookup = variables.lookup({})
    flags = rules.flags(variables)
    modelled = variables.selection.shapes
    return [
        variables.column(p) if p in modelled else bare_column(p, flags[p] if p < 0 else lookup(p))
        for p in positions
    ]


def stacked_plan(
    training: FinishedRun, new: Variables, batch: Batch, panel: PanelIndex | None, log: Log
) -> tuple[Plan, dict[Step, UnpaddedState]]:
    """It has a step for every model, and holes in both kinds of row."""
    plans = [models.plan for models in batch.models]
    order = rules.visiting_order(new, [position for plan in plans for position in plan.choices])
    made = rules.make_rules(new, order)
    merged = Merged(plans, sorted({position for rule in made for position in rule.test.columns}))
    positions = merged.positions
    columns, holes = [], {}
    for source, (above, below) in enumerate(
        zip(
            model_columns(training.variables, positions), model_columns(new, positions), strict=True
        )
    ):
        position, values = positions[source], below.values
        if position in new.selection.shapes:
            values = _within_scales(new, position, values, merged.layout, source, log)
        values = np.r_[above.values[batch.training_rows], values[batch.rows]]
        columns.append(replace(above, values=values))
        places = np.flatnonzero(np.isin(batch.rows, new.holes.get(position, [])))
        earlier = training.holes(position, batch.training_rows)[0]
        if len(earlier) + len(places):
            holes[source] = np.r_[earlier, len(batch.training_rows) + places]
    steps, states = [], {}
    for models in batch.models:
        known = dict(zip(models.plan.compiled_steps, models.states, strict=True))
        for step in (step for step in models.plan.steps if not step.block):
            moved = merged.step(models.plan, step)
            moved = _lengthened(moved, columns[moved.source], panel)
            if panel is not None and is_log_series(moved.choice, panel):
                seen = models.plan.columns[step.source].observed
                moved = _with_room_to_grow(moved, columns[moved.source], panel, seen.max())
            if (position := positions[moved.source]) in {*new.constraints.bounded} & {*new.holes}:
                choice = widened_for_bounds(new, position, moved.choice)
                moved = replace(moved, choice=choice)
            if is_lost(step.choice):
                if moved.source in holes and holes[moved.source][-1] >= len(batch.training_rows):
                    raise lost_error([columns[moved.source].label])
                continue
            steps.append(moved)
            if step in known:
                regressors = merged.regressors[models.plan][known[step].regressors]
                # The rows' and the units' own effects are drawn again, with the new ones'.
                effects = {
                    n: a for n, a in (known[step].effects or {}).items() if not describes_rows(n)
                }
                states[moved] = replace(known[step], regressors=regressors, effects=effects)
    hints = (hint for plan in plans for hint in plan.expressions.hints)
    blank = bare_column("", np.broadcast_to(np.nan, len(columns[0].values)))
    plan = Plan.assemble(
        positions,
        merged.recipes,
        merged.constants,
        made,
        hints,
        columns=(*columns, *[blank] * merged.computed),
        holes=holes,
        layout=merged.layout,
        steps=tuple(sorted(steps, key=lambda step: order.index(positions[step.source]))),
        filters=merged.filters,
        panel=panel,
        unit_columns=merged.unit_columns,
        robust=plans[0].robust,
        events=(),
    )
    return plan, states


def _with_room_to_grow(step: Step, column: Column, panel: PanelIndex, most: float) -> Step:
    """New waves move a series' fence. A limit nearer to the `most` that was seen is the scale's."""
    if step.choice.upper < 2 * most:
        return step
    fence = min(series_fence(column.values, panel), column.limits[1])
    return replace(step, choice=replace(step.choice, upper=max(step.choice.upper, fence)))


def _lengthened(step: Step, column: Column, panel: PanelIndex | None) -> Step:
    """New rows are no donors. But in a panel, their observed cells tell about their unit."""
    values = column.values[len(step.fitted) :]
    informative = np.isfinite(values) & (panel is not None)
    if panel is not None:
        informative &= informative_rows(panel, column, step.parts)[len(step.fitted) :]
    if not step.is_hurdle:
        informative &= (values != step.choice.spike) & (values >= step.choice.lower)
        if step.fitter.family.domain is LEVEL:
            informative &= np.isin(values, step.support)
    trusted = None if step.trusted is None else np.r_[step.trusted, np.ones(len(values), bool)]
    return replace(step, fitted=np.r_[step.fitted, informative], trusted=trusted)


def _within_scales(
    new: Variables, position: int, values: np.ndarray, layout: Layout, source: int, log: Log
) -> np.ndarray:
    """The logarithm of a new 0 would throw every other column of its row off the scale."""
    outside = np.zeros(len(values), bool)
    for regressor in (
        layout.regressors[index] for index in np.flatnonzero(layout.source == source)
    ):
        transform = regressor.transform
        if transform.form == LOGIT:
            beyond = (values <= transform.shift) | (values >= transform.shift + transform.unit)
        else:
            beyond = (values <= 0) & (transform.form == POWER and transform.power <= 0)
        outside |= beyond & (values != regressor.spike)
    if not outside.any():
        return values
    shape = new.selection.shapes[position]
    detail = (
        f"its transform can't take the value in {rows_named(outside)}; it is kept, and the "
        "models use the nearest value seen in training"
    )
    log.report(position, "outside the scale", detail, warn=True)
    return np.where(outside, np.clip(values, shape.least, shape.most), values)


def stacked_panel(training: Variables, table: NewTable) -> PanelIndex | None:
    """Of all the training rows and then all the new ones. Known units keep their numbers."""
    index, panel = training.panel, training.specification.panel
    if index is None or panel is None:
        return None
    nested, time = [*index.outer_positions[::-1], index.unit_position], index.time_position
    tables, trained = (training.table, table), len(training.table)
    table.require(nested if time is None else [*nested, time])
    keys = {
        label: np.concatenate([t.frame.iloc[:, position].to_numpy(object) for t in tables])
        for label, position in zip(panel.levels, nested, strict=True)
    }
    if time is not None:
        keys[panel.time] = np.concatenate([t.column(time).values for t in tables])
    frame = pd.DataFrame(keys)
    if time is not None and (repeated := frame.duplicated().to_numpy()[trained:]).any():
        raise InputError(
            f"The {panel.unit!r} and {panel.time!r} of the new {rows_named(repeated)} occur twice, "
            "counting the training table. Pass new waves or new units, with one row for each."
        )
    stacked = index_panel(Table(frame), replace(panel, lags=0, leads=0))
    if index.shifts and (np.diff(stacked.wave[:trained]) != np.diff(index.wave)).any():
        raise InputError(
            f"The new values of {panel.time!r} fall between the waves of the training table, so "
            "its lags would change. Round them to a wave, or impute the old and the new rows "
            "together."
        )
    rows = {name: getattr(stacked, name) for name in ("unit", "wave", "outer", "time")}
    return replace(index, **rows)
