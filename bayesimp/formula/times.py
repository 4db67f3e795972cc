"""Dates and durations as the numbers that expressions compute with."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.table.table import Table

DAY = 86_400  # seconds
_MOMENTS = datetime.date | np.datetime64 | pd.Period
_DURATIONS = datetime.timedelta | np.timedelta64


def _example(table: Table, position: int) -> object:
    return table.frame.iloc[int(table.column(position).missing.argmin()), position]


def holds_times(table: Table, position: int) -> bool:
    """Dates, periods or durations, and not as categories."""
    timed = isinstance(_example(table, position), _MOMENTS | _DURATIONS)
    return timed and not table.column(position).categorical


def time_in_text(table: Table, position: int, text: str) -> Any:
    """As this column would hold it. Raises ValueError if the text is no such value."""
    example = _example(table, position)
    if isinstance(example, _DURATIONS):
        return pd.Timedelta(text)
    if isinstance(example, pd.Period):
        return pd.Period(text, example.freq)
    # Only ISO 8601, since 01/02/2021 is two different days on two sides of the Atlantic.
    moment, zone = pd.to_datetime(text, format="ISO8601"), getattr(example, "tzinfo", None)
    return moment.tz_localize(zone) if moment.tzinfo is None else moment


def as_number(table: Table, position: int, value: Any) -> Any:
    """Periods count in their own steps, and other times in days. Anything else stays as it is."""
    dtype = table.frame.dtypes.iloc[position]
    if isinstance(value, _MOMENTS):
        if isinstance(dtype, pd.PeriodDtype):
            return pd.Period(value, dtype.freq).ordinal
        if not isinstance(value, pd.Period):
            moment = pd.Timestamp(value)
            utc = moment if moment.tzinfo is None else moment.tz_convert(None)
            value = utc.to_datetime64() - np.datetime64(0, "s")
    if isinstance(value, _DURATIONS):
        return float(pd.Timedelta(value).to_timedelta64() / np.timedelta64(1, "s") / DAY)
    return value
