"""Finding exact and nearly exact linear relations, even where no row is complete.

Each column is tried against its likeliest partners, on a few rows that observe them all. Only what
is exact there is checked against the whole table.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from bayesimp.numerics.subsamples import at_most
from bayesimp.structure.relations.coincidence import beyond_chance
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.rounding import rounding_error
from bayesimp.table.column import Column

_SAMPLE, _TRIAL_ROWS, _MOST_PARTNERS = 4000, 160, 40
# A residual's spread, as a share of its column's.
_EXACT, _NEAR, _PROMISING = 1e-4, 0.15, 0.3


class Search:
    """Inside, columns are numbered in the order of `columns`."""

    def __init__(self, columns: Mapping[int, Column]) -> None:
        self._columns, self._positions = columns, list(columns)
        self.near: list[list[int]] = []  # positions that nearly determine one another
        rows = at_most(np.arange(len(next(iter(columns.values())).values)), _SAMPLE)
        values = np.stack([column.values[rows] for column in columns.values()])
        self._seen = ~np.isnan(values)
        self._z = _standardised(values, self._seen)
        self._open = np.count_nonzero(self._z, axis=1) > 0
        self._affinity = affinities(self._z)

    def run(self, choose: Callable[[Equation], int | None]) -> dict[int, Equation]:
        """Each relation, by the column that `choose` has follow from the rest of it."""
        found: dict[int, Equation] = {}
        for target in range(len(self._positions)):
            while self._open[target] and (relation := self._around(target)) is not None:
                if (dependent := choose(relation)) is None:
                    break
                relation = relation.solved_for(dependent)
                found = {p: earlier.without(dependent, relation) for p, earlier in found.items()}
                found[dependent] = relation
                self._open[self._positions.index(dependent)] = False
        return found

    def _around(self, target: int) -> Equation | None:
        affinity, close, nearly = self._affinity[target], [], False
        for _ in range(3):
            members, rows = company(self._seen, self._open, target, affinity, 1.5)
            relation, members, triangle = self._first_relation(members, rows)
            if relation is not None:
                return relation
            if len(members) < 2 or members[-1] != target:
                break
            spare = np.sqrt(len(rows) - len(members))
            residual = abs(triangle[-1, -1]) / spare
            spread = np.linalg.norm(triangle[:, -1]) / np.sqrt(len(rows))
            if residual > _PROMISING * spread:
                break
            coef = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
            close = [self._positions[m] for m in (target, *members[:-1][np.abs(coef) > 0.2])]
            nearly = residual < _NEAR * spread
            needed = np.abs(coef) > 3 * residual / spare
            affinity = self._with_what_is_left(target, members[:-1][needed], coef[needed])
        if len(close) > 1 and nearly:
            self.near.append(close)
        return None

    def _first_relation(
        self, members: np.ndarray, rows: np.ndarray
    ) -> tuple[Equation | None, np.ndarray, np.ndarray]:
        """Failing one, the members that are independent in these rows, and their R factor."""
        x = self._z[np.ix_(members, rows)].T
        x, triangle = x - x.mean(axis=0), np.zeros((0, 0))
        while len(members) > 1:
            triangle = np.asarray(np.linalg.qr(x, mode="r"))
            sizes = np.linalg.norm(triangle, axis=0)
            flat = np.abs(np.diag(triangle)) <= _EXACT * sizes + 1e-12
            if not flat.any():
                break
            last = int(flat.argmax())
            coef = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
            involved = members[:last][np.abs(coef) * sizes[:last] > 1e-10 * sizes[last]]
            positions = [self._positions[member] for member in (*involved, members[last])]
            if (relation := exact_relation({p: self._columns[p] for p in positions})) is not None:
                return relation, members, triangle
            if len(positions) > 1 and sizes[last] > 1e-12:
                strong = members[:last][np.abs(coef) > 0.2]
                self.near.append([self._positions[member] for member in (*strong, members[last])])
            members, x = np.delete(members, last), np.delete(x, last, axis=1)
        return None, members, triangle

    def _with_what_is_left(self, target: int, kept: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """A small part hides behind the large ones, and shows in what they leave unexplained."""
        rows = np.flatnonzero(self._seen[[target, *kept]].all(axis=0))[: 2 * _TRIAL_ROWS]
        z = self._z[:, rows]
        residual = z[target] - coef @ z[kept]
        affinity = np.abs(z @ (residual - residual.mean()))
        affinity[kept] = np.inf
        return affinity


def affinities(z: np.ndarray) -> np.ndarray:
    """In proportion to the partial correlations of standardised (columns, rows)."""
    ridge = 0.01 + len(z) / z.shape[1]
    precision = np.linalg.inv(z @ z.T / z.shape[1] + ridge * np.eye(len(z)))
    return np.abs(precision) / np.sqrt(np.diag(precision))


def company(
    seen: np.ndarray, usable: np.ndarray, target: int, affinity: np.ndarray, rows_each: float
) -> tuple[np.ndarray, np.ndarray]:
    """As many partners as leave enough rows that observe them all, and then the target."""
    order = np.argsort(-affinity, kind="stable")
    rows, members = seen[target], list[int]()
    for other in order[usable[order] & (order != target)][:_MOST_PARTNERS]:
        shared = rows & seen[other]
        if np.count_nonzero(shared) >= rows_each * len(members) + 8:
            rows = shared
            members.append(other)
    numbers = np.flatnonzero(rows)
    return np.array([*members, target]), numbers[:: len(numbers) // _TRIAL_ROWS + 1]


def _standardised(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """With 0 in the holes."""
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    z = np.where(seen, values, 0.0)
    z /= np.maximum(np.abs(z).max(axis=1, keepdims=True), 1e-300)  # so that no square overflows
    z = (z - z.sum(axis=1, keepdims=True) / count) * seen
    return z / np.maximum(np.sqrt((z * z).sum(axis=1, keepdims=True) / count), 1e-300)


def exact_relation(columns: Mapping[int, Column]) -> Equation | None:
    """The last column as a function of the others, if that holds in every row that can tell."""
    if len(columns) < 2:
        return None
    joint = np.flatnonzero(~np.any([column.missing for column in columns.values()], axis=0))
    if len(joint) <= len(columns):
        return None
    trial = np.stack([column.values[at_most(joint, _SAMPLE)] for column in columns.values()])
    error = max(map(rounding_error, columns.values()))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        centre, spread = trial.mean(axis=1), trial.std(axis=1)
        if not (np.isfinite(spread) & (spread > 0)).all():
            return None
        z = (trial.T - centre) / spread
        coef = np.linalg.lstsq(z[:, :-1], z[:, -1])[0]
        noise = error * (np.abs(coef) @ np.abs(centre / spread)[:-1] + abs(centre / spread)[-1] + 1)
        if not (needed := np.r_[np.abs(coef) > noise, True]).all():
            return exact_relation(
                {p: columns[p] for p, n in zip(columns, needed, strict=True) if n}
            )
        if not beyond_chance(trial, len(trial)):
            return None
        slopes = coef * spread[-1] / spread[:-1]
        # People's relations have round coefficients, which also keep whole numbers exact.
        for digits in (2, 5, 17):
            weights = np.array([*(-float(f"{slope:.{digits}g}") for slope in slopes), 1.0])
            slack = error * float(np.abs(weights) @ np.abs(trial).mean(axis=1))
            constant = float(np.median(weights @ trial))
            constant = round(constant) if abs(constant - round(constant)) <= slack else constant
            relation = Equation(dict(zip(columns, weights.tolist(), strict=True)), constant)
            if all(_holds(relation, columns, rows, error, slack) for rows in (joint[:200], joint)):
                return relation
    return None


def _holds(
    relation: Equation, columns: Mapping[int, Column], rows: np.ndarray, error: float, slack: float
) -> bool:
    values = {position: column.values[rows] for position, column in columns.items()}.__getitem__
    tolerance = error * relation.size(values) + slack
    if all(_exactly_whole(values(position)) for position in columns):
        # Whole numbers carry no rounding error, however large: timestamps that differ by 1 differ.
        tolerance = np.minimum(tolerance, min(map(abs, relation.weights.values())) / 4)
    return bool((np.abs(relation.gap(values)) <= tolerance).all())


def _exactly_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all() and np.abs(values).max() < 2**52)
