"""Rows that lie far out among the continuous columns, by robust distances."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from bayesimp.estimators.robust.standalone import robust_centre, robust_scatter
from bayesimp.numerics.subsamples import at_most, fixed_generator
from bayesimp.plan.design.layout import Layout, Role
from bayesimp.structure.shape import MOST_SCALE_POINTS, Shape
from bayesimp.table.column import Column

_MOST_ROWS, _MOST_COLUMNS = 4000, 48


class Leverage:
    """One reweighted MCD for the table. A row is judged by the coordinates that it has."""

    def __init__(self, columns: Sequence[Column], shapes: Sequence[Shape], layout: Layout) -> None:
        self._columns, self._layout = columns, layout
        self.sources = [
            source
            for source, shape in enumerate(shapes)
            if shape.distinct > MOST_SCALE_POINTS
            and shape.spike is None
            and shape.counts.max() < shape.size / 4
            and layout.find(source, Role.LINEAR)
        ]
        self._judged: dict[tuple, np.ndarray] = {}

    @cached_property
    def _model(self) -> tuple[np.ndarray, np.ndarray]:
        """Centred values with NaN in their holes, and their precision matrix."""
        mapped = []
        for source in self.sources:
            regressor = self._layout.find(source, Role.TRANSFORMED) or self._layout.find(
                source, Role.LINEAR
            )
            mapped.append(
                self._layout.regressors[regressor or 0].transform.forward(
                    np, self._columns[source].values
                )
            )
        centre, spread = robust_centre(values := np.column_stack(mapped))
        z, width = (values - centre) / spread, len(mapped)
        if width > _MOST_COLUMNS or len(z) < 5 * width:
            return z, np.eye(width)
        complete = np.flatnonzero(~np.isnan(z).any(axis=1))
        enough = len(complete) >= max(10 * width, min(len(z) / 4, 500))
        sample = z[at_most(complete if enough else np.arange(len(z)), _MOST_ROWS)]
        for column, whole in zip(sample.T, z.T, strict=True):
            holes = np.isnan(column)
            column[holes] = fixed_generator().choice(whole[~np.isnan(whole)], holes.sum())
        scatter = robust_scatter(sample, padded_shape=(min(len(z), _MOST_ROWS), 0))
        return z - scatter.centre, np.linalg.inv(scatter.covariance + 1e-4 * np.eye(width))

    @cached_property
    def _distances(self) -> np.ndarray:
        z, precision = self._model
        return _least_distances(z, np.isnan(z), precision)

    def ordinary(self, used: Collection[int], tail: float) -> np.ndarray:
        """The rows within the ellipsoid, in the `used` columns, that holds all but `tail`."""
        from scipy.special import chdtri

        hidden = tuple(source not in used for source in self.sources)
        if all(hidden):
            return np.ones(len(self._columns[0].values), bool)
        if (hidden, tail) not in self._judged:
            z, precision = self._model
            free = np.isnan(z) | hidden
            cutoffs = np.r_[np.inf, chdtri(np.arange(1, len(hidden) + 1), tail)]
            cutoff = cutoffs[len(hidden) - free.sum(axis=1)]
            # Hiding a coordinate can only shorten a distance, so most rows need no second look.
            far = np.flatnonzero(self._distances > cutoff)
            ordinary = np.ones(len(z), bool)
            ordinary[far] = _least_distances(z[far], free[far], precision) <= cutoff[far]
            self._judged[hidden, tail] = ordinary
        return self._judged[hidden, tail]


def _least_distances(z: np.ndarray, free: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Minimised over the `free` coordinates, which leaves the distance in the others alone."""
    z = np.where(free, 0.0, z)
    residual = -(z @ precision) * free
    direction, size = residual, _dots(residual, residual)
    # Conjugate gradients, for all rows at once, are exact after one step for each free coordinate.
    for _ in range(min(int(free.sum(axis=1).max(initial=0)), 15)):
        mapped = (direction @ precision) * free
        length = (size / (_dots(direction, mapped) + 1e-30))[:, None]
        z, residual = z + length * direction, residual - length * mapped
        previous, size = size, _dots(residual, residual)
        direction = residual + (size / (previous + 1e-30))[:, None] * direction
    return _dots(z @ precision, z)


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)


def trusted_rows(
    ordinary: np.ndarray, y: np.ndarray, fitted: np.ndarray, counts: bool
) -> np.ndarray:
    """The ordinary rows, less any in which the response `y` is a wild count."""
    if counts:
        low, high = np.quantile(np.sqrt(y[fitted]), [0.25, 0.65])
        return ordinary & ~(np.sqrt(y) > high + 6 * max(high - low, 0.75))
    _, level = np.unique(y[fitted], return_inverse=True)
    if level.max() > max(MOST_SCALE_POINTS, len(level) / 10):
        return ordinary
    # A category that lives far from the others is no outlier.
    remote = np.bincount(level, ordinary[fitted]) < np.bincount(level) / 2
    trusted = ordinary.copy()
    trusted[fitted] |= remote[level]
    return trusted
