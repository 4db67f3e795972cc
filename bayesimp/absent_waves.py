"""Rows for the waves that a panel's units lack."""

from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.plan.limits import machine_memory
from bayesimp.spec.panel import Panel
from bayesimp.structure.panel_index import first_rows, index_panel
from bayesimp.structure.wave_grid import WaveGrid, wave_grid
from bayesimp.table.rows import follows_from, with_rows
from bayesimp.table.table import as_table

_BYTES_A_CELL = 32  # 8 in each of the copies that are alive at once, with the lists of rows


def add_waves(data: Any, panel: Panel, ends: bool = False) -> Any:
    """Give each unit a row for every wave that it lacks, so that `impute` can fill it.

    Args:
        data: A pandas or Polars frame, or an Arrow table, with a row for each unit and time. The
            unit and the time may be levels of a pandas index.
        panel: With its time.
        ends: Also add the waves before a unit's first and after its last. Leave it off where a
            unit did not yet exist, or no longer did: those values are not missing.

    Returns:
        A table of the same type, with each unit's rows together and in order. A new row has the
        unit, the time, and every column that never varies within a unit. The rest is missing, so
        integers and booleans get a dtype that allows that. Named levels of an index are kept, and
        any other index is renumbered.

    Raises:
        InputError: The panel has no time, the times are irregular, or the rows would not fit in
            memory.

    Notes:
        A wave is the shortest step between times: of a number, a duration or a period, or of the
        calendar for dates, which may go by years, quarters, months, weeks, days or less. Dates that
        all fall on weekdays are business days, and a weekday that none of several units has is a
        holiday. An ordered categorical has a wave for each of its categories, which suits visits at
        planned but uneven times.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"firm": [1, 1, 2, 2], "year": [2020, 2022, 2020, 2021]})
        >>> bi.add_waves(table, bi.Panel("firm", "year")).year.tolist()
        [2020, 2021, 2022, 2020, 2021]
    """
    if not isinstance(panel, Panel) or panel.time is None:
        raise InputError("Adding waves needs a unit and a time, as in bi.Panel('firm', 'year').")
    table = as_table(data)
    table.take_from_index(table.frame.index.names)
    index = index_panel(table, panel)
    grid, unit = wave_grid(table, index), index.unit
    by_unit = pd.Series(grid.wave).groupby(unit)
    first, last = by_unit.min().to_numpy(), by_unit.max().to_numpy()
    if ends:
        first, last = np.zeros_like(first), np.full_like(last, last.max())
    sizes = last - first + 1
    _require_memory(float(sizes.sum(dtype=float)), len(table), len(table.labels))
    starts = sizes.cumsum() - sizes - first
    units = np.repeat(np.arange(index.units), sizes)
    copied, added = first_rows(unit)[units], np.ones(len(units), bool)
    places = starts[unit] + grid.wave
    copied[places], added[places] = np.arange(len(table)), False

    given = {}
    for position in range(len(table.labels)):
        series = table.frame.iloc[:, position]
        seen = series.notna().to_numpy()
        if position == index.time_position:
            given[position] = _times(series, grid, np.arange(len(units)) - starts[units])
            given[position].iloc[places] = series.array
        # A column that no unit has twice, such as a baseline's, is not known to be constant.
        elif np.bincount(unit, seen).max() > 1 and follows_from(series, unit):
            given[position] = series.iloc[np.where(added, first_rows(unit, seen)[units], copied)]
    return with_rows(table, copied, added, given).completed({})


def _times(series: pd.Series, grid: WaveGrid, waves: np.ndarray) -> pd.Series:
    """A wave that some unit has is written as there, whatever its rounding."""
    distinct, which = np.unique(waves, return_inverse=True)
    times = pd.Series(grid.times(distinct)).astype(series.dtype)
    known, rows = np.unique(grid.wave, return_index=True)
    times.iloc[np.searchsorted(distinct, known)] = series.array[rows]
    return times.iloc[which].reset_index(drop=True)


def _require_memory(rows: float, given: int, columns: int) -> None:
    needed, present = _BYTES_A_CELL * rows * columns, machine_memory()
    if present is not None and needed > present:
        raise InputError(
            f"With every wave, the {given:,} rows would become {rows:,.0f}. That needs about "
            f"{needed / 1e9:,.1f} GB of memory, and the machine has {present / 1e9:,.1f} GB. Use "
            "coarser times, or look for a mistyped one."
        )
