"""The panel model of one column, fitted in NumPy to the pilot table by Fisher scoring."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesimp.effects import serial
from bayesimp.effects.lanes import lay_out
from bayesimp.effects.variances import (
    ABSENT,
    DEVIATIONS,
    SIZE,
    Part,
    Series,
    expand,
    process_of,
)
from bayesimp.plan.pilot.column_pilot import RIDGE
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.within_units import changes

# NumPy loops over a unit's rows one at a time, so a longer unit is cut into pieces of this many.
_PIECE = 48
_MOST_STEPS, _SETTLED = 20, 0.2  # of scoring; and the gain in log-likelihood at which it stops
_LONGEST_STEP = 1.0  # in any part of θ
_EXACT = 1e-3  # of the column's standard deviation; the fit stops before it gets much nearer
_FEWEST_A_WAVE = 2.5  # units on average, to tell a wave's shock from a unit's own


def group_means(group: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    """(groups, columns) of (rows, columns) values; 0 in an empty group."""
    sizes = np.maximum(np.bincount(group, minlength=count), 1)
    return np.column_stack([np.bincount(group, v, len(sizes)) / sizes for v in values.T])


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of the pilot table in which a column is observed. Matrices run over these."""

    panel: PanelIndex
    rows: np.ndarray
    rough: np.ndarray | None = None  # (pilot table's rows,) those with an imputed predictor

    @cached_property
    def telling(self) -> np.ndarray:
        """The places whose innovations show the errors' spread and shape.

        A unit's first row shows its level. A predictor's rough imputation adds its own error, to
        its row and to the next; such rows count only if they are most of the rows.
        """
        earlier, later = self.pairs
        if self.rough is None:
            return later
        clean = ~(self.rough[self.rows[earlier]] | self.rough[self.rows[later]])
        return later[clean] if 4 * clean.sum() >= len(later) else later

    @cached_property
    def unit(self) -> np.ndarray:
        return self.panel.unit[self.rows]

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return changes(self.panel, self.rows)

    @cached_property
    def _lanes(self) -> tuple[np.ndarray, serial.Gaps]:
        place = self.panel.subset(self.rows).place
        piece = np.unique(self.unit * len(place) + place // _PIECE, return_inverse=True)[1]
        count = max(len(place) // int(np.bincount(piece).max()), 1)
        cells, gap = lay_out(piece, self.panel.elapsed[self.rows], len(place), (0, count))
        return np.asarray(cells), gap

    @property
    def gaps(self) -> serial.Gaps:
        return self._lanes[1]

    @property
    def observed(self) -> np.ndarray:
        return self._lanes[0] < len(self.rows)

    def cells(self, values: np.ndarray, padding: float = 0.0) -> np.ndarray:
        return np.concatenate([values, np.full_like(values[:1], padding)])[self._lanes[0]]

    def of_cells(self, cells: np.ndarray) -> np.ndarray:
        values = np.empty((len(self.rows), *cells.shape[2:]))
        values[self._lanes[0][self.observed]] = cells[self.observed]
        return values

    @cached_property
    def shares_waves(self) -> bool:
        wave = self.panel.wave_rank[self.rows]
        return self.panel.timed and 1 < len(np.unique(wave)) <= len(wave) / _FEWEST_A_WAVE

    def without_waves(self, values: np.ndarray) -> np.ndarray:
        """Less the path of each wave's mean change, which no change in who is observed moves."""
        if not self.shares_waves:
            return values
        wave = np.unique(self.panel.wave_rank[self.rows], return_inverse=True)[1]
        earlier, later = (
            side[np.diff(wave[np.array(self.pairs)], axis=0)[0] == 1] for side in self.pairs
        )
        path = group_means(wave[later], values[later] - values[earlier], wave.max() + 1).cumsum(
            axis=0
        )
        return values - path[wave] + path[wave].mean(axis=0)


@dataclass(frozen=True, eq=False)
class SeriesFit:
    rows: Rows
    x: np.ndarray  # (rows, regressors)
    y: np.ndarray  # standardised
    theta: np.ndarray  # NaN marks a part that is left out
    scale: np.ndarray  # (rows,) the unit's factor on its spread

    @classmethod
    def of(cls, rows: Rows, x: np.ndarray, y: np.ndarray) -> SeriesFit:
        """With every part that the panel has room for."""
        earlier, later = rows.pairs
        change = max(np.std(y[later] - y[earlier]) if len(later) > 1 else 1.0, 1e-4)
        theta = np.full(SIZE, np.nan)
        theta[Part.NOISE] = np.log(change / 2)
        theta[Part.LEVEL] = np.log(0.7) if len(later) else np.nan
        if rows.panel.timed and len(later):
            theta[[Part.WALK, Part.SLOPE, Part.AUTOREGRESSION]] = np.log(
                change / np.array([3, 4, 2])
            )
            theta[Part.SLOPE_TIME : len(Part)] = np.log(rows.panel.clock.span), 0.7, 0.0
        return cls(rows, x, y, theta, np.ones(len(y))).refitted()

    def without(self, *parts: Part) -> SeriesFit:
        theta = self.theta.copy()
        theta[list(parts)] = np.nan
        return replace(self, theta=theta).refitted()

    @property
    def _filled(self) -> Any:
        return np.where(np.isnan(self.theta), ABSENT * DEVIATIONS, self.theta)

    @cached_property
    def _series(self) -> Series:
        rows, span = self.rows, self.rows.panel.clock.span
        return Series._make(
            [rows.gaps, rows.cells(self.scale, 1.0), None, rows.observed, None, span, 0.0]
        )

    @cached_property
    def _gains(self) -> serial.Gains:
        process = process_of(np, self._filled, self._series.span)
        return serial.gains(np, process, *self._series[:4])

    @cached_property
    def sd(self) -> np.ndarray:
        """Of each row's value, given the unit's earlier ones."""
        return np.sqrt(self.rows.of_cells(np.asarray(self._gains.variance)))

    @property
    def usual_sd(self) -> float:
        return float(np.exp(np.log(self.sd).mean()))

    @property
    def is_exact(self) -> bool:
        """A unit's earlier values and the regressors leave nothing to draw, as with an age."""
        later = self.rows.pairs[1]
        return bool(len(later)) and bool(np.abs(self.innovations * self.sd)[later].max() < _EXACT)

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Of (rows, columns) values, from which the waves' shocks are taken first."""
        cells: Any = self.rows.cells(self.rows.without_waves(values))
        return self.rows.of_cells(np.asarray(serial.whitened(np, self._gains, cells)))

    @cached_property
    def _white(self) -> np.ndarray:
        return self.whitened(np.column_stack([self.x, self.y]))

    def _coefficients(self, white: np.ndarray) -> np.ndarray:
        x = self._white[:, :-1]
        gram = x.T @ x
        return np.linalg.solve(gram + np.diag(RIDGE + 1e-10 * np.diag(gram)), x.T @ white)

    @cached_property
    def coef(self) -> np.ndarray:
        return self._coefficients(self._white[:, -1])

    @cached_property
    def innovations(self) -> np.ndarray:
        """Standardised."""
        return self._white[:, -1] - self._white[:, :-1] @ self.coef

    def unexplained(self, values: np.ndarray) -> np.ndarray:
        """Whitened, and less all that the regressors predict of them."""
        white = self.whitened(values)
        return white - self._white[:, :-1] @ self._coefficients(white)

    @property
    def log_likelihood(self) -> float:
        return float(-(self.innovations**2 / 2 + np.log(self.sd)).sum())

    def refitted(self) -> SeriesFit:
        """Levenberg–Marquardt steps in θ, each followed by least squares for the slopes."""
        fit, directions = self, np.eye(SIZE)[~np.isnan(self.theta)]
        damping, best = 1.0, None
        for _ in range(_MOST_STEPS):
            residuals = self.rows.without_waves((fit.y - fit.x @ fit.coef)[:, None])[:, 0]
            series = fit._series._replace(residuals=self.rows.cells(residuals))  # type: ignore[arg-type]
            at = expand(np, fit._filled, directions, series)  # type: ignore[arg-type]
            if best is None or at.by_lane.sum() > best[1].by_lane.sum():
                best, damping = (fit, at), max(damping / 3, 1.0)
            else:
                damping *= 10
            for more in 3.0 ** np.arange(20):
                damped = best[1].information + more * damping * np.eye(len(directions))
                if np.abs(step := np.linalg.solve(damped, best[1].slope)).max() < _LONGEST_STEP:
                    break
            if step @ best[1].slope < _SETTLED:
                break
            fit = replace(fit, theta=best[0].theta + step @ directions)
        assert best is not None
        return best[0]
