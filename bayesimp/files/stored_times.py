"""Dates, durations and periods, to and from the numbers that Stata, SPSS and SAS store.

pyreadstat's own conversion drops a duration's days, and fails on one date out of range.
"""

import numpy as np
import pandas as pd

from bayesimp.files.time_formats import Family

# Everything is counted in microseconds, which reach the years 1 to 9999 in pandas 2 as well.
SECOND = 1_000_000
DAY = 86_400 * SECOND
LONGEST_ON_CLOCK = 366 * DAY  # beyond it, a number under a clock's format is a datetime
_FIRST, _END = np.array(["0001-01-01", "10000-01-01"], "M8[us]").astype(np.int64).tolist()
_ORIGINS = {"Stata": "1960-01-01", "SAS": "1960-01-01", "SPSS": "1582-10-14"}
_LONGEST_DURATION = np.iinfo(np.int64).max // 1000  # what pandas can hold in nanoseconds

# The frequency in pandas, how many of its ordinals make one period, and how many make a year.
PERIODS = {Family.MONTH: ("M", 1, 12), Family.QUARTER: ("Q", 1, 4), Family.HALF_YEAR: ("2Q", 2, 4)}

# The months that began after a leap second.
_AFTER_LEAPS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [
        f"{year}-01"
        for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    ],
    "M8[us]",
).astype(np.int64)
_AFTER_LEAPS.sort()


def _unit(package: str, family: Family) -> int:
    if family is Family.DATE and package != "SPSS":
        return DAY
    return SECOND // 1000 if package == "Stata" else SECOND


def _origin(package: str) -> int:
    return int(np.datetime64(_ORIGINS[package], "us").astype(np.int64))


def from_stored(numbers: np.ndarray, package: str, family: Family) -> pd.Series:
    """A number that is no date of the years 1 to 9999, or no duration of pandas, is missing."""
    if family in PERIODS:
        return _periods(numbers, *PERIODS[family])
    if family is Family.WEEK:
        return _weeks(numbers)
    unit, origin = _unit(package, family), _origin(package)
    if family is Family.CLOCK:
        sizes = np.abs(numbers[np.isfinite(numbers)])
        dated = len(sizes) > 0 and np.median(sizes) > LONGEST_ON_CLOCK / unit
        family = Family.DATETIME if dated else Family.DURATION
    if family is Family.DURATION:
        held = np.abs(numbers) < _LONGEST_DURATION / unit
        return pd.Series(_microseconds(numbers, held, unit).view("m8[us]")).where(held)
    held = (numbers >= (_FIRST - origin) / unit) & (numbers < (_END - origin) / unit)
    ticks = _microseconds(numbers, held, unit) + origin
    if family is Family.LEAP_DATETIME:
        leaps = _AFTER_LEAPS + SECOND * np.arange(len(_AFTER_LEAPS))
        ticks -= SECOND * np.searchsorted(leaps, ticks, side="right")
    return pd.Series(ticks.view("M8[us]")).where(held)


def _microseconds(numbers: np.ndarray, held: np.ndarray, unit: int) -> np.ndarray:
    """Rounded to the digits that the double has, or else SPSS's 0.123 s becomes 0.123001 s."""
    numbers = np.where(held, numbers, 0.0)
    whole = np.floor(numbers)
    step = 10 ** np.ceil(np.log10(np.maximum(np.spacing(np.abs(numbers)) * unit, 1)))
    fraction = np.round((numbers - whole) * unit / step) * step
    return whole.astype(np.int64) * unit + fraction.astype(np.int64)


def _counts(numbers: np.ndarray, in_a_year: int) -> tuple[np.ndarray, np.ndarray]:
    """Stata's periods since 1960 as whole periods since 1970, and which of them are in range."""
    counts = np.floor(numbers) - 10 * in_a_year
    held = (counts >= (1 - 1970) * in_a_year) & (counts < (10_000 - 1970) * in_a_year)
    return np.where(held, counts, 0).astype(np.int64), held


def _periods(numbers: np.ndarray, frequency: str, step: int, in_a_year: int) -> pd.Series:
    counts, held = _counts(numbers, in_a_year // step)
    periods = pd.arrays.PeriodArray(counts * step, dtype=pd.PeriodDtype(frequency))
    return pd.Series(periods).where(held)


def _weeks(numbers: np.ndarray) -> pd.Series:
    """Stata's year has 52 weeks from 1 January, as no period of pandas does. So, first days."""
    counts, held = _counts(numbers, 52)
    days = (counts // 52).astype("M8[Y]").astype("M8[D]") + (counts % 52 * 7).astype("m8[D]")
    return pd.Series(days.astype("M8[us]")).where(held)


def to_stored(times: pd.Series, package: str, family: Family) -> np.ndarray:
    """The inverse of `from_stored`. A date between two of Stata's weeks goes to the nearer."""
    missing = times.isna().to_numpy()
    if family in PERIODS:
        _, step, in_a_year = PERIODS[family]
        return np.where(missing, np.nan, (times.array.asi8 + 10 * in_a_year) // step)
    ticks = np.where(missing, 0, times.dt.as_unit("us").array.asi8)
    if family is Family.WEEK:
        years = ticks.view("M8[us]").astype("M8[Y]")
        weeks = np.round((ticks - years.astype("M8[us]").astype(np.int64)) / (7 * DAY))
        return np.where(missing, np.nan, (years.astype(np.int64) + 10) * 52 + weeks)
    if family is Family.LEAP_DATETIME:
        ticks = ticks + SECOND * np.searchsorted(_AFTER_LEAPS, ticks, side="right")
    origin, unit = _origin(package) * (times.dtype.kind == "M"), _unit(package, family)
    whole, fraction = np.divmod(ticks - origin, unit)
    return np.where(missing, np.nan, whole + fraction / unit)
