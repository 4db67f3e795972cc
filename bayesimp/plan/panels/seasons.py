"""Seasons: their regressors, and the evidence for them in the whole table."""

import numpy as np

from bayesimp.plan.design.layout import Regressor, Role
from bayesimp.plan.panels.findings import exceeds_chance
from bayesimp.plan.panels.series_fit import changes, group_means
from bayesimp.structure.panel_index import PanelIndex

# Six harmonics give each month, and each pair of hours, a value of its own. A unit's own season
# takes the first few, as every one costs a coefficient for each unit.
_HARMONICS, OWN_HARMONICS = 6, 3
_SIZE = 0.001  # of each test; strict, since a table of mere numbers is tried with five cycles
_MOST_ROWS = 200_000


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

    The series are first freed of their levels and their lag-one correlation, or any slow wander
    would pass for a long season.
    """
    rows = panel.in_order[~np.isnan(values[panel.in_order])][:_MOST_ROWS]
    if not panel.clock.seasons or not len(changes(panel, rows)[0]):
        return (), ()
    panel, y = panel.subset(rows), values[rows]
    earlier, later = changes(panel, np.arange(len(rows)))
    unit = panel.unit[later]
    y = y - group_means(panel.unit, y[:, None])[panel.unit, 0]
    gap = panel.elapsed[later] - panel.elapsed[earlier]
    kept = np.clip(y[later] @ y[earlier] / (y[earlier] @ y[earlier] + 1e-200), 0, 1) ** gap

    def filtered(columns: np.ndarray) -> np.ndarray:
        columns = columns[later] - kept[:, None] * columns[earlier]
        return columns - group_means(unit, columns)[unit]

    residuals = filtered(y[:, None])[:, 0]
    residuals /= np.sqrt(group_means(unit, residuals[:, None] ** 2)[unit, 0]) + 1e-200
    common, own = [], []
    for season in range(len(panel.clock.seasons)):
        x = filtered(harmonics(panel, season))
        coef = np.linalg.lstsq(x, residuals, rcond=1e-3)[0]
        # A wave's rows may share a shock, so the scores are summed by wave before they are squared.
        left = residuals - x @ coef
        wave = panel.wave_rank[later]
        shared = max((np.bincount(wave, left) ** 2).sum() / (left @ left + 1e-200), 1.0)
        df = max(1 - x.shape[1] / len(np.unique(wave)), 1e-9)
        if _f_test(
            ((x @ coef) ** 2).sum() * df / (shared * left.var() + 1e-200), x.shape[1], df, wave
        ):
            common.append(season)
            residuals = left
        long = np.bincount(unit, gap)[unit] >= 2 * panel.clock.seasons[season][1]
        first = x[:, : 2 * OWN_HARMONICS] * long[:, None]
        cross, squares = (
            np.array([np.bincount(unit, v) for v in a.T]) for a in (first * left[:, None], first**2)
        )
        usable = squares > 1e-3 * squares.max(initial=0.0) + 1e-12
        if _differ(cross, squares, usable, left.var()):
            own.append(season)
    return tuple(common), tuple(own)


def _f_test(statistic: float, count: int, share: float, wave: np.ndarray) -> bool:
    from scipy.special import fdtrc

    df = share * len(np.unique(wave))
    return bool(df >= 1 and fdtrc(count, df, statistic / count) < _SIZE)


def _differ(cross: np.ndarray, squares: np.ndarray, usable: np.ndarray, variance: float) -> bool:
    """Whether the units' own coefficients, (harmonics, units), vary well beyond their errors.

    An imperfect filter alone inflates the statistic a little, so it also has to be double its
    expectation.
    """
    statistic = (cross[usable] ** 2 / squares[usable]).sum() / (variance + 1e-200)
    return statistic > 2 * usable.sum() and exceeds_chance(statistic, int(usable.sum()), _SIZE)
