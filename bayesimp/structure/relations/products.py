"""A product or ratio beside its factors, such as BMI beside weight and height.

Linear models of such columns contradict one another, and chains drift to absurd values. The
relation is linear in the logarithms, and in real tables holds only up to each column's rounding.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.relations.relation import Relation, beyond_chance, typing_errors_allowed
from bayesimp.structure.relations.rounding import last_digit, rounding_errors
from bayesimp.table.column import Column

_HIGHEST_POWER, _MOST_COLUMNS = 3, 5


@dataclass(frozen=True, eq=False)
class Product:
    logs: Relation  # among the logarithms, with whole weights
    variances: dict[int, float]  # of the logarithms
    least: dict[int, float]  # observed, which stands in for a draw that is not positive
    whole: frozenset[int]
    zeros: frozenset[int] = frozenset()  # the columns that can be 0, as a count and its rate can

    def deduce(self, values: Mapping[int, np.ndarray]) -> None:
        """Fill, in place, the rows that lack just one of its columns.

        A zero would settle more rows, but models must not learn from the zeros alone.
        """
        missing = {position: np.isnan(values[position]) for position in self.logs.weights}
        alone = np.sum(list(missing.values()), axis=0) == 1
        self.adjust(values, {position: rows & alone for position, rows in missing.items()})

    def adjust(self, values: Mapping[int, np.ndarray], free: Mapping[int, np.ndarray]) -> None:
        """Make it hold, in place. A free cell that is NaN closes the gap alone."""
        weights = self.logs.weights
        rows = np.flatnonzero(np.any([free[position] for position in weights], axis=0))
        given = np.stack([values[position][rows] for position in weights])
        blank, loose = np.isnan(given), np.stack([free[position][rows] for position in weights])
        x = np.where(given > 0, given, [[self.least[position]] for position in weights])
        logs = np.log(x)
        powers = np.array(list(weights.values()))[:, None]
        variances = np.array([self.variances[position] for position in weights])[:, None]
        shares = np.where(blank.any(axis=0), blank, loose * powers**2 * variances)
        gap = self.logs.constant - (powers * logs).sum(axis=0)
        moved = np.exp(logs + gap * shares / shares.sum(axis=0) / powers)
        whole = np.array([[position in self.whole] for position in weights])
        moved = np.where(shares > 0, np.where(whole, np.maximum(np.round(moved), 1), moved), x)
        new = self._with_zeros(given, np.where(loose, moved, given), loose)
        for position, cells in zip(weights, new, strict=True):
            values[position][rows] = cells

    def _with_zeros(self, given: np.ndarray, moved: np.ndarray, loose: np.ndarray) -> np.ndarray:
        """A zero on one side of the equation is balanced only by a zero on the other."""
        able = np.array([[position in self.zeros] for position in self.logs.weights])
        left = np.array([weight > 0 for weight in self.logs.weights.values()])
        zero = (given <= 0) & (able | ~loose)
        for side in (left, ~left):
            blank = (np.isnan(given) & able)[~side].any(axis=0)
            rows = (zero & ~loose)[side].any(axis=0) | (zero[side].any(axis=0) & blank)
            kept = np.where(zero, np.where(loose, 0.0, given), given)
            unbalanced = ~zero[~side].any(axis=0)
            kept[~side] = np.where((loose & able)[~side] & unbalanced, 0.0, kept[~side])
            moved = np.where(rows, kept, moved)
        return moved

    def expression(self, position: int, of: Mapping[int, Expression]) -> Expression:
        solved = self.logs.solved_for(position)
        result = Expression(number=float(np.exp(solved.constant)))
        for factor in sorted(solved.weights.keys() - {position}):
            result = apply("multiply", result, apply("power", of[factor], -solved.weights[factor]))
        return result

    def spelled(self, position: int, labels: Sequence[Hashable]) -> str:
        solved = self.logs.solved_for(position)
        terms = [
            f" {'×/'[weight > 0]} {labels[p]}{f'^{abs(weight):g}' * (abs(weight) != 1)}"
            for p, weight in sorted(solved.weights.items(), key=lambda term: term[1])
            if p != position
        ]
        return f"{np.exp(solved.constant):.6g}{''.join(terms)}".removeprefix("1 × ")


def product(weights: dict[int, float], columns: Mapping[int, Column]) -> Product | None:
    """The product of non-negative columns with these powers, if it holds up to their rounding."""
    powers = np.array(list(weights.values()))
    if not 3 <= len(powers) <= _MOST_COLUMNS or np.abs(powers).max() > _HIGHEST_POWER:
        return None
    joint = ~np.any([columns[position].missing for position in weights], axis=0)
    every = np.stack([columns[position].values[joint] for position in weights])
    x = every[:, (every > 0).all(axis=0)]
    if not beyond_chance(x, len(x)):
        return None
    logs = np.log(x)
    # A whole step, because some tables cut digits off where others round.
    errors = np.abs(powers)[:, None] * 2 * np.array([rounding_errors(v) for v in x]) / x
    spreads, sums = np.abs(powers) * logs.std(axis=1), powers @ logs
    constant = float(np.median(sums))
    tens = np.log(10) * round(constant / np.log(10))  # as between centimetres and metres
    sides = [(every[side] == 0).any(axis=0) for side in (powers > 0, powers < 0)]
    allowed = typing_errors_allowed(len(sums), len(x)) - np.count_nonzero(sides[0] != sides[1])
    # Small counts are exact, though as rounded numbers they would be too coarse to tell.
    counts = np.array([[last_digit(values) == 1] for values in x])
    for tolerance in ((errors * ~counts).sum(axis=0) + 1e-9, errors.sum(axis=0)):
        if np.median(tolerance) > 0.5 * spreads.min():
            return None
        fitting = [c for c in (tens, constant) if (np.abs(sums - c) > tolerance).sum() <= allowed]
        if fitting:
            seen = {position: columns[position].observed for position in weights}
            return Product(
                Relation(weights, float(fitting[0])),
                dict(zip(weights, logs.var(axis=1).tolist(), strict=True)),
                {p: float(values[values > 0].min()) for p, values in seen.items()},
                frozenset(p for p, values in seen.items() if last_digit(values) == 1),
                frozenset(p for p, values in seen.items() if values.min() == 0),
            )
    return None
