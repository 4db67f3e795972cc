"""A quick screen for pairs of columns in which one may be a function of the other."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesimp.numerics.subsamples import fixed_generator, some
from bayesimp.table.column import Column

_SAMPLE, _MOST_ROWS, _FEWEST_ROWS, _WORK = 4000, 1000, 64, 3e7
_MOST_BEYOND = 0.5  # of the cells, however many pieces there are
_SMOOTH, _MOST_SOURCES, _STRAYS = 0.3, 8, 0.05


def likely_sources(columns: Mapping[int, Column]) -> dict[int, list[int]]:
    """For each column, the others that it may be a function of.

    With the rows sorted by its source, a function changes little from one row to the next. The
    measure is von Neumann's ratio, on ranks and in absolute differences.
    """
    positions, height = list(columns), len(next(iter(columns.values())).values)
    rows = fixed_generator().permutation(some(height, _SAMPLE))
    sample = pd.DataFrame({p: column.values[rows] for p, column in columns.items()})
    ranks = np.ascontiguousarray(sample.rank().to_numpy(np.float32))
    size = int(np.clip(_WORK / len(positions) ** 2, _FEWEST_ROWS, _MOST_ROWS))
    ratios = np.full((len(positions),) * 2, np.inf)
    by_chance = _mean_change(np.diff(ranks, axis=0))
    for source in range(len(positions)):
        seen = np.flatnonzero(~np.isnan(ranks[:, source]))[:size]
        changes = np.diff(ranks[seen[np.argsort(ranks[seen, source], kind="stable")]], axis=0)
        tied = changes[:, source] == 0
        if 2 * tied.sum() > len(tied):  # among many categories, neighbours need not be alike
            changes = changes[tied]
        with np.errstate(all="ignore"):
            ratios[source] = _mean_change(changes) / by_chance
    np.fill_diagonal(ratios, np.inf)
    best = np.argsort(ratios, axis=0, kind="stable")[:_MOST_SOURCES]
    return {
        position: [
            positions[source]
            for source in best[:, index]
            if ratios[source, index] < _SMOOTH and _single_valued(ranks[:, source], ranks[:, index])
        ]
        for index, position in enumerate(positions)
    }


def _single_valued(x: np.ndarray, y: np.ndarray) -> bool:
    """A function has few steps or few turns, where a close association zigzags."""
    joint = np.flatnonzero(~np.isnan(x + y))[:_MOST_ROWS]
    order = joint[np.argsort(x[joint], kind="stable")]
    x, y = x[order], y[order]
    tied, changes = np.diff(x) == 0, np.diff(y) != 0
    if 2 * tied.sum() > len(tied) and changes[tied].mean() < _STRAYS:
        return True
    if len(x) < 3 or changes.sum() < len(np.unique(y)) + _STRAYS * len(y) < len(y) / 2:
        return len(x) >= 3
    first = np.r_[0, np.flatnonzero(~tied) + 1]
    low, high = np.minimum.reduceat(y, first), np.maximum.reduceat(y, first)
    # Rounding lets one value of the source have several, but these never overlap the next.
    directions = 1 * (low[1:] >= high[:-1]) - (high[1:] <= low[:-1])
    overlaps = np.count_nonzero((low[1:] < high[:-1]) & (high[1:] > low[:-1]))
    turns = np.count_nonzero(np.diff(directions[directions != 0]))
    return bool(overlaps + turns <= 2 + _STRAYS * len(first))


def _mean_change(changes: np.ndarray) -> np.ndarray:
    count = np.count_nonzero(changes == changes, axis=0)
    return np.where(count > 2, np.fmax(np.abs(changes), 0).sum(axis=0) / count.clip(1), np.nan)


def jointly_observed(source: Column, other: Column) -> tuple[np.ndarray, np.ndarray]:
    joint = ~(source.missing | other.missing)
    return source.values[joint], other.values[joint]


def mostly_covered(beyond: np.ndarray, pieces: int, joint: int) -> bool:
    """Whether about as few of these cells lie outside a function's known pieces as by chance.

    More of them mean that it would be extrapolated, on no evidence and with no uncertainty.
    """
    return bool(beyond.sum() <= 3 + min(6 * pieces / joint, _MOST_BEYOND) * len(beyond))
