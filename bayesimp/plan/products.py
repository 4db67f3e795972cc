"""A product or ratio beside its two factors, such as BMI beside weight and height.

Linear models of such columns contradict one another, and chains drift to absurd values. The
relation is linear in the logarithms, and in real tables holds only up to each column's rounding.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.plan.probe import at_most
from bayesimp.plan.relation import Relation, beyond_chance
from bayesimp.table.column import Column

_SAMPLE, _MOST_TRIALS, _HIGHEST_POWER = 500, 300, 3


@dataclass(frozen=True, eq=False)
class Product:
    logs: Relation  # among the logarithms, with whole weights
    variances: dict[int, float]  # of the logarithms
    least: dict[int, float]  # observed, which stands in for a draw that is not positive
    whole: frozenset[int]

    def deduce(self, values: Mapping[int, np.ndarray]) -> None:
        """Fill, in place, the rows that lack just one of its columns."""
        missing = {position: np.isnan(values[position]) for position in self.logs.weights}
        alone = np.sum(list(missing.values()), axis=0) == 1
        self.adjust(values, {position: rows & alone for position, rows in missing.items()})

    def adjust(self, values: Mapping[int, np.ndarray], free: Mapping[int, np.ndarray]) -> None:
        """Make it hold, in place. A free cell that is NaN closes the gap alone."""
        weights = self.logs.weights
        rows = np.flatnonzero(np.any([free[position] for position in weights], axis=0))
        x = np.stack([values[position][rows] for position in weights])
        blank, loose = np.isnan(x), np.stack([free[position][rows] for position in weights])
        x = np.where(x > 0, x, [[self.least[position]] for position in weights])
        logs = np.log(x)
        powers = np.array(list(weights.values()))[:, None]
        variances = np.array([self.variances[position] for position in weights])[:, None]
        shares = np.where(blank.any(axis=0), blank, loose * powers**2 * variances)
        gap = self.logs.constant - (powers * logs).sum(axis=0)
        moved = np.exp(logs + gap * shares / shares.sum(axis=0) / powers)
        for position, old, new, share in zip(weights, x, moved, shares, strict=True):
            rounded = np.maximum(np.round(new), 1) if position in self.whole else new
            values[position][rows] = np.where(share > 0, rounded, old)

    def spelled(self, position: int, labels: Sequence[Hashable]) -> str:
        solved = self.logs.solved_for(position)
        terms = [
            f" {'×/'[weight > 0]} {labels[p]}{f'^{abs(weight):g}' * (abs(weight) != 1)}"
            for p, weight in sorted(solved.weights.items(), key=lambda term: term[1])
            if p != position
        ]
        return f"{np.exp(solved.constant):.6g}{''.join(terms)}".removeprefix("1 × ")


def find_products(
    groups: Iterable[Iterable[int]], columns: Mapping[int, Column]
) -> Iterator[Product]:
    """Among positive `columns`, in the `groups` that are nearly collinear. None share a column."""
    triples = (
        triple
        for group in groups
        for triple in itertools.combinations(sorted(columns.keys() & set(group)), 3)
    )
    taken: set[int] = set()
    for triple in dict.fromkeys(itertools.islice(triples, _MOST_TRIALS)):
        if taken.isdisjoint(triple) and (found := _product({p: columns[p] for p in triple})):
            taken.update(triple)
            yield found


def _product(columns: Mapping[int, Column]) -> Product | None:
    joint = np.flatnonzero(~np.any([column.missing for column in columns.values()], axis=0))
    trial = np.stack([column.values[at_most(joint, _SAMPLE)] for column in columns.values()])
    if not beyond_chance(trial, 3):
        return None
    logs = np.log(trial)
    direction = np.linalg.eigh(np.cov(logs))[1][:, 0]
    exact = direction / max(np.abs(direction).min(), 1e-9)
    powers = np.round(exact)
    if np.abs(powers - exact).max() > 0.1 or np.abs(powers).max() > _HIGHEST_POWER:
        return None
    if not powers.all():
        return None
    x = np.stack([column.values[joint] for column in columns.values()])
    steps = np.array([_last_digit(values) for values in trial])[:, None]
    # A whole step, because some tables cut digits off where others round.
    tolerance = np.abs(powers) @ (steps / x + 1e-6)
    sums = powers @ np.log(x)
    constant = float(np.median(sums))
    telling = np.median(tolerance) < 0.5 * (np.abs(powers) * logs.std(axis=1)).min()
    if not telling or (np.abs(sums - constant) > tolerance).any():
        return None
    tens = np.log(10) * round(constant / np.log(10))  # as between centimetres and metres
    constant = tens if (np.abs(sums - tens) <= tolerance).all() else constant
    return Product(
        Relation(dict(zip(columns, powers.tolist(), strict=True)), float(constant)),
        dict(zip(columns, logs.var(axis=1).tolist(), strict=True)),
        {position: float(column.observed.min()) for position, column in columns.items()},
        frozenset(p for p, step in zip(columns, steps, strict=True) if step == 1),
    )


def _last_digit(values: np.ndarray) -> float:
    """The step that the values were rounded to, or 0."""
    for places in range(7):
        error = np.abs(values - np.round(values, places))
        if (error <= (1e-7 * values if places else 0)).all():  # float32 only comes near
            return 10.0**-places
    return 0.0
