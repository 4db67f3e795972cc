"""Each chain's path through the sweeps."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesimp.analysis.units import Scale
from bayesimp.diagnostics.watching import WATCHED, Watched
from bayesimp.report.plots import canvas
from bayesimp.report.plots.ticks import STEPS, number_axis
from bayesimp.runtime.stopping import after_warm_up

_MOST_IN_FULL = 6  # columns that get a panel for each statistic
_WARM_UP = "#E5E7EB"


def trace_plot(columns: Sequence[tuple[Scale, Watched]], cut: str) -> Figure:
    title = f"Chains by sweep{cut}"
    entries = {"one chain": {"color": canvas.BLUE}, "warm-up": canvas.swatch(_WARM_UP)}
    if len(columns) <= _MOST_IN_FULL:
        shown = [(*column, statistic) for column in columns for statistic in range(len(WATCHED))]
        figure, grid = canvas.panels(title, len(shown), len(WATCHED))
    else:
        shown = [(scale, watched, watched.worst) for scale, watched in columns]
        figure, grid = canvas.panels(title, len(shown))
        entries["Each panel has the column's statistic with the largest R-hat."] = {"alpha": 0}
    for axes, (scale, watched, statistic) in zip(grid, shown, strict=True):
        if WATCHED[statistic] == "σ" and not watched.traces[..., statistic:].any():
            axes.remove()  # only a continuous model has one
        else:
            _draw(axes, scale, watched, statistic)
    canvas.key(figure, entries)
    return figure


def _draw(axes: Axes, scale: Scale, watched: Watched, statistic: int) -> None:
    name, paths = WATCHED[statistic], watched.traces[..., statistic]
    if name != "σ":  # which stays on the model's own scale
        paths = scale.numbers(paths) if name == "mean" else scale.column.unit * paths
    chains, sweeps = paths.shape
    points = np.stack(np.broadcast_arrays(np.arange(1, sweeps + 1), paths), axis=-1)
    colours = colormaps["viridis"](np.linspace(0, 0.85, chains))
    alpha = 0.9 if chains <= 8 else 0.55
    axes.add_collection(LineCollection(list(points), colors=colours, linewidths=0.8, alpha=alpha))
    if sweeps == 1:
        axes.scatter(np.ones(chains), paths[:, 0], 9, colours)
    axes.autoscale_view()
    axes.axvspan(0.5, sweeps - after_warm_up(paths).shape[1] + 0.5, color=_WARM_UP, lw=0, zorder=0)
    axes.set_xlim(0.5, sweeps + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=STEPS, min_n_ticks=1))
    number_axis(axes.yaxis, ticks=3)
    r_hat, disagrees = watched.r_hat[statistic], bool(watched.disagrees[statistic])
    note = name + " of codes" * (scale.column.categorical and name != "σ")
    note += " in days" * (scale.dated and name != "σ")
    note += "" if np.isnan(r_hat) else f", R-hat {r_hat:.2f}"
    canvas.name_panel(axes, scale.name, note + ": disagree" * disagrees, disagrees)
