"""A column that groups the values of another: a band of a number, or a cut of a category."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.relations.pairs import jointly_observed, mostly_covered
from bayesimp.structure.relations.rounding import roundest
from bayesimp.structure.shape import Shape
from bayesimp.table.column import Column, Kind

MOST_GROUPS = 128
MOST_STEPS = 32  # of a step function that is compiled into the sweep
_MOST_CODES = 60  # whole numbers that are grouped in no order
# Twice what other relations need, because a strong association often separates a small table.
_BITS_OF_EVIDENCE = 48
_TYPING_ERRORS, _TIES = 0.002, 0.02  # shares of the rows
_NEIGHBOURS = 10


@dataclass(frozen=True, eq=False)
class Coarsening:
    """A step function of the source's values or codes."""

    source: int
    cuts: np.ndarray  # ascending; a value that equals one belongs above it
    values: np.ndarray  # one more than the cuts
    typical: np.ndarray  # an observed value of the source in each step
    low: float = -np.inf  # where the source stops, so that the outer bands end there too
    high: float = np.inf

    def of(self, source: np.ndarray) -> np.ndarray:
        stepped = self.values[np.searchsorted(self.cuts, source, side="right")]
        return np.where(np.isnan(source), np.nan, stepped)

    def allows(self, source: np.ndarray, own: np.ndarray) -> np.ndarray:
        """A value that is missing, or that no step has, says nothing of the source."""
        return (self.of(source) == own) | ~np.isin(own, self.values)

    def expression(self, source: Expression) -> Expression:
        return _steps(source, self.cuts, self.values)

    def example(self, own: Expression) -> Expression:
        """A value of the source that gives this one."""
        values, first = np.unique(self.values, return_index=True)
        return _steps(own, (values[1:] + values[:-1]) / 2, self.typical[first])


def _steps(x: Expression, cuts: np.ndarray, values: np.ndarray) -> Expression:
    if not len(cuts):
        return Expression(number=float(values[0]))
    half = len(cuts) // 2
    below = _steps(x, cuts[:half], values[: half + 1])
    above = _steps(x, cuts[half + 1 :], values[half + 1 :])
    # Not `less`, which a cut just above an observed value would fail in single precision.
    before = float(np.nextafter(cuts[half], -np.inf))
    if len(repr(before)) < len(repr(float(cuts[half]))):
        return apply("where", apply("less_equal", x, before), below, above)
    return apply("where", apply("less", x, cuts[half]), below, above)


def determined(allowed: np.ndarray) -> np.ndarray:
    """From (rows, values) of what a missing source may be, the place of its only value, or −1.

    If some rows are only narrowed down, none counts as known. The values that are easiest to
    deduce would otherwise be too common among the rows that the source's model learns from.
    """
    count = allowed.sum(axis=1)
    narrowed = ((count > 1) & (count < allowed.shape[1])).any()
    return np.where((count == 1) & ~narrowed, allowed.argmax(axis=1), -1)


def allowed_values(
    candidates: np.ndarray, groupings: Sequence[tuple[Coarsening, np.ndarray]]
) -> np.ndarray:
    """(rows, candidates): which values of a source agree with all its observed groupings."""
    return np.all([steps.allows(candidates, own[:, None]) for steps, own in groupings], axis=0)


