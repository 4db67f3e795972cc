"""The plans and the chains of a chained run, without their padding."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesimp.draws.local_matching import MATCHING_VARIABLES
from bayesimp.effects.variances import SIZE
from bayesimp.plan.design.layout import Role
from bayesimp.plan.groups import Part
from bayesimp.plan.plan import Plan
from bayesimp.reuse.extending import in_one_call
from bayesimp.reuse.stacking import model_columns
from bayesimp.runtime.history import History
from bayesimp.runtime.sampling import Run
from bayesimp.runtime.states import LoadedRun, unpadded_states
from bayesimp.saving import records
from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.schema import (
    ARRAY,
    TEXT,
    TRUTH,
    WHOLE,
    Added,
    many,
    mapping,
    optional,
    pair,
    record,
    whole_set,
)
from bayesimp.spec.panel import MOST_SHIFTS
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.variables import Variables
from bayesimp.sweep.arrays import Chain
from bayesimp.table.column import bare_column

_SHIFTS = range(-MOST_SHIFTS, MOST_SHIFTS + 1)
_COLUMN_BYTES = 400  # of the objects around a column's values

# What the groups of `by` share, and what each has of its own.
DESIGN_FIELDS = {
    "layout": records.LAYOUT,
    "expressions": records.EXPRESSIONS,
    "constants": many(many(ARRAY)),
    "binds": many(whole_set()),
    "filters": mapping(pair(WHOLE, WHOLE)),
    "unit_columns": whole_set(),
    "robust": TRUTH,
}
PLAN_FIELDS = {
    "holes": mapping(ARRAY),
    "steps": many(records.STEP),
    "panel": optional(records.PANEL_INDEX),
    "events": records.EVENTS,
    "analysis": Added(*optional(records.ANALYSIS_PLAN)),
}
_DESIGN, _PLAN = record(dict, **DESIGN_FIELDS), record(dict, **PLAN_FIELDS)
_PART = record(dict, name=TEXT, rows=optional(ARRAY), kept=optional(ARRAY))
_ANALYSIS_STATE = optional(mapping(ARRAY, TEXT))
_HISTORY = record(
    dict,
    traces=mapping(many(ARRAY, list)),
    status=many(ARRAY, list),
    draws=many(many(pair(ARRAY, ARRAY), list), list),
    analysis=Added(*many(many(ARRAY), list)),
)


def write_runs(runs: Sequence[Run], file: Writer) -> dict:
    """A part is made from a plan of the whole table: its own, or the one that groups share."""
    wholes: dict[object, Plan] = {}
    parts = []
    for run in runs:
        part, whole = run.part, run.part.like or run.part.plan
        wholes.setdefault(whole.layout, whole)
        file.reserve((8 * part.plan.rows + _COLUMN_BYTES) * len(whole.columns))
        parts.append(
            _PART.write(part, file)
            | {
                "plan": list(wholes).index(whole.layout),
                "own_plan": part.like and _PLAN.write(part.plan, file),
                "sweeps": run.sweeps,
                "analysis": _ANALYSIS_STATE.write(run.state.analysis, file),
                "cells": file.array(run.state.cells),
                "learned": many(records.UNPADDED_STATE).write(unpadded_states(run), file),
                "history": _HISTORY.write(in_one_call(run.history), file),
            }
        )
    plans = [_DESIGN.write(plan, file) | _PLAN.write(plan, file) for plan in wholes.values()]
    return {"plans": plans, "parts": parts}


def read_runs(stored: dict, variables: Variables, m: int, file: Reader) -> tuple[Run, ...]:
    require(len(stored["plans"]) <= 2, "it has too many plans")
    wholes = [_read_plan(plan, variables, file) for plan in stored["plans"]]
    runs, rows = list[Run](), 0
    for entry in stored["parts"]:
        part = Part(wholes[entry["plan"]], **_PART.read(entry, file))
        if entry["own_plan"] is not None and part.rows is not None:
            require((rows := rows + len(part.rows)) <= len(variables.table), "groups overlap")
            file.reserve(_COLUMN_BYTES * len(part.plan.columns))
            columns = tuple(replace(c, values=c.values[part.rows]) for c in part.plan.columns)
            plan = replace(part.plan, columns=columns, **_PLAN.read(entry["own_plan"], file))
            part = replace(part, plan=plan, like=part.plan)
        cells = file.array(entry["cells"])
        states = many(records.UNPADDED_STATE).read(entry["learned"], file)
        _require_consistent(part.plan, cells, states, m)
        history = History(part, **_HISTORY.read(entry["history"], file))
        sweeps = WHOLE.read(entry["sweeps"], file)
        chain = Chain(cells, None, _ANALYSIS_STATE.read(entry.get("analysis"), file))  # type: ignore[arg-type]
        runs.append(LoadedRun(part, chain, history, sweeps, states))
    return tuple(runs)


def _read_plan(stored: dict, variables: Variables, file: Reader) -> Plan:
    design, rows = _DESIGN.read(stored, file), len(variables.table)
    expressions = design["expressions"]
    computed = sum(len(recipe.products) for recipe in expressions.recipes)
    file.reserve(8 * rows * (len(expressions.positions) + computed))
    # A computed column's values are needed only while a plan is being made.
    blank = bare_column("", np.broadcast_to(np.nan, rows))
    columns = (*model_columns(variables, expressions.positions), *[blank] * computed)
    return Plan(columns, **design, **_PLAN.read(stored, file))


def _require_consistent(plan: Plan, cells: np.ndarray, states: tuple, m: int) -> None:
    """The compiled sweep trusts its indices, so they are checked here."""
    problem, width = "a plan does not match its table or its chains", len(plan.layout)
    require(cells.shape == (m, sum(map(len, plan.holes.values()))), problem)
    require(len(states) == len(plan.compiled_steps), problem)
    require((plan.layout.source < len(plan.columns)).all(), problem)
    require(within(plan.layout.factors(width), width), problem)
    for source, rows in plan.holes.items():
        require(0 <= source < len(plan.positions) and within(rows, plan.rows), problem)
    if plan.panel is not None:
        _require_consistent_panel(plan, plan.panel, problem)
    if plan.analysis is not None:
        stored = plan.analysis.times, plan.analysis.trusted, plan.analysis.complete
        by_row = (a for a in stored if a is not None)
        require(all(array.shape[-1:] == (plan.rows,) for array in by_row), problem)
        require(within(plan.analysis.auxiliaries, width), problem)
    for step in plan.steps:
        require(step.source in plan.holes and 0 <= step.target < width, problem)
        require(step.fitted.shape == (plan.rows,) and step.active.shape == (width,), problem)
        variables, regressors = (
            (MATCHING_VARIABLES, 0) if step.metric is None else step.metric.shape
        )
        require(variables == MATCHING_VARIABLES and regressors <= width, problem)
    for step, one in zip(plan.compiled_steps, states, strict=True):
        linear, aux = step.fitter.family.shape(len(step.support))
        for coef, rest in (one.draw, one.estimate):
            require(
                (coef.shape, rest.shape) == ((m, linear, len(one.regressors)), (m, aux)), problem
            )
        require(within(one.regressors, width), problem)


def _require_consistent_panel(plan: Plan, panel: PanelIndex, problem: str) -> None:
    by_row = (*panel.levels, panel.wave, panel.elapsed)
    require(all(array.shape == (plan.rows,) for array in by_row), problem)
    require(all(within(group, panel.units) for group in panel.levels), problem)
    require(panel.units <= plan.rows, problem)
    ordinary = len(plan.layout.flat)
    for regressor in plan.layout.regressors[ordinary:]:
        levels = range(len(panel.levels)) if regressor.role is Role.MEAN else _SHIFTS
        require(0 <= regressor.base < ordinary and regressor.shift in levels, problem)
    for step in plan.steps:
        parts, slopes = step.parts, np.array([0, *step.parts.by_wave, *step.parts.by_unit])
        require(0 <= parts.depth <= len(panel.levels) and within(slopes, len(plan.layout)), problem)
        require(
            len(parts.theta) == SIZE * step.fitter.linear and len(parts.stayers) in (0, 3), problem
        )


def within(indices: np.ndarray, size: int) -> bool:
    return indices.dtype.kind == "i" and bool(((indices >= 0) & (indices < size)).all())
