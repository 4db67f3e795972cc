"""The user's table: checked once, and given back in its own type."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing, unknown
from bayesimp.table.column import Column
from bayesimp.table.containers import Array, Container, Indexed, with_numbers
from bayesimp.table.encoding import encode


class Table:
    """A private copy of a pandas frame. Columns are known by position."""

    def __init__(self, frame: pd.DataFrame, container: Container | None = None) -> None:
        """`container` is the type that the table came in, if that was not a pandas frame."""
        if frame.shape[1] == 0:
            raise InputError("The table has no columns. Pass one with at least one column.")
        if len(frame) == 0:
            raise InputError(
                "The table has no rows. Check the filter or the file that it came from."
            )
        _require_distinct(frame.columns)
        self.frame, self.container = _copy(frame), container or Container()
        self.labels: list[Hashable] = list(frame.columns)
        self._columns: dict[int, Column] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, position: int) -> Column:
        """Encoded on first use, so that an ignored column may hold anything."""
        if position not in self._columns:
            series = self.frame.iloc[:, position].reset_index(drop=True)
            column, limits = encode(self.labels[position], series), self.container.limits(position)
            self._columns[position] = replace(column, limits=limits) if limits else column
        return self._columns[position]

    def count_missing(self, position: int) -> int:
        known = self._columns.get(position)
        return int((known.missing if known else self.frame.iloc[:, position].isna()).sum())

    def position(self, label: Hashable, where: str) -> int:
        spelled: list[Hashable] = [str(known) for known in self.labels]
        for names in (self.labels, spelled):
            if label in names:
                return names.index(label)
        raise unknown("column", label, self.labels, where)

    def add_empty_column(self, label: Hashable) -> None:
        self.frame[label] = np.nan
        self.labels.append(label)

    def take_from_index(self, labels: Iterable[Hashable]) -> None:
        """Make columns of the index's levels that have these names, unless a column has one."""
        index, wanted = self.frame.index, [label for label in labels if label is not None]
        levels = [name for name in index.names if name in wanted and name not in self.labels]
        _require_distinct(pd.Index(levels, object))
        for name in levels:
            self.frame[name] = index.get_level_values(name)
        self.labels += levels
        self.container = Indexed(tuple(levels)) if levels else self.container

    def put_in_order(self, position: int) -> None:
        """Have unordered categories count as ordered, as the user would list them."""
        self._columns[position] = self.column(position).in_listed_order()

    def code_for(self, position: int, level: object) -> float:
        """The code of a category, which is added to the column if it is new."""
        column = self.column(position)
        if level in column.levels:
            return float(column.levels.index(level))
        series, code = self.frame.iloc[:, position], len(column.levels)
        if isinstance(series.dtype, pd.CategoricalDtype) and level not in series.cat.categories:
            series = series.cat.add_categories([level])
            self.frame.isetitem(position, series)
            wider = encode(column.label, series.reset_index(drop=True))
            column = wider if wider.kind is column.kind else wider.in_listed_order()

        def fill(cells: np.ndarray) -> pd.Series:
            filled = column.fill(np.where(cells == code, 0.0, cells)).array
            filled[column.missing_rows[cells == code]] = level
            return pd.Series(filled, dtype=self.frame.dtypes.iloc[position])

        try:
            fill(np.full(len(column.missing_rows), code))
        except (TypeError, ValueError):
            raise InputError(f"{column.label!r} can't hold the value {level!r}.") from None
        levels, listed = (*column.levels, level), (*column.listed, code)
        if isinstance(series.dtype, pd.CategoricalDtype):  # it may have been declared, unused
            places = {name: place for place, name in enumerate(series.cat.categories)}
            listed = tuple(sorted(listed, key=lambda known: places[levels[known]]))
        self._columns[position] = replace(column, fill=fill, levels=levels, listed=listed)
        return float(code)

    def _filled(self, position: int, cells: np.ndarray) -> pd.Series:
        """A cell that is NaN stays missing."""
        column, unfilled = self.column(position), np.isnan(cells)
        if not unfilled.any():
            return column.fill(cells)
        stays = np.zeros(len(self), bool)
        stays[column.missing_rows[unfilled]] = True
        filled = column.fill(np.where(unfilled, 0.0, cells))
        if isinstance(filled.dtype, pd.ArrowDtype):  # pandas 2's mask drops a dictionary's order
            rows = np.where(stays, -1, np.arange(len(self)))
            return pd.Series(filled.array.take(rows, allow_fill=True))
        return filled.mask(stays)

    def completed_frame(self, cells: Mapping[int, np.ndarray]) -> pd.DataFrame:
        frame = _copy(self.frame)
        for position, values in cells.items():
            frame.isetitem(position, self._filled(position, values).set_axis(frame.index))
        return frame

    def completed(self, cells: Mapping[int, np.ndarray]) -> Any:
        """The table in the user's own type, with `cells` in the missing cells."""
        return self.container.restore(self.completed_frame(cells), cells.keys())

    def stacked(self, versions: Iterable[tuple[int, Mapping[int, np.ndarray]]]) -> Any:
        """Numbered versions of the table, one below the other."""
        self.require_numbering_names()
        return self.container.stack([(number, self.completed(cells)) for number, cells in versions])

    def numbered(self, number: int, cells: Mapping[int, np.ndarray]) -> pd.DataFrame:
        self.require_numbering_names()
        return with_numbers(number, self.completed_frame(cells))

    def require_numbering_names(self) -> None:
        for name in (".imp", ".id"):
            if name in self.labels:
                raise InputError(f"The long form needs the column name {name!r}. Rename yours.")


def _copy(frame: pd.DataFrame) -> pd.DataFrame:
    # Deep, because a frame built on the user's own array changes when that array does.
    return frame.copy(deep=True)


def _require_distinct(labels: pd.Index) -> None:
    if labels.has_duplicates:
        twice = labels[labels.duplicated()].unique()
        raise InputError(f"More than one column is named {listing(twice)}. Rename or drop one.")


def as_table(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        return Table(data)
    if isinstance(data, np.ndarray):
        array = Array(data)
        return Table(array.to_pandas(), array)
    from bayesimp.table.columnar import open_columnar

    _require_distinct(pd.Index(getattr(data, "column_names", [])))  # Arrow allows repeats
    if (columnar := open_columnar(data)) is not None:
        return Table(columnar.to_pandas(), columnar)
    remedy = "Pass a pandas or Polars frame, an Arrow table or a 2-D NumPy array."
    if isinstance(data, str | os.PathLike):
        remedy = "Read the file first, with bi.read_table(path)."
    elif hasattr(data, "to_frame"):
        remedy = "Call to_frame() on it first."
    raise InputError(f"Can't impute a {type(data).__name__}. {remedy}")
