"""Finding the pairs of columns whose difference has a distribution of its own."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesimp.numerics.subsamples import fixed_generator, some
from bayesimp.structure.relations.coincidence import BITS_OF_EVIDENCE, typing_errors_allowed
from bayesimp.structure.relations.differences import Difference, Differences
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.shape import MOST_SCALE_POINTS, Shape
from bayesimp.table.column import Column, Kind

_SAMPLE = 4000  # rows, as in the other searches
_FEWEST_ROWS = 20  # that observe both; a model of the difference needs about as many
# The difference's standard deviation, over the lesser of the columns'. Up to the first, a column
# that stands in for the other is off by a ninth of its variance at most.
_TIGHT, _LOOSEST = 1 / 3, 1.0
_LEAST_CORRELATION = 0.5  # which two columns of equal spread have at `_LOOSEST`
_GROSS = 0.25  # of a column's standard deviation; a smaller error in a cell hardly matters
_USUAL_SHARE = 0.95  # of the rows, which the few values of a difference have to cover


class Candidate(NamedTuple):
    difference: Difference
    spread: float  # the residual's, over the least of its terms'
    signed: bool  # it keeps one sign, and not by chance
    # It is 0 in most rows and gross in some, which are too few to learn a distribution from.
    erratic: bool = False


def candidate(equation: Equation, columns: Mapping[int, Column], whole: bool) -> Candidate:
    """Turned so that a residual of one sign is positive."""
    values = {position: columns[position].values for position in equation.weights}
    joint = ~np.any([np.isnan(cells) for cells in values.values()], axis=0)
    terms = np.array([weight * values[p][joint] for p, weight in equation.weights.items()])
    residuals = terms.sum(axis=0) - equation.constant
    if residuals.max() <= 0:
        turned = Equation({p: -w for p, w in equation.weights.items()}, -equation.constant + 0.0)
        return candidate(turned, columns, whole) if residuals.any() else _NONE
    # The rows that would have had the other sign, were the first column unrelated to the rest.
    shuffled = residuals - terms[0] + fixed_generator().permutation(terms[0])
    signed = residuals.min() >= 0 and (shuffled < 0).sum() >= BITS_OF_EVIDENCE * np.log(2)
    few = whole and len(np.unique(residuals)) <= MOST_SCALE_POINTS
    lower, upper = (
        (residuals.min() if few or signed else -np.inf),
        (residuals.max() if few else np.inf),
    )
    typical = float(np.quantile(residuals, 0.5, method="nearest"))
    spread = float(residuals.std() / (terms.std(axis=1).min() + 1e-300))
    gross = np.abs(residuals - typical).max() > _GROSS * terms.std(axis=1).min()
    erratic = bool(gross and not few and np.isclose(residuals, typical, 0, 1e-9).mean() > 0.5)
    difference = Difference(equation, typical, float(lower), float(upper))
    return Candidate(difference, spread, bool(signed), erratic)


_NONE = Candidate(Difference(Equation({}, 0.0), 0.0, 0.0, 0.0), np.inf, False)


def pair_candidates(columns: Mapping[int, Column], shapes: Mapping[int, Shape]) -> list[Candidate]:
    """Among dates, and among whole numbers with more than three values."""
    whole = {
        position: column
        for position, column in columns.items()
        if not column.categorical and shapes[position].whole and shapes[position].distinct > 3
    }
    pairs = (_of_pair(whole, *pair) for pair in _correlated(whole))
    return [found for found in pairs if found is not None]


def _correlated(columns: Mapping[int, Column]) -> Iterator[tuple[int, int]]:
    if len(columns) < 2:
        return
    positions, rows = list(columns), some(len(next(iter(columns.values())).values), _SAMPLE)
    x = np.array([column.values[rows] - column.observed.mean() for column in columns.values()])
    seen, x = 1.0 * ~np.isnan(x), np.nan_to_num(x)
    squares = x**2 @ seen.T
    close = np.abs(x @ x.T) > _LEAST_CORRELATION * np.sqrt(squares * squares.T)
    dated = np.array([column.kind is Kind.INTERVAL for column in columns.values()])
    for first, second in np.argwhere(np.triu(close | np.outer(dated, dated), 1)):
        yield positions[first], positions[second]


def _of_pair(columns: Mapping[int, Column], first: int, second: int) -> Candidate | None:
    x, y = columns[first], columns[second]
    joint = np.flatnonzero(~(x.missing | y.missing))
    if len(joint) < _FEWEST_ROWS or x.kind is not y.kind:
        return None
    a, b = (column.values[joint[some(len(joint), _SAMPLE)]] for column in (x, y))
    if not (np.ptp(a) and np.ptp(b)):
        return None
    if dated := x.kind is Kind.INTERVAL:
        step = min(x.unit, y.unit)
        weights, constant = np.array([-x.unit, y.unit]) / step, (x.origin - y.origin) / step
    else:  # a whole multiple of either one
        ratio = np.sign(np.cov(a, b)[0, 1]) * b.std() / a.std()
        larger = np.round(max(abs(ratio), 1 / abs(ratio or 1))) * np.sign(ratio)
        weights, constant = np.array([-larger, 1] if abs(ratio) >= 1 else [-1, larger]), 0.0
    if not weights.all() or np.abs(weights - weights.round()).max() > 1e-6:
        return None
    counts = np.sort(np.unique(weights.round() @ [a, b], return_counts=True)[1])[::-1]
    few = counts[:MOST_SCALE_POINTS].sum() >= _USUAL_SHARE * len(a) >= 3 * len(counts)
    if not (few or dated) or len(a) - counts[0] <= typing_errors_allowed(len(a), 2):
        return None
    coarser = len(np.unique(a if abs(weights[0]) >= abs(weights[1]) else b))
    if 2 * coarser <= len(a) and np.unique([a, b], axis=1).shape[1] == coarser:
        return None  # one is a function of the other, such as its square
    terms = dict(zip((first, second), weights.round().tolist(), strict=True))
    found = candidate(Equation(terms, round(constant, 6)), columns, True)
    # Only a plain difference has a sign that means something.
    if not dated and weights.sum():
        found = found._replace(signed=False)
    return found if found.spread <= _TIGHT or found.signed else None


def linked(
    candidates: Sequence[Candidate], columns: Mapping[int, Column], usable: Collection[int]
) -> list[Differences]:
    """The tightest candidates that close no circle, each with a dependent if it can have one.

    Only the `usable` columns may be incomplete.
    """
    missing = {p: columns[p].missing for one in candidates for p in one.difference.equation.weights}
    group = {position: frozenset([position]) for position in missing}
    drawn, limiting = list[Difference](), list[Difference]()
    for one in sorted(candidates, key=lambda one: one.spread):
        members = one.difference.equation.weights
        incomplete = [position for position in members if missing[position].any()]
        repeated = any(
            other.equation.weights.keys() == members.keys() for other in drawn + limiting
        )
        if repeated or not incomplete or any(position not in usable for position in incomplete):
            continue
        if len(members) == 2 and len({group[position] for position in members}) == 1:
            if one.signed and not _follows(one.difference, [*drawn, *limiting]):
                limiting.append(one.difference)
            continue
        # Where one column's holes include the other's, that other never has to be stood in for.
        nested = any(
            (missing[first] <= missing[second]).all()
            for first, second in itertools.permutations(members, 2)
        )
        close = one.spread <= (_LOOSEST if nested or len(members) > 2 else _TIGHT)
        if (
            close
            and not one.erratic
            and (chosen := _with_dependents([*drawn, one.difference], columns))
        ):
            drawn = chosen
        elif one.signed:
            limiting.append(one.difference)
        else:
            continue
        joined = frozenset[int]().union(*(group[position] for position in members))
        group |= dict.fromkeys(joined, joined)
    by_group: dict[frozenset[int], list[Difference]] = {}
    for difference in (*drawn, *limiting):
        by_group.setdefault(group[min(difference.equation.weights)], []).append(difference)
    return [Differences(tuple(differences)) for differences in by_group.values()]


def _follows(pair: Difference, others: Sequence[Difference]) -> bool:
    """Whether a chain of the others already keeps this pair's columns in order."""

    def order(one: Difference) -> list[int]:
        return sorted(one.equation.weights, key=one.equation.weights.__getitem__)

    links = [order(one) for one in others if one.lower >= 0 and len(one.equation.weights) == 2]
    (first, last), count = order(pair), 0
    reached = {first}
    while len(reached) > count:
        count = len(reached)
        reached |= {later for earlier, later in links if earlier in reached}
    return last in reached


def _with_dependents(
    differences: list[Difference], columns: Mapping[int, Column]
) -> list[Difference] | None:
    """Each takes an incomplete column that no remaining one uses, so all can be undone in turn.

    Of a pair it is the one with more holes, and of a longer sum the total.
    """
    left, chosen = dict(enumerate(differences)), {}
    while left:
        uses = [position for one in left.values() for position in one.equation.weights]
        options = [
            (
                (len(one.equation.weights) > 2) * abs(weight) * columns[position].observed.std(),
                len(columns[position].missing_rows),
                position,
                place,
            )
            for place, one in left.items()
            for position, weight in one.equation.weights.items()
            if uses.count(position) == 1 and columns[position].missing.any()
        ]
        if not options:
            return None
        *_, position, place = max(options)
        chosen[place] = replace(left.pop(place), dependent=position)
    return [chosen[place] for place in range(len(differences))]
