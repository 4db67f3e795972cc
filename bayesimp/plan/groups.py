"""One plan for each group of `by`, all with the same models and so the same compiled program."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.plan.design.design_sample import DesignSample
from bayesimp.plan.design.layout import SELECTED, Role
from bayesimp.plan.panels.panel_terms import informative_rows
from bayesimp.plan.plan import Plan
from bayesimp.plan.planner import Planner
from bayesimp.plan.steps import Step
from bayesimp.structure.log import Event

MOST_GROUPS = 5000


@dataclass(frozen=True, eq=False)
class Part:
    """A plan for some of the table's rows."""

    plan: Plan
    name: str = ""
    rows: np.ndarray | None = None  # of the table; None is all of them
    kept: np.ndarray | None = None  # (plan's rows,) those whose cells are used; None is all
    like: Plan | None = None  # the plan whose program and shapes it shares


def split_into_parts(planner: Planner) -> tuple[list[Part], list[Event]]:
    variables = planner.variables
    by, frame = variables.specification.by, variables.table.frame
    if not by:
        plan = planner.plan()
        return [Part(plan)], list(plan.events)
    keys = [frame.iloc[:, position].to_numpy() for position in by]
    groups = frame.groupby(keys if len(keys) > 1 else keys[0], sort=False).indices
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"by makes {len(groups):,} groups, and the limit is {MOST_GROUPS:,}. For many small "
            "groups, use panel=bi.Panel(unit=...), which gives each a random intercept."
        )
    template, parts, small = planner.plan(without=by), [], []
    kept = np.zeros(len(frame), bool)
    events: list[Event] = []
    for rows in sorted(groups.values(), key=lambda rows: rows[0]):
        name = ", ".join(str(key[rows[0]]) for key in keys)
        plan = restricted(template, rows)
        terms = plan.analysis.model.fixed if plan.analysis else 0
        if any(
            step.fitted.sum() < 2 * max(coefficient_count(plan, step), terms) + 5
            for step in plan.steps
        ):
            small.append(name)
            kept[rows] = True
        elif plan.steps:
            plan = with_own_priors(planner, plan)
            parts.append(Part(plan, name, rows, like=template))
            events += [replace(e, detail=f"in group {name}: {e.detail}") for e in plan.events]
    if small:
        pooled = planner.plan()
        parts.insert(0, Part(pooled, "pooled", kept=kept))
        detail = (
            f"too few observed rows in {listing(small, most=50)}; the pooled model is used there"
        )
        events += [Event(variables.table.labels[by[0]], "small group", detail), *pooled.events]
    return parts, events


def coefficient_count(plan: Plan, step: Step) -> int:
    return int((step.active & ~plan.layout.has_role(Role.SMOOTH, *SELECTED)).sum())


def restricted(plan: Plan, rows: np.ndarray) -> Plan:
    found = {source: np.flatnonzero(np.isin(rows, holes)) for source, holes in plan.holes.items()}
    holes = {source: places for source, places in found.items() if len(places)}

    part = replace(plan, holes=holes)

    def steps() -> Iterator[Step]:
        for step in plan.steps:
            if len(part.recipients(step) if step.source in holes else ()):
                trusted = None if step.trusted is None else step.trusted[rows]
                fitted = step.fitted[rows]
                if panel and step.once_a_unit:  # the row that spoke for a unit may lie elsewhere
                    column = columns[step.source]
                    fitted = ~column.missing & informative_rows(panel, column, step.parts)
                    fitted &= step.is_hurdle | (column.values != step.choice.spike)
                yield replace(step, fitted=fitted, trusted=trusted)

    columns = tuple(replace(column, values=column.values[rows]) for column in plan.columns)
    panel = plan.panel and plan.panel.subset(rows)
    analysis = plan.analysis and plan.analysis.restricted(rows)
    return replace(
        plan, columns=columns, holes=holes, steps=tuple(steps()), panel=panel, analysis=analysis
    )


def with_own_priors(planner: Planner, plan: Plan) -> Plan:
    """A level that is common in the table may be rare in a group."""
    flat = plan.layout.flat
    steps, priors = [], planner.step_planner(DesignSample(plan.columns, flat))
    for step in plan.steps:
        family, precision = type(step.fitter.family), step.precision.copy()
        own = priors.prior(step.source, family, step.fitted, step.active[: len(flat)])
        own[flat.has_role(*SELECTED)] = 0.0  # their shrinkage was learned
        precision[: len(flat)] = np.maximum(own, precision[: len(flat)])
        steps.append(replace(step, precision=precision))
    return replace(plan, steps=tuple(steps), events=tuple(dict.fromkeys(priors.events)))
