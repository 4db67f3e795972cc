"""The map of a table's missing cells."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesimp.diagnostics.choosing import MOST_COLUMNS, choose
from bayesimp.numerics.conditional_normal import distinct_rows
from bayesimp.report.plots import canvas
from bayesimp.report.plots.ticks import STEPS
from bayesimp.table.encoding import missing_cells
from bayesimp.table.table import Table, as_table

_MOST_STRIPES = 400  # so that each is at least a pixel wide
_OBSERVED, _FAINTEST, _DARKEST = "#DCE9F2", "#F6C9A6", "#A84300"


def plot_missingness(
    data: Any, columns: Iterable[Hashable] | None = None, *, sort: bool = False
) -> Figure:
    """Map a table's missing cells.

    Args:
        data: A table, as for `impute`.
        columns: Those to show. By default all, or the 60 with most missing.
        sort: Group the rows by pattern, commonest first.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: A column is unknown.
    """
    return missingness_map(as_table(data), columns, sort)


def missingness_map(table: Table, columns: Iterable[Hashable] | None, sort: bool) -> Figure:
    counts = {position: table.count_missing(position) for position in range(len(table.labels))}
    positions, cut = choose(table, columns, counts, MOST_COLUMNS, "with most missing")
    # Not through Table.column, because an ignored column may hold anything.
    missing = np.array([missing_cells(table.frame.iloc[:, position]) for position in positions])
    if sort:
        _, pattern, sizes = distinct_rows(missing.T)
        missing = missing[:, np.lexsort((pattern, -sizes[pattern]))]
    edges = np.linspace(0, len(table), min(len(table), _MOST_STRIPES) + 1).round().astype(int)
    shares = np.array([np.add.reduceat(row, edges[:-1], dtype=float) for row in missing])
    shares /= np.diff(edges)

    labels = [table.labels[position] for position in positions]
    step = float(np.clip(4 / len(labels), 0.16, 0.3))
    figure, axes = canvas.listed(f"Missing cells{cut}", labels, step, right=1.45)
    # The faintest shade differs clearly from none, so one gap in a million rows still shows.
    shades = LinearSegmentedColormap.from_list("missing", [_FAINTEST, _DARKEST])
    axes.pcolormesh(
        edges + 0.5,
        np.arange(len(labels) + 1) - 0.5,
        shares,
        cmap=shades.with_extremes(under=_OBSERVED),
        vmin=1e-12,
        vmax=1,
    )
    axes.hlines(np.arange(len(labels) - 1) + 0.5, 0.5, len(table) + 0.5, "white", linewidth=1.5)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=STEPS))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlabel("Rows, grouped by pattern" if sort else "Row", fontsize=9)
    canvas.margin_column(axes, 0.7, "missing", (f"{n:,}" for n in missing.sum(axis=1)))
    canvas.margin_column(axes, 1.3, "share", map(canvas.percent, missing.mean(axis=1)))
    entries = {"observed": canvas.swatch(_OBSERVED), "missing": canvas.swatch(_DARKEST)}
    if len(table) > _MOST_STRIPES:
        note = f"some missing (a stripe is up to {np.diff(edges).max():,} rows; darker is more)"
        entries[note] = canvas.swatch(_FAINTEST)
    canvas.key(figure, entries)
    return figure
