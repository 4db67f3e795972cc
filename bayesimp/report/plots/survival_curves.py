"""Pooled Kaplan–Meier curves, above the numbers at risk."""

import itertools
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesimp.analysis.kaplan_meier import SurvivalCurves
from bayesimp.report.plots import canvas
from bayesimp.report.plots.lettering import plain

_COLOURS = (
    canvas.BLUE,
    canvas.VERMILION,
    "#009E73",
    canvas.ORANGE,
    "#CC79A7",
    "#56B4E9",
    canvas.GREY,
)
_LINE = 0.2  # inches


def survival_plot(curves: SurvivalCurves) -> Figure:
    table = curves.summary()
    groups, last = list(table.index.unique("group")), table.index.get_level_values("time").max()
    below = _LINE * len(groups) + 0.85
    figure = canvas.picture(
        f"Pooled Kaplan–Meier curves, with {curves.level:.0%} intervals", 9, 3.8 + below
    )
    axes = canvas.add_axes(figure, 1.9, below, 6.7, 3.7)
    ticks = [tick for tick in MaxNLocator(7).tick_values(0, last) if 0 <= tick <= last]
    at_risk, across = curves.summary(ticks)["at_risk"], axes.get_xaxis_transform()
    axes.text(
        -0.04, -0.62 / 3.7, "At risk", transform=axes.transAxes, ha="right", fontsize=canvas.SMALL
    )
    for place, (group, colour) in enumerate(zip(groups, itertools.cycle(_COLOURS), strict=False)):
        own, height = table.loc[group], -(0.62 + _LINE * (place + 1)) / 3.7 + 0.02
        axes.fill_between(
            own.index,
            own["conf_low"],
            own["conf_high"],
            step="post",
            color=colour,
            alpha=0.15,
            lw=0,
        )
        axes.step(own.index, own["estimate"], where="post", color=colour, lw=1.5)
        style: dict[str, Any] = {"color": colour, "fontsize": canvas.SMALL}
        axes.text(-0.04, height, transform=axes.transAxes, ha="right", **style, **plain(group, 24))
        for tick, count in at_risk.loc[group].items():
            axes.text(tick, height, f"{count:.0f}", transform=across, ha="center", **style)
    axes.set(xlim=(0, last or 1), ylim=(0, 1.01), xticks=ticks)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(fontsize=9, **plain(curves.time, 60, "xlabel"))
    axes.set_ylabel("Without the event", fontsize=9)
    return figure
