"""A product or ratio beside its factors, such as BMI beside weight and height.

Linear models of such columns contradict one another, and chains drift to absurd values. The
relation is linear in the logarithms of the columns' sizes, and in real tables holds only up to each
column's rounding.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.relations.coincidence import beyond_chance, typing_errors_allowed
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.relation import Cells, Imputation, InSweep, Relation, all_of
from bayesimp.structure.relations.rounding import last_digit, rounding_errors, usual_step
from bayesimp.table.column import Column
from bayesimp.table.table import Table

_HIGHEST_POWER, _MOST_COLUMNS = 3, 5
_STEPS = 30  # in which a gap is shared out; each then changes a factor by well under a half


@dataclass(frozen=True, eq=False)
class Product(Relation):
    logs: Equation  # among the logarithms, with whole weights
    variances: dict[int, float]  # of the logarithms
    least: dict[int, float]  # observed, which stands in for a draw that is not positive
    whole: frozenset[int]
    zeros: frozenset[int] = frozenset()  # the columns that can be 0, as a count and its rate can
    # Those that can be negative, each with an odd power, and the mean logarithm of its size.
    signed: dict[int, float] = field(default_factory=dict)
    sign: float = 1.0  # the product of their signs
    dependent: int = -1

    @property
    def members(self) -> Collection[int]:
        return self.logs.weights

    @property
    def is_curved(self) -> bool:
        return True

    def reconcile(self, imputation: Imputation) -> None:
        """Where the product is observed. A cell that an earlier relation has settled stays."""
        values = imputation.values
        blank = np.any([np.isnan(values[position]) for position in self.members], axis=0)
        known = ~imputation.free[self.dependent] & ~blank
        self._adjust(values, {p: imputation.loose(p) & known for p in self.members})
        imputation.settle(self.members, known)

    def recompute(self, imputation: Imputation) -> None:
        holes = imputation.free[self.dependent]
        imputation.values[self.dependent][holes] = np.nan
        self._adjust(imputation.values, {p: imputation.loose(p) & holes for p in self.members})

    def deduce(self, cells: Cells) -> None:
        """Fill the rows that lack just one of its columns.

        A zero would settle more rows, but models must not learn from the zeros alone.
        """
        values = cells.values
        missing = {position: np.isnan(values[position]) for position in self.members}
        alone = np.sum(list(missing.values()), axis=0) == 1
        self._adjust(values, {position: rows & alone for position, rows in missing.items()})

    def _adjust(self, values: Mapping[int, np.ndarray], free: Mapping[int, np.ndarray]) -> None:
        """Make it hold, in place. A free cell that is NaN closes the gap alone."""
        weights = self.logs.weights
        rows = np.flatnonzero(np.any([free[position] for position in weights], axis=0))
        given = np.stack([values[position][rows] for position in weights])
        signed = np.array([[position in self.signed] for position in weights])
        negative, given = signed & (given < 0), np.where(signed, np.abs(given), given)
        blank, loose = np.isnan(given), np.stack([free[position][rows] for position in weights])
        x = np.where(given > 0, given, [[self.least[position]] for position in weights])
        logs = np.log(x)
        powers = np.array(list(weights.values()))[:, None]
        variances = np.array([self.variances[position] for position in weights])[:, None]
        usual = np.array([[self.signed.get(position, 0.0)] for position in weights])
        gap, moved = self.logs.constant - (powers * logs).sum(axis=0), logs
        # A factor that passes through 0 can grow many times over only while it is small.
        for _ in range(steps := _STEPS if self.signed else 1):
            room = np.where(signed, np.exp(np.clip(2 * (usual - moved), -50, 50)), variances)
            shares = np.where(blank.any(axis=0), blank, loose * powers**2 * room)
            moved = moved + gap / steps * shares / shares.sum(axis=0) / powers
        moved = np.exp(moved)
        whole = np.array([[position in self.whole] for position in weights])
        moved = np.where(shares > 0, np.where(whole, np.maximum(np.round(moved), 1), moved), x)
        new = self._with_zeros(given, np.where(loose, moved, given), loose)
        if self.signed:
            # Of the free cells, a blank one takes the sign that is due, or else the nearest to 0.
            cost = np.where(loose & signed, np.where(blank, -np.inf, logs - usual), np.nan)
            wrong = (negative.sum(axis=0) % 2 != (self.sign < 0)) & (loose & signed).any(axis=0)
            negative[np.nanargmin(cost[:, wrong], axis=0), wrong] ^= True
            new = np.where(negative, -new, new) + 0.0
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

    def expression(self, position: int, of: InSweep) -> Expression | None:
        if (factors := all_of(self.members, position, of)) is None:
            return None
        solved = self.logs.solved_for(position)
        result = Expression(number=self.sign * float(np.exp(solved.constant)))
        for factor, value in sorted(factors.items()):
            result = apply("multiply", result, apply("power", value, -solved.weights[factor]))
        return result

    def dependents(self, table: Table) -> dict[int, str]:
        solved = self.logs.solved_for(self.dependent)
        terms = [
            f" {'×/'[weight > 0]} {table.labels[p]}{f'^{abs(weight):g}' * (abs(weight) != 1)}"
            for p, weight in sorted(solved.weights.items(), key=lambda term: term[1])
            if p != self.dependent
        ]
        formula = f"{self.sign * np.exp(solved.constant):.6g}{''.join(terms)}".removeprefix("1 × ")
        return {self.dependent: f"equals {formula} up to rounding"}


def product(weights: dict[int, float], columns: Mapping[int, Column]) -> Product | None:
    """The product of columns with these powers, if it holds up to their rounding."""
    powers = np.array(list(weights.values()))
    if not 3 <= len(powers) <= _MOST_COLUMNS or np.abs(powers).max() > _HIGHEST_POWER:
        return None
    seen = {position: columns[position].observed for position in weights}
    signed = frozenset(position for position, values in seen.items() if values.min() < 0)
    if any(weights[position] % 2 == 0 for position in signed):
        return None  # its sign could not be deduced
    joint = ~np.any([columns[position].missing for position in weights], axis=0)
    every = np.stack([columns[position].values[joint] for position in weights])
    positive = (every != 0).all(axis=0)
    x, negative = np.abs(every[:, positive]), (every[:, positive] < 0).sum(axis=0) % 2 == 1
    if not beyond_chance(x, len(x)):
        return None
    logs, sign = np.log(x), -1.0 if negative.mean() > 0.5 else 1.0
    # A whole step, because some tables cut digits off where others round.
    errors = np.abs(powers)[:, None] * 2 * np.array([rounding_errors(v) for v in x]) / x
    spreads, sums = np.abs(powers) * logs.std(axis=1), powers @ logs
    constant = float(np.median(sums))
    tens = np.log(10) * round(constant / np.log(10))  # as between centimetres and metres
    allowed = typing_errors_allowed(len(sums), len(x)) - np.count_nonzero(negative != (sign < 0))
    steps = np.array([usual_step(values) * bool(signed) for values in x])
    allowed -= _unbalanced_zeros(np.abs(every[:, ~positive]), powers, constant, steps)
    # Small counts are exact, though as rounded numbers they would be too coarse to tell.
    counts = np.array([[last_digit(values) == 1] for values in x])
    for tolerance in ((errors * ~counts).sum(axis=0) + 1e-9, errors.sum(axis=0)):
        if np.median(tolerance) > 0.5 * spreads.min():
            return None
        fitting = [c for c in (tens, constant) if (np.abs(sums - c) > tolerance).sum() <= allowed]
        if fitting:
            return Product(
                Equation(weights, float(fitting[0])),
                dict(zip(weights, logs.var(axis=1).tolist(), strict=True)),
                {p: float(np.abs(values[values != 0]).min()) for p, values in seen.items()},
                frozenset(p for p, values in seen.items() if last_digit(np.abs(values)) == 1),
                frozenset(p for p, values in seen.items() if (values == 0).any()),
                {
                    p: float(mean)
                    for p, mean in zip(weights, logs.mean(axis=1), strict=True)
                    if p in signed
                },
                sign,
            )
    return None


def _unbalanced_zeros(
    sizes: np.ndarray, powers: np.ndarray, constant: float, steps: np.ndarray
) -> int:
    """The rows in which only one side is 0, and not through rounding to these steps.

    A column that passes through 0 is often rounded to it, where a count is 0 in earnest.
    """
    sides = [(sizes[side] == 0).any(axis=0) for side in (powers > 0, powers < 0)]
    ends = np.maximum(sizes + np.array([-0.5, 0.5])[:, None, None] * steps[:, None], 1e-300)
    low, high = np.sort(powers[:, None] * np.log(ends), axis=0).sum(axis=1)
    return int(((sides[0] != sides[1]) & ((constant < low) | (high < constant))).sum())
