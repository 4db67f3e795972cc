"""What a column's observed values look like on their own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesimp.table.column import Column, Kind

MOST_SCALE_POINTS = 11  # 0 to 10
MOST_LEVELS = 1000  # that a column with a model may have
_MOST_VALUES = 2**14


@dataclass(frozen=True, eq=False)
class Shape:
    values: np.ndarray  # distinct, ascending; of very many, a selection that stands for the rest
    counts: np.ndarray
    has_zero: bool  # zero means "none", so signs and ratios mean something
    robust: bool = False  # centres and spreads resist outliers
    merged: int = 0  # how many distinct values were left out, and counted with a neighbour

    @classmethod
    def of(cls, column: Column, robust: bool = False) -> Shape:
        values, counts = np.unique(column.observed, return_counts=True)
        has_zero = column.kind is Kind.NUMBER
        if len(values) <= _MOST_VALUES or column.categorical:
            return cls(values, counts, has_zero, robust)
        # Evenly spaced ones, and all those that a check looks at: the ends, a spike, a fraction.
        ends, top = np.arange(-100, 100) % len(values), int(counts.argmax())
        telling = [top - 1, top, top + 1, top + 2, int((values % 1 != 0).argmax())]
        spaced = np.arange(0, len(values), 2 * len(values) // _MOST_VALUES)
        kept = np.unique(np.clip(np.r_[ends, telling, spaced], 0, len(values) - 1))
        merged = len(values) - len(kept)
        return cls(values[kept], np.add.reduceat(counts, kept), has_zero, robust, merged)

    def without(self, value: float) -> Shape:
        kept = self.values != value
        return replace(self, values=self.values[kept], counts=self.counts[kept])

    def share(self, value: float) -> float:
        return float(self.counts[self.values == value].sum() / self.size)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(np.cumsum(self.counts), self.size * levels)]

    @cached_property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def distinct(self) -> int:
        return len(self.values) + self.merged

    @property
    def least(self) -> float:
        return float(self.values[0])

    @property
    def most(self) -> float:
        return float(self.values[-1])

    @cached_property
    def whole(self) -> bool:
        # Every float beyond 2⁵² is whole, which says nothing about the quantity.
        return bool(
            (self.values == np.round(self.values)).all() and max(-self.least, self.most) < 2**52
        )

    @property
    def non_negative(self) -> bool:
        return self.has_zero and self.least >= 0

    @property
    def countable(self) -> bool:
        return self.whole and self.non_negative

    @property
    def few_points(self) -> bool:
        """A handful of values that recur, as on a rating scale."""
        short_run = self.whole and self.most - self.least < MOST_SCALE_POINTS
        rating = short_run and -5 <= self.least <= self.most <= 10
        return rating or (self.distinct <= MOST_SCALE_POINTS and self.size >= 3 * self.distinct)

    @property
    def coarse(self) -> bool:
        """The values recur, on a grid that rounding to whole numbers would miss."""
        recurring = self.distinct <= 50 and self.size >= 4 * self.distinct
        return recurring and not (self.whole and np.median(np.diff(self.values)) == 1)

    @cached_property
    def spike(self) -> float | None:
        """A value far more common than any other, beside a spread of other values."""
        if self.distinct <= MOST_SCALE_POINTS:
            return None
        top = int(self.counts.argmax())
        count, runner_up = self.counts[top], np.delete(self.counts, top).max()
        neighbours = self.counts[max(top - 1, 0) : top + 2].sum() - count
        gap_after_zero = self.values[top] == 0 and self.least == 0 and self.values[1] != 1
        stands_out = count >= 4 * runner_up or (gap_after_zero and count >= 2 * neighbours)
        common = count >= max(5, 0.03 * self.size)
        return float(self.values[top]) if stands_out and common else None

    def moments(self, values: np.ndarray) -> tuple[float, float]:
        """The mean and standard deviation of a rising function of the distinct values."""
        if self.robust:
            ranks = np.searchsorted(np.cumsum(self.counts), self.size * np.array([0.25, 0.5, 0.75]))
            low, median, high = values[ranks]
            gaps = [gap for gap in (median - low, high - median) if gap > 0]
            if gaps:
                # Outliers on one side can reach its quartile.
                return float(median), float(min(np.mean(gaps), 2 * min(gaps))) / 0.6745
        share, unit = self.counts / self.size, float(np.abs(values).max()) or 1.0
        mean = float(share @ values)
        return mean, unit * float(np.sqrt(share @ ((values - mean) / unit) ** 2))

    @cached_property
    def skewness(self) -> float:
        mean, sd = replace(self, robust=False).moments(self.values)
        z = (self.values - mean) / (sd or 1.0)
        return float(self.counts @ (z * z * z) / self.size)
