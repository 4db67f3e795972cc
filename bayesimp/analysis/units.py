"""How a column's stored numbers read to its user."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesimp.analysis.display import figures
from bayesimp.errors import InputError
from bayesimp.structure.shape import Shape
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class Scale:
    column: Column
    example: object  # an observed cell as the user has it

    @classmethod
    def of(cls, table: Table, position: int) -> Scale:
        column = table.column(position)
        if column.kind is Kind.OTHER:
            raise InputError(
                f"{column.label!r} holds neither numbers nor categories. Choose another column."
            )
        return cls(column, table.frame.iloc[int(column.missing.argmin()), position])

    @property
    def name(self) -> str:
        if isinstance(self.example, datetime.timedelta) and not self.column.categorical:
            return f"{self.column.label} (days)"
        too_long = self.column.origin != 0 and not self.dated
        return f"{self.column.label}{' (above its least)' * too_long}"

    @property
    def dated(self) -> bool:
        return isinstance(self.example, datetime.date | pd.Period) and not self.column.categorical

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(self.column)

    @property
    def discrete(self) -> bool:
        """Categories, or the few points of a rating scale."""
        return self.column.categorical or (self.shape.size > 0 and self.shape.few_points)

    def numbers(self, stored: np.ndarray) -> np.ndarray:
        """In the user's units, with dates in days from 1970.

        Integers that are too long for a float stay counted from the least of them.
        """
        return self.column.origin * self.dated + self.column.unit * stored

    def spelled(self, number: float) -> str:
        """One of `numbers`, or a category's code."""
        if self.column.categorical:
            return str(self.column.levels[int(number)])
        if not self.dated:
            return figures(number, 5)
        if isinstance(self.example, pd.Period):
            return str(pd.Period(ordinal=round(number), freq=self.example.freq))
        brief = (self.shape.most - self.shape.least) * self.column.unit < 3 and self.column.unit < 1
        moment = np.datetime64(round(number * 1440), "m")
        return str(moment if brief else moment.astype("M8[D]")).replace("T", " ")

    def levels(self, *samples: np.ndarray) -> np.ndarray:
        """The values that occur, in the order that the user would list them."""
        found = np.unique(np.concatenate([sample.ravel() for sample in samples]))
        found = found[~np.isnan(found)]
        if not self.column.categorical:
            return found
        listed = np.array(self.column.listed, float)
        return listed[np.isin(listed, found)]
