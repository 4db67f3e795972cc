"""Each unit's observed values over time, with the imputations' paths between them."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bayesimp.analysis.units import Scale
from bayesimp.errors import InputError, unknown
from bayesimp.finished import FinishedRun
from bayesimp.report.plots import canvas
from bayesimp.report.plots.lettering import lettered
from bayesimp.report.plots.ticks import number_axis
from bayesimp.structure.panel_index import PanelIndex, first_rows
from bayesimp.table.table import Table

_USUAL_UNITS, _MOST_UNITS, _MOST_PATHS = 9, 60, 20  # what a page can show
_MOST_LEVEL_TICKS, _MOST_MARKED_ROWS = 6, 60


def series_plot(run: FinishedRun, label: Hashable, units: Iterable[Hashable] | None) -> Figure:
    table, panel = run.table, run.variables.panel
    if panel is None or panel.time_position is None:
        raise InputError(
            "A series needs a unit and a time. Impute with panel=bi.Panel(unit, time)."
        )
    position = table.position(label, "the series")
    scale, clock = Scale.of(table, position), Scale.of(table, panel.time_position)
    data = run.completed
    paths = np.array([data.lookup(i)(position) for i in range(min(run.m, _MOST_PATHS))])
    paths, names = _placed(scale, paths), _names(table, panel)
    if units is None:
        chosen, title = _worth_a_look(panel, paths, scale.column.missing), " most worth a look"
        title *= len(chosen) < panel.units
    else:
        chosen, title = _named(names, units), ""
    figure, grid = canvas.panels(
        f"{scale.name} by {clock.name}, in {len(chosen)} of {panel.units:,} units{title}",
        len(chosen),
    )
    times = _placed(clock, clock.column.values)
    for axes, unit in zip(grid, chosen, strict=True):
        rows = panel.in_order[panel.unit[panel.in_order] == unit]
        gone = scale.column.missing[rows]
        name = " / ".join(map(str, names[unit])) if panel.outer else str(names[unit])
        filled = np.count_nonzero(gone & np.isfinite(paths[:, rows]).any(axis=0))
        canvas.name_panel(axes, name, f"{filled:,} of {len(rows):,} imputed")
        _draw(axes, times[rows], paths[:, rows], gone)
        _label(axes, clock, scale)
    entries = {"observed": {"color": canvas.BLUE, "marker": "o", "markersize": 3}}
    canvas.key(figure, {**entries, "one imputation": {"color": canvas.VERMILION, "alpha": 0.6}})
    return figure


def _placed(scale: Scale, stored: np.ndarray) -> np.ndarray:
    """Categories are put in the order in which the user would list them."""
    if not scale.column.categorical:
        return scale.numbers(stored)
    return np.argsort(scale.column.listed)[np.nan_to_num(stored).astype(int)] + 0 * stored


def _names(table: Table, panel: PanelIndex) -> list[Any]:
    """Under nested levels, a tuple from the outermost inwards."""
    levels = [*panel.outer_positions[::-1], panel.unit_position]
    rows = table.frame.iloc[first_rows(panel.unit), levels].itertuples(index=False, name=None)
    return [row if panel.outer else row[0] for row in rows]


def _named(names: list[Hashable], units: Any) -> list[int]:
    one = isinstance(units, str) or not isinstance(units, Iterable)
    wanted, known = [units] if one else list(units), {name: i for i, name in enumerate(names)}
    if not 0 < len(wanted) <= _MOST_UNITS:
        raise InputError(f"A picture shows 1 to {_MOST_UNITS} units, not {len(wanted):,}.")
    for name in wanted:
        if not isinstance(name, Hashable) or name not in known:
            raise unknown("unit", name, names, "the series")
    return [known[name] for name in wanted]


def _worth_a_look(panel: PanelIndex, paths: np.ndarray, missing: np.ndarray) -> list[int]:
    """In turn: the imputations that go farthest from the unit's observed values, in the width of
    their range; those that jump most, beside its observed changes; and the most imputed.
    """
    rows = panel.in_order
    unit, gone, values = panel.unit[rows], missing[rows], pd.Series(paths[0, rows])
    observed = values.mask(gone).groupby(unit)
    low, high = observed.min().to_numpy(), observed.max().to_numpy()
    beyond = np.maximum(paths[:, rows] - high[unit], low[unit] - paths[:, rows]).mean(axis=0)
    jumps = np.abs(np.diff(paths[:, rows], prepend=np.nan)).mean(axis=0)
    jumps[(panel.place[rows] == 0) | ~(gone | np.roll(gone, 1))] = 0
    usual = observed.diff().abs().groupby(unit).mean().to_numpy()
    with np.errstate(all="ignore"):
        scores = [
            pd.Series(sizes).groupby(unit).max().to_numpy() / np.where(over > 0, over, np.nan)
            for sizes, over in ((beyond, high - low), (jumps, usual))
        ]
    imputed = np.bincount(unit, gone & values.notna())
    ranked = [np.lexsort((-np.nan_to_num(score), imputed == 0)) for score in (*scores, imputed)]
    return pd.unique(np.transpose(ranked).ravel())[:_USUAL_UNITS].tolist()


def _draw(axes: Axes, times: np.ndarray, paths: np.ndarray, gone: np.ndarray) -> None:
    points = np.stack(np.broadcast_arrays(times, paths), axis=-1)
    steps = np.stack([points[:, :-1], points[:, 1:]], axis=2)[:, gone[:-1] | gone[1:]]
    alpha = float(np.clip(2 / len(paths) ** 0.7, 0.25, 0.8))
    style: dict[str, Any] = {"color": canvas.VERMILION, "alpha": alpha}
    axes.add_collection(LineCollection(list(steps.reshape(-1, 2, 2)), linewidths=0.8, **style))
    size = 3.0 if len(times) <= _MOST_MARKED_ROWS else 1.0
    axes.plot(*points[:, gone].reshape(-1, 2).T, "o", markersize=size / 2, **style)
    observed = np.where(gone, np.nan, paths[0])
    axes.plot(times, observed, "o-", color=canvas.BLUE, markersize=size, linewidth=1.1)


def _label(axes: Axes, clock: Scale, scale: Scale) -> None:
    for axis, own in ((axes.xaxis, clock), (axes.yaxis, scale)):
        if not own.column.categorical:
            number_axis(axis, own, whole=own.shape.whole)
            continue
        listed = own.column.listed
        ticks = range(0, len(listed), -(-len(listed) // _MOST_LEVEL_TICKS))
        texts, style = lettered((own.spelled(listed[tick]) for tick in ticks), 6)
        axis.set_ticks(ticks, texts, **style)
