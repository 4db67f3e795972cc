"""Columns that repeat a categorical column under other labels, or as numeric codes."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayesimp.numerics.subsamples import fixed_generator, some
from bayesimp.structure.relations.coincidence import beyond_chance
from bayesimp.structure.relations.relation import Cells, Function, fill
from bayesimp.table.column import Column
from bayesimp.table.table import Table

_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class Recoding(Function):
    source: int  # the position of a categorical column
    values: np.ndarray  # the copy's value for each of its categories
    dependent: int = -1

    def of(self, source: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(source), np.nan, self.values[np.nan_to_num(source).astype(int)])

    def dependents(self, table: Table) -> dict[int, str]:
        return {self.dependent: f"recodes {table.labels[self.source]}"}

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        return True

    def deduce(self, cells: Cells) -> None:
        fill(cells.values[self.source], self.codes, cells.values[self.dependent])
        super().deduce(cells)

    def codes(self, values: np.ndarray) -> np.ndarray:
        order = np.argsort(self.values)
        places = np.searchsorted(self.values[order], values).clip(max=len(order) - 1)
        return np.where(np.isnan(values), np.nan, order[places])


def likely_copies(columns: Mapping[int, Column]) -> Iterator[tuple[int, int]]:
    """Pairs that agree on which of some rows are alike, a categorical column first."""
    if len(columns) < 2 or not any(column.categorical for column in columns.values()):
        return
    positions, height = list(columns), len(next(iter(columns.values())).values)
    rows = fixed_generator().permutation(some(height, _SAMPLE))
    steps = np.abs(np.diff([column.values[rows] for column in columns.values()]))
    conflicts = (steps == 0).astype(np.float32) @ (steps > 0).astype(np.float32).T
    for first, second in np.argwhere(np.triu(conflicts + conflicts.T == 0, 1)):
        pair = sorted(
            (positions[first], positions[second]), key=lambda p: not columns[p].categorical
        )
        if columns[pair[0]].categorical:
            yield pair[0], pair[1]


def recoding(position: int, original: Column, copy: Column) -> Recoding | None:
    """Only if they match one to one, and every category is seen in both."""
    joint = ~(original.missing | copy.missing)
    codes, values = original.values[joint].astype(int), copy.values[joint]
    table = np.full(len(original.levels), np.nan)
    table[codes] = values
    matched = (table[codes] == values).all() and len(np.unique(table)) == len(table)
    if not matched or np.isnan(table).any() or not np.isin(copy.observed, table).all():
        return None
    return Recoding(position, table) if beyond_chance(codes[None], len(table)) else None


def without_conflicts(
    found: Mapping[int, Recoding], columns: Mapping[int, Column]
) -> dict[int, Recoding]:
    """Copies that contradict each other where the original is missing show a level that it lacks.

    This happens when a level such as "None" was read as missing.
    """
    codes: dict[int, list[np.ndarray]] = {}
    for copy, match in found.items():
        codes.setdefault(match.source, []).append(match.codes(columns[copy].values))
    doubtful = {p for p, own in codes.items() if (np.fmax.reduce(own) > np.fmin.reduce(own)).any()}
    return {copy: match for copy, match in found.items() if match.source not in doubtful}
