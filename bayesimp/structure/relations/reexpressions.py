"""A column that gives another on a new scale: a logarithm, a square, other units, a percentile."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.numerics.subsamples import some
from bayesimp.structure.relations.pairs import jointly_observed, mostly_covered
from bayesimp.structure.relations.relation import (
    ROWS,
    Cells,
    Function,
    Imputation,
    InSweep,
    Remark,
    fill,
)
from bayesimp.structure.relations.rounding import (
    SINGLE_PRECISION,
    float_errors,
    last_digit,
    rounding_errors,
)
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table

_SAMPLE, _MOST_KNOTS = 300, 2000
_FEWEST_ROWS, _FEWEST_KNOTS, _BITS_OF_EVIDENCE = 12, 40, 40
_TELLING = 0.1  # rounding, as a share of the column's spread, beyond which anything would fit
_LINEAR, _MONOTONE = "a linear function", "a monotone function"
_X = Expression(column=0)


@dataclass(frozen=True, eq=False)
class Reexpression(Function):
    """A formula of column 0 and its inverse, or else the points of a monotone curve."""

    source: int
    name: str
    forward: Expression | None = None
    backward: Expression | None = None
    knots: np.ndarray | None = None  # (2, points) of the source and of the column
    vertex: float = np.nan  # of a parabola whose source lies on both sides of it
    whole: bool = False
    source_step: float = 0.0  # that the source was rounded to
    dependent: int = -1

    def of(self, source: np.ndarray) -> np.ndarray:
        values = self._along(self.forward, source, 1)
        return np.round(values) + 0.0 if self.whole else values

    def source_of(self, own: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        """Of a parabola's two roots, the one on the side of `near`."""
        source = self._along(self.backward, own, -1)
        if near is not None:
            source = np.where(near < self.vertex, 2 * self.vertex - source, source)
        if not self.source_step:
            return source
        return np.round(source, round(-np.log10(self.source_step))) + 0.0

    def _along(self, formula: Expression | None, given: np.ndarray, way: int) -> np.ndarray:
        if formula is None:
            assert self.knots is not None
            return _interpolated(given, *self.knots[::way])
        values = _evaluated(formula, given)
        return np.where(np.isfinite(values), values, np.nan)

    def dependents(self, table: Table) -> dict[int, str]:
        return {self.dependent: f"is {self.name} of {table.labels[self.source]}"}

    def deduce(self, cells: Cells) -> None:
        if np.isnan(self.vertex):
            fill(cells.values[self.source], self.source_of, cells.values[self.dependent])
        super().deduce(cells)

    def expression(self, position: int, of: InSweep) -> Expression | None:
        source = of(self.source)
        return source and self.forward and self.forward.substituted({0: source})

    @property
    def is_curved(self) -> bool:
        return self.name != _LINEAR

    def confine(self, imputation: Imputation) -> None:
        """An observed square leaves its source two values, and a logarithm needs a positive one."""
        source, loose = imputation.values[self.source], imputation.free[self.source]
        if (shape := imputation.known.shapes.get(self.source)) is None:
            return
        if not np.isnan(self.vertex):
            rows = loose & ~imputation.free[self.dependent]
            source[rows] = self.source_of(imputation.values[self.dependent][rows], source[rows])
        undefined = loose & np.isnan(self.of(source))
        source[undefined] = np.clip(source[undefined], shape.least, shape.most)

    def recompute(self, imputation: Imputation) -> None:
        super().recompute(imputation)
        detail = (
            f"it is {self.name} of {imputation.known.table.labels[self.source]!r}, and has no "
            f"value in {ROWS}, so those stay missing. To have them imputed, name its family in "
            "models"
        )
        undefined = np.isnan(imputation.values[self.dependent])
        imputation.remark(Remark(self.dependent, "not derived", detail, warn=True), undefined)

    def reversed(self, position: int, column: Column) -> Reexpression | None:
        """Its source as a function of `column`, which is itself."""
        if not np.isnan(self.vertex):
            return None
        knots = None if self.knots is None else self.knots[::-1]
        whole, step = self.source_step == 1, last_digit(column.observed)
        name = self.name if self.name == _LINEAR else _MONOTONE
        return Reexpression(position, name, self.backward, self.forward, knots, np.nan, whole, step)


