"""Seasons: their regressors, and the evidence for them in the whole table."""

import numpy as np

from bayesimp.plan.design.layout import Regressor, Role
from bayesimp.plan.panels.findings import exceeds_chance
from bayesimp.plan.panels.series_fit import group_means
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.within_units import changes

# Six harmonics give each month, and each pair of hours, a value of its own. A unit's own season
# takes the first few, as every one costs a coefficient for each unit.
_HARMONICS, OWN_HARMONICS = 6, 3
_SIZE = 0.001  # of each test; strict, since a table of mere numbers is tried with five cycles
# The decoy's length over the season's: no simple fraction, so that their harmonics stay apart.
_DECOY, _ABOVE_THE_DECOY = 1.382, 1.5
_MOST_ROWS = 200_000  # enough for any season that matters


def season_regressors(panel: PanelIndex, season: int, most: int = _HARMONICS) -> list[Regressor]:
    """A regressor's `scale` is its period in elapsed time, and its `shift` is 1 for a sine."""
    name, length = panel.clock.seasons[season]
    return [
        Regressor(
            f"{wave}({name} / {k})",
            Role.SEASON,
            -1,
            np.inf,
            scale=length / k,
            term=name,
            base=0,
            shift=shift,
        )
        # A month is 11.8 to 12.2 usual gaps in a year.
        for k in range(1, min(int(length / 2 + 0.25), most) + 1)
        for shift, wave in enumerate(("cos", "sin"))
    ]


def harmonic(regressor: Regressor, elapsed: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * elapsed / regressor.scale - regressor.shift * np.pi / 2)


def harmonics(panel: PanelIndex, season: int, most: int = _HARMONICS) -> np.ndarray:
    regressors = season_regressors(panel, season, most)
    return np.column_stack([harmonic(regressor, panel.elapsed) for regressor in regressors])


def find_seasons(panel: PanelIndex, values: np.ndarray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The seasons that the units share, and those in which they differ. Holes are NaN.

    Any smooth series has more power in slow cycles than in fast ones. So a season also has to stand
    out from a slightly longer cycle, which no calendar has.
    """
    rows = panel.in_order[~np.isnan(values[panel.in_order])][:_MOST_ROWS]
    if not panel.clock.seasons or not len(changes(panel, rows)[0]):
        return (), ()
    series = _Prewhitened(panel.subset(rows), values[rows])
    common, own = [], []
    for season, (_, length) in enumerate(panel.clock.seasons):
        regressors = season_regressors(panel, season)
        x, decoy = (
            series.filtered(np.column_stack([harmonic(r, series.elapsed / k) for r in regressors]))
            for k in (1.0, _DECOY)
        )
        if _stands_out(series.shared(x), series.shared(decoy)):
            common.append(season)
            series.residuals = series.residuals - series.fitted(x)
        if _stands_out(series.by_unit(x, length), series.by_unit(decoy, length)):
            own.append(season)
    return tuple(common), tuple(own)


def _stands_out(season: tuple[float, int], decoy: tuple[float, int]) -> bool:
    """Each is a χ² statistic with its degrees of freedom."""
    return season[0] > _ABOVE_THE_DECOY * decoy[0] and exceeds_chance(*season, _SIZE)


class _Prewhitened:
    """A column's series, freed of their levels, their lag-one correlation and their own spreads."""

    def __init__(self, panel: PanelIndex, y: np.ndarray) -> None:
        self.elapsed, (earlier, later) = panel.elapsed, changes(panel, np.arange(len(y)))
        self._pairs, self._unit, self._wave = (
            (earlier, later),
            panel.unit[later],
            panel.wave_rank[later],
        )
        y = y - group_means(panel.unit, y[:, None])[panel.unit, 0]
        self._gap = self.elapsed[later] - self.elapsed[earlier]
        correlation = y[later] @ y[earlier] / (y[earlier] @ y[earlier] + 1e-200)
        self._kept = np.clip(correlation, 0, 1) ** self._gap
        residuals = self.filtered(y[:, None])
        sd = np.sqrt(group_means(self._unit, residuals**2))[self._unit]
        self.residuals = (residuals / (sd + 1e-200))[:, 0]

    def filtered(self, columns: np.ndarray) -> np.ndarray:
        earlier, later = self._pairs
        columns = columns[later] - self._kept[:, None] * columns[earlier]
        return columns - group_means(self._unit, columns)[self._unit]

    def fitted(self, x: np.ndarray) -> np.ndarray:
        return x @ np.linalg.lstsq(x, self.residuals, rcond=1e-3)[0]

    def shared(self, x: np.ndarray) -> tuple[float, int]:
        """A wave's rows may share a shock, so the errors' variance is taken from their sums."""
        fitted, df = self.fitted(x), x.shape[1]
        left, waves = self.residuals - fitted, len(np.unique(self._wave))
        squares = max((np.bincount(self._wave, left) ** 2).sum(), left @ left) + 1e-200
        return float(fitted @ fitted * len(left) / squares * max(1 - 2 * df / waves, 0)), df

    def by_unit(self, x: np.ndarray, length: float) -> tuple[float, int]:
        """Over the units that are seen for two cycles or more."""
        long = np.bincount(self._unit, self._gap)[self._unit] >= 2 * length
        x, left = x[:, : 2 * OWN_HARMONICS] * long[:, None], self.residuals - self.fitted(x)
        cross, squares = (
            np.array([np.bincount(self._unit, v) for v in a.T]) for a in (x * left[:, None], x**2)
        )
        usable = squares > 1e-3 * squares.max() + 1e-12
        return float((cross[usable] ** 2 / squares[usable]).sum() / (left.var() + 1e-200)), int(
            usable.sum()
        )
