"""Finding sums that hold only up to rounding, or but for some typing errors.

A median regression of each column on its likeliest partners ignores the errors. Its coefficients
are then rounded to whole numbers, and only such a relation is checked against the table. On the
logarithms, the same search finds products and ratios.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from bayesimp.numerics.subsamples import at_most
from bayesimp.structure.relations.coincidence import beyond_chance, typing_errors_allowed
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.exact_search import affinities, company
from bayesimp.structure.relations.rounding import float_errors, last_digit, roundest, usual_step
from bayesimp.structure.shape import MOST_SCALE_POINTS
from bayesimp.table.column import Column

_Found = TypeVar("_Found")

_SAMPLE, _TRIAL_ROWS, _ROWS_A_PARTNER, _FIRST_PARTNERS = 4000, 400, 3, 3
_PROMISING, _CLOSE, _EXACT = (
    0.25,
    0.03,
    1e-3,
)  # the median residual, as a share of the column's spread
_FEW_VALUES = 5  # among so few, an exception is a rule of its own, as in "any of these"
_NEGLIGIBLE = 1e-4  # of the smallest term's spread
_FAR_OUT, _SIGNIFICANT = 4.0, 4.0
_TELLING = 0.15  # rounding, as a share of the terms' spread, beyond which anything would fit
_MOST_ERRORS = 1 / 3  # of the rows, in the raw returns of a survey


class RobustSearch:
    """Inside, columns are numbered in the order of `columns`."""

    def __init__(self, columns: Mapping[int, Column], logarithms: bool = False) -> None:
        self._positions = list(columns)
        rows = at_most(np.arange(len(next(iter(columns.values())).values)), _SAMPLE)
        values = np.stack([column.values[rows] for column in columns.values()])
        steps = np.array([usual_step(v[~np.isnan(v)]) for v in values])
        if logarithms:
            values = np.log(np.where(values != 0, np.abs(values), np.nan))
        self._values, self._seen = values, ~np.isnan(values)
        centre, self._spread = np.array([_centre_and_spread(v[~np.isnan(v)]) for v in values]).T
        self._open = (self._spread > 1e-100) & (self._spread < 1e100)
        self._spread = np.where(self._open, self._spread, 1.0)
        usable = self._seen & self._open[:, None]
        self._z = np.where(usable, values - centre[:, None], 0.0) / self._spread[:, None]
        self._rounding = steps / self._spread * (np.exp(-centre) if logarithms else 1.0)
        self._varied = np.array([len(np.unique(v[~np.isnan(v)])) > _FEW_VALUES for v in values])
        self._affinity = affinities(np.clip(self._z, -_FAR_OUT, _FAR_OUT))

    def close(self, position: int) -> None:
        self._open[self._positions.index(position)] = False

    def run(self, confirm: Callable[[dict[int, float]], _Found | None]) -> Iterator[_Found]:
        """What `confirm` makes of each promising set of whole weights."""
        tried = set()
        for target in range(len(self._positions)):
            for weights in (
                self._around(target) if self._open[target] & self._varied[target] else ()
            ):
                if (key := frozenset(weights.items())) not in tried:
                    tried.add(key)
                    if (found := confirm(weights)) is not None:
                        yield found
                        break

    def _around(self, target: int) -> Iterator[dict[int, float]]:
        affinity = self._affinity[target]
        # A sum of two needs no fit, and so shows through more errors than a regression bears.
        for partner in np.argsort(-affinity * self._open)[: _FIRST_PARTNERS + 1]:
            if partner != target and self._open[partner]:
                rows = np.flatnonzero(self._seen[target] & self._seen[partner])[: _TRIAL_ROWS // 4]
                yield from self._with_remainder(np.r_[partner, target], np.array([-1, 1]), rows)
        for _ in range(2):
            members, rows = company(self._seen, self._open, target, affinity, _ROWS_A_PARTNER)
            if len(members) < 2 or (fit := self._pruned_fit(members, rows)) is None:
                return
            rows = at_most(np.flatnonzero(self._seen[fit[0]].all(axis=0)), _TRIAL_ROWS)
            if (fit := self._pruned_fit(fit[0], rows)) is None:
                return
            members, coef, residuals = fit
            candidates = list(_whole_weights(coef / self._spread[members]))
            if np.median(np.abs(residuals)) < 2 * self._by_rounding(members, coef) + _EXACT:
                yield from (self._named(members, weights) for weights in candidates)
            for weights in candidates[:1]:
                yield from self._with_remainder(members, weights, rows)
            # A small part hides behind the large ones, and shows in what they leave unexplained.
            affinity = np.abs(np.clip(self._z[:, rows], -_FAR_OUT, _FAR_OUT) @ np.sign(residuals))
            affinity[members] = np.inf

    def _by_rounding(self, members: np.ndarray, weights: np.ndarray) -> float:
        """A little more than the median residual that rounding leaves."""
        return float(np.linalg.norm(weights * self._rounding[members])) / 4

    def _named(self, members: np.ndarray, weights: np.ndarray) -> dict[int, float]:
        return {self._positions[m]: float(w) for m, w in zip(members, weights, strict=True) if w}

    def _with_remainder(
        self, members: np.ndarray, weights: np.ndarray, rows: np.ndarray
    ) -> Iterator[dict[int, float]]:
        """A part that is rarely observed is too little to fit, but equals what the rest leave."""
        values = self._values[:, rows]
        left, seen = weights @ values[members], np.count_nonzero(np.nan_to_num(values), axis=1)
        for sign in (1, -1):
            equal = np.count_nonzero(np.abs(left + sign * values) < 1e-9 * np.abs(values), axis=1)
            for other in np.flatnonzero((2 * equal > seen) & self._open):
                if other not in members:
                    yield self._named(np.r_[members, other], np.r_[weights, sign])

    def _pruned_fit(
        self, members: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Of the last member on the others: those that matter, their weights, and the residuals."""
        z = self._z[np.ix_(members, rows)].T
        # Rows that lie far out are scaled down, or one error in a predictor would carry the fit.
        x = np.c_[np.ones(len(z)), z] / np.maximum(np.abs(z).max(axis=1) / _FAR_OUT, 1)[:, None]
        x, y, weights = x[:, :-1], x[:, -1], np.ones(len(z))
        for iteration in range(16):
            coef = _inverse(x * weights[:, None], x) @ (weights * y @ x)
            residuals = y - x @ coef
            usual = max(float(np.median(np.abs(residuals))), 1e-7)
            if iteration == 1 and usual > _PROMISING:
                return None
            if iteration == 9 and usual > _CLOSE + self._by_rounding(members, np.r_[coef[1:], 1]):
                return None
            weights = 1 / (1 + (residuals / (2 * usual)) ** 2) if iteration > 7 else (
                usual / np.maximum(np.abs(residuals), usual / 10)
            )  # fmt: skip
        kept, inverse = np.arange(x.shape[1]), _inverse(x * weights[:, None], x)
        error = 2 * usual * len(y) / max(len(y) - len(kept), 1)
        while len(kept) > 1:  # backward elimination
            t = np.abs(coef[1:]) / np.sqrt(np.abs(np.diag(inverse)[1:])) / error
            if t.min() > _SIGNIFICANT:
                return members[np.r_[kept[1:] - 1, -1]], np.r_[-coef[1:], 1.0], residuals
            out = int(t.argmin()) + 1
            rest, pivot = np.arange(len(kept)) != out, inverse[out] / inverse[out, out]
            coef, kept = (coef - coef[out] * pivot)[rest], kept[rest]
            inverse = (inverse - np.outer(inverse[out], pivot))[np.ix_(rest, rest)]
        return None


