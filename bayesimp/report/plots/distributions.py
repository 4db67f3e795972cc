"""Observed beside imputed values: densities, or bars for categories."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from bayesimp.diagnostics.observed_imputed import Comparison
from bayesimp.report.plots import canvas
from bayesimp.report.plots.ticks import number_axis

MOST_BARS, _MOST_CURVES, _BINS = 10, 10, 256
_FEWEST_FOR_A_CURVE = 20  # cells; with fewer, one imputation's density is only bumps


def distribution_plot(columns: Sequence[Comparison], cut: str) -> Figure:
    figure, grid = canvas.panels(f"Observed and imputed values{cut}", len(columns))
    entries = {"observed": canvas.swatch(canvas.BLUE), "imputed": canvas.swatch(canvas.VERMILION)}
    for axes, column in zip(grid, columns, strict=True):
        (_bars if column.discrete else _densities)(axes, column)
    if any(lines.get_label() == "each" for axes in grid for lines in axes.collections):
        entries["a single imputation"] = {"color": canvas.VERMILION, "lw": 0.7, "alpha": 0.5}
    canvas.key(figure, entries)
    return figure


def _counts(column: Comparison) -> str:
    return f"{len(column.observed):,} observed, {column.cells:,} imputed"


def _bars(axes: Axes, column: Comparison) -> None:
    shares = np.array([column.shares(column.observed), column.shares(column.pooled)])
    names = [column.scale.spelled(level) for level in column.levels]
    if len(names) > MOST_BARS + 1:
        kept = np.sort(np.argsort(-shares.max(axis=0), kind="stable")[: MOST_BARS - 1])
        names = [*(names[place] for place in kept), f"{len(names) - len(kept)} others"]
        shares = np.column_stack([shares[:, kept], np.delete(shares, kept, axis=1).sum(axis=1)])
    canvas.name_panel(axes, column.scale.name, _counts(column))
    canvas.paired_bars(axes, names, *shares)


def _reach(samples: list[np.ndarray]) -> tuple[float, float]:
    """All the values, but for a few so far out that they would flatten the rest."""
    ends = np.array([np.quantile(sample, [0, 0.01, 0.99, 1]) for sample in samples])
    (least, low), (high, most) = ends[:, :2].min(axis=0), ends[:, 2:].max(axis=0)
    if high > low:
        least, most = max(least, low - (high - low) / 2), min(most, high + (high - low) / 2)
    margin = 0.0 if most - least > 1e-12 * abs(most) else max(0.5, 1e-6 * abs(most))
    return least - margin, most + margin


def _bandwidth(values: np.ndarray, count: int, span: float) -> float:
    """Silverman's rule, widened to bridge the gaps of a grid. In bins."""
    scaled = (values - values[0]) / span
    low, high = np.quantile(scaled, [0.25, 0.75])
    spread = min(scaled.std(), (high - low) / 1.34 or np.inf)
    gaps = np.diff(np.unique(scaled))
    grid = 0.6 * np.median(gaps) if len(gaps) else 0.0
    return float(np.clip(_BINS * max(0.9 * spread * count**-0.2, grid), 1.5, _BINS / 6))


def _densities(axes: Axes, column: Comparison) -> None:
    observed, imputed, notes = column.observed, column.imputed, []
    if (spike := column.scale.shape.spike) is not None:
        at = float(column.scale.numbers(np.array(spike)))
        if (observed == at).any():
            shares = f"{np.mean(observed == at):.0%} obs., {np.mean(column.pooled == at):.0%} imp."
            notes.append(f"at {column.scale.spelled(at)}: {shares}")
            observed, imputed = observed[observed != at], np.where(imputed == at, np.nan, imputed)
    pooled = imputed[~np.isnan(imputed)]
    samples = [sample for sample in (observed, pooled) if len(sample)]
    least, most = _reach(samples)
    edges = np.linspace(least, most, _BINS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    # One bandwidth for all, so that the curves differ only where the values do.
    count = min(len(sample) for sample in samples)
    bandwidth = _bandwidth(samples[0], count, most - least)

    def density(values: np.ndarray) -> np.ndarray:
        values = values[~np.isnan(values)]
        heights = np.histogram(values, edges)[0] / (max(len(values), 1) * (edges[1] - edges[0]))
        return gaussian_filter1d(heights, bandwidth, mode="reflect")  # no mass past the ends

    if len(observed):
        axes.fill_between(middles, density(observed), color=canvas.BLUE, alpha=0.18, lw=0)
        axes.plot(middles, density(observed), color=canvas.BLUE, lw=1.5, label="observed")
    if len(pooled):
        axes.plot(middles, density(pooled), color=canvas.VERMILION, lw=1.8, label="imputed")
    if len(imputed) > 1 and len(pooled) >= _FEWEST_FOR_A_CURVE * len(imputed):
        curves = [np.column_stack([middles, density(one)]) for one in imputed[:_MOST_CURVES]]
        style = {"colors": canvas.VERMILION, "linewidths": 0.6, "alpha": 0.3, "zorder": 1}
        axes.add_collection(LineCollection(curves, label="each", **style))  # type: ignore[arg-type]
        axes.autoscale_view()
    if beyond := sum(np.count_nonzero((sample < least) | (sample > most)) for sample in samples):
        notes.append(f"{beyond:,} beyond the axis")
    axes.set(xlim=(least, most), ylim=(0, axes.get_ylim()[1] * (1 + 0.15 * len(notes))), yticks=[])
    axes.spines["left"].set_visible(False)
    number_axis(axes.xaxis, column.scale, max(4, round(2 * canvas.inches_across(axes))))
    canvas.name_panel(axes, column.scale.name, _counts(column))
    corner = {"ha": "right", "va": "top", "fontsize": 7, "color": canvas.GREY, "usetex": False}
    axes.text(1, 0.98, "\n".join(notes), corner, transform=axes.transAxes)
