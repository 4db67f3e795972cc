"""One column as numbers, with the way back to its own dtype."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
import pandas as pd


class Kind(Enum):
    NUMBER = "number"
    INTERVAL = "interval"  # numbers counted from an arbitrary origin, such as dates
    NOMINAL = "nominal"
    ORDERED = "ordered"
    OTHER = "other"  # nothing that a model can hold


@dataclass(frozen=True, eq=False)
class Column:
    label: Hashable
    kind: Kind
    values: np.ndarray  # float64 with NaN where missing; categories are 0, 1, 2, ...
    fill: Callable[[np.ndarray], pd.Series]  # the column with these values in its missing cells
    levels: tuple[object, ...] = ()  # the label of each category
    listed: tuple[int, ...] = ()  # the categories in the order that the user would list them
    whole: bool = False  # the dtype holds only whole numbers
    limits: tuple[float, float] = (-np.inf, np.inf)  # of the dtype
    origin: float = 0.0  # the user's numbers are origin + unit × values; times count in days
    unit: float = 1.0

    @property
    def categorical(self) -> bool:
        return self.kind in (Kind.NOMINAL, Kind.ORDERED)

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @cached_property
    def missing_rows(self) -> np.ndarray:
        return np.flatnonzero(self.missing)

    @property
    def observed(self) -> np.ndarray:
        return self.values[~self.missing]

    @property
    def typical(self) -> float:
        """The mode of categories, and otherwise the lower median, which is a real value."""
        if self.categorical:
            return float(np.bincount(self.observed.astype(int)).argmax())
        return float(np.quantile(self.observed, 0.5, method="lower"))

    def in_listed_order(self) -> Column:
        """The same categories as ordered ones."""
        listed, values = np.array(self.listed, int), self.values.copy()
        values[~self.missing] = np.argsort(listed)[self.observed.astype(int)]
        return replace(
            self,
            kind=Kind.ORDERED,
            values=values,
            fill=lambda cells: self.fill(listed[cells.astype(int)]),
            levels=tuple(self.levels[code] for code in listed),
            listed=tuple(range(len(listed))),
        )

    def completed(self, cells: np.ndarray) -> np.ndarray:
        values = self.values.copy()
        values[self.missing_rows] = cells
        return values


def bare_column(label: object, values: np.ndarray) -> Column:
    """One that is never given back, and so needs no way to a dtype."""
    return Column(label, Kind.NUMBER, values, None)  # type: ignore[arg-type]
