"""Hidden values against their imputations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimp.diagnostics.calibration import HiddenCells, Overimputation
from bayesimp.diagnostics.choosing import MOST_COLUMNS
from bayesimp.numerics.subsamples import some
from bayesimp.report.plots import canvas
from bayesimp.report.plots.distributions import MOST_BARS
from bayesimp.report.plots.ticks import number_axis

_MOST_INTERVALS = 150
_ALARM = 3  # standard errors


def _surprise(trial: HiddenCells) -> float:
    gap = abs(trial.hit.mean() - trial.expected.mean())
    return float(gap / trial.std_error) if trial.std_error > 0 else 0.0


def overimputation_plot(result: Overimputation) -> Figure:
    trials = list(result._trials)
    worst = sorted(trials, key=_surprise, reverse=True)[:MOST_COLUMNS]
    cut = f" (the {len(worst)} of {len(trials)} columns furthest off)" * (len(worst) < len(trials))
    trials = [trial for trial in trials if trial in worst]
    has_intervals = not all(trial.discrete for trial in trials)
    title = "Overimputation" + ": hidden values across, their imputations up" * has_intervals
    figure, grid = canvas.panels(title + cut, len(trials), high=2.4)
    for axes, trial in zip(grid, trials, strict=True):
        found, expected = trial.hit.mean(), trial.expected.mean()
        note = f"{found:.0%} {'match' if trial.discrete else 'held'}, {expected:.0%} expected"
        alarming = _surprise(trial) > _ALARM
        canvas.name_panel(axes, trial.scale.name, note + " (!)" * alarming, alarming)
        (_matches if trial.discrete else _intervals)(axes, trial)
    entries: dict[str, dict] = {}
    if has_intervals:
        entries["interval holds the value"] = {"color": canvas.BLUE, "marker": "."}
        entries["misses it"] = {"color": canvas.VERMILION, "marker": "x", "markersize": 4}
    if any(trial.discrete for trial in trials):
        entries["a blind guess finds the category"] = canvas.swatch(canvas.BLUE)
        entries["an imputation finds it"] = canvas.swatch(canvas.VERMILION)
    canvas.key(figure, entries)
    return figure


def _intervals(axes: Axes, trial: HiddenCells) -> None:
    shown = some(len(trial.truth), _MOST_INTERVALS)
    (low, high), middle = trial.interval, np.median(trial.draws, axis=0)
    held = trial.hit[shown] > 0
    for cells, colour, marker in (
        (shown[held], canvas.BLUE, "."),
        (shown[~held], canvas.VERMILION, "x"),
    ):
        alpha = 0.35 if marker == "." else 0.85
        axes.vlines(trial.truth[cells], low[cells], high[cells], colour, lw=0.8, alpha=alpha)
        axes.scatter(trial.truth[cells], middle[cells], 9, colour, marker=marker, lw=0.8)
    ends = trial.truth[shown].min(), trial.truth[shown].max()
    axes.plot(ends, ends, color=canvas.GREY, lw=0.8, ls="--")
    if reach := ends[1] - ends[0]:  # so that one long interval does not flatten the rest
        bottom, top = axes.get_ylim()
        least, most = min(ends[0], middle[shown].min()), max(ends[1], middle[shown].max())
        axes.set_ylim(max(bottom, least - reach / 2), min(top, most + reach / 2))
    number_axis(axes.xaxis, trial.scale)
    number_axis(axes.yaxis)
    if trial.scale.dated:  # dates are too wide for the margin, and the diagonal gives the scale
        axes.set_yticks([])


def _matches(axes: Axes, trial: HiddenCells) -> None:
    levels = trial.scale.levels(trial.truth)
    blind = np.array([np.mean(trial.observed == level) for level in levels])
    kept = np.sort(np.argsort(-blind, kind="stable")[: MOST_BARS + 1])
    found = np.array([trial.hit[trial.truth == level].mean() for level in levels[kept]])
    names = [trial.scale.spelled(level) for level in levels[kept]]
    canvas.paired_bars(axes, names, blind[kept], found)
    axes.set_xlim(0, 1)
