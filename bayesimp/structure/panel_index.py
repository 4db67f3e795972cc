"""Each row's unit, the groups above that, and its time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.spec.panel import MOST_SHIFTS, Panel
from bayesimp.structure.clock import Clock
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class PanelIndex:
    unit: np.ndarray  # (rows,) from 0
    wave: np.ndarray  # (rows,) from 0; neighbours differ by 1
    shifts: tuple[int, ...]  # the lags and leads that the user asked for; negative for lags
    unit_position: int
    time_position: int | None
    outer: tuple[np.ndarray, ...] = ()  # each row's group in the levels above, going outwards
    outer_positions: tuple[int, ...] = ()
    time: np.ndarray | None = None  # (rows,) as the table has it. None makes it the wave
    clock: Clock = field(default_factory=Clock)

    def subset(self, rows: np.ndarray) -> PanelIndex:
        unit, *outer = (pd.factorize(group[rows])[0] for group in self.levels)
        time = None if self.time is None else self.time[rows]
        return replace(self, unit=unit, wave=self.wave[rows], outer=tuple(outer), time=time)

    @property
    def levels(self) -> tuple[np.ndarray, ...]:
        return (self.unit, *self.outer)

    @property
    def positions(self) -> tuple[int | None, ...]:
        return (self.unit_position, *self.outer_positions, self.time_position)

    @property
    def timed(self) -> bool:
        return self.time_position is not None

    @cached_property
    def units(self) -> int:
        return int(self.unit.max()) + 1

    @cached_property
    def in_order(self) -> np.ndarray:
        """The rows by unit, and then by wave."""
        return np.lexsort((self.wave, self.unit))

    @cached_property
    def place(self) -> np.ndarray:
        """How many earlier rows each row's unit has."""
        sizes, place = np.bincount(self.unit), np.empty(len(self.unit), int)
        place[self.in_order] = np.arange(len(place)) - np.repeat(sizes.cumsum() - sizes, sizes)
        return place

    @cached_property
    def elapsed(self) -> np.ndarray:
        """In the clock's steps. With no times, a unit's rows are put one step apart."""
        if not self.timed:
            return 1.0 * self.place
        return (
            (self.wave if self.time is None else self.time) - self.clock.origin
        ) / self.clock.step

    @cached_property
    def wave_rank(self) -> np.ndarray:
        """Among the waves that occur. Irregular times are put into waves one step long."""
        waves = self.wave if self.clock.regular else np.round(self.elapsed)
        return np.unique(waves, return_inverse=True)[1]

    @property
    def waves(self) -> int:
        return int(self.wave_rank.max()) + 1

    def adjacent(self, shift: int) -> np.ndarray:
        """The row of the same unit that is `shift` rows later, however far off in time; or −1."""
        moved, found = np.roll(self.in_order, -shift), np.empty(len(self.unit), int)
        same = self.place[moved] == self.place[self.in_order] + shift
        found[self.in_order] = np.where(same, moved, -1)
        return found

    def shifted(self, shift: int) -> np.ndarray:
        """The same by waves, if the user asked for lags or leads."""
        if not self.shifts:
            return self.adjacent(shift)
        key = self.unit * (self.wave.max() + MOST_SHIFTS + 1) + self.wave
        ordered = key[self.in_order]
        found = np.minimum(np.searchsorted(ordered, key + shift), len(key) - 1)
        return np.where(ordered[found] == key + shift, self.in_order[found], -1)

    def nearest(self, wanted: np.ndarray) -> np.ndarray:
        """(2, rows) the unit's last `wanted` row before each row, and its first after; or −1."""
        found = np.empty((2, len(wanted)), int)
        for side, rows in zip(found, (self.in_order, self.in_order[::-1]), strict=True):
            last = np.maximum.accumulate(np.where(wanted[rows], np.arange(len(rows)), -1))
            last = np.r_[-1, last[:-1]]
            same = (last >= 0) & (self.unit[rows[last]] == self.unit[rows])
            side[rows] = np.where(same, rows[last], -1)
        return found

    def leaders(self, column: Column, depth: int = 1) -> np.ndarray:
        """For each group a row in which the column is observed, or failing that any row."""
        return first_rows(self.levels[depth - 1], ~column.missing)

    def leader_of_each_row(self, column: Column, depth: int) -> np.ndarray:
        return self.leaders(column, depth)[self.levels[depth - 1]]

    def constant_within(self, column: Column) -> bool:
        return self.depth(column) > 0

    def depth(self, column: Column) -> int:
        """0 if a column varies within units, 1 if only between them, 2 between their groups, ...

        A level counts only if some group has the value twice, in two members of the level below.
        """
        seen, members = ~column.missing, int((~column.missing).sum())
        for depth, group in enumerate(self.levels):
            groups = int(np.count_nonzero(np.bincount(group[seen])))
            first = column.values[first_rows(group, seen)][group]
            if groups == members or (column.values != first)[seen].any():
                return depth
            members = groups
        return len(self.levels)


