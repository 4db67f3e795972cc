"""The whole plan of a run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayesimp.errors import InputError
from bayesimp.plan.choice import Choice, Event
from bayesimp.plan.layout import Layout, lay_out
from bayesimp.plan.model import POWERS, Model, read_model
from bayesimp.plan.probe import Prober
from bayesimp.plan.resolve import resolve
from bayesimp.plan.selection import Selection, select
from bayesimp.plan.steps import Step, plan_steps
from bayesimp.table.column import Column
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class Plan:
    selection: Selection
    positions: tuple[int, ...]  # in the table, of the columns that take part
    columns: tuple[Column, ...]
    layout: Layout
    steps: tuple[Step, ...]  # in the order of a sweep
    events: tuple[Event, ...]

    @property
    def filling(self) -> list[int]:
        """The steps that fill a column, by their place in the sweep."""
        return [index for index, step in enumerate(self.steps) if not step.is_gate]

    def describe(self, table: Table) -> pd.DataFrame:
        choices = {self.positions[step.source]: step.choice for step in self.steps}
        transforms = {power: name for name, power in POWERS.items()}
        rows = []
        for position in range(len(table.labels)):
            row: dict[str, Any] = {"missing": table.count_missing(position)}
            if choice := choices.get(position):
                row |= {axis: getattr(choice, axis) for axis in _AXES}
                row |= {"transform": transforms[choice.power], "reason": choice.reason}
            else:
                row["reason"] = self.selection.set_aside.get(position, "complete: a predictor only")
            rows.append(row)
        index = pd.Index(table.labels, name="column", tupleize_cols=False)
        return pd.DataFrame(rows, index, ["missing", *_AXES, "transform", "reason"])


_AXES = ("family", "estimator", "posterior", "draw")


def make_plan(
    table: Table, models: Mapping[Hashable, Any] | None, ignore: Iterable[Hashable] | str | None
) -> Plan:
    given, ignored = _read_options(table, models, ignore)
    selection = select(table, ignored, given)
    positions = tuple(selection.shapes)
    columns = tuple(table.column(position) for position in positions)
    shapes = list(selection.shapes.values())
    counts = [len(column.missing_rows) for column in columns]
    order = sorted((i for i, count in enumerate(counts) if count), key=counts.__getitem__)
    events = list(selection.events)
    layout = lay_out(columns, shapes, {})
    steps: list[Step] = []
    if order:
        prober = Prober(columns, layout)
        choices: dict[int, Choice] = {}
        for source in order:
            model = given.get(positions[source], Model())
            probe = partial(prober.probe, source)
            choices[source] = resolve(columns[source], shapes[source], model, probe)
        # The chosen transforms change the layout, and the predictors are chosen on the final one.
        layout = lay_out(columns, shapes, choices)
        prober = Prober(columns, layout)
        for source in order:
            steps += plan_steps(prober, source, shapes[source], choices[source], events)
    return Plan(selection, positions, columns, layout, tuple(steps), tuple(dict.fromkeys(events)))


def _read_options(
    table: Table, models: Mapping[Hashable, Any] | None, ignore: Iterable[Hashable] | str | None
) -> tuple[dict[int, Model], set[int]]:
    if models is not None and not isinstance(models, Mapping):
        raise InputError("models maps column names to families, as in {'income': 'two_part'}.")
    given = {
        table.position(label, "models"): read_model(label, model)
        for label, model in (models or {}).items()
    }
    single = isinstance(ignore, str) or not isinstance(ignore, Iterable)
    labels: Any = () if ignore is None else [ignore] if single else ignore
    ignored = {table.position(label, "ignore") for label in labels}
    for position in ignored.intersection(given):
        raise InputError(f"{table.labels[position]!r} is in both models and ignore. Remove one.")
    return given, ignored
