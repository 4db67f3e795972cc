"""A linear equation among columns, which are known by their position in the table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.formula.expressions import Expression, apply

Values = Callable[[int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Equation:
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

    def solved_for(self, position: int) -> Equation:
        """The same equation, with a weight of 1 on this column."""
        lead = self.weights[position]
        weights = {p: w / lead for p, w in self.weights.items()}
        return Equation(weights, self.constant / lead, self.slack / abs(lead))

    def value_of(self, position: int, values: Values) -> np.ndarray:
        rest = Equation({p: w for p, w in self.weights.items() if p != position}, self.constant)
        return rest.gap(values) / self.weights[position] + 0.0  # which turns −0 into 0

    def without(self, position: int, other: Equation) -> Equation:
        """What follows from the two equations once this column is eliminated."""
        factor = self.weights.get(position, 0.0) / other.weights[position]
        weights = {}
        for p in self.weights | other.weights:
            own = self.weights.get(p, 0.0)
            if abs(weight := own - factor * other.weights.get(p, 0.0)) > 1e-9 * abs(own):
                weights[p] = weight
        slack = self.slack + abs(factor) * other.slack
        return Equation(weights, self.constant - factor * other.constant, slack)

    def expression(self, position: int, others: Mapping[int, Expression]) -> Expression:
        """One column in terms of the `others`."""
        solved = self.solved_for(position)
        total = Expression(number=solved.constant)
        for other, part in others.items():
            total = apply("subtract", total, apply("multiply", part, solved.weights[other]))
        return total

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
