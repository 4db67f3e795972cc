"""The evenly spaced waves on which a panel's times lie, by number, by label or by the calendar."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.table.table import Table

_OFF_STEP = 0.06  # of a step: months written as 2001.08 and 2001.17 are off by 0.04
# Of the waves, where times are plain numbers. Quarters coded as 20014 and 20021 fill 0.57 at most.
_LEAST_OCCURRING = 2 / 3


class WaveGrid(NamedTuple):
    wave: np.ndarray  # (rows,) from 0; successive waves differ by 1
    times: Callable[[np.ndarray], pd.Index]  # of any waves up to the last


class _Lattice(NamedTuple):
    """The distinct times as counts of some unit, and the way back from any count."""

    counts: np.ndarray
    times: Callable[[np.ndarray], pd.Index]


def wave_grid(table: Table, panel: PanelIndex) -> WaveGrid:
    """Raises an InputError if the times are irregular."""
    assert panel.time_position is not None
    series = table.frame.iloc[:, panel.time_position]
    if isinstance(dtype := series.dtype, pd.CategoricalDtype):
        first = int(series.cat.codes.min())
        wave = series.cat.codes.to_numpy(np.int64) - first
        return WaveGrid(wave, lambda waves: pd.CategoricalIndex(dtype.categories[first + waves]))
    which, distinct = pd.factorize(series, sort=True)
    problem = "its steps are not multiples of one step"
    for counts, times in _lattices(pd.Index(distinct), panel.units):
        if (step := _step(counts)) is None:
            continue
        wave = np.round((counts - counts[0]) / step).astype(np.int64)
        steps = np.diff(wave[which][panel.in_order])[np.diff(panel.unit[panel.in_order]) == 0]
        if not (panel.clock.regular and (steps == 1).any()):
            problem = "hardly any two rows of a unit are one step apart"
        elif pd.api.types.is_numeric_dtype(dtype) and len(wave) < _LEAST_OCCURRING * (wave[-1] + 1):
            problem = f"only {len(wave):,} of the {wave[-1] + 1:,} steps in its range occur"
        else:
            return WaveGrid(wave[which], _by_wave(times, counts[0], step))
    raise InputError(
        f"The times in {series.name!r} are irregular: {problem}. Give each row's wave as a number, "
        "a date or a period, and not as a code such as 200112 or as a visit's own date. For visits "
        "at planned but uneven times, use an ordered categorical."
    )


def _by_wave(
    times: Callable[[np.ndarray], pd.Index], first: float, step: float
) -> Callable[[np.ndarray], pd.Index]:
    return lambda waves: times(first + step * waves)


def _step(counts: np.ndarray) -> float | None:
    """The shortest one, if all the others are its multiples."""
    steps = np.diff(counts)
    if counts.dtype.kind in "iu":
        return None if (steps % steps.min()).any() else steps.min()
    multiples = np.round(steps / steps[steps < 1.5 * steps.min()].mean())
    step = steps.sum() / multiples.sum()
    return step if np.abs(steps / step - multiples).max() <= 2 * _OFF_STEP else None


def _lattices(times: pd.Index, units: int) -> Iterator[_Lattice]:
    """The likeliest first."""
    if isinstance(times, pd.PeriodIndex):
        yield _Lattice(times.asi8, lambda c: pd.PeriodIndex.from_ordinals(c, freq=times.freq))
    elif times.dtype.kind == "M" or times.inferred_type in ("date", "datetime"):
        dated = times.inferred_type == "date"
        for counts, moments in _calendars(pd.DatetimeIndex(times), units):
            yield _Lattice(counts, _as_dates(moments) if dated else moments)
    elif times.dtype.kind == "m" or times.inferred_type == "timedelta":
        yield _Lattice(pd.TimedeltaIndex(times).as_unit("ns").asi8, pd.TimedeltaIndex)
    else:
        numbers = times.to_numpy(float)
        whole = (numbers % 1 == 0).all()
        yield _Lattice(times.to_numpy(np.int64) if whole else numbers, _rounded_like(numbers))


def _as_dates(moments: Callable[[np.ndarray], pd.Index]) -> Callable[[np.ndarray], pd.Index]:
    return lambda counts: pd.Index(pd.DatetimeIndex(moments(counts)).date)


def _rounded_like(numbers: np.ndarray) -> Callable[[np.ndarray], pd.Index]:
    places = next((n for n in range(12) if (numbers == numbers.round(n)).all()), 12)
    return lambda counts: pd.Index(counts.round(places))


def _calendars(moments: pd.DatetimeIndex, units: int) -> Iterator[_Lattice]:
    """Months and days go by the local clock, and shorter steps by the time that passes."""
    local = moments.tz_localize(None)
    days, zone = local.normalize(), moments.tz
    if (local - days).nunique() == 1:
        for counts, dates in _of_days(days, units):
            yield _Lattice(counts, _at(dates, (local - days)[0], zone))
    instants = moments.as_unit("ns").asi8
    yield _Lattice(instants, lambda c: pd.to_datetime(c, utc=True).tz_convert(zone))


def _at(
    dates: Callable[[np.ndarray], pd.Index], hour: pd.Timedelta, zone: object
) -> Callable[[np.ndarray], pd.Index]:
    def moments(counts: np.ndarray) -> pd.Index:
        local = pd.DatetimeIndex(dates(counts)) + hour
        return local.tz_localize(zone, np.ones(len(local), bool), "shift_forward")

    return moments


def _in_months(anchor: pd.Timedelta | pd.offsets.BaseOffset, months: np.ndarray) -> pd.Index:
    """So far from each month's first day, but never beyond its last."""
    firsts = pd.DatetimeIndex(months.astype("M8[M]").astype("M8[s]"))
    return pd.DatetimeIndex(np.minimum(firsts + anchor, firsts + pd.offsets.MonthEnd(0)))


def _of_days(days: pd.DatetimeIndex, units: int) -> Iterator[_Lattice]:
    months, day = days.to_numpy().astype("M8[M]").astype(np.int64), days.to_numpy().astype("M8[D]")
    anchors = pd.offsets.MonthEnd(0), pd.offsets.BMonthEnd(0), pd.offsets.BMonthBegin(0)
    for anchor in (*anchors, pd.Timedelta(days=days.day.max() - 1)):
        if (_in_months(anchor, months) == days).all():
            yield _Lattice(months, partial(_in_months, anchor))
    numbers = day.astype(np.int64)
    if np.is_busday(day).all() and np.diff(numbers).min() == 1:
        # A weekday that none of several units has is a holiday.
        span = np.arange(day[0], day[-1] + 1)
        open_days = day if units > 1 else span[np.is_busday(span)]
        yield _Lattice(np.searchsorted(open_days, day), lambda c: pd.DatetimeIndex(open_days[c]))
    yield _Lattice(numbers, lambda counts: pd.DatetimeIndex(counts.astype("M8[D]")))
