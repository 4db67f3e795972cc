"""The observed values that stand for a column's missing ones, within the classes of `by`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesimp.structure.log import Log
from bayesimp.structure.variables import Variables


class DonorClasses(NamedTuple):
    """Of one column. Only the classes that have a hole are kept."""

    values: np.ndarray  # class after class
    sizes: np.ndarray  # (classes,)
    of_hole: np.ndarray  # (holes,) each one's class

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes


def donor_classes(variables: Variables, log: Log) -> Iterator[tuple[int, DonorClasses]]:
    """For each column with holes. A class with no donor of its own has the whole column's."""
    frame = variables.table.frame
    keys = [frame.iloc[:, position].to_numpy() for position in variables.specification.by]
    group = frame.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(frame))
    for position, holes in variables.holes.items():
        column = variables.column(position)
        values, lending = column.observed, group[~column.missing]
        orphans = ~np.isin(group[holes], lending)
        if orphans.any():
            detail = f"{orphans.sum()} cells have no donor in their class, and use the whole column"
            log.report(position, "empty class", detail, warn=True)
            values, lending = np.tile(values, 2), np.r_[lending, np.full(len(values), -1)]
        needed, of_hole = np.unique(np.where(orphans, -1, group[holes]), return_inverse=True)
        kept = np.isin(lending, needed)
        order = np.argsort(lending[kept], kind="stable")
        sizes = np.unique(lending[kept], return_counts=True)[1]
        yield position, DonorClasses(values[kept][order], sizes, of_hole)


def donors_named(variables: Variables) -> str:
    return "the observed values" + " in the row's class" * bool(variables.specification.by)
