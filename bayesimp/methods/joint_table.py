"""A mixed table as the coordinates of one normal distribution, and the way back."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bayesimp.errors import InputError
from bayesimp.estimators.conditioning import Rows
from bayesimp.estimators.joint_normal import Normal, Prior
from bayesimp.files.wording import keyword
from bayesimp.numerics.row_lists import padded, padded_rows
from bayesimp.plan.limits import MOST_WIDTH
from bayesimp.structure.log import Log
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column

_LEAST_RIDGE = 1e-6  # in rows; it only keeps a singular table solvable
_ENOUGH_ROWS = 4  # for each coordinate, to do without a ridge
_LEVEL_RIDGE = 1 / 25  # a category's effect has a prior of 5 residual standard deviations


@dataclass(frozen=True, eq=False)
class Coding:
    """One column's standardised coordinates: itself, or indicators of all levels but the first."""

    column: Column
    where: slice
    levels: np.ndarray | None
    centre: np.ndarray
    scale: np.ndarray
    whole: bool

    @classmethod
    def of(cls, column: Column, shape: Shape, first: int, numeric: bool) -> Coding:
        rating = shape.few_points and (shape.distinct == 2 or shape.size >= 10 * shape.distinct)
        if numeric or not (column.categorical or (rating and column.missing.any())):
            centre, scale = np.array(shape.moments(shape.values))[:, None]
            whole = column.whole or shape.whole
            return cls(column, slice(first, first + 1), None, centre, scale, whole)
        order = np.argsort(-shape.counts, kind="stable")
        share, where = shape.counts[order[1:]] / shape.size, slice(first, first + len(order) - 1)
        return cls(column, where, shape.values[order], share, np.sqrt(share * (1 - share)), False)

    def encode(self, values: np.ndarray) -> np.ndarray:
        raw = values[:, None] if self.levels is None else values[:, None] == self.levels[1:]
        return (raw - self.centre) / self.scale

    def numbers(self, completed: np.ndarray) -> np.ndarray:
        values = completed[:, self.where.start] * self.scale + self.centre
        return np.clip(np.round(values) if self.whole else values, *self.column.limits)

    def categories(
        self, completed: np.ndarray, normal: Normal, generator: np.random.Generator
    ) -> np.ndarray:
        """A level's chance is its indicator's expectation, given the rest of the row.

        Rounding the drawn indicators instead would make rare levels too common, or too rare.
        """
        assert self.levels is not None
        precision = normal.root @ normal.root[self.where].T
        pull = np.linalg.solve(precision[self.where], ((completed - normal.mean) @ precision).T)
        shares = (completed[:, self.where] - pull.T) * self.scale + self.centre
        passed = np.column_stack([1 - shares.sum(axis=1), shares]).clip(0).cumsum(axis=1)
        drawn = generator.random((len(passed), 1)) * passed[:, -1:]
        return self.levels[(passed <= drawn).sum(axis=1)]

    def trace(self, summary: np.ndarray) -> np.ndarray:
        """The mean, spread and σ of the column's imputations, from those of its coordinates."""
        mean, spread, sigma = np.moveaxis(summary[..., self.where] * self.scale, -2, 0)
        mean = mean + self.centre
        if self.levels is not None:
            mean = self.levels[0] + mean @ (self.levels[1:] - self.levels[0])[:, None]
        sizes = [np.hypot.reduce(part, axis=-1) for part in (spread, sigma)]
        return np.stack([mean[..., 0], *sizes], axis=-1)


class JointTable:
    """`ridge` is the prior's weight in rows. None has it grow as observed rows get scarce."""

    def __init__(
        self, variables: Variables, ridge: float | None, log: Log, numeric: Collection[int] = ()
    ) -> None:
        self.holes, self.size, self.width = variables.holes, len(variables.table), 0
        self.codings: dict[int, Coding] = {}
        for position, shape in variables.selection.shapes.items():
            self.codings[position] = Coding.of(
                variables.column(position), shape, self.width, position in numeric
            )
            self.width = self.codings[position].where.stop
        if self.width > MOST_WIDTH:
            raise InputError(
                f"The table makes {self.width:,} coordinates, counting each category, and the "
                f"limit is {MOST_WIDTH:,}. List the columns that you don't need in "
                f"{keyword('ignore')}, or merge rare categories."
            )
        self.rows = self._rows()
        self.prior = self._prior(self._needed_ridge(log) if ridge is None else ridge)

    def _rows(self) -> Rows:
        values = np.zeros((padded_rows(self.size), -(-self.width // 8) * 8))
        missing = np.zeros(values.shape, bool)
        for coding in self.codings.values():
            values[: self.size, coding.where] = coding.encode(coding.column.values)
            missing[coding.column.missing_rows, coding.where] = True
        values[missing] = np.nan
        holes = np.argsort(~missing, axis=1, kind="stable").astype(np.int16)
        return Rows(values, holes, missing.sum(axis=1, dtype=np.int32))

    def _needed_ridge(self, log: Log) -> float:
        position = max(self.holes, key=lambda position: len(self.holes[position]))
        observed = self.size - len(self.holes[position])
        ridge = max(self.width - observed / _ENOUGH_ROWS, 0.0)
        if ridge:
            detail = (
                f"{observed} observed rows for {self.width} coordinates; a ridge prior worth "
                f"{ridge:.3g} rows shrinks all correlations towards 0"
            )
            log.report(position, "few rows", detail)
        return ridge

    def _prior(self, ridge: float) -> Prior:
        squares, capacity = np.full(self.width, max(ridge, _LEAST_RIDGE)), self.rows.values.shape[1]
        for coding in self.codings.values():
            if coding.levels is not None:
                squares[coding.where] = np.maximum(ridge, _LEVEL_RIDGE / coding.scale**2)
        return Prior(np.float64(ridge), padded(squares, capacity), np.arange(capacity) < self.width)

    def cells(
        self, completed: np.ndarray, normal: Normal, generator: np.random.Generator
    ) -> dict[int, np.ndarray]:
        """By position, from one draw of the coordinates. `completed` is overwritten."""
        cells = {}
        for position, rows in self.holes.items():
            coding = self.codings[position]
            if coding.levels is None:
                cells[position] = coding.numbers(completed[rows])
            else:
                cells[position] = coding.categories(completed[rows], normal, generator)
                completed[rows, coding.where] = coding.encode(cells[position])
        return cells

    def varies_in(self, rows: np.ndarray) -> bool:
        """Whether these rows hold two observed values of every number that has holes."""
        codings = (self.codings[position] for position in self.holes)
        kept = (c.column.values[rows & ~c.column.missing] for c in codings if c.levels is None)
        return all(len(values) and values.min() < values.max() for values in kept)
