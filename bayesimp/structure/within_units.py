"""Samples and rough fills that keep a panel's units whole."""

import numpy as np

from bayesimp.numerics.subsamples import fixed_generator
from bayesimp.structure.panel_index import PanelIndex

_FEWEST_UNITS = 20  # in a sample, if there are as many; long units are cut short to fit them in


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
    before, after = panel.nearest(~np.isnan(values))
    before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
    time = panel.elapsed
    share = (time - time[before]) / np.where(before == after, np.inf, time[after] - time[before])
    if straight:
        found = values[before] + share * (values[after] - values[before])
    else:
        found = values[np.where(share > 0.5, after, before)]
    return np.where(np.isnan(values), np.where(before < 0, np.nan, found), values)
