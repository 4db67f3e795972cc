"""A trial's table with one row for each patient, whether it came wide or long."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, require_choice
from bayesimp.files.wording import keyword
from bayesimp.spec.panel import Panel
from bayesimp.spec.specification import Specification
from bayesimp.structure.constraints import Constraints
from bayesimp.structure.panel_index import index_panel
from bayesimp.structure.selection import Selection
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column, Kind
from bayesimp.table.rows import follows_from, with_rows
from bayesimp.table.table import Table

STRATEGIES = ("mar", "j2r", "cr", "cir", "lmcf")
_MOST_VISITS = 60


@dataclass(frozen=True, eq=False)
class Trial:
    """In `wide`, the visits come first, then the arm, and then the baseline covariates."""

    wide: Variables
    patient: np.ndarray  # (rows,) of the user's table
    visit: np.ndarray | None  # (rows,) if that is long
    positions: list[int]  # in the user's table, of each column of `wide`
    visits: int

    @classmethod
    def of(cls, variables: Variables, outcomes: list[int], arm: int) -> "Trial":
        table, panel = variables.table, variables.panel
        for position in (*outcomes, arm):
            if position not in variables.positions:
                reason = variables.selection.set_aside[position]
                raise InputError(
                    f"{table.labels[position]!r} has no model, since it is set aside: {reason}. "
                    "Drop what repeats it."
                )
            if position != arm and table.column(position).categorical:
                raise InputError(
                    f"The outcome {table.labels[position]!r} holds categories. It has to be a "
                    "number."
                )
        if table.count_missing(arm):
            raise InputError(
                f"Every patient needs an arm, and {table.labels[arm]!r} has missing cells."
            )
        others = [
            p
            for p in variables.positions
            if p not in (*outcomes, arm, panel and panel.time_position)
        ]
        columns = [variables.column(position) for position in (*outcomes, arm, *others)]
        patient, visit, positions = np.arange(len(table)), None, [*outcomes, arm, *others]
        if panel is not None:
            patient, visit = panel.unit, np.unique(panel.wave, return_inverse=True)[1]
            grid = np.full((visit.max() + 1, panel.units), np.nan)
            grid[visit, patient] = columns[0].values
            for column in columns[1:]:
                if (
                    not panel.constant_within(column)
                    and (np.bincount(patient, ~column.missing) > 1).any()
                ):
                    raise InputError(
                        f"{column.label!r} changes between visits, so it is no baseline "
                        f"covariate. List it in {keyword('ignore')}."
                    )
            baseline = [
                replace(column, values=column.values[panel.leaders(column)])
                for column in columns[1:]
            ]
            columns = [*(replace(columns[0], values=values) for values in grid), *baseline]
            positions = [*outcomes * len(grid), *positions[1:]]
        visits = len(columns) - len(others) - 1
        columns[visits] = _as_categories(columns[visits])
        for number, column in enumerate(columns[:visits], 1):
            if len(np.unique(column.observed)) < 2 or len(
                np.unique(columns[visits].values[~column.missing])
            ) < len(columns[visits].levels):
                raise InputError(
                    f"Visit {number} has to vary, and be observed in every arm. Drop it."
                )
        shapes = Selection(dict(enumerate(map(Shape.of, columns))))
        holes = {
            place: column.missing_rows
            for place, column in enumerate(columns)
            if column.missing.any()
        }
        frame = Table(pd.DataFrame(np.transpose([column.values for column in columns])))
        wide = Variables(
            frame, Specification(), Constraints(), None, shapes, dict(enumerate(columns)), holes
        )
        return cls(wide, patient, visit, positions, visits)

    def cells(self, variables: Variables, values: np.ndarray) -> dict[int, np.ndarray]:
        """By position in the user's table, from the completed (patients, columns of `wide`)."""
        cells = {}
        for position, rows in variables.holes.items():
            place: Any = self.positions.index(position)
            long = self.visit is not None and place < self.visits
            cells[position] = values[self.patient[rows], self.visit[rows] if long else place]  # type: ignore[index]
        return cells

    def measured_later(self) -> list[int]:
        """The positions of covariates that go missing with dropout, as no baseline value would."""
        from scipy.stats import fisher_exact

        gone, found = self.wide.column(self.visits - 1).missing, []
        for place in (place for place in self.wide.holes if place > self.visits):
            gaps = self.wide.column(place).missing
            counts = np.bincount(2 * gone + gaps, minlength=4).reshape(2, 2)
            odds_ratio, p_value = fisher_exact(counts, "greater")
            found += [self.positions[place]] * bool(odds_ratio > 3 and p_value < 0.01)
        return found

    def strategies(self, table: Table, strategy: Hashable) -> np.ndarray:
        """Each patient's: the one named, or the last that a column gives, or else MAR."""
        found = np.full(
            self.patient.max() + 1, strategy if strategy in STRATEGIES else "mar", object
        )
        if strategy not in STRATEGIES:
            given = table.frame.iloc[:, table.position(strategy, "strategy")]
            rows = np.flatnonzero(given.notna())
            rows = rows if self.visit is None else rows[np.argsort(self.visit[rows], kind="stable")]
            found[self.patient[rows]] = [str(name).strip().lower() for name in given.iloc[rows]]
        for name in set(found):
            require_choice("strategy", name, STRATEGIES, f"the column {strategy!r}")
        return found


def _as_categories(arm: Column) -> Column:
    if arm.categorical:
        return arm
    levels, codes = np.unique(arm.values, return_inverse=True)
    return replace(arm, kind=Kind.NOMINAL, values=1.0 * codes, levels=tuple(levels.tolist()))


def with_missed_visits(table: Table, panel: Panel, outcome: Hashable) -> Table:
    """With a row for every patient and visit. A new one has what either of those decides."""
    index = index_panel(table, panel)
    _, examples, visit = np.unique(index.wave, return_index=True, return_inverse=True)
    if len(examples) > _MOST_VISITS:
        raise InputError(
            f"{panel.time!r} has {len(examples)} values. Give the visit's number, not its own date."
        )
    if len(table) == index.units * len(examples):
        return table
    rows = np.full((index.units, len(examples)), -1)
    rows[index.unit, visit] = np.arange(len(table))
    added = (rows < 0).ravel()
    copied = np.where(rows < 0, rows.max(axis=1, keepdims=True), rows).ravel()
    alike, given = np.tile(examples, index.units), {}
    for position, label in enumerate(table.labels):
        series = table.frame.iloc[:, position]
        if label != outcome and follows_from(series, index.unit):
            given[position] = series.iloc[copied]
        elif position == index.time_position or (
            label != outcome and series.notna().all() and follows_from(series, visit)
        ):
            given[position] = series.iloc[alike]
    return with_rows(table, copied, added, given)
