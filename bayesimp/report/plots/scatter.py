"""Two columns of one completed table, with the imputed points marked."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from bayesimp.analysis.completed import Completed
from bayesimp.analysis.units import Scale
from bayesimp.errors import InputError
from bayesimp.numerics.subsamples import some
from bayesimp.report.plots import canvas
from bayesimp.report.plots.lettering import lettered, plain
from bayesimp.report.plots.ticks import number_axis

MOST_POINTS, _MOST_TICKS = 3000, 30
# By 1 for an imputed x and 2 for an imputed y.
_KINDS = {
    "observed": (canvas.BLUE, "o"),
    "x imputed": (canvas.ORANGE, ">"),
    "y imputed": (canvas.VERMILION, "^"),
    "both imputed": ("#222222", "X"),
}


def scatter_plot(data: Completed, x: int, y: int, imputation: int) -> Figure:
    scales = [Scale.of(data.table, position) for position in (x, y)]
    values = np.array([data.lookup(imputation)(position) for position in (x, y)])
    usable = ~np.isnan(values).any(axis=0)
    if not usable.any():
        names = " and ".join(repr(scale.column.label) for scale in scales)
        raise InputError(f"No row has a value in both {names}. Choose other columns.")
    kind = scales[0].column.missing + 2 * scales[1].column.missing
    groups = [np.flatnonzero(usable & (kind == code)) for code in range(len(_KINDS))]
    # The same share of each kind, unless that would all but drop a rare one.
    share = MOST_POINTS / usable.sum()
    shown = [rows[some(len(rows), max(100, int(share * len(rows))))] for rows in groups]
    count = sum(map(len, shown))
    sample = f", a sample of {count:,} of {usable.sum():,} rows" if count < usable.sum() else ""

    figure = canvas.picture(f"Completed table {imputation + 1} of {data.m}{sample}", 7, 4.8)
    left, bottom = (1.5 if scales[1].dated or scales[1].column.categorical else 0.85), 0.6
    bottom += 0.6 * (scales[0].column.categorical and len(scales[0].column.levels) > 5)
    axes = canvas.add_axes(figure, left, bottom, 6.7 - left, 4.75 - bottom)
    points = [
        _placed(axis, scale, np.where(usable, stored, np.nan), seed)
        for seed, (axis, scale, stored) in enumerate(
            zip((axes.xaxis, axes.yaxis), scales, values, strict=True)
        )
    ]
    entries, size = {}, 24 if count <= 1000 else 8
    for (name, (colour, marker)), rows, group in zip(_KINDS.items(), shown, groups, strict=True):
        if len(rows):
            alpha, where = 0.4 if name == "observed" else 0.85, (points[0][rows], points[1][rows])
            area = size if name == "observed" else 1.7 * size
            axes.scatter(*where, s=area, c=colour, marker=marker, alpha=alpha, lw=0, label=name)
            entries[f"{name} ({len(group):,})"] = canvas.swatch(colour, marker)
    axes.set_xlabel(fontsize=9.5, **plain(scales[0].name, 60, "xlabel"))
    axes.set_ylabel(fontsize=9.5, **plain(scales[1].name, 42, "ylabel"))
    canvas.key(figure, entries)
    return figure


def _placed(axis: Axis, scale: Scale, stored: np.ndarray, seed: int) -> np.ndarray:
    """Positions along an axis, which gets its ticks. Categories and ratings are jittered."""
    jitter = np.random.default_rng(seed).uniform(-0.25, 0.25, len(stored))
    if not scale.column.categorical:
        number_axis(axis, scale, ticks=7)
        gaps = np.diff(scale.shape.values).tolist() if scale.discrete else []
        return scale.numbers(stored + jitter * min(gaps, default=0.0))
    levels = scale.levels(stored)
    places = np.zeros(len(scale.column.levels))
    places[levels.astype(int)] = np.arange(len(levels))
    ticks = range(0, len(levels), -(-len(levels) // _MOST_TICKS))
    texts, style = lettered((scale.spelled(levels[tick]) for tick in ticks), 14)
    if axis.axis_name == "x" and len(scale.column.levels) > 5:  # type: ignore[attr-defined]
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(ticks, texts, **style)
    return places[np.nan_to_num(stored).astype(int)] + jitter
