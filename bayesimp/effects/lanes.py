"""A panel's rows as a grid, down which a filter runs for many units at once.

Each column of the grid is a lane that holds whole units, one after another and each in order of
time. The grid has at most about twice as many cells as the table has rows, however unequal the
units' lengths are.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from bayesimp.effects.serial import Gaps

# A step of this many rows hides the loop's overhead, and its regressors stay in a CPU's cache.
_MOST_LANES = 256


class Lanes(NamedTuple):
    rows: Array  # (steps, lanes) the table's row in each cell, or the spare row
    gaps: Gaps

    def cells(self, by_row: Array) -> Array:
        """From an array whose first axis runs over the table's rows."""
        return by_row[self.rows]


def lane_count(rows: int, longest: int) -> int:
    """A power of 2, so that similar tables share a compiled program."""
    return min(_MOST_LANES, 1 << max(rows // longest, 1).bit_length() - 1)


def lay_out(
    unit: np.ndarray, elapsed: np.ndarray, spare: int, shape: tuple[int, int] | None = None
) -> Lanes:
    """`shape` is the least number of steps, and the number of lanes."""
    sizes = np.bincount(unit)
    least, count = shape or (0, lane_count(len(unit), int(sizes.max())))
    # Dealing the units out from the longest down leaves no lane ahead by more than one unit.
    by_size = np.argsort(-sizes, kind="stable")
    dealt = np.pad(sizes[by_size], (0, -len(sizes) % count)).reshape(-1, count)
    lane, first = np.empty((2, len(sizes)), int)
    lane[by_size] = np.arange(len(sizes)) % count
    first[by_size] = (dealt.cumsum(axis=0) - dealt).ravel()[: len(sizes)]
    order = np.lexsort((elapsed, unit))
    owner = unit[order]
    place = np.arange(len(order)) - (sizes.cumsum() - sizes)[owner]
    steps = max(least, int(dealt.sum(axis=0).max()))
    rows, gap = np.full((steps, count), spare, np.int32), np.zeros((steps, count))
    cell = first[owner] + place, lane[owner]
    rows[cell], gap[cell] = order, np.diff(elapsed[order], prepend=0.0) * (place > 0)
    lengths = np.unique(gap[gap > 0].round(9))
    # Even gaps spare the filter its exponentials.
    even = np.array(lengths[0] if len(lengths) else 1.0)
    return Lanes._make([rows, Gaps._make([gap > 0, even if len(lengths) < 2 else gap])])