def first_rows(group: np.ndarray, preferred: np.ndarray | None = None) -> np.ndarray:
    """Each group's first `preferred` row, or failing that its first row."""
    rows = np.zeros(group.max() + 1, int)
    every = np.arange(len(group))
    for candidates in (every,) if preferred is None else (every, every[preferred]):
        rows[group[candidates[::-1]]] = candidates[::-1]
    return rows


def nested_groups(table: Table, positions: list[int]) -> list[np.ndarray]:
    """Each row's group in every level. Both run from the outermost level inwards."""
    groups = [np.zeros(len(table), np.int64)]
    for position in positions:
        codes = pd.factorize(table.frame.iloc[:, position], use_na_sentinel=False)[0]
        groups.append(pd.factorize(groups[-1] * (codes.max() + 1) + codes)[0])
    return groups[1:]


def index_panel(table: Table, panel: Panel) -> PanelIndex:
    labels = [*panel.levels, *[panel.time] * (panel.time is not None)]
    positions = [table.position(label, "panel") for label in labels]
    for label, position in zip(labels, positions, strict=True):
        if table.count_missing(position):
            raise InputError(f"The panel's column {label!r} has missing cells. Fill or drop them.")
    nested = positions[: len(panel.levels)]
    *outer, unit = nested_groups(table, nested)
    _require_groups(panel, [*outer, unit])
    index = PanelIndex(
        unit, np.zeros_like(unit), (), nested[-1], None, (*outer[::-1],), (*nested[-2::-1],)
    )
    if panel.time is None:
        return index
    column, shifts = (
        table.column(positions[-1]),
        (*range(-panel.lags, 0), *range(1, panel.leads + 1)),
    )
    index = replace(
        index, wave=_waves(column), shifts=shifts, time_position=positions[-1], time=column.values
    )
    _require_distinct_waves(index, panel)
    clock = Clock.of(column, table.frame.dtypes.iloc[positions[-1]], unit, index.wave)
    if shifts and not clock.regular:
        raise InputError(
            f"Hardly any two rows of a unit are one step of {panel.time!r} apart, so there are no "
            "lags to use. Give the wave's number as time, not each visit's own date."
        )
    return replace(index, clock=clock)


def _require_groups(panel: Panel, groups: list[np.ndarray]) -> None:
    counts, rows = [int(group.max()) + 1 for group in groups], len(groups[0])
    if counts[-1] == rows or (counts[-1] == 1 and panel.time is None):
        raise InputError(
            f"A panel needs several units, some with several rows, and {panel.levels[-1]!r} gives "
            f"{counts[-1]:,} for {rows:,} rows. Check the column, or drop it from the panel."
        )
    for place in range(1, len(counts)):
        if counts[place] == counts[place - 1]:
            outer, inner = panel.levels[place - 1 : place + 1]
            raise InputError(
                f"No {outer!r} has more than one {inner!r}. List the panel's levels from the "
                "outermost inwards, and leave out any that repeats another."
            )


def _waves(column: Column) -> np.ndarray:
    """The shortest step between times is one wave, so that months of any length are alike."""
    if column.kind in (Kind.NOMINAL, Kind.OTHER):
        raise InputError(
            f"The panel's time {column.label!r} has no order. Make it numbers, dates or an "
            "ordered categorical."
        )
    times, which = np.unique(column.values, return_inverse=True)
    steps = np.diff(times)
    if not len(steps):
        return np.zeros(len(which), int)
    one = np.median(steps[steps < 1.5 * steps.min()])
    return np.r_[0, np.cumsum(np.minimum(np.round(steps / one), 1e4))].astype(int)[which]


def _require_distinct_waves(index: PanelIndex, panel: Panel) -> None:
    rows = index.in_order
    same_unit, gap = np.diff(index.unit[rows]) == 0, np.diff(index.wave[rows])
    if (twice := np.flatnonzero(same_unit & (gap == 0))).size:
        first, second = sorted(rows[twice[0] : twice[0] + 2] + 1)
        raise InputError(
            f"Rows {first} and {second} have the same {panel.unit!r} and {panel.time!r} "
            f"({len(twice):,} such rows in all). Keep one row for each unit and time."
        )
