"""Units in which a number never moves, by the mover–stayer model (Goodman, 1961)."""

import numpy as np

from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.within_units import changes

_EVIDENCE = 5.0  # in log-likelihood, which a table without stayers shows about once in 1,000
# The grids on which the stayers' share, and a mover's chance of a repeat, are estimated.
_SHARES = np.r_[0, 0.001, 0.003, np.arange(1, 100) / 100]
_REPEATS = np.r_[np.geomspace(1e-5, 0.04, 12), np.arange(2, 40) / 40]


def _repeats(panel: PanelIndex, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each unit, its pairs of successive observed values, and how many of those are equal."""
    rows = np.flatnonzero(~np.isnan(values))
    earlier, later = (rows[side] for side in changes(panel, rows))
    unit, equal = panel.unit[later], values[later] == values[earlier]
    return np.bincount(unit, minlength=panel.units), np.bincount(unit, equal, panel.units)


def find_stayers(panel: PanelIndex, values: np.ndarray) -> tuple[float, ...]:
    """As `Parts.stayers`, or empty if chance repeats explain the units that never moved."""
    counts = np.array(_repeats(panel, values))
    moved = counts[1] < counts[0]
    if not counts[0, ~moved].any():
        return ()
    # The log-likelihood of the units that moved is linear in their counts, so their mean serves.
    counts[:, moved] = counts[:, moved].sum(axis=1, keepdims=True) / max(moved.sum(), 1)
    (pairs, equal), units = np.unique(counts, axis=1, return_counts=True)
    share, repeats = _SHARES[:, None, None], _REPEATS[:, None]
    moving = np.log1p(-share) + equal * np.log(repeats) + (pairs - equal) * np.log1p(-repeats)
    with np.errstate(divide="ignore"):
        likelihood = np.logaddexp(moving, np.log(share * (pairs == equal))) @ units
    best = np.unravel_index(likelihood.argmax(), likelihood.shape)
    if likelihood[best] - likelihood[0].max() < _EVIDENCE:
        return ()
    found, informed = _SHARES[best[0]], units[pairs > 0].sum()
    error = (informed * found * (1 - found)) ** -0.5
    return float(np.log(found / (1 - found))), float(error), float(_REPEATS[best[1]])


def stayer_log_odds(
    panel: PanelIndex, values: np.ndarray, prior: float, repeats: float
) -> np.ndarray:
    """For each unit. One with nothing observed has no value to stay at."""
    pairs, equal = _repeats(panel, values)
    seen = np.bincount(panel.unit, ~np.isnan(values)) > 0
    return np.where(seen & (pairs == equal), prior - pairs * np.log(repeats), -np.inf)
