"""Samples, rough fills and a first look for outliers, all within a panel's units."""

import numpy as np
import pandas as pd

from bayesimp.numerics.subsamples import fixed_generator
from bayesimp.structure.panel_index import PanelIndex

# An outlier lies so many robust standard deviations from the median of so many values around it.
# The window outvotes three in a row, and the limit leaves a series' own long tails alone.
_OUTLYING, _WINDOW = 5.0, 7
_FEWEST_UNITS = 20  # in a sample, if there are as many; long units are cut short to fit them in


def changes(panel: PanelIndex, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places among `rows` of each pair that follow one another in a unit: earlier, and later."""
    order = np.lexsort((panel.wave[rows], panel.unit[rows]))
    within = np.diff(panel.unit[rows][order]) == 0
    return order[:-1][within], order[1:][within]


def whole_units(panel: PanelIndex, most: int) -> np.ndarray:
    """About so many rows, ascending. Long units give the same stretch of waves, from the middle."""
    rows = np.arange(len(panel.unit))
    if len(rows) <= most:
        return rows
    longest = most // min(panel.units, _FEWEST_UNITS)
    if np.bincount(panel.unit).max() > longest:
        time = panel.wave_rank if panel.timed else panel.place
        middle = np.median(time) if panel.timed else 0
        order = np.lexsort((np.abs(time - middle), panel.unit))
        rows = np.sort(order[panel.place[panel.in_order] < longest])
    shuffled = fixed_generator().permutation(panel.units)
    taken = np.bincount(panel.unit[rows])[shuffled].cumsum()
    return rows[np.isin(panel.unit[rows], shuffled[: np.searchsorted(taken, most) + 1])]


def interpolated(panel: PanelIndex, values: np.ndarray, straight: bool) -> np.ndarray:
    """NaNs filled by `straight` lines within the unit, or else with its nearest value in time.

    A unit with nothing observed keeps its NaNs.
    """
    nearest = panel.nearest(~np.isnan(values))
    before, after = np.where(nearest < 0, nearest[::-1], nearest)
    time = panel.elapsed
    share = (time - time[before]) / np.where(before == after, np.inf, time[after] - time[before])
    if straight:
        found = values[before] + share * (values[after] - values[before])
    else:
        found = values[np.where(share > 0.5, after, before)]
    return np.where(np.isnan(values), np.where(before < 0, np.nan, found), values)


def inlying_within_units(panel: PanelIndex, values: np.ndarray) -> np.ndarray:
    """False where a value lies far from its unit's others. A large unit is no outlier."""
    rows = panel.in_order[~np.isnan(values[panel.in_order])]
    y, inlying = values[rows], np.ones(len(values), bool)
    low, median, high = np.quantile(y, [0.2, 0.5, 0.8])
    # Judged by quantiles, since the outliers themselves would make any column look skewed.
    y = np.log(y) if y.min() > 0 and high - median > 2 * (median - low) else y
    units = pd.Series(y).groupby(panel.unit[rows])
    near = (
        units.rolling(_WINDOW, 1, center=True).median()
        if panel.timed
        else units.transform("median")
    )
    distance = np.abs(y - near.to_numpy())
    if distance.any():
        inlying[rows] = distance <= _OUTLYING * np.median(distance[distance > 0]) / 0.6745
    return inlying
