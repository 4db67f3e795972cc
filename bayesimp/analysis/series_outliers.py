"""Observed values that stand out from their own unit's series. A large unit is no outlier."""

import numpy as np
import pandas as pd

from bayesimp.structure.panel_index import PanelIndex

_FEWEST_IN_A_WAVE = 10  # changes, for their median to pass for a common shock; a guess
_PRIOR_CHANGES = 5  # the weight of all units' spread in each one's own; a guess
_NORMAL_MAD = 0.6745


def departures(values: np.ndarray, panel: PanelIndex) -> np.ndarray:
    """How far each value lies from the nearer of its observed neighbours, if beyond them both.

    It is measured in the unit's usual changes, and is NaN where there is no value or no neighbour.
    A positive series is judged by its logarithm.
    """
    rows = panel.in_order[~np.isnan(values[panel.in_order])]
    y = np.log(values[rows]) if (values[rows] > 0).all() else values[rows]
    unit, wave = panel.unit[rows], panel.wave_rank[rows]
    gap = pd.Series(panel.elapsed[rows]).groupby(unit).diff()
    rate = pd.Series(y).groupby(unit).diff() / gap
    by_wave = rate.groupby(wave)
    rate -= by_wave.transform("median").where(
        by_wave.transform("count") >= _FEWEST_IN_A_WAVE, rate.median()
    )
    change = rate * np.sqrt(gap)  # as for a random walk
    # A value that is merely repeated says nothing of how far the series moves when it does.
    size = change.abs().where((np.diff(y, prepend=np.nan) != 0) & (change != 0))
    count = size.groupby(unit).transform("count")
    own = size.groupby(unit).transform("median").fillna(size.median())
    weight = count / (count + _PRIOR_CHANGES)
    # A calm unit's few changes would make an ordinary one look large, so it gets the usual spread.
    spread = np.maximum(own**weight * size.median() ** (1 - weight), size.median()) / _NORMAL_MAD
    rise = (change / spread).to_numpy()
    fall = -np.append(rise[1:], np.nan)
    low, high = np.fmin(rise, fall), np.fmax(rise, fall)
    found = np.full(len(values), np.nan)
    found[rows] = np.clip(0.0, low, high)
    return found