def _inverse(weighted: np.ndarray, x: np.ndarray) -> np.ndarray:
    gram = weighted.T @ x
    return np.linalg.inv(gram + 1e-10 * np.trace(gram) / len(gram) * np.eye(len(gram)))


def _centre_and_spread(values: np.ndarray) -> tuple[float, float]:
    if not len(values):
        return 0.0, 0.0
    low, centre, high = np.quantile(values, [0.1, 0.5, 0.9], method="nearest")
    return centre, (high / 2 - low / 2) / 1.28 or float(values.max() / 2 - values.min() / 2)


def _whole_weights(weights: np.ndarray) -> Iterator[np.ndarray]:
    """As in a sum, a mean or a simple score. Freer weights could fit any set of smooth trends."""
    sizes = np.abs(weights)
    for unit in (sizes[-1], np.median(sizes[:-1]), sizes.min()):
        whole = np.round(weights / unit)
        distinct = np.unique(np.abs(whole[whole != 0]))
        simple = len(distinct) <= 2 or distinct.max() <= 10
        if simple and whole[-1] and np.count_nonzero(whole) > 1:
            yield whole


class InexactSum(NamedTuple):
    equation: Equation
    # Whether its gaps are only visible rounding and a few typing errors. Whole numbers that are
    # added up show no rounding, and so their gaps may be real.
    explained: bool
    accidental: bool  # they go both ways, as rounding would or the gross errors of raw returns


