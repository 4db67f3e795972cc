"""Functions of a unit's other rows: `lag`, `lead`, `diff`, `unit_mean` and `unit_sum`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesimp.table.table import Table

SHIFTS, TOTALS = ("lag", "lead", "diff"), ("unit_mean", "unit_sum")


@dataclass(frozen=True, eq=False)
class Units:
    unit: np.ndarray  # (rows,) from 0
    find_waves: Callable[[], np.ndarray] | None  # on demand, since irregular times have none
    _shifted: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def _wave(self) -> np.ndarray:
        assert self.find_waves is not None
        return self.find_waves()

    def shifted(self, waves: int) -> np.ndarray:
        """Each row's unit's row so many waves later, or −1."""
        if waves not in self._shifted:
            length = int(self._wave.max()) + 1
            key, wanted = self.unit * length + self._wave, self._wave + waves
            order = np.argsort(key, kind="stable")
            found = order[np.searchsorted(key[order], key + waves).clip(max=len(key) - 1)]
            there = (key[found] == key + waves) & (wanted >= 0) & (wanted < length)
            self._shifted[waves] = np.where(there, found, -1)
        return self._shifted[waves]


class PanelTable(Table):
    """The same table, for formulas that may reach a unit's other rows."""

    def __init__(self, table: Table, units: Units) -> None:
        vars(self).update(vars(table), units=units)

    units: Units


@dataclass(frozen=True)
class WithinUnits:
    """A shift by so many waves, or a mean or a sum over the unit's rows."""

    units: Units
    function: str
    waves: int = 0

    def of(self, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """A total passes over the `gaps`, in which `values` does not apply."""
        values, unit = np.broadcast_to(values, self.units.unit.shape), self.units.unit
        if self.function not in TOTALS:
            rows = self.units.shifted(self.waves)
            return np.where(rows < 0, np.nan, values[rows])
        counted = ~(gaps & np.isnan(values))
        total, count = np.bincount(unit, np.where(counted, values, 0)), np.bincount(unit, counted)
        mean = np.where(count > 0, total / np.maximum(count, 1), np.nan)
        return (mean if self.function == "unit_mean" else total + 0 * mean)[unit]
