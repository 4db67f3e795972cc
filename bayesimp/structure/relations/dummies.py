"""Indicators of one factor that the table lacks, of which at most one is set in a row.

One at a time, they could change only by way of a row with none set. So the factor is imputed in
the place of the first of them, and they are read from it.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.numerics.subsamples import some
from bayesimp.structure.constraints import applies_flag, observed_flag
from bayesimp.structure.relations.coarsenings import determined
from bayesimp.structure.relations.relation import (
    Cells,
    Condition,
    Imputation,
    InSweep,
    Relation,
)
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table

_SAMPLE = 5000
_BITS_OF_EVIDENCE, _BITS_OF_A_MEMBER = 30, 10


@dataclass(frozen=True, eq=False)
class Dummies(Relation):
    """The factor's codes are the places in `indicators`, and then one for the reference level."""

    indicators: tuple[int, ...]
    values: np.ndarray  # (indicators, 2) each one's value when it is not set, and when it is
    has_reference: bool  # in some rows none is set

    @property
    def members(self) -> tuple[int, ...]:
        return self.indicators

    def dependents(self, table: Table) -> dict[int, str]:
        first = table.labels[self.members[0]]
        words = f"is an indicator of the factor that is imputed under {first}"
        return dict.fromkeys(self.members[1:], words)

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        return True

    def stand_in_words(self, table: Table) -> dict[int, str]:
        return {self.members[0]: f"the factor that it and {len(self.members) - 1} more indicate"}

    def stand_ins(self, cells: Cells, training: bool) -> dict[int, Column]:
        return {self.members[0]: self._factor(cells.table)}

    def flags(self, table: Table) -> dict[int, np.ndarray]:
        """1 where a level agrees with the observed indicators."""
        return dict(zip(self._flag_positions, 1.0 * self._allowed(table).T, strict=True))

    @property
    def _flag_positions(self) -> list[int]:
        """One for each level. Indicators have no filters or bounds to need these."""
        reference = [observed_flag(self.members[0])] * self.has_reference
        return [*map(applies_flag, self.members), *reference]

    def conditions(self, cells: Cells, of: InSweep, stated: Collection[int]) -> Iterator[Condition]:
        first, test = self.members[0], Expression(number=1.0)
        for code, flag in enumerate(self._flag_positions):
            here = apply("equal", Expression(column=first), code)
            test = apply("where", here, Expression(column=flag), test)
        narrowed = np.asarray(~self._allowed(cells.table).all(axis=1))
        yield Condition(first, test, frozenset([first]), narrowed, True)

    def _allowed(self, table: Table) -> np.ndarray:
        """(rows, codes): the levels that agree with the observed indicators."""
        given = np.column_stack([table.column(position).values for position in self.members])
        unset, is_set = given == self.values[:, 0], given == self.values[:, 1]
        none_set = ~is_set.any(axis=1, keepdims=True)
        allowed = np.where(none_set, ~unset, is_set)
        return np.c_[allowed, none_set] if self.has_reference else allowed

    def _factor(self, table: Table) -> Column:
        allowed = self._allowed(table)
        missing = np.any([table.column(position).missing for position in self.members], axis=0)
        codes = np.where(missing, determined(allowed), allowed.argmax(axis=1))
        labels = [table.labels[position] for position in self.members]
        levels = (*labels, *["none"] * self.has_reference)
        return replace(
            table.column(self.members[0]),
            kind=Kind.NOMINAL,
            values=np.where(codes < 0, np.nan, codes),
            levels=levels,
            listed=tuple(range(len(levels))),
            whole=True,
            limits=(-np.inf, np.inf),
        )

    def recompute(self, imputation: Imputation) -> None:
        codes = imputation.drawn[self.members[0]]
        for code, position in enumerate(self.members):
            holes = imputation.free[position]
            imputation.values[position][holes] = self.values[code][1 * (codes[holes] == code)]


def find_dummies(
    table: Table, columns: Mapping[int, Column], summed: Iterable[Collection[int]]
) -> Iterator[Dummies]:
    """Among two-valued `columns`. A set that is `summed` in a relation needs no more evidence."""
    if len(columns) < 2:
        return
    positions, rows = list(columns), some(len(table), _SAMPLE)
    values = np.array([_unset_and_set(column) for column in columns.values()])
    sample = np.stack([column.values[rows] for column in columns.values()])
    is_set, seen = sample == values[:, 1:], ~np.isnan(sample)
    exclusive = is_set.astype(np.float32) @ is_set.T.astype(np.float32) == 0

    def clique(first: int) -> list[int]:
        group = [first]
        # A factor's indicators mostly stand side by side, so the nearest are tried first.
        for other in sorted(np.flatnonzero(exclusive[first]), key=lambda o: abs(o - first)):
            group += [int(other)] * bool(exclusive[other, group].all())
        return _beyond_chance(sorted(group), is_set, seen)

    whole = (sorted(map(positions.index, group)) for group in summed if columns.keys() >= {*group})
    apart = (g for g in whole if exclusive[np.ix_(g, g)].sum() == len(g) * (len(g) - 1))
    for group in itertools.chain(apart, map(clique, range(len(positions)))):
        members = tuple(positions[index] for index in group)
        if members and (found := _confirmed(table, members, values[group])) is not None:
            exclusive[group] = exclusive[:, group] = False
            yield found


def _unset_and_set(column: Column) -> np.ndarray:
    """As 0 and 1, False and True, and "no" and "yes" are listed."""
    values = np.unique(column.observed)
    return np.array([c for c in column.listed if c in values], float) if column.listed else values


def _beyond_chance(group: list[int], is_set: np.ndarray, seen: np.ndarray) -> list[int]:
    """Without the members that are so rare that they may have missed the others by luck."""
    while len(group) > 1:
        taken = is_set[group].any(axis=0)
        own = is_set[group].sum(axis=1)
        others = ((seen[group] & taken).sum(axis=1) - own) / seen[group].sum(axis=1).clip(1)
        witnessed = (is_set[group] & (seen[group].sum(axis=0) > 1)).sum(axis=1)
        bits = -witnessed * np.log2(1 - others.clip(max=0.999))
        # To be missing in just the same rows is evidence of one question too.
        together = (seen[group] == seen[group[int(bits.argmax())]]).all(axis=1)
        weak = (bits < _BITS_OF_A_MEMBER) & ~(together & ((~seen[group]).sum(axis=1) > 2))
        if not weak.any():
            return group if bits.sum() / 2 >= _BITS_OF_EVIDENCE else []
        del group[int(np.where(weak, bits, np.inf).argmin())]
    return []


def _confirmed(table: Table, members: tuple[int, ...], values: np.ndarray) -> Dummies | None:
    given = np.column_stack([table.column(position).values for position in members])
    is_set, missing = given == values[:, 1], np.isnan(given)
    complete, count = ~missing.any(axis=1), is_set.sum(axis=1)
    if count.max() > 1 or complete.all() or not is_set[complete].any(axis=0).all():
        return None
    has_reference = bool((count[complete] == 0).any())
    # The factor's model may learn from the complete rows only.
    enough = 4 * complete.sum() >= (~missing.all(axis=1)).sum()
    return (
        Dummies(members, values, has_reference)
        if enough and len(members) + has_reference > 2
        else None
    )
