"""The outlier map: each row's robust residual against its robust distance."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bayesimp.analysis.display import figures
from bayesimp.numerics.subsamples import some
from bayesimp.report.plots import canvas
from bayesimp.report.plots.lettering import plain
from bayesimp.report.plots.scatter import MOST_POINTS

_MOST_NAMED, _FAR = 6, 8  # beyond so many cutoffs, an axis turns logarithmic


def extremity(found: pd.DataFrame) -> np.ndarray:
    """Each row's residual or distance in cutoffs, whichever is more. NaN if it has neither."""
    by_residual = found["residual"].abs().to_numpy(float) / found.attrs["residual_cutoff"]
    return np.fmax(by_residual, found["distance"].to_numpy(float) / found.attrs["distance_cutoff"])


def outlier_map(found: pd.DataFrame, formula: str | None) -> Figure:
    """`found` is the frame of `Imputations.outliers`."""
    residual, distance, share = found[["residual", "distance", "flagged"]].to_numpy(float).T
    has_distance = bool(np.isfinite(distance).any())
    x = distance if has_distance else np.arange(1.0, len(found) + 1)
    usable = np.flatnonzero(np.isfinite(x) & np.isfinite(residual))
    worst = usable[np.argsort(-extremity(found)[usable], kind="stable")]
    shown = np.union1d(usable[some(len(usable), MOST_POINTS)], worst[: MOST_POINTS // 10])

    title = f"Outliers of {formula}" if formula else "Outliers"
    title += ": the most extreme rows, and a sample of the rest" * (len(shown) < len(usable))
    figure = canvas.picture(title, 9, 4.2)
    axes, entries = canvas.add_axes(figure, 0.8, 0.55, 7.7, 3.6), {}
    kinds = {
        "never flagged": (share == 0, canvas.BLUE, "o"),
        "flagged in up to half of the imputations": (
            (share > 0) & (share <= 0.5),
            canvas.ORANGE,
            "s",
        ),
        "flagged in most": (share > 0.5, canvas.VERMILION, "^"),
    }
    size = 18 if len(shown) <= 500 else 9
    for name, (belongs, colour, marker) in kinds.items():
        rows, (area, alpha) = shown[belongs[shown]], (2, 0.9) if marker == "^" else (1, 0.55)
        axes.scatter(x[rows], residual[rows], area * size, colour, marker=marker, alpha=alpha, lw=0)
        entries[f"{name} ({belongs[usable].sum():,})"] = canvas.swatch(colour, marker)
    _draw_cutoffs(axes, found.attrs, distance if has_distance else None, residual)
    axes.set_xlabel("Robust distance" if has_distance else "Row", fontsize=9.5)
    axes.set_ylabel(f"{'Standardised' if formula else 'Largest standardised'} residual", size=9.5)
    named = [row for row in worst[:_MOST_NAMED] if share[row] > 0.5]
    _name_points(axes, [(found.index[row], (x[row], residual[row])) for row in named])
    canvas.key(figure, entries | {"cutoff": {"color": canvas.GREY, "ls": "--", "lw": 0.8}})
    return figure


def _draw_cutoffs(
    axes: Axes, cutoffs: dict, distance: np.ndarray | None, residual: np.ndarray
) -> None:
    line: dict = {"color": canvas.GREY, "ls": "--", "lw": 0.8, "zorder": 0}
    spelled = FuncFormatter(lambda value, _: figures(value).replace("-", "−"))
    cutoff = cutoffs["residual_cutoff"]
    if (np.abs(residual) > _FAR * cutoff).any():
        axes.set_yscale("symlog", linthresh=10, linscale=2)
    axes.axhline(cutoff, **line)
    axes.axhline(-cutoff, **line)
    if distance is not None:
        if (distance > _FAR * cutoffs["distance_cutoff"]).any():
            axes.set_xscale("symlog", linthresh=10, linscale=2)
        axes.axvline(cutoffs["distance_cutoff"], **line)
    axes.autoscale_view()
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(spelled)
    axes.yaxis.set_major_formatter(spelled)


def _name_points(axes: Axes, points: list[tuple[object, tuple[float, float]]]) -> None:
    """A name that would cover an earlier one is left out."""
    taken: list[np.ndarray] = []
    for label, point in points:
        inches = axes.transData.transform(point) / axes.figure.dpi
        if not any((np.abs(inches - other) < (0.5, 0.13)).all() for other in taken):
            taken.append(inches)
            text = plain(label, 10, "text")
            axes.annotate(
                xy=point,
                xytext=(4, 5),
                textcoords="offset points",
                va="center",
                fontsize=7.5,
                **text,
            )
