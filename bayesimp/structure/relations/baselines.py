"""A panel's baseline column, which repeats another column's first wave in every row of the unit."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.structure.log import Log
from bayesimp.structure.panel_index import PanelIndex, nested_groups
from bayesimp.structure.relations.coincidence import beyond_chance
from bayesimp.structure.relations.relation import Cells, Imputation, Relation
from bayesimp.table.column import Column
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class Baseline(Relation):
    outcome: int  # the column whose first wave it repeats
    unit: int
    time: int | None  # None where each unit starts at a time of its own
    start: float  # the time of the first wave
    outer: tuple[int, ...] = ()  # the levels within which a unit's code is read
    dependent: int = -1

    @property
    def members(self) -> Collection[int]:
        return self.dependent, self.outcome

    def dependents(self, table: Table) -> dict[int, str]:
        return {self.dependent: f"repeats the first wave of {table.labels[self.outcome]}"}

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        """It predicts the later waves."""
        return False

    def report(self, cells: Cells, log: Log) -> None:
        words = self.dependents(cells.table)[self.dependent]
        log.report(self.dependent, "exact relation", f"{words}, so the two are filled alike")

    def first_rows(self, table: Table, panel: PanelIndex | None) -> np.ndarray:
        """For each row, the row of its unit's first wave, or −1."""
        unit = nested_groups(table, [*self.outer, self.unit])[-1]
        first = np.full(unit.max() + 1, -1)
        if self.time is not None:
            rows = np.flatnonzero(table.column(self.time).values == self.start)
        else:  # among new rows, the earliest need not be the unit's first
            rows = np.zeros(0, int) if panel is None else panel.in_order[::-1]
        first[unit[rows]] = rows
        return first[unit]

    def confine(self, imputation: Imputation) -> None:
        """Where both are missing, the first wave takes the value drawn for the baseline."""
        table, free, rows = imputation.known.table, imputation.free, imputation.rows
        first = self.first_rows(table, imputation.known.panel)[rows] == rows
        first &= free[self.dependent] & free[self.outcome]
        columns = table.column(self.dependent), table.column(self.outcome)
        drawn = imputation.values[self.dependent][first]
        imputation.values[self.outcome][first] = translated(drawn, *columns)

    def deduce(self, cells: Cells) -> None:
        """Each from the other."""
        own, outcome = cells.values[self.dependent], cells.values[self.outcome]
        first = self.first_rows(cells.table, cells.panel)
        columns = cells.table.column(self.dependent), cells.table.column(self.outcome)
        rows = np.flatnonzero((first >= 0) & ~np.isnan(own) & np.isnan(outcome[first]))
        outcome[first[rows]] = translated(own[rows], *columns)
        rows = np.flatnonzero((first >= 0) & np.isnan(own))
        own[rows] = translated(outcome[first[rows]], *columns[::-1])


def translated(values: np.ndarray, source: Column, target: Column) -> np.ndarray:
    """The same labels may have other codes in another column."""
    if not source.categorical:
        return values
    code_of = {level: code for code, level in enumerate(target.levels)}
    codes = np.array([*(code_of.get(level, np.nan) for level in source.levels), np.nan])
    return codes[np.nan_to_num(values, nan=-1).astype(int)]


def find_baselines(
    table: Table, panel: PanelIndex | None, columns: Mapping[int, Column]
) -> Iterator[Baseline]:
    if panel is None:
        return
    fixed = [p for p, column in columns.items() if panel.constant_within(column)]
    varying = [p for p in columns if p not in fixed and p != panel.time_position]
    timings = [Baseline(-1, panel.unit_position, None, np.nan, panel.outer_positions)]
    if (time := panel.time_position) is not None:
        start = float(table.column(time).values.min())
        timings.insert(0, Baseline(-1, panel.unit_position, time, start, panel.outer_positions))
    firsts = [timing.first_rows(table, panel) for timing in timings] if fixed else []
    # Where all units start together the two are the same, and the first also fits new rows.
    trials = list(zip(timings, firsts, strict=False))
    for position in fixed:
        own = columns[position].values[panel.leaders(columns[position])][panel.unit]
        for timing, first in trials if (firsts[0] >= 0).all() else trials[::-1]:
            rows = np.flatnonzero(first == np.arange(len(first)))
            repeated = (p for p in varying if _repeats(own, columns[position], columns[p], rows))
            if (outcome := next(repeated, None)) is not None:
                varying.remove(outcome)
                yield replace(timing, outcome=outcome, dependent=position)
                break


def _repeats(own: np.ndarray, baseline: Column, outcome: Column, rows: np.ndarray) -> bool:
    scales = [(c.categorical, c.origin, c.unit) for c in (baseline, outcome)]
    if scales[0] != scales[1] or not set(baseline.levels) <= set(outcome.levels):
        return False
    rows = rows[~np.isnan(own[rows]) & ~outcome.missing[rows]]
    values = translated(own[rows], baseline, outcome)
    return bool((values == outcome.values[rows]).all()) and beyond_chance(values[None], 0)
