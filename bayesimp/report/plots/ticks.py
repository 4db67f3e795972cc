"""Ticks whose labels fit a small panel."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from bayesimp.analysis.units import Scale

STEPS = [1, 2, 5, 10]
_MINUTES_A_DAY, _INCHES_A_DIGIT = 1440, 0.07


def _number(axis: Axis, value: float) -> str:
    """Short, yet with enough digits to tell neighbouring ticks apart."""
    low, high = axis.get_view_interval()
    size, span = max(abs(low), abs(high)), abs(high - low)
    digits = 4 + max(0, int(np.log10(size / span)))
    if abs(value) < 1e-9 * span:
        return "0"
    units = ((1e9, "G"), (1e6, "M"), (1e3, "k")) if 2e3 <= size < 1e12 else ()
    unit, suffix = next((pair for pair in units if size >= pair[0]), (1, ""))
    return f"{value / unit:.{digits}g}{suffix}".replace("-", "−")


class _Fitting(MaxNLocator):
    """Round numbers, and along the bottom only as many as their labels have room for."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        ticks = np.asarray(super().__call__())
        if axis is not axis.axes.xaxis or len(ticks) < 2:
            return ticks
        step = ticks[1] - ticks[0]
        room = axis.axes.bbox.width / axis.figure.dpi * step / abs(high - low)
        needed = _INCHES_A_DIGIT * (max(len(_number(axis, tick)) for tick in ticks) + 0.5)
        return ticks[np.round(ticks / step) % np.ceil(needed / room) == 0]


class _Calendar(Locator):
    """Whole years, months, days or minutes on an axis that counts days from 1970."""

    def __init__(self, axis: Axis, most: int) -> None:
        self._axis, self._most = axis, most

    def _moments(self) -> np.ndarray:
        ends = np.round(self._axis.get_view_interval() * _MINUTES_A_DAY).astype("M8[m]")
        for unit in "YMDhm":
            first, last = ends.astype(f"M8[{unit}]").astype(np.int64)
            inside = np.arange(first + 1, last + 1).astype(f"M8[{unit}]")
            if len(inside) >= 2:
                break
        most = self._most if unit == "Y" else max(2, self._most // 2)
        step = max(1, -(-len(inside) // most))
        return inside[(len(inside) - 1) % step // 2 :: step]

    def __call__(self) -> list[float]:
        return (self._moments().astype("M8[m]").astype(float) / _MINUTES_A_DAY).tolist()

    def label(self, days: float, _: object = None) -> str:
        moment, dtype = np.datetime64(round(days * _MINUTES_A_DAY), "m"), self._moments().dtype
        of_the_clock = np.datetime_data(dtype)[0] in "hm"
        return str(moment)[-5:] if of_the_clock else str(moment.astype(dtype))


def number_axis(
    axis: Axis, scale: Scale | None = None, ticks: int = 4, whole: bool = False
) -> None:
    if scale is None or not scale.dated:
        axis.set_major_locator(_Fitting(ticks, steps=STEPS, integer=whole))
        axis.set_major_formatter(FuncFormatter(lambda value, _: _number(axis, value)))
    elif isinstance(scale.example, pd.Period):
        axis.set_major_locator(MaxNLocator(ticks // 2, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda value, _: scale.spelled(value)))
    else:
        calendar = _Calendar(axis, ticks)
        axis.set_major_locator(calendar)
        axis.set_major_formatter(FuncFormatter(calendar.label))