def inexact_sum(weights: dict[int, float], columns: Mapping[int, Column]) -> InexactSum | None:
    """The relation with these weights, if its gaps are either small or 0 in most rows."""
    joint = ~np.any([columns[position].missing for position in weights], axis=0)
    rows, w = np.flatnonzero(joint), np.array(list(weights.values()))
    if len(rows) <= len(w):
        return None
    trial = np.stack([columns[position].values[at_most(rows, _TRIAL_ROWS)] for position in weights])
    for rounded, noise in _roundings(trial, np.abs(w)):
        if _gaps(trial, w, rounded)[2].mean() < 0.5:
            continue
        x = np.stack([columns[position].values[rows] for position in weights])
        constant, gaps, held, slack = _gaps(x, w, rounded)
        # Errors are gross, whereas the tails of a close association lie just beyond the rounding.
        if not held.all() and np.median(np.abs(gaps[~held])) < 3 * slack:
            continue
        if not beyond_chance(x[:, held], len(w)) or not _holds_throughout(x, held):
            continue
        if noise and gaps[held].std() > 1.5 * noise:
            continue
        largest = float(np.abs(gaps[held]).max())
        exact = largest <= 1e-13 * np.abs(x).max()
        equation = Equation(weights, constant, 0.0 if exact else max(largest, slack))
        if (found := _judged(equation, x, gaps, held)) is not None:
            return found
    return None


def _judged(
    equation: Equation, x: np.ndarray, gaps: np.ndarray, held: np.ndarray
) -> InexactSum | None:
    """`held` marks the rows whose gap is within the equation's slack."""
    weights, steps = np.array(list(equation.weights.values())), list(map(last_digit, np.abs(x)))
    whole, wrong = set(steps) == {1} and np.ptp(np.abs(weights)) == 0, np.abs(gaps[~held])
    slight = len(wrong) > 1 and np.median(wrong) < 3 * abs(weights[0]) * max(steps)
    if len(wrong) <= typing_errors_allowed(len(gaps), len(weights)):
        balanced = bool(equation.slack) and abs(gaps[held].mean()) <= gaps[held].std() / 2
        return InexactSum(equation, not (whole and (slight or equation.slack)), bool(balanced))
    # Many exceptions can be told from noise only beside gaps of exactly 0. Among decimals, those
    # in the last digit are rounding, which a later attempt allows for.
    if (np.abs(gaps) <= 1e-9 * np.abs(x).sum(axis=0)).mean() <= 0.5 or (slight and not whole):
        return None
    return InexactSum(
        equation, False, _are_gross_errors(x, weights, gaps[~held], equation.constant)
    )


def _roundings(x: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """The steps that the columns may have been rounded to, and the noise that this would make.

    First none was, then those with decimals, and then all.
    """
    yield np.zeros(len(x)), 0.0
    # Only a sum or a mean: a rounded copy of one column is a re-expression of it.
    if len(x) < 3 or np.unique(sizes, return_counts=True)[1].max() < len(x) - 1:
        return
    steps = np.array([usual_step(values) for values in x])
    spreads = np.sort(sizes * [_centre_and_spread(values)[1] for values in x])
    for rounded in (steps * (steps < 1), steps):
        noise = float(np.linalg.norm(sizes * rounded) / np.sqrt(12))
        if 0 < noise < _TELLING * np.linalg.norm(spreads[:-1]):
            yield rounded, noise


def _gaps(
    x: np.ndarray, weights: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The constant, each row's gap, whether that is within the rounding, and the usual slack."""
    sums = weights @ x
    crumbs = np.abs(weights) @ [float_errors(values) for values in x]
    if crumbs.any():  # a difference inherits the error of the larger numbers that it came from
        crumbs += _NEGLIGIBLE * (np.abs(weights) * [_centre_and_spread(v)[1] for v in x]).min()
    tolerance = np.abs(weights) @ steps / 2 + crumbs
    middle, slack = float(np.median(sums)), float(np.median(tolerance))
    constant = roundest(middle - slack / 2, middle + slack / 2)
    return constant, sums - constant, np.abs(sums - constant) <= tolerance, slack


def _are_gross_errors(
    x: np.ndarray, weights: np.ndarray, gaps: np.ndarray, constant: float
) -> bool:
    """In a plain sum of amounts. A part that the table lacks would leave gaps of one sign."""
    amounts = len(weights) > 2 and (np.abs(weights) == 1).all() and not constant
    amounts = amounts and min(len(np.unique(values)) for values in x) > MOST_SCALE_POINTS
    # A real remainder would be no larger than the parts. A slipped digit is.
    gross = np.median(np.abs(gaps)) > 10 * max(map(last_digit, x))
    gross &= np.abs(gaps).max() > _FAR_OUT * min(_centre_and_spread(values)[1] for values in x)
    return bool(amounts and gross and 0.2 <= (gaps > 0).mean() <= 0.8)


def _holds_throughout(x: np.ndarray, held: np.ndarray) -> bool:
    """And not only where some column has its usual value, or among a few codes."""
    varied = 0
    for values in x:
        distinct, counts = np.unique(values, return_counts=True)
        if held[values != distinct[counts.argmax()]].mean() < 1 - _MOST_ERRORS:
            return False
        varied = max(varied, len(distinct))
    return bool(held.all() or varied > _FEW_VALUES)
