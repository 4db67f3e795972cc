"""An analysis formula's response and design matrix in each completed table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from bayesimp.errors import InputError, listing, warn
from bayesimp.formula.design import build_design, split
from bayesimp.formula.expressions import Lookup, Parser
from bayesimp.formula.factors import Sample, read_factor
from bayesimp.table.table import Table

_WHERE = "the formula"
_BATCH_CELLS = 4_000_000


class ModelData:
    """`cells` maps a column's position to its (m, missing cells) imputations."""

    def __init__(self, formula: str, table: Table, cells: Mapping[int, np.ndarray], m: int) -> None:
        self.table, self.cells, self.m = table, cells, m
        response, terms = split(formula, table, _WHERE)
        if response is None:
            raise InputError(f"The formula {formula!r} has no response. Write it as 'y ~ x'.")
        sample = Sample(self._lookup(0), self._distinct)
        self.response_name = response.text
        self.response = read_factor(Parser(response.text, table, _WHERE), sample, response.is_name)
        if len(self.response.suffixes) != 1 + self.response.factor.categorical:
            raise InputError(
                f"The response {response.text!r} has to be one number or have two levels. "
                "Compare it with a level, as in I(y == 'a'), or fit it elsewhere and use pool."
            )
        self.design = build_design(terms, table, sample, _WHERE)
        self.rows = self._usable_rows()

    def _lookup(self, imputation: int) -> Lookup:
        def values(position: int) -> np.ndarray:
            column = self.table.column(position)
            imputed = position in self.cells
            return column.completed(self.cells[position][imputation]) if imputed else column.values

        return values

    def _distinct(self, position: int) -> np.ndarray:
        return np.union1d(self.table.column(position).observed, self.cells.get(position, []))

    def _usable_rows(self) -> np.ndarray:
        used = self.design.recipe.columns | self.response.factor.expression.columns
        columns = [self.table.column(position) for position in sorted(used - set(self.cells))]
        unfilled = [column for column in columns if column.missing.any()]
        rows = np.ones(len(self.table), bool)
        for column in unfilled:
            rows &= ~column.missing
        if rows.sum() <= len(self.design.names):
            raise InputError(
                f"The formula has {len(self.design.names)} terms and only {rows.sum()} usable "
                "rows. Use fewer terms."
            )
        if unfilled:
            names = listing(column.label for column in unfilled)
            warn(f"The fit leaves out {(~rows).sum()} rows where {names} was not imputed.")
        return rows

    def one(self, imputation: int) -> tuple[np.ndarray, np.ndarray]:
        lookup = self._lookup(imputation)
        x = self.design.matrix(lookup, len(self.table))[self.rows]
        with np.errstate(all="ignore"):
            y = self.response.factor.expand(np, lookup, self.response.constants)[-1][self.rows]
        finite = np.isfinite(np.column_stack([y, x])).all(axis=0)
        if not finite.all():
            name = (self.response_name, *self.design.names)[finite.argmin()]
            raise InputError(
                f"{name} is not finite in imputation {imputation + 1}. Look for a logarithm or a "
                "division that meets zero or a negative number."
            )
        return x, y

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As many tables at a time as fit in a few tens of megabytes."""
        size = max(1, _BATCH_CELLS // (len(self.table) * len(self.design.names)))
        for first in range(0, self.m, size):
            xs, ys = zip(*map(self.one, range(first, min(first + size, self.m))), strict=True)
            x = np.stack(xs)
            self._require_full_rank(x)
            yield x, np.stack(ys)

    def _require_full_rank(self, x: np.ndarray) -> None:
        own_part = np.abs(np.diagonal(np.linalg.qr(x, mode="r"), axis1=1, axis2=2))
        redundant = (own_part <= 1e-10 * np.linalg.norm(x, axis=1)).any(axis=0)
        if redundant.any():
            raise InputError(
                f"The term {self.design.names[redundant.argmax()]!r} is empty or follows from the "
                "terms before it, so it has no estimate. Drop it, or merge rare levels."
            )
