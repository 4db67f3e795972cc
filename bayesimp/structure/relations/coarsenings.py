"""A column that groups the values of another: a band of a number, or a cut of a category."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.coincidence import bits_in
from bayesimp.structure.relations.pairs import jointly_observed, mostly_covered
from bayesimp.structure.relations.relation import Cells, Condition, Function, Imputation, InSweep
from bayesimp.structure.relations.rounding import roundest
from bayesimp.structure.shape import MOST_LEVELS, MOST_SCALE_POINTS, Shape
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table

_MOST_GROUPS = 128
MOST_STEPS = 32  # of a step function that is compiled into the sweep
_MOST_CODES = 60  # whole numbers that are grouped in no order
# Twice what other relations need, because a strong association often separates a small table.
_BITS_OF_EVIDENCE = 48
_TYPING_ERRORS, _TIES = 0.002, 0.02  # shares of the rows
_NEIGHBOURS = 10
_MOST_UNPLACED = 2  # groups that hide their source; with more, too little of the relation is seen


@dataclass(frozen=True, eq=False)
class Coarsening(Function):
    """A step function of the source's values or codes."""

    source: int
    cuts: np.ndarray  # ascending; a value that equals one belongs above it
    values: np.ndarray  # one more than the cuts; NaN where the column was never observed
    typical: np.ndarray  # an observed value of the source in each step
    low: float = -np.inf  # where the source stops, so that the outer bands end there too
    high: float = np.inf
    # Values that occur only where the source is missing, and so belong to no step.
    unplaced: np.ndarray = field(default_factory=lambda: np.zeros(0))
    dependent: int = -1

    def of(self, source: np.ndarray) -> np.ndarray:
        stepped = self.values[np.searchsorted(self.cuts, source, side="right")]
        return np.where(np.isnan(source), np.nan, stepped)

    def allows(self, source: np.ndarray, own: np.ndarray) -> np.ndarray:
        """A value that is missing, or that no step has, says nothing of the source."""
        return (self.of(source) == own) | ~np.isin(own, self.values)

    @property
    def is_partial(self) -> bool:
        """Some of the column's cells can't be read off the source, so it keeps a model."""
        return bool(len(self.unplaced) or np.isnan(self.values).any())

    def dependents(self, table: Table) -> dict[int, str]:
        return {self.dependent: f"groups {table.labels[self.source]}"}

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        return self.source in incomplete and not self.is_partial

    def deduce(self, cells: Cells) -> None:
        """A source with few values follows too, if all its groupings together leave it one."""
        shape, source = cells.shapes.get(self.source), cells.values[self.source]
        own = [r for r in cells.relations if isinstance(r, Coarsening) and r.source == self.source]
        codes = shape and (shape.few_points or cells.table.column(self.source).categorical)
        if shape and codes and self is own[0]:
            rows = np.isnan(source)
            groupings = [(steps, cells.values[steps.dependent][rows]) for steps in own]
            places = determined(_allowed_values(shape.values, groupings))
            source[rows] = np.where(places < 0, np.nan, shape.values[places])
        super().deduce(cells)

    def report(self, cells: Cells, log: Log) -> None:
        source = cells.values[self.source]
        if (unseen := ~np.isnan(source) & np.isnan(self.of(source))).any():
            detail = (
                f"it groups {cells.table.labels[self.source]!r}, and is never observed for the "
                f"values in {rows_named(unseen)}. Those rows are drawn from the groups that were "
                "seen. If they form a group of their own, fill it in"
            )
            # Among many categories some are always unseen, but a whole band is so for a reason.
            band = not cells.table.column(self.source).categorical
            log.report(self.dependent, "group never seen", detail, warn=band)

    def expression(self, position: int, of: InSweep) -> Expression | None:
        source = of(self.source)
        return source and _steps(source, self.cuts, self.values)

    def conditions(self, cells: Cells, of: InSweep, stated: Collection[int]) -> Iterator[Condition]:
        """An observed group confines its source, and the outer ones stop where the source does."""
        own, left_out = Expression(column=self.dependent), self.dependent not in cells.shapes
        if (formula := self.expression(self.dependent, of)) is not None:
            test = apply("equal", formula, own)
            if self.is_partial:
                test = apply("nan_to_num", test)
                for value in self.unplaced:
                    test = apply("logical_or", test, apply("equal", own, value))
                test = apply("where", apply("isnan", own), 1.0, test)
            observed = ~np.isnan(cells.values[self.dependent])
            compiled = left_out and len(self.values) <= MOST_STEPS
            example = self.example(own) if compiled else None
            yield Condition(self.dependent, test, formula.columns, observed, compiled, example)
        if np.isfinite([self.low, self.high]).any() and self.source not in stated:
            value = Expression(column=self.source)
            held = apply("minimum", apply("maximum", value, self.low), self.high)
            rows = np.isnan(cells.values[self.source])
            yield Condition(self.source, apply("equal", held, value), value.columns, rows, left_out)

    def recompute(self, imputation: Imputation) -> None:
        """Where the group is unknown, rows with one value of the source share one drawn group."""
        own, source = imputation.values[self.dependent], imputation.values[self.source]
        holes, drawn = imputation.free[self.dependent], own.copy()
        super().recompute(imputation)
        kept = holes & imputation.free[self.source] & np.isin(drawn, self.unplaced)
        own[kept] = drawn[kept]
        rows = np.flatnonzero(holes & ~kept & ~np.isnan(source) & np.isnan(self.of(source)))
        _, first, place = np.unique(source[rows], return_index=True, return_inverse=True)
        own[rows] = own[rows[first]][place]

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


