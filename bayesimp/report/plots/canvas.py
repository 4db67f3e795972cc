"""Figures that pyplot does not know of, in one style."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesimp.report.plots.lettering import lettered, plain, width
from bayesimp.report.plots.ticks import STEPS

# From Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, ORANGE, VERMILION, GREY = "#0072B2", "#E69F00", "#D55E00", "#6B7280"
SMALL, LETTER = 8, 0.072  # a size in points, and the inches that one of its letters takes
_HEADER, _LEFT, _RIGHT, _ABOVE, _BELOW = 0.7, 0.62, 0.22, 0.42, 0.3  # inches


class Picture(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, 110)


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def picture(title: str, wide: float, high: float) -> Figure:
    """`high` inches below a header. Layout is by hand: an engine is slow with many panels."""
    figure = Picture((wide, high + _HEADER), layout="none")  # type: ignore[arg-type]
    place = 0.12 / wide, 1 - 0.12 / (high + _HEADER)
    figure.text(*place, va="top", fontsize=11, **plain(title, int(wide / 0.088)))
    return figure


def add_axes(figure: Figure, left: float, bottom: float, wide: float, high: float) -> Axes:
    """In inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, wide / across, high / up))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=SMALL, length=2.5, color=GREY)
    return axes


def panels(title: str, count: int, across: int = 0, high: float = 2.0) -> tuple[Figure, list[Axes]]:
    across = across or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    across = 6 if count > 24 else across
    down, wide = -(-count // across), max(9 / across, 2.2)
    high *= 1.3 if down == 1 else 0.85 if down > 4 else 1
    figure = picture(title, wide * across, high * down)
    size = wide - _LEFT - _RIGHT, high - _ABOVE - _BELOW
    corners = (
        (index % across * wide + _LEFT, (down - 1 - index // across) * high + _BELOW)
        for index in range(count)
    )
    return figure, [add_axes(figure, *corner, *size) for corner in corners]


def inches_across(axes: Axes) -> float:
    return axes.bbox.width / axes.figure.dpi


def name_panel(axes: Axes, name: str, note: str, alarming: bool = False) -> None:
    """Call it before `name_rows` narrows the panel."""
    room, box = inches_across(axes) + _RIGHT, axes.get_position()
    line = 1 / 72 / axes.figure.get_size_inches()[1]  # type: ignore[union-attr]
    axes.set_label(name)
    write = axes.figure.text
    write(box.x0, box.y1 + 15 * line, fontsize=9.5, **plain(name, int(room / 0.08)))
    colour = VERMILION if alarming else GREY
    write(box.x0, box.y1 + 4 * line, fontsize=7.5, color=colour, **plain(note, int(room / 0.054)))


def name_rows(axes: Axes, names: Iterable[object]) -> None:
    """Labels rows 0, 1, ... from the top, and narrows the panel to make room for them."""
    texts, style = lettered(names, int((_LEFT + 0.35 * inches_across(axes)) / LETTER) - 2)
    needed = max(
        0.0, min(1.0, (max(map(width, texts)) * LETTER + 0.1 - _LEFT) / inches_across(axes))
    )
    box = axes.get_position()
    axes.set_position((box.x0 + needed * box.width, box.y0, (1 - needed) * box.width, box.height))
    axes.set_yticks(range(len(texts)), texts, **style)
    axes.set_ylim(len(texts) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, labelsize=SMALL if len(texts) <= 6 else 7)


def listed(title: str, names: Sequence[object], step: float, right: float) -> tuple[Figure, Axes]:
    """One wide panel with a row of `step` inches for each name, and room on its right."""
    texts, style = lettered(names, 36)
    left, high = max(map(width, texts)) * LETTER * 1.1 + 0.3, step * len(texts)
    figure = picture(title, 9, high + 0.55)
    axes = add_axes(figure, left, 0.5, 9 - left - right, high)
    axes.set_yticks(range(len(texts)), texts, **style)
    axes.set_ylim(len(texts) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, labelsize=9 if step > 0.2 else SMALL)
    axes.spines["left"].set_visible(False)
    return figure, axes


def margin_column(axes: Axes, inches: float, heading: str, texts: Iterable[str]) -> None:
    """A text for each row of a `listed` panel, ending so far to its right."""
    style: dict[str, Any] = {"ha": "right", "fontsize": SMALL, "usetex": False}
    x, rows = 1 + inches / inches_across(axes), axes.get_yaxis_transform()
    axes.text(x, -0.55, heading, transform=rows, va="bottom", color=GREY, **style)
    for row, text in enumerate(texts):
        axes.text(x, row, text, transform=rows, va="center", **style)


def key(figure: Figure, entries: dict[str, dict[str, Any]]) -> None:
    """A legend below the title, from each entry's line properties."""
    wide, high = figure.get_size_inches()
    figure.legend(
        [Line2D([], [], **style) for style in entries.values()],
        entries,
        loc="upper left",
        bbox_to_anchor=(0.12 / wide, 1 - 0.38 / high),
        borderaxespad=0,
        borderpad=0,
        ncols=len(entries),
        frameon=False,
        fontsize=8.5,
        handlelength=1.5,
    )


def swatch(colour: str, marker: str = "s") -> dict[str, Any]:
    return {"color": colour, "marker": marker, "linestyle": "none"}


def paired_bars(axes: Axes, names: list[str], blue: np.ndarray, vermilion: np.ndarray) -> None:
    """Two shares for each name."""
    rows = np.arange(len(names))
    axes.barh(rows - 0.2, blue, 0.38, color=BLUE)
    axes.barh(rows + 0.2, vermilion, 0.38, color=VERMILION)
    name_rows(axes, names)
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=STEPS))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def percent(share: float) -> str:
    """Neither 0% nor 100% unless it is exactly that."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}" if 0 < share < 1 else f"{share:.0%}"
