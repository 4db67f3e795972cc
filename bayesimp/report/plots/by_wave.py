"""A panel's holes by unit and wave, its dropout, and the changes from one row to the next."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesimp.analysis.units import Scale
from bayesimp.finished import FinishedRun
from bayesimp.numerics.subsamples import some
from bayesimp.report.plots import canvas
from bayesimp.report.plots.lettering import lettered
from bayesimp.report.plots.ticks import number_axis
from bayesimp.structure.panel_index import PanelIndex, first_rows

_MOST_STRIPES = 200  # of units and of waves, so that each is at least a pixel wide
_SHADES = {"no row": "#FFFFFF", "observed": "#A9CBE3", "missing": "#A84300"}
_TICKS, _MOST_TABLES, _BINS = 4, 5, 30


def last_waves(panel: PanelIndex, missing: np.ndarray) -> np.ndarray:
    """The rank of the last wave in which each unit is observed, or −1."""
    last = np.full(panel.units, -1)
    np.maximum.at(last, panel.unit[~missing], panel.wave_rank[~missing])
    return last


def holes_plot(run: FinishedRun, panel: PanelIndex, positions: Sequence[int]) -> Figure:
    """For each column, the units by waves, and beside it the share that have dropped out."""
    assert panel.time_position is not None
    figure, grid = canvas.panels("Holes and dropout by wave", 2 * len(positions), across=2)
    clock, examples = Scale.of(run.table, panel.time_position), first_rows(panel.wave_rank)
    ticks = np.unique(np.linspace(0, panel.waves - 1, _TICKS).round().astype(int))
    times = clock.column.values[examples[ticks]]
    numbers = times if clock.column.categorical else clock.numbers(times)
    texts, style = lettered((clock.spelled(number) for number in numbers), 10)
    bands = min(panel.waves, _MOST_STRIPES)
    for holes, dropout, position in zip(grid[::2], grid[1::2], positions, strict=True):
        column = run.table.column(position)
        last, shown = last_waves(panel, column.missing), some(panel.units, _MOST_STRIPES)
        place = np.full(panel.units, -1)
        place[shown[np.argsort(-last[shown], kind="stable")]] = np.arange(len(shown))
        cells = np.zeros((len(shown) + 1, bands), int)  # the last row takes the other units
        where = place[panel.unit], panel.wave_rank * bands // panel.waves
        np.maximum.at(cells, where, 1 + column.missing)
        extent = -0.5, panel.waves - 0.5, len(shown) + 0.5, 0.5
        shades = ListedColormap([*_SHADES.values()])
        holes.imshow(
            cells[:-1], shades, vmin=0, vmax=2, aspect="auto", extent=extent, interpolation="none"
        )
        holes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        sample = f"a sample of {len(shown)} " * (len(shown) < panel.units)
        canvas.name_panel(holes, str(column.label), f"{sample}units, by their last observed wave")
        gone = np.bincount(last + 1, minlength=panel.waves + 1).cumsum()[:-1] / panel.units
        dropout.step(np.arange(panel.waves), gone, where="mid", color=canvas.VERMILION)
        dropout.set_ylim(0, max(1.1 * gone[-1], 0.1))
        dropout.yaxis.set_major_locator(MaxNLocator(3))
        dropout.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        canvas.name_panel(dropout, "", "the units that are not observed then or later")
        for axes in (holes, dropout):
            axes.set_xticks(ticks, texts, **style)
    swatches = {
        name: canvas.swatch(shade) | {"mec": canvas.GREY} for name, shade in _SHADES.items()
    }
    canvas.key(figure, swatches)
    return figure


def changes_of(run: FinishedRun, panel: PanelIndex, position: int) -> tuple[np.ndarray, np.ndarray]:
    """Since the unit's previous row: between two observed values, and with an imputed one."""
    column, before, data = run.table.column(position), panel.adjacent(-1), run.completed
    tables = np.array([data.lookup(i)(position) for i in range(min(run.m, _MOST_TABLES))])
    changes = column.unit * np.where(before < 0, np.nan, tables - tables[:, before])
    imputed = column.missing | column.missing[before]
    observed, drawn = changes[0, ~imputed], changes[:, imputed]
    return observed[np.isfinite(observed)], drawn[np.isfinite(drawn)]


def changes_plot(changes: dict[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    figure, grid = canvas.panels("Changes since a unit's previous row", len(changes))
    for axes, (name, both) in zip(grid, changes.items(), strict=True):
        low, high = np.quantile(np.concatenate(both), [0.01, 0.99])
        edges = np.histogram_bin_edges([low, high], _BINS)
        for own, colour in zip(both, (canvas.BLUE, canvas.VERMILION), strict=True):
            shares = np.histogram(own.clip(low, high), edges)[0] / len(own)
            axes.stairs(shares, edges, color=colour, linewidth=1.3)
        canvas.name_panel(axes, name, "the outer 1% are put in the end bins")
        number_axis(axes.xaxis)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    names = {"both observed": canvas.BLUE, "either imputed": canvas.VERMILION}
    canvas.key(figure, {name: {"color": colour} for name, colour in names.items()})
    return figure
