"""The format under which a column of dates, durations or periods goes to Stata or SPSS."""

import numpy as np
import pandas as pd

from bayesimp.files.durations import since_midnight
from bayesimp.files.stored_times import (
    DAY,
    LONGEST_ON_CLOCK,
    PERIODS,
    SECOND,
    from_stored,
    to_stored,
)
from bayesimp.files.time_formats import Family, family_of

IN_DAYS = "%10.0g"  # for a duration so long that Stata's clock would take it for a date
_STATA_PERIODS = {Family.MONTH: "%tm", Family.QUARTER: "%tq", Family.HALF_YEAR: "%th"}
_SPSS_PERIODS = {"M": "MOYR8", "Q-DEC": "QYR8"}


def as_times(column: pd.Series) -> pd.Series | None:
    """In one of pandas' own dtypes. None for anything else, and for times with a zone."""
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype) or (isinstance(dtype, np.dtype) and dtype.kind in "mM"):
        return column
    if column.dtype != object and not isinstance(dtype, pd.ArrowDtype):
        return None
    present = column.notna().to_numpy()
    cells = column[present].astype(object)
    content = pd.api.types.infer_dtype(cells)
    if content not in ("date", "datetime", "timedelta", "time"):
        return None
    if any(getattr(cell, "tzinfo", None) for cell in cells):
        return None
    times = np.full(len(column), "NaT", "M8[us]" if content.startswith("date") else "m8[us]")
    times[present] = [since_midnight(cell) if content == "time" else cell for cell in cells]
    return pd.Series(times)


def choose_format(times: pd.Series, package: str, own: str | None) -> str:
    """The format that the column was read with, if that still holds every one of its values."""
    family = family_of(package, own)
    if own and family and _holds(times, package, family):
        return own
    stata = package == "Stata"
    if isinstance(times.dtype, pd.PeriodDtype):
        if not stata and times.array.freqstr in _SPSS_PERIODS:
            return _SPSS_PERIODS[times.array.freqstr]
        for family, display in _STATA_PERIODS.items():
            if stata and _holds(times, package, family):
                return display
        times = _starts(times)
    ticks = times.dropna().dt.as_unit("us").array.asi8
    fractions = bool((ticks % SECOND).any())
    if times.dtype.kind == "m":
        longest = int(np.abs(ticks).max(initial=0))
        if stata:
            return IN_DAYS if longest > LONGEST_ON_CLOCK else "%tcHH:MM:SS" + ".sss" * fractions
        width = 8 + max(2, len(str(longest // (3600 * SECOND))))  # with room for a sign
        return f"TIME{width + 4}.3" if fractions else f"TIME{width}"
    if not (ticks % DAY).any():
        return "%td" if stata else "DATE11"
    return "%tc" if stata else "DATETIME24.3" if fractions else "DATETIME20"


def under_format(times: pd.Series, package: str, display: str) -> np.ndarray:
    """The numbers to store."""
    family = family_of(package, display)
    if family is None:
        return (times / pd.Timedelta(days=1)).to_numpy(dtype=float)
    return to_stored(times if family in PERIODS else _starts(times), package, family)


def _holds(times: pd.Series, package: str, family: Family) -> bool:
    if family in PERIODS:
        if times.dtype != pd.PeriodDtype(PERIODS[family][0]):
            return False
    elif times.dtype.kind not in "mM":
        return False
    back = from_stored(to_stored(times, package, family), package, family)
    return back.dtype.kind == times.dtype.kind and bool(((back == times) | times.isna()).all())


def _starts(times: pd.Series) -> pd.Series:
    """Periods as their first moments. By way of ordinals, which pandas 2 holds for any year."""
    if not isinstance(times.dtype, pd.PeriodDtype):
        return times
    return pd.Series(times.array.asfreq("us", how="start").asi8.view("M8[us]"))
