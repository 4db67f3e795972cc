"""Adjusting imputed cells so that they keep to exact relations, such as an observed total."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.structure.relations.equation import Equation, Values

_RAKING_ROUNDS, _ATTEMPTS = 40, 20


@dataclass(frozen=True)
class Bounds:
    """The values that a related column can take."""

    lower: float
    upper: float
    least: float  # observed
    spread: float
    whole: bool
    error: float  # relative, from rounding
    most: float = np.inf  # observed; infinite for a column that takes whatever its inputs give

    def tidy(self, values: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Without the crumbs of arithmetic on numbers of this size: 8.3 − 6.3 is 2."""
        if self.whole:
            return np.round(values) + 0.0
        rounded = np.round(values, min(5 - int(np.log10(self.spread)), 300))
        rounded = np.where(np.abs(values) <= self.error * size, 0.0, rounded) + 0.0
        return np.where(np.abs(values - rounded) <= self.error * size / 100, rounded, values)


def is_broken(relation: Equation, values: Values, bounds: Mapping[int, Bounds]) -> np.ndarray:
    error = max(bounds[position].error for position in relation.weights)
    usual = sum(abs(w) * bounds[p].spread for p, w in relation.weights.items())
    return np.abs(relation.gap(values)) > relation.slack + 4 * error * (
        relation.size(values) + usual
    )


@dataclass(eq=False)
class Reconciler:
    """Some rows of one imputation, by position. `values` is changed in place, where `free`."""

    values: dict[int, np.ndarray]
    free: dict[int, np.ndarray]
    bounds: Mapping[int, Bounds]
    generator: np.random.Generator

    def run(self, relations: Mapping[int, Equation]) -> np.ndarray:
        """`relations` is by dependent column. Returns the rows in which one still fails."""
        self._recompute(relations)
        ordered = sorted(relations.values(), key=lambda relation: len(relation.weights))
        rows, failed = np.flatnonzero(self._any_broken(ordered)), np.zeros(self._height, bool)
        raked = self._subset(rows)
        # One way of rounding can leave a later relation no solution, where another would.
        for _ in range(_ATTEMPTS):
            if not len(rows):
                break
            raked._rake(ordered)
            settled = raked._subset(np.arange(len(rows)))
            settled._settle(ordered)
            for position, values in settled.values.items():
                self.values[position][rows] = values
            again = np.flatnonzero(settled._any_broken(ordered))
            rows, raked = rows[again], raked._subset(again)
        failed[rows] = True
        return failed

    @property
    def _height(self) -> int:
        return len(next(iter(self.values.values())))

    def _subset(self, rows: np.ndarray) -> Reconciler:
        values, free = ({p: a[rows] for p, a in d.items()} for d in (self.values, self.free))
        return replace(self, values=values, free=free)

    def _rake(self, relations: list[Equation]) -> None:
        """Relations that share columns undo each other's adjustments, less in every round."""
        for _ in range(_RAKING_ROUNDS if len(relations) > 1 else 0):
            if not sum(map(self._share_gap, relations)):
                break

    def _settle(self, relations: list[Equation]) -> None:
        """Each relation is made exact in turn, and its cells are then fixed."""
        free = dict(self.free)
        for relation in relations:
            self._share_gap(relation)
            self._round(relation)
            self.free |= dict.fromkeys(relation.weights, np.zeros(self._height, bool))
        self.free = free

    def _any_broken(self, relations: list[Equation]) -> np.ndarray:
        return np.any([self._broken(relation) for relation in relations], axis=0)

    def _recompute(self, relations: Mapping[int, Equation]) -> None:
        for position, relation in relations.items():
            allowed = self.bounds[position]
            value = relation.value_of(position, self.values.__getitem__)
            value = allowed.tidy(value, relation.size(self._known))
            # Parts that nearly cancel can each be plausible, and their sum far from it. The cell
            # then starts from the edge of its range, and all of them share the gap.
            if np.isfinite(width := allowed.most - allowed.least):
                far = (
                    np.abs(value - (edge := np.clip(value, allowed.least, allowed.most)))
                    > width / 2
                )
                others = np.any([self.free[p] for p in relation.weights if p != position], axis=0)
                value = np.where(far & others, edge, value)
            value = np.where(value < allowed.lower, allowed.least, np.minimum(value, allowed.upper))
            self.values[position] = np.where(self.free[position], value, self.values[position])

    def _known(self, position: int) -> np.ndarray:
        return np.nan_to_num(self.values[position])

    def _broken(self, relation: Equation) -> np.ndarray:
        """A row with nothing to adjust keeps its typing error."""
        movable = np.any([self.free[position] for position in relation.weights], axis=0)
        return is_broken(relation, self.values.__getitem__, self.bounds) & movable

    def _share_gap(self, relation: Equation) -> bool:
        """Pro rata among non-negative cells, and else by variance. Says if anything moved."""
        rows = np.flatnonzero(self._broken(relation))
        if not len(rows):
            return False
        weights = np.array(list(relation.weights.values()))[:, None]
        bounds = [self.bounds[position] for position in relation.weights]
        lower, upper, spread = np.array([(r.lower, r.upper, r.spread) for r in bounds]).T[..., None]
        x = np.stack([self.values[position][rows] for position in relation.weights])
        free = np.stack([self.free[position][rows] for position in relation.weights])
        variance = (weights * spread / np.abs(weights * spread).max()) ** 2
        pro_rata = ((lower > -spread / 10) | ~free).all(axis=0)
        for _ in bounds:  # a cell that meets its limit leaves the rest to the others
            gap = relation.constant - (weights * x).sum(axis=0)
            movable = free & np.where(gap * weights > 0, x < upper, x > lower)
            shares = np.where(pro_rata, np.abs(weights * x), variance) * movable
            shares = np.where(shares.any(axis=0), shares, variance * movable)
            moved = x + gap * (shares / np.maximum(shares.sum(axis=0), 1e-300)) / weights
            x = np.where(free, np.clip(moved, lower, upper), x)
            if (x == moved).all():
                break
        for position, values in zip(relation.weights, x, strict=True):
            self.values[position][rows] = values
        return bool(free.any())

    def _round(self, relation: Equation) -> None:
        """Each cell passes its rounding error on to the next, so that the sum stays.

        One random threshold for the row makes every cell right on average.
        """
        threshold = self.generator.uniform(1e-6, 1 - 1e-6, self._height)
        carried = np.zeros(self._height)
        for position, weight in sorted(
            relation.weights.items(),
            key=lambda term: (not self.bounds[term[0]].whole, -abs(term[1])),
        ):
            allowed, old = self.bounds[position], self.values[position]
            new = old + carried / weight
            if allowed.whole:
                new = np.sign(weight) * np.floor(np.sign(weight) * new + threshold) + 0.0
            new = np.where(self.free[position], np.clip(new, allowed.lower, allowed.upper), old)
            carried += weight * (old - new)
            self.values[position] = new