def _allowed_values(
    candidates: np.ndarray, groupings: Sequence[tuple[Coarsening, np.ndarray]]
) -> np.ndarray:
    """(rows, candidates): which values of a source agree with all its observed groupings."""
    return np.all([steps.allows(candidates, own[:, None]) for steps, own in groupings], axis=0)


def most_groups(source: Column) -> int:
    return MOST_LEVELS if source.categorical else _MOST_GROUPS


def coarsening(position: int, source: Column, shape: Shape, column: Column) -> Coarsening | None:
    """`column` as a step function of the source at `position`, if it is one beyond chance."""
    x, y = jointly_observed(source, column)
    (points, at), (groups, group) = (np.unique(v, return_inverse=True) for v in (x, y))
    if not 2 <= len(groups) <= min(len(points), most_groups(source)):
        return None
    unplaced = column.observed[np.isin(column.observed, groups, invert=True)]
    unplaced = np.unique(unplaced if len(unplaced) > _TYPING_ERRORS * len(column.observed) else [])
    if len(unplaced) > _MOST_UNPLACED:
        return None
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

    bits, values, ordered = (
        bits_in(group),
        groups[commonest],
        not codes and len(starts) == len(groups),
    )
    unseen = source.values[column.missing & ~source.missing]
    if ordered:
        bits -= len(starts) * np.log2(len(points))
        stretch = _unseen_stretches(unseen, points[starts], points[ends], len(y))
        inner = [
            start for place, start in enumerate(starts) if place and place not in (stretch or ())
        ]
        sound = stretch is not None and bool(inner) and _abutting(points, np.array(inner))
        # Many bands follow a line, which a regression can extend and a neighbour's band can't.
        sound &= not stretch or column.categorical or len(groups) <= MOST_SCALE_POINTS
        unseen = np.array([end for ends in (stretch or {}).values() for end in ends])
    else:
        bits -= len(points) * np.log2(len(groups))
        sound = codes or (shape.whole and len(points) <= min(_MOST_CODES, len(y) / 10))
        unseen = np.setdiff1d(unseen, points)
    chosen = np.diff(commonest[starts])
    monotone = column.kind is not Kind.NOMINAL and ((chosen > 0).all() or (chosen < 0).all())
    # Attributes of a cluster determine one another, but none of them is a band of another.
    sound &= codes or monotone or len(starts) <= min(MOST_STEPS, len(points) / 2)
    if not sound or bits < _BITS_OF_EVIDENCE:
        return None
    order = np.argsort(points := np.r_[points, np.unique(unseen)])
    points, values = points[order], np.r_[values, np.full(len(points) - len(values), np.inf)][order]
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    ends = np.r_[starts[1:], len(points)] - 1
    cuts = [_cut(*pair) for pair in zip(points[ends[:-1]], points[starts[1:]], strict=True)]
    edges = (-np.inf, np.inf) if codes or len(groups) == 2 else _hard_edges(source.observed)
    values, typical = np.where(np.isinf(values), np.nan, values), points[(starts + ends) // 2]
    return Coarsening(position, np.array(cuts), values[starts], typical, *edges, unplaced)


def _unseen_stretches(
    unseen: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, joint: int
) -> dict[int, tuple[float, float]] | None:
    """Before which bands, and from where to where, the source has values that no band covers.

    A few always fall between two bands by chance. None says that too many do, in no one place.
    """
    after = np.searchsorted(firsts, unseen, side="right")
    beyond = (after == 0) | (unseen > lasts[after - 1])
    if mostly_covered(beyond, len(firsts), joint):
        return {}
    places = (beyond & (after == place) for place in range(len(firsts) + 1))
    crowded = {
        place: (float(unseen[here].min()), float(unseen[here].max()))
        for place, here in enumerate(places)
        if not mostly_covered(here, 1, joint)
    }
    rest = ~(beyond & np.isin(after, list(crowded)))
    return crowded if mostly_covered(beyond[rest], len(firsts), joint) else None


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
