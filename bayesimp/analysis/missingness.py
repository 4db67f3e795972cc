"""What is missing in a table, before anything is imputed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesimp.analysis.display import Section, as_html, as_text, p_phrase
from bayesimp.analysis.mcar import ChiSquare, little_test, logistic_test
from bayesimp.analysis.monte_carlo import percent_incomplete_rule
from bayesimp.errors import InputError
from bayesimp.numerics.conditional_normal import distinct_rows
from bayesimp.spec.specification import read_specification
from bayesimp.structure.log import Log
from bayesimp.structure.selection import select
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table, as_table

_SHOWN_PATTERNS, _SHOWN_NAMES, _MOST_LEVELS = 10, 6, 20


def missingness(data: Any, *, ignore: Iterable[Hashable] = ()) -> Missingness:
    """Count a table's missing cells, and test whether they are missing completely at random.

    Args:
        data: A table, as for `impute`.
        ignore: Columns to leave out.

    Returns:
        Its `counts`, `patterns`, `suggested_m` and the tests `little` and `logistic`, which each
        have a `statistic`, `df`, `p_value` and `note`.

    Raises:
        InputError: The table can't be read, or a column is unknown.

    Notes:
        High influx means that a column's gaps lie in rows where much else is observed. High outflux
        means that it is observed where others are missing, so it can help to impute them.

        A small p-value says that the complete rows are not a random sample. A large one does not
        prove MCAR, and no test can tell whether a gap depends on the missing value itself. `note`
        says why a test is absent or rough.

        - Little's test assumes normality, and uses the numeric, ordered and two-level columns. If
          some are too seldom observed together, its likelihood has no maximum. It then takes the
          best observed columns that leave over two complete rows for each, and `note` says how
          many. It has little power when most rows have a pattern of their own.
        - The logistic test is a likelihood ratio. Both of its models know which other cells are
          missing, so columns that go missing together at random don't count against MCAR. It
          samples at most 5,000 rows with the gap and 5,000 without, always the same ones.
        - Neither uses identifiers, columns of over 20 categories, or those in `ignore=[...]`.

    Examples:
        >>> int(bi.missingness(data).counts.missing["Ozone"])
        37
    """
    table = as_table(data)
    ignored = read_specification(table, ignore=ignore).ignored
    positions = [position for position in range(len(table.labels)) if position not in ignored]
    if not positions:
        raise InputError("Every column is ignored. Keep at least one.")
    return Missingness(table, positions)


class Missingness:
    """Counts, patterns and tests. Each is computed when it is first asked for."""

    def __init__(self, table: Table, positions: list[int]) -> None:
        self._table, self._positions = table, positions
        self._labels = [table.labels[position] for position in positions]
        self._missing = np.column_stack([table.column(position).missing for position in positions])

    def _index(self, labels: list[Hashable]) -> pd.Index:
        return pd.Index(labels, name="column", tupleize_cols=False)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """For each column: `missing`, `share`, and van Buuren's `influx` and `outflux`."""
        missing, observed = self._missing, ~self._missing
        with np.errstate(invalid="ignore"):
            columns = {
                "missing": missing.sum(axis=0),
                "share": missing.mean(axis=0),
                "influx": observed.sum(axis=1) @ missing / observed.sum(),
                "outflux": missing.sum(axis=1) @ observed / missing.sum(),
            }
        return pd.DataFrame(columns, self._index(self._labels))

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """Each set of columns that is `missing` together, with its `rows`, commonest first."""
        patterns, _, rows = distinct_rows(self._missing)
        names = [tuple(self._labels[j] for j in np.flatnonzero(pattern)) for pattern in patterns]
        frame = pd.DataFrame({"rows": rows, "share": rows / rows.sum(), "missing": names})
        return frame.sort_values("rows", ascending=False, kind="stable", ignore_index=True)

    @property
    def suggested_m(self) -> int:
        """The percentage of incomplete rows, and at least 10."""
        return percent_incomplete_rule(self._missing.any(axis=1).mean())

    @cached_property
    def _numbers(self) -> dict[int, np.ndarray]:
        """(rows, terms) for each column that can enter a test: no identifier, text or constant."""
        table, positions = self._table, range(len(self._table.labels))
        aside = {
            position: ""
            for position in positions
            if position not in self._positions or _has_many_levels(table.column(position))
        }
        usable = select(table, table.column, aside, (), False, Log(table.labels)).shapes
        return {position: _as_numbers(table.column(position)) for position in usable}

    @cached_property
    def little(self) -> ChiSquare:
        """Little's test, on the numeric, ordered and two-level columns."""
        single = [block for block in self._numbers.values() if block.shape[1] == 1]
        with _one_thread():
            return little_test(np.hstack([np.empty((len(self._table), 0)), *single]))

    @cached_property
    def logistic(self) -> pd.DataFrame:
        """For each incomplete column, whether the other columns' values predict its gaps."""
        gaps = self._missing.T
        partial = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
        # Columns with the same gaps share a test: none of them is observed to predict the others.
        distinct, which, _ = distinct_rows(gaps[partial])
        with _one_thread():
            shared = [logistic_test(gap, list(self._numbers.values())) for gap in distinct]
        labels, tests = [self._labels[j] for j in partial], [shared[j] for j in which]
        return pd.DataFrame(tests, self._index(labels), list(ChiSquare._fields))

    def _sections(self) -> list[Section]:
        missing = self._missing
        size = f"{len(missing):,} rows and {missing.shape[1]:,} columns"
        if not missing.any():
            return [(f"Nothing is missing in {size}.", None)]
        incomplete = missing.any(axis=1)
        opening = (
            f"{missing.sum():,} cells ({missing.mean():.1%}) are missing in {size}. "
            f"{incomplete.sum():,} rows ({incomplete.mean():.1%}) are incomplete, which suggests "
            f"m = {self.suggested_m}."
        )
        sections = [(opening, self.counts), self._pattern_section(), (self._little_line(), None)]
        if len(tests := self.logistic):
            title = "Logistic tests of whether the other columns predict being missing"
            sections.append((title, tests if any(tests["note"]) else tests.drop(columns="note")))
        closing = (
            "A small p-value means that the complete rows are not a random sample. No test can "
            "tell whether being missing depends on the missing value itself."
        )
        return [*sections, (closing, None)]

    def _pattern_section(self) -> Section:
        shown, count = self.patterns.head(_SHOWN_PATTERNS), len(self.patterns)
        title = (
            "Patterns"
            if count == len(shown)
            else f"The {len(shown)} commonest of {count:,} patterns"
        )
        return title, shown.set_index(shown["missing"].map(_named))[["rows", "share"]]

    def _little_line(self) -> str:
        statistic, df, p_value, note = self.little
        if not df:
            return f"Little's test of MCAR is not available: {note}."
        aside = f" ({note})" if note else ""
        result = f"chi-square {statistic:.4g} on {df} df, {p_phrase(p_value)}"
        return f"Little's test of MCAR: {result}{aside}"

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def _one_thread() -> threadpool_limits:
    """The tests factorise thousands of small matrices, on which BLAS's threads only wait."""
    return threadpool_limits(1, "blas")


def _named(labels: tuple) -> str:
    rest = f" and {len(labels) - _SHOWN_NAMES} more" * (len(labels) > _SHOWN_NAMES)
    return ", ".join(map(str, labels[:_SHOWN_NAMES])) + rest if labels else "(complete)"


def _has_many_levels(column: Column) -> bool:
    return column.categorical and len(np.unique(column.observed)) > _MOST_LEVELS


def _as_numbers(column: Column) -> np.ndarray:
    block = column.values[:, None]
    if column.kind is Kind.NOMINAL:
        block = np.where(np.isnan(block), np.nan, block == np.unique(column.observed)[1:])
    block = block / np.nanmax(np.abs(block), axis=0)  # so that squares can't overflow
    return (block - np.nanmean(block, axis=0)) / np.nanstd(block, axis=0)
