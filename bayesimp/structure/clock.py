"""How a panel's times are read: their unit, their span, and the seasons that they may have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesimp.table.column import Column, Kind

_DAYS = {"day": 1.0, "week": 7.0, "year": 365.2425}
# The rows in a cycle, where times are mere numbers: quarters, days, months, hours and weeks.
_COUNTED_CYCLES = (4, 7, 12, 24, 52)
_FEWEST_CYCLES = 1.5  # to tell a season from a trend
# Waves are regular if this share of a unit's steps go to the very next one. Lags need as many.
_LEAST_ADJACENT = 0.1


@dataclass(frozen=True)
class Clock:
    """It is set by the training table, so that new rows are measured in the same way."""

    origin: float = 0.0
    step: float = 1.0  # the usual gap between a unit's rows, which is the unit of elapsed time
    span: float = 1.0  # the usual elapsed time from a unit's first row to its last
    regular: bool = True  # units share their waves, and don't each have times of their own
    seasons: tuple[tuple[str, float], ...] = ()  # each one's name, and its length in elapsed time

    @classmethod
    def of(cls, column: Column, dtype: object, unit: np.ndarray, wave: np.ndarray) -> Clock:
        time, order = column.values, np.lexsort((wave, unit))
        within = np.diff(unit[order]) == 0
        origin, step = float(time.min()), float(np.median(np.diff(time[order])[within]))
        elapsed = (time - origin) / step
        spans = np.bincount(unit[order][1:][within], np.diff(elapsed[order])[within])
        lengths = _season_lengths(column, dtype, step)
        return cls(
            origin,
            step,
            max(float(np.median(spans[spans > 0])), 1.0),
            bool((np.diff(wave[order])[within] == 1).mean() >= _LEAST_ADJACENT),
            # A cycle of two rows or fewer can't be seen.
            tuple((n, rows) for n, rows in lengths if 2.5 < rows <= elapsed.max() / _FEWEST_CYCLES),
        )


def _season_lengths(column: Column, dtype: object, step: float) -> list[tuple[str, float]]:
    if column.kind is not Kind.INTERVAL and getattr(dtype, "kind", "") != "m":
        return [(f"cycle of {rows}", float(rows)) for rows in _COUNTED_CYCLES]
    days = column.unit * step
    if isinstance(dtype, pd.PeriodDtype):
        first = pd.Period("2001-01-01", dtype.freq)
        # Over 48 periods, months and quarters of different lengths even out.
        length = ((first + 48).start_time - first.start_time) / pd.Timedelta(days=48)
        days *= length / dtype.freq.n
    return [(name, length / days) for name, length in _DAYS.items()]
