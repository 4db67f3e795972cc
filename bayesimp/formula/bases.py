"""Functions that turn one variable into several columns, with constants learned from a sample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Basis:
    """`learn(sample, size)` gives the constants that `expand(xp, values, constants)` needs."""

    learn: Callable[[np.ndarray, int], np.ndarray]
    expand: Callable[[Any, Any, Any], list[Any]]
    least_size: int = 0  # 0: it takes no size
    size_keyword: str = ""


def _learn_polynomial(sample: np.ndarray, degree: int) -> np.ndarray:
    """The three-term recurrence of polynomials with mean square 1, orthogonal on the sample."""
    before, current, norm = np.zeros_like(sample), np.ones_like(sample), 0.0
    recurrence = []
    for _ in range(degree):
        centre = np.mean(sample * current**2)
        following = (sample - centre) * current - norm * before
        norm = np.sqrt(np.mean(following**2))
        before, current = current, following / norm
        recurrence.append((centre, norm, np.sqrt(len(sample))))
    return np.array(recurrence)


def _polynomial(xp: Any, values: Any, recurrence: Any) -> list[Any]:
    before, current, last_norm = 0.0, 1.0, 0.0
    columns = []
    for centre, norm, root_rows in recurrence:
        before, current = current, ((values - centre) * current - last_norm * before) / norm
        last_norm = norm
        columns.append(current / root_rows)  # unit length, as in R
    return columns


def _knots(sample: np.ndarray, count: int) -> np.ndarray:
    knots = np.quantile(sample, np.linspace(0, 1, count))
    tied = (np.diff(knots) == 0).any()
    return np.quantile(np.unique(sample), np.linspace(0, 1, count)) if tied else knots


def _b_splines(xp: Any, values: Any, knots: Any) -> list[Any]:
    """Cubic B-splines by de Boor's recursion, less the first. They are flat beyond the knots."""
    last = len(knots) - 1
    x = xp.clip(values, knots[0], knots[last])
    at = [0, 0, 0, *range(last + 1), last, last, last]

    def ramp(start: int, stop: int) -> Any:
        width = knots[at[stop]] - knots[at[start]]
        return 0.0 if at[start] == at[stop] else (x - knots[at[start]]) / width

    inside = [(x >= knots[i]) & ((x < knots[i + 1]) | (i == last - 1)) for i in range(last)]
    splines = [0.0] * 3 + [1.0 * indicator for indicator in inside] + [0.0] * 3
    for degree in (1, 2, 3):
        splines = [
            ramp(i, i + degree) * splines[i] + (1 - ramp(i + 1, i + degree + 1)) * splines[i + 1]
            for i in range(len(splines) - 1)
        ]
    return splines[1:]


def natural_splines(xp: Any, values: Any, knots: Any) -> list[Any]:
    """Restricted cubic splines: the variable and then cubics, all linear beyond the knots."""
    x, at = ((v - knots[0]) / (knots[-1] - knots[0]) for v in (values, knots))

    def piece(i: int) -> Any:
        return (xp.maximum(x - at[i], 0) ** 3 - xp.maximum(x - 1, 0) ** 3) / (1 - at[i])

    return [x, *(piece(i) - piece(len(knots) - 2) for i in range(len(knots) - 2))]


def _learn_smooth(sample: np.ndarray, pieces: int) -> np.ndarray:
    """Knots, beside a mixture of the pieces whose sum of squares is the curve's roughness."""
    knots = _knots(sample, pieces + 2)
    grid = np.linspace(knots[0], knots[-1], 2001)
    second = np.diff(natural_splines(np, grid, knots)[1:], n=2)
    sizes, directions = np.linalg.eigh(second @ second.T)
    mixture = directions / np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
    mixture /= (np.transpose(natural_splines(np, grid, knots)[1:]) @ mixture).std(axis=0).max()
    return np.column_stack([knots, np.pad(mixture, ((0, 2), (0, 0)))])


def _smooth(xp: Any, values: Any, constants: Any) -> list[Any]:
    pieces = xp.stack(natural_splines(xp, values, constants[:, 0])[1:])
    return list(constants[:-2, 1:].T @ pieces)


def _standardised(xp: Any, values: Any, constants: Any) -> list[Any]:
    return [(values - constants[0]) / constants[1]]


_NATURAL = Basis(lambda sample, df: _knots(sample, df + 1), natural_splines, 1, "df")

SMOOTH = "penalised spline"  # no formula can spell it: only the additive model has its penalty

INTERPOLATED = "interpolated"  # nor this, whose constants are the (2, points) of a curve
BASES = {
    INTERPOLATED: Basis(
        lambda points, _: points, lambda xp, values, at: [xp.interp(values, at[0], at[1])]
    ),
    SMOOTH: Basis(_learn_smooth, _smooth),
    "poly": Basis(_learn_polynomial, _polynomial, 1, "degree"),
    "bs": Basis(lambda sample, df: _knots(sample, df - 1), _b_splines, 3, "df"),
    "ns": _NATURAL,
    "cr": _NATURAL,
    "center": Basis(lambda sample, _: np.array([sample.mean(), 1.0]), _standardised),
    "scale": Basis(lambda sample, _: np.array([sample.mean(), sample.std(ddof=1)]), _standardised),
}
