"""Each row's unit and wave."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.spec.panel import MOST_SHIFTS, Panel
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class PanelIndex:
    unit: np.ndarray  # (rows,) from 0
    wave: np.ndarray  # (rows,) from 0; neighbours differ by 1
    shifts: tuple[int, ...]  # negative for lags
    unit_position: int
    time_position: int | None

    def subset(self, rows: np.ndarray) -> PanelIndex:
        return replace(self, unit=pd.factorize(self.unit[rows])[0], wave=self.wave[rows])

    @cached_property
    def units(self) -> int:
        return int(self.unit.max()) + 1

    @cached_property
    def in_order(self) -> np.ndarray:
        """The rows by unit, and then by wave."""
        return np.lexsort((self.wave, self.unit))

    def shifted(self, shift: int) -> np.ndarray:
        """The row of the same unit `shift` waves later, or −1."""
        if shift == 0:  # without times, a unit's rows all share one wave
            return np.arange(len(self.unit))
        key = self.unit * (self.wave.max() + MOST_SHIFTS + 1) + self.wave
        ordered = key[self.in_order]
        found = np.minimum(np.searchsorted(ordered, key + shift), len(key) - 1)
        return np.where(ordered[found] == key + shift, self.in_order[found], -1)

    def leaders(self, column: Column) -> np.ndarray:
        """For each unit a row in which the column is observed, or failing that any row."""
        rows = np.zeros(self.units, int)
        for candidates in (np.arange(len(self.unit)), np.flatnonzero(~column.missing)):
            rows[self.unit[candidates[::-1]]] = candidates[::-1]
        return rows

    def constant_within(self, column: Column) -> bool:
        seen = ~column.missing
        repeated = seen.sum() > len(np.unique(self.unit[seen]))
        first = column.values[self.leaders(column)][self.unit]
        return bool(repeated and (column.values == first)[seen].all())


def index_panel(table: Table, panel: Panel) -> PanelIndex:
    labels = [panel.unit] + [panel.time] * (panel.time is not None)
    positions = [table.position(label, "panel") for label in labels]
    for label, position in zip(labels, positions, strict=True):
        if table.count_missing(position):
            raise InputError(f"The panel's column {label!r} has missing cells. Fill or drop them.")
    unit = pd.factorize(table.frame.iloc[:, positions[0]])[0]
    if unit.max() + 1 in (1, len(unit)):
        raise InputError(
            f"A panel needs several units, some with several rows, and {panel.unit!r} gives "
            f"{unit.max() + 1:,} for {len(unit):,} rows. Check the column, or drop panel."
        )
    if panel.time is None:
        return PanelIndex(unit, np.zeros_like(unit), (), positions[0], None)
    shifts = (*range(-panel.lags, 0), *range(1, panel.leads + 1))
    index = PanelIndex(unit, _waves(table.column(positions[1])), shifts, *positions)
    _require_distinct_waves(index, panel)
    return index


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
    if index.shifts and (gap[same_unit] == 1).mean() < 0.1:
        raise InputError(
            f"Hardly any two rows of a unit are one step of {panel.time!r} apart, so there are no "
            "lags to use. Give the wave's number as time, not each visit's own date."
        )