def coarsening(position: int, source: Column, shape: Shape, column: Column) -> Coarsening | None:
    """`column` as a step function of the source at `position`, if it is one beyond chance."""
    x, y = jointly_observed(source, column)
    (points, at), (groups, group) = (np.unique(v, return_inverse=True) for v in (x, y))
    if not 2 <= len(groups) <= min(len(points), MOST_GROUPS):
        return None
    if np.isin(column.observed, groups, invert=True).mean() > _TYPING_ERRORS:
        return None  # a group that hides its source would never be imputed
    commonest, sizes = _commonest(at, group, len(groups)), np.bincount(at)
    codes = source.categorical or shape.few_points
    if not codes:
        commonest = _without_strays(commonest, sizes)
    starts = np.r_[0, np.flatnonzero(np.diff(commonest)) + 1]
    ends = np.r_[starts[1:], len(points)] - 1
    if len(np.unique(commonest)) < len(groups):
        return None
    if not _few_exceptions(commonest[at] != group, at, np.r_[starts, ends], codes):
        return None

    counts = np.bincount(group)
    bits = float(counts @ np.log2(len(y) / counts))
    if not codes and len(starts) == len(groups):
        bits -= len(starts) * np.log2(len(points))
        unplaced = source.values[column.missing & ~source.missing]
        step = np.searchsorted(points[starts], unplaced, side="right") - 1
        beyond = (step < 0) | (unplaced > points[ends][step])
        sound = _abutting(points, starts[1:]) and mostly_covered(beyond, len(starts), len(y))
    else:
        bits -= len(points) * np.log2(len(groups))
        recurring = shape.whole and len(points) <= min(_MOST_CODES, len(y) / 10)
        sound = (codes or recurring) and shape.distinct == len(points)
    chosen = np.diff(commonest[starts])
    monotone = column.kind is not Kind.NOMINAL and ((chosen > 0).all() or (chosen < 0).all())
    # Attributes of a cluster determine one another, but none of them is a band of another.
    sound &= codes or monotone or len(starts) <= min(MOST_STEPS, len(points) / 2)
    if not sound or bits < _BITS_OF_EVIDENCE:
        return None
    cuts = [_cut(*pair) for pair in zip(points[ends[:-1]], points[starts[1:]], strict=True)]
    typical = points[(starts + ends) // 2]
    edges = (-np.inf, np.inf) if codes or len(groups) == 2 else _hard_edges(source.observed)
    return Coarsening(position, np.array(cuts), groups[commonest[starts]], typical, *edges)


def _hard_edges(values: np.ndarray) -> tuple[float, float]:
    """Each end at which the values are about as dense as in the middle, as at 18 years of age."""
    ordered, count = np.sort(values), min(_NEIGHBOURS, len(values) // 4)
    reach = 10 * count / len(values) * (ordered[-len(values) // 4] - ordered[len(values) // 4])
    return (
        float(ordered[0]) if ordered[count] - ordered[0] <= reach else -np.inf,
        float(ordered[-1]) if ordered[-1] - ordered[-1 - count] <= reach else np.inf,
    )


def _commonest(at: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """The commonest group at each of the source's values."""
    pairs, counts = np.unique(at * groups + group, return_counts=True)
    ranked = pairs[np.lexsort((counts, pairs // groups))]
    return (ranked % groups)[np.r_[np.diff(ranked // groups) > 0, True]]


def _without_strays(commonest: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A lone row deep inside another band is an exception, and not a band of its own."""
    if len(commonest) <= 2 * _NEIGHBOURS:
        return commonest
    changes = np.r_[0, np.cumsum(np.diff(commonest) != 0)]
    inner = np.arange(_NEIGHBOURS, len(commonest) - _NEIGHBOURS)
    alone = changes[inner + _NEIGHBOURS] - changes[inner - _NEIGHBOURS] == 2
    strays = inner[alone & (commonest[inner - 1] == commonest[inner + 1]) & (sizes[inner] == 1)]
    mended = commonest.copy()
    mended[strays] = commonest[strays - 1]
    return mended


def _few_exceptions(wrong: np.ndarray, at: np.ndarray, edges: np.ndarray, codes: bool) -> bool:
    """A number that was rounded after it was banded lies on both sides of a cut."""
    tied = wrong & np.isin(at, edges) & (not codes) & (at.max() > 10 * len(edges))
    return bool(tied.mean() <= _TIES and (wrong & ~tied).mean() <= _TYPING_ERRORS)


def _abutting(points: np.ndarray, firsts: np.ndarray) -> bool:
    """Values crowd up to a real cut. A wide gap there shows two clusters, as of two species."""
    gaps, ratios = np.diff(points), []
    for first in firsts:
        sides = gaps[max(first - 1 - _NEIGHBOURS, 0) : first - 1], gaps[first:][:_NEIGHBOURS]
        usual = min((side.mean() for side in sides if len(side) > 4), default=gaps.mean())
        ratios.append(gaps[first - 1] / usual)
    return bool(np.median(ratios) < _NEIGHBOURS)


def _cut(below: float, above: float) -> float:
    """People cut at round numbers."""
    cut = roundest(below, above)
    return float(np.nextafter(cut, np.inf)) if cut == below else cut
