"""Where a conclusion tips, over one shift or over those of two arms."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from bayesimp.analysis.display import p_text
from bayesimp.report.plots import canvas
from bayesimp.report.plots.lettering import plain

_HOLDS, _ABOVE, _BELOW = "#E5E7EB", "#F6C9A6", "#BBDDF0"


def tipping_plot(table: pd.DataFrame, term: Hashable, null: float, point: Any) -> Figure:
    figure = canvas.picture(f"{term}, if the missing values are shifted", 9, 4.6)
    axes = canvas.add_axes(figure, 0.9, 0.55, 7.8, 4.0)
    entries = (_curve if table.index.nlevels == 1 else _map)(axes, table, null, point)
    canvas.key(figure, entries)
    return figure


def _curve(axes: Any, table: pd.DataFrame, null: float, point: float | None) -> dict:
    axes.fill_between(table.index, table["conf_low"], table["conf_high"], color=_BELOW, lw=0)
    axes.plot(table.index, table["estimate"], color=canvas.BLUE, marker="o", markersize=4)
    axes.axhline(null, color=canvas.GREY, lw=0.8, ls="--")
    axes.set_xlabel("Shift", fontsize=9)
    axes.set_ylabel("Estimate", fontsize=9)
    entries: dict = {"estimate": {"color": canvas.BLUE}, "interval": canvas.swatch(_BELOW)}
    if point is not None:
        axes.axvline(point, color=canvas.VERMILION, lw=1)
        entries[f"tips at {point:.3g}"] = {"color": canvas.VERMILION}
    return entries


def _map(axes: Any, table: pd.DataFrame, null: float, point: Any) -> dict:
    verdict = (1 * (table["conf_low"] > null) - (table["conf_high"] < null)).unstack()
    axes.pcolormesh(
        verdict, cmap=ListedColormap([_BELOW, _HOLDS, _ABOVE]), vmin=-1, vmax=1, edgecolors="white"
    )
    if max(verdict.shape) <= 13:
        for (row, column), p in np.ndenumerate(table["p_value"].unstack().to_numpy()):
            unshifted = verdict.index[row] == verdict.columns[column] == 0
            axes.text(
                column + 0.5,
                row + 0.5,
                p_text(p),
                ha="center",
                va="center",
                fontsize=canvas.SMALL,
                weight="bold" if unshifted else "normal",
            )
    for axis, shifts in ((axes.xaxis, verdict.columns), (axes.yaxis, verdict.index)):
        axis.set_ticks(np.arange(len(shifts)) + 0.5, [f"{shift:g}" for shift in shifts])
        axis.set_label_text(fontsize=9, **plain(f"Shift in {shifts.name}", 50, "label"))
    names = f"interval below {null:g}", f"holds {null:g}", f"above {null:g}"
    entries: dict = dict(zip(names, map(canvas.swatch, (_BELOW, _HOLDS, _ABOVE)), strict=True))
    return entries | {"Each cell has its p-value.": {"alpha": 0}}
