"""A linear relation among columns, which are known by their position in the table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.table.column import Column

Values = Callable[[int], np.ndarray]

_BITS_OF_EVIDENCE = 24
_SPARE_ROWS = 5
_EVIDENCE_ROWS = 20_000
_LARGEST_SHORT_FLOATS = [float(np.finfo(name).max) for name in ("float16", "float32")]


@dataclass(frozen=True, eq=False)
class Relation:
    """Σ weight × column = constant."""

    weights: dict[int, float]
    constant: float
    slack: float = 0.0  # the gap that the rounding of its columns may leave

    def gap(self, values: Values) -> np.ndarray:
        terms = (weight * values(position) for position, weight in self.weights.items())
        return self.constant - sum(terms, np.zeros(1))

    def size(self, values: Values) -> np.ndarray:
        """Of the terms in each row, which sets the rounding error of their sum."""
        terms = (abs(weight * values(position)) for position, weight in self.weights.items())
        return abs(self.constant) + sum(terms, np.zeros(1))

    def solved_for(self, position: int) -> Relation:
        """The same relation, with a weight of 1 on this column."""
        lead = self.weights[position]
        weights = {p: w / lead for p, w in self.weights.items()}
        return Relation(weights, self.constant / lead, self.slack / abs(lead))

    def value_of(self, position: int, values: Values) -> np.ndarray:
        rest = Relation({p: w for p, w in self.weights.items() if p != position}, self.constant)
        return rest.gap(values) / self.weights[position] + 0.0  # which turns −0 into 0

    def without(self, position: int, other: Relation) -> Relation:
        """What follows from the two relations once this column is eliminated."""
        factor = self.weights.get(position, 0.0) / other.weights[position]
        weights = {}
        for p in self.weights | other.weights:
            own = self.weights.get(p, 0.0)
            if abs(weight := own - factor * other.weights.get(p, 0.0)) > 1e-9 * abs(own):
                weights[p] = weight
        slack = self.slack + abs(factor) * other.slack
        return Relation(weights, self.constant - factor * other.constant, slack)

    def spelled(self, position: int, labels: Sequence[Hashable]) -> str:
        """Such as "a + 2 × b − 1"."""
        solved = self.solved_for(position)
        terms = [
            (-weight, f"{abs(weight):g} × {labels[p]}".removeprefix("1 × "))
            for p, weight in sorted(solved.weights.items())
            if p != position
        ]
        terms += [(solved.constant, f"{abs(solved.constant):g}")] * bool(solved.constant)
        terms.sort(key=lambda term: term[0] < 0)
        return " ".join(f"{'+−'[sign < 0]} {text}" for sign, text in terms).removeprefix("+ ")


def rounding_error(column: Column) -> float:
    """Relative to a value's size, allowing for sums and for a trip through a text file."""
    return 5e-7 if column.limits[1] in _LARGEST_SHORT_FLOATS else 1e-12


def typing_errors_allowed(rows: int, columns: int) -> int:
    """Fewer between two columns, which may well be two measurements that mostly agree."""
    return 0 if rows < 20 else max(1, int(rows * (0.02 if columns > 2 else 0.002)))


def beyond_chance(values: np.ndarray, unknowns: int) -> bool:
    """Are these (columns, rows) too many and too varied to fit so many unknowns by luck?"""
    values = values[:, :_EVIDENCE_ROWS]
    rows, bits = values.shape[1], 0.0
    if rows < unknowns + _SPARE_ROWS:
        return False
    for column in values:
        counts = np.unique(column, return_counts=True)[1]
        if rows - counts.max() < 3:  # such a column could explain away any one discrepancy
            return False
        bits = max(bits, float(counts @ np.log2(rows / counts)) / rows)
    return (rows - unknowns) * bits >= _BITS_OF_EVIDENCE
