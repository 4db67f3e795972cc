"""The k nearest neighbours by Gower's distance, for columns of any type."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.errors import require_whole
from bayesimp.methods.base import Method
from bayesimp.runtime.job import Description, Ending, Job, Result
from bayesimp.table.column import Column, Kind

_BLOCK_CELLS = 2**18  # distances held at once


@dataclass(frozen=True, kw_only=True)
class KNN(Method):
    """One deterministic imputation: the median, or the commonest category, of `k` neighbours.

    The median is always an observed value. The time grows with the square of the number of rows.

    Attributes:
        k: The number of nearest rows, by Gower's distance.
    """

    k: int = 5

    name = "knn"

    @property
    def proper(self) -> bool:
        return False

    def __post_init__(self) -> None:
        require_whole("k", self.k, 1)

    def run(self, job: Job) -> Result:
        variables = job.variables
        columns = [variables.column(position) for position in variables.positions]
        holes = {variables.positions.index(p): rows for p, rows in variables.holes.items()}
        found = nearest_values(columns, holes, self.k, np.arange(len(variables.table)))
        cells = {
            variables.positions[source]: np.tile(row, (job.m, 1)) for source, row in found.items()
        }
        reason = f"from the {self.k} nearest rows by Gower's distance"
        described = dict.fromkeys(
            cells, Description("donors", "knn", "none", "median or mode", "identity", reason)
        )
        return Result(cells, described, ending=Ending(True, (), "kNN has nothing to converge."))


def nearest_values(
    columns: Sequence[Column], holes: dict[int, np.ndarray], k: int, pool: np.ndarray
) -> dict[int, np.ndarray]:
    """A value for each hole, from the rows of `pool` in which its column is observed."""
    scaled = np.array([_unit_range(column) for column in columns], np.float32)
    nominal = [column.kind is Kind.NOMINAL for column in columns]
    found = {source: np.empty(len(rows)) for source, rows in holes.items()}
    recipients = np.unique(np.concatenate(list(holes.values())))
    size = max(1, _BLOCK_CELLS // len(pool))
    known = ~np.isnan(scaled)
    donors = np.nan_to_num(scaled[:, pool]), known[:, pool].astype(np.float32)
    for first in range(0, len(recipients), size):
        rows = recipients[first : first + size]
        distances = _gower(scaled[:, rows], *donors, nominal)
        for source, to_fill in holes.items():
            start, stop = np.searchsorted(to_fill, [rows[0], rows[-1] + 1])
            if start < stop:
                mine = distances[np.searchsorted(rows, to_fill[start:stop])]
                found[source][start:stop] = _typical(
                    columns[source], pool, known[source, pool], mine, k
                )
    return found


def _unit_range(column: Column) -> np.ndarray:
    if column.kind is Kind.NOMINAL:
        return column.values
    least = np.nanmin(column.values)
    return (column.values - least) / ((np.nanmax(column.values) - least) or 1.0)


def _gower(
    rows: np.ndarray, donors: np.ndarray, known: np.ndarray, nominal: list[bool]
) -> np.ndarray:
    """The mean difference over the columns that both rows have; above 1 where they share none."""
    total, part = (np.zeros((rows.shape[1], donors.shape[1]), np.float32) for _ in range(2))
    for own, theirs, present, labels in zip(rows, donors, known, nominal, strict=True):
        np.abs(np.subtract(np.nan_to_num(own)[:, None], theirs, out=part), out=part)
        if labels:
            np.minimum(part, 1, out=part)
        part *= present
        part[np.isnan(own)] = 0
        total += part
    shared = (~np.isnan(rows)).astype(np.float32).T @ known
    return np.where(shared > 0, total / np.maximum(shared, 1), np.float32(2))


def _typical(
    column: Column, pool: np.ndarray, observed: np.ndarray, distances: np.ndarray, k: int
) -> np.ndarray:
    k = min(k, int(observed.sum()))
    if k == 0:
        return np.array(column.typical)
    # The row's number breaks ties, and rides in the low bits so that one partition finds both.
    keys = (
        np.where(observed, distances, np.float32(3)).view(np.int32).astype(np.int64) << 32
    ) | np.arange(len(pool))
    nearest = np.sort(np.partition(keys, k - 1, axis=1)[:, :k], axis=1) & 0xFFFFFFFF
    values = column.values[pool[nearest]]
    if column.kind is not Kind.NOMINAL:
        return np.quantile(values, 0.5, axis=1, method="lower")
    votes = (values[:, :, None] == values[:, None, :]).sum(axis=2)
    return values[np.arange(len(values)), votes.argmax(axis=1)]