def _evaluated(formula: Expression, values: np.ndarray) -> np.ndarray:
    return formula.quietly(lambda _: values)


def _interpolated(given: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Straight beyond the ends, as far as signs, proportions and percentages allow."""
    from scipy.interpolate import PchipInterpolator

    x, y = (x, y) if x[0] < x[-1] else (x[::-1], y[::-1])
    inside = np.clip(given, x[0], x[-1])
    slopes = (y[[3, -1]] - y[[0, -4]]) / (x[[3, -1]] - x[[0, -4]])
    values = PchipInterpolator(x, y)(inside) + (given - inside) * np.where(given < x[0], *slopes)
    if y.min() < 0:
        return np.asarray(values)
    return np.clip(values, 0, next((top for top in (1, 100) if top / 2 < y.max() <= top), np.inf))


class _Form(NamedTuple):
    name: str
    forward: Expression
    inverse: Callable[[Expression], Expression]
    vertex: float = np.nan
    fitted: int = 0  # how many of its own constants come from the data


def _logarithm(shift: float) -> _Form:
    forward = apply("log", apply("add", _X, shift))
    return _Form("a logarithm", forward, lambda y: apply("subtract", apply("exp", y), shift))


def _power(power: float, name: str = "a power", fitted: int = 0) -> _Form:
    def inverse(y: Expression) -> Expression:
        return apply("multiply", apply("sign", y), apply("power", apply("abs", y), 1 / power))

    return _Form(name, apply("power", _X, power), inverse, fitted=fitted)


def _logit(top: float) -> _Form:
    def inverse(y: Expression) -> Expression:
        return apply("divide", top, apply("add", apply("exp", apply("negative", y)), 1))

    return _Form("a logit", apply("log", apply("divide", _X, apply("subtract", top, _X))), inverse)


def _square(centre: float, x: np.ndarray, fitted: int = 0) -> _Form:
    def inverse(y: Expression) -> Expression:
        root = apply("sqrt", apply("maximum", y, 0))
        return apply("subtract" if x.max() <= centre else "add", centre, root)

    forward = apply("power", apply("subtract", _X, centre), 2)
    return _Form(
        "a square", forward, inverse, centre if x.min() < centre < x.max() else np.nan, fitted
    )


def _forms(x: np.ndarray, y: np.ndarray, whole_range: np.ndarray) -> Iterator[_Form]:
    """The simplest first."""
    yield _Form(_LINEAR, _X, lambda y: y)
    yield from map(_logarithm, (0, 1))
    yield _square(0.0, whole_range)
    yield from (_power(3), _power(-1, "a reciprocal"), _power(0.5, "a root"))
    yield from map(_logit, (1, 100))
    yield from map(_logarithm, (0.5, 0.1, 0.01, 0.001))
    z = (x - x.mean()) / x.std()
    quadratic, slope, _ = np.linalg.lstsq(np.vander(z, 3), y)[0]
    if abs(slope) < 100 * abs(quadratic):
        yield _square(float(x.mean() - x.std() * slope / (2 * quadratic)), whole_range, 1)
    if x.min() > 0 and y.min() > 0:
        power = float(f"{np.cov(np.log(x), np.log(y))[0, 1] / np.log(x).var(ddof=1):.7g}")
        if 0.1 < abs(power) < 10:
            yield _power(power, fitted=1)


def by_formula(position: int, source: Column, column: Column) -> Reexpression | None:
    """`column` as a + b × f(source), up to the rounding of both, for one of the usual f."""
    x, y = jointly_observed(source, column)
    trial = some(len(x), _SAMPLE)
    points = len(np.unique(x[trial]))
    with np.errstate(all="ignore"):
        spreads = np.array([x[trial].std(), y[trial].std()]) if points else np.zeros(2)
    if len(x) < _FEWEST_ROWS or points < 4 or not ((spreads > 0) & (spreads < 1e100)).all():
        return None
    ends = np.array([source.observed.min(), source.observed.max()])
    errors = rounding_errors(x[trial]), rounding_errors(y[trial])
    for form in _forms(x[trial], y[trial], ends):
        if _fit(form, x[trial], y[trial], *errors) is None:
            continue
        if (fit := _fit(form, x, y, rounding_errors(x), rounding_errors(y))) is None:
            continue
        intercept, slope, misfit = fit
        if (points - 2 - form.fitted) * -np.log2(max(misfit, 1e-7)) < _BITS_OF_EVIDENCE:
            continue
        # A short stretch of any smooth trend fits some formula, which says little of the rest.
        certain = misfit < 100 * SINGLE_PRECISION or (intercept, slope, form.fitted) == (0, 1, 0)
        if not certain and not _within_range(source, column, x, y):
            continue
        forward = apply("add", apply("multiply", form.forward, slope), intercept)
        backward = form.inverse(apply("divide", apply("subtract", _X, intercept), slope))
        whole, step = last_digit(column.observed) == 1, last_digit(source.observed)
        return Reexpression(position, form.name, forward, backward, None, form.vertex, whole, step)
    return None


def _fit(
    form: _Form, x: np.ndarray, y: np.ndarray, x_error: np.ndarray, y_error: np.ndarray
) -> tuple[float, float, float] | None:
    """The intercept, the slope, and the usual residual as a share of the spread."""
    f = _evaluated(form.forward, x)
    if not (np.abs(f) < 1e100).all() or not f.std() > 0:
        return None
    moved = np.fmax(*(np.abs(_evaluated(form.forward, x + e) - f) for e in (x_error, -x_error)))
    scale = y.std() / f.std()
    # The column may have been computed from the source as it stands, or before that was rounded.
    for blur in (np.zeros(1), np.nan_to_num(moved, posinf=f.std())):
        tolerance = y_error + scale * blur + 10 * SINGLE_PRECISION * y.std()
        if np.median(tolerance) > _TELLING * y.std():
            tolerance = float_errors(y) + 10 * SINGLE_PRECISION * y.std()
        weights = (tolerance.min() / tolerance) ** 2
        centred = f - np.average(f, weights=weights)
        slope = float((weights * centred) @ (y - y.mean()) / ((weights * centred) @ centred))
        intercept = float(np.average(y - slope * f, weights=weights))
        # Fitted constants carry an error of their own, and round ones are preferred.
        for a, b, factor in ((0.0, _short(slope), 1.0), (_short(intercept), _short(slope), 1.0),
                           (intercept, slope, 1.3)):  # fmt: skip
            residuals = np.abs(y - a - b * f)
            if b and (residuals <= factor * tolerance).all():
                return a, b, float(residuals.mean() / y.std())
    return None


def _short(number: float) -> float:
    return float(f"{number:.2g}")


def _within_range(source: Column, column: Column, x: np.ndarray, y: np.ndarray) -> bool:
    alone = source.values[column.missing & ~source.missing]
    other = column.values[source.missing & ~column.missing]
    beyond = np.r_[(alone < x.min()) | (alone > x.max()), (other < y.min()) | (other > y.max())]
    return mostly_covered(beyond, 1, len(x))


def by_interpolation(position: int, source: Column, column: Column) -> Reexpression | None:
    """Any monotone function: the two columns put many rows in exactly the same order."""
    x, y = jointly_observed(source, column)
    if len(x) < _FEWEST_KNOTS or Kind.INTERVAL in (source.kind, column.kind):
        return None
    if abs(np.sign(np.diff(x)).mean()) > 0.5:
        return None  # series that both grow from row to row share only a trend
    sign = 1.0 if y[x.argmax()] > y[x.argmin()] else -1.0
    order = np.lexsort((sign * y, x))
    x, y = x[order], y[order]
    if (sign * np.diff(y) < 0).any():
        return None
    # Rounding makes ties, and each run of them is one point of the curve.
    first = np.r_[0, np.flatnonzero((np.diff(x) != 0) & (np.diff(y) != 0)) + 1]
    last = np.r_[first[1:], len(x)] - 1
    if len(first) < _FEWEST_KNOTS:
        return None
    if any(np.abs(v[last] - v[first]).max() > _TELLING * np.ptp(v) / 4 for v in (x, y)):
        return None  # a flat stretch, as at a cap, has no inverse
    if not _within_range(source, column, x, y):
        return None
    kept = np.unique(np.linspace(0, len(first) - 1, _MOST_KNOTS).astype(int))
    knots = np.stack([(v[first] + v[last])[kept] / 2 for v in (x, y)])
    whole, step = last_digit(column.observed) == 1, last_digit(source.observed)
    return Reexpression(position, _MONOTONE, knots=knots, whole=whole, source_step=step)
