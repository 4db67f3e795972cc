"""Pooled estimates with their intervals."""

import numpy as np
from matplotlib.figure import Figure

from bayesimp.analysis.display import figures
from bayesimp.analysis.pooling import Pooled
from bayesimp.report.plots import canvas
from bayesimp.report.plots.ticks import number_axis


def forest_plot(pooled: Pooled, level: float, intercept: bool) -> Figure:
    summary = pooled.summary(level)
    slopes = [term not in ("Intercept", "const", *pooled._untested) for term in pooled.terms]
    kept = np.flatnonzero(slopes if any(slopes) and not intercept else np.ones(len(slopes)))
    summary, rows = summary.iloc[kept], np.arange(len(kept))
    estimate, low, high = summary[["estimate", "conf_low", "conf_high"]].to_numpy().T

    step = float(np.clip(8 / len(rows), 0.19, 0.36))
    title = pooled.formula or "Pooled estimates"
    figure, axes = canvas.listed(title, list(summary.index), step, right=3.1)
    each = pooled._each[:, kept]
    below = np.tile(rows + 0.26, len(each))
    axes.scatter(each.ravel(), below, 14, canvas.VERMILION, marker="|", lw=0.6, label="each")
    axes.scatter(estimate, rows, 26, canvas.BLUE, zorder=3, label="pooled")
    if pooled.formula and pooled._untested != pooled.terms:
        axes.axvline(0 if pooled._linear else 1, color=canvas.GREY, lw=0.8, ls="--", zorder=0)
    ends = np.r_[low, high, axes.get_xlim()]
    least, most = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    axes.set_xlim(least - 0.03 * (most - least), most + 0.03 * (most - least))
    # An interval without an end runs off the panel.
    drawn = np.clip([low, high], *axes.get_xlim())
    axes.hlines(rows, drawn[0], drawn[1], canvas.BLUE, lw=1.6, label="interval")
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color=canvas.GREY, alpha=0.06, lw=0, zorder=0)
    number_axis(axes.xaxis, ticks=6)
    axes.set_xlabel("Estimate", fontsize=9)

    interval = f"{100 * level:g}% interval"
    spans = (f"{figures(a, 3)} to {figures(b, 3)}" for a, b in zip(low, high, strict=True))
    canvas.margin_column(axes, 0.8, "estimate", (figures(value, 3) for value in estimate))
    canvas.margin_column(axes, 2.52, interval, spans)
    canvas.margin_column(axes, 2.98, "fmi", (f"{share:.2f}" for share in summary["fmi"]))
    entries = {
        f"pooled, with {interval}": {"color": canvas.BLUE, "marker": "o", "markersize": 5},
        f"each of {pooled.m} imputations": canvas.swatch(canvas.VERMILION, "|"),
    }
    canvas.key(figure, entries)
    return figure
