"""New rows as the training table's models see them. Positions are the training table's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing
from bayesimp.structure.constraints import holds
from bayesimp.structure.dependents.deduction import deduced, modelled_columns
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.preparing import apply_filter
from bayesimp.structure.variables import Variables
from bayesimp.table.coding import coded_like, examples_of, series_at
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table


class NewTable(Table):
    """The given columns in the training order. A level that is new counts as a missing cell."""

    def __init__(self, training: Variables, given: Table) -> None:
        self._training, self._given = training, given
        place_of = {label: place for place, label in enumerate(given.labels)}
        labels = training.table.labels
        self.places = {p: place_of[label] for p, label in enumerate(labels) if label in place_of}
        columns = {position: series_at(given, place) for position, place in self.places.items()}
        frame = pd.DataFrame(columns, range(len(given)), range(len(labels)))
        super().__init__(frame.set_axis(training.table.frame.columns, axis=1))
        self.unseen: dict[int, np.ndarray] = {}  # (rows,) where a column has a new level
        constraints = training.constraints
        bounds = [bound for p in constraints.bounded for bound in constraints.bounds(p)]
        expressions = (
            *constraints.filters.values(),
            *constraints.derived.values(),
            *constraints.shifts.values(),
            *bounds,
        )
        # A condition can tell a new level from the known ones, so there it keeps a code.
        self.compared = frozenset[int]().union(*(written.columns for written in expressions))

    def require(self, positions: list[int]) -> None:
        if absent := [self.labels[p] for p in positions if p not in self.places]:
            raise InputError(
                f"The new rows lack {listing(absent)}; they have {listing(self._given.labels)}. "
                "Columns are matched by name: rename them, or add the column with missing cells "
                "to have it imputed."
            )

    def column(self, position: int) -> Column:
        if position not in self._columns:
            self.require([position])
            table = self._training.table
            model, examples = table.column(position), examples_of(table, position)
            column = coded_like(model, examples, series_at(self, position))
            if len(column.levels) > len(model.levels):
                column = self._with_unseen(position, model, column)
            self._columns[position] = column
        return self._columns[position]

    def _with_unseen(self, position: int, model: Column, column: Column) -> Column:
        self.unseen[position] = unseen = column.values >= len(model.levels)
        panel = self._training.panel
        ranked = position in self.compared or (panel and position == panel.time_position)
        if model.kind is Kind.ORDERED and ranked:
            raise InputError(
                f"{model.label!r} has the new level {listing(column.levels[len(model.levels) :])}, "
                "whose place in the order a condition or the panel needs. Recode it, or make the "
                "column numeric and impute again."
            )
        if position in self.compared:
            return column
        return replace(model, values=np.where(unseen, np.nan, column.values))


def prepare_new(training: Variables, table: NewTable, log: Log) -> Variables:
    """As `prepare`, but every decision is the training table's."""
    known, constraints = training.selection, training.constraints
    used = sorted({*known.shapes, *known.constants, *training.redundancy.positions})
    table.require(used)
    new = Variables(
        table, training.specification, constraints, None, known, {}, {}, training.redundancy
    )
    for position in filter(constraints.filters.__contains__, constraints.meanings):
        new = apply_filter(new, position, dict.fromkeys(training.specification.ignored, ""), log)
        new = _with_fill_as_in_training(training, new, position)
    new = replace(new, changed=new.changed | modelled_columns(new, deduced(new), training=False))
    holes = {p: new.holes.get(p, new.column(p).missing_rows) for p in new.positions}
    new = replace(new, holes={position: rows for position, rows in holes.items() if len(rows)})
    for position in used:
        table.column(position)
    _report_unseen(table, log)
    return new


def _with_fill_as_in_training(training: Variables, new: Variables, position: int) -> Variables:
    """Whether `fill` only ever means "does not apply" is not for the new rows to decide."""
    constraints, column = new.constraints, new.changed[position]
    fill, condition = constraints.fills[position], constraints.raw(constraints.filters[position])
    open_rows = new.unknown(holds(condition).columns) & (new.table.column(position).values == fill)
    meaning = fill if fill in training.column(position).observed else np.nan
    column = replace(column, values=np.where(open_rows, meaning, column.values))
    return replace(new, changed=new.changed | {position: column})


def _report_unseen(table: NewTable, log: Log) -> None:
    for position, rows in table.unseen.items():
        levels = listing(series_at(table, position)[rows].drop_duplicates().tolist(), most=5)
        role = "the commonest level" if position in table.compared else "unknown"
        detail = (
            f"{levels} in {rows_named(rows)} did not occur in training; it is kept, and the "
            f"models count it as {role}"
        )
        log.report(position, "unseen level", detail, warn=True)


def without_unneeded(new: Variables, table: NewTable) -> Variables:
    """A new level needs no stand-in where its row has nothing to fill."""
    to_fill, changed, holes = np.zeros(len(table), bool), dict(new.changed), dict(new.holes)
    for position, rows in new.holes.items():
        to_fill[rows] |= ~table.unseen.get(position, np.zeros_like(to_fill))[rows]
    for position in table.unseen.keys() & new.holes.keys():
        if not to_fill[new.holes[position]].any() and position not in new.redundancy.positions:
            column = new.column(position)
            stand_in = np.where(table.unseen[position], 0.0, column.values)
            changed[position] = replace(column, values=stand_in)
            del holes[position]
    return replace(new, changed=changed, holes=holes)
