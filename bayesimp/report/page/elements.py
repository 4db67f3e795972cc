"""What the page is made of. All text here is plain, and the template escapes it."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from bayesimp.analysis.display import figures, printable
from bayesimp.report.plots.canvas import png

_MOST_ROWS, _PIXELS_ACROSS = 500, 1500


@dataclass(frozen=True)
class Text:
    text: str
    kind: str = "text"


@dataclass(frozen=True)
class Image:
    description: str
    data: str  # a PNG in base 64
    kind: str = "image"

    @classmethod
    def of(cls, figure: Figure, description: str) -> Image:
        content = png(figure, round(_PIXELS_ACROSS / max(9, figure.get_figwidth())))
        return cls(description, base64.b64encode(content).decode())


@dataclass(frozen=True)
class Grid:
    caption: str
    headings: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]  # for each column
    left_out: int
    kind: str = "table"

    @classmethod
    def of(cls, caption: str, headings: str, rows: Iterable[Iterable[object]]) -> Grid:
        """`headings` are separated by "|". One that starts with "#" is over numbers."""
        listed, names = list(rows), headings.split("|")
        cells = [[_cell(value) for value in row] for row in listed[:_MOST_ROWS]]
        numeric = [name.startswith("#") for name in names]
        plain = [name.lstrip("#") for name in names]
        return cls(caption, plain, cells, numeric, len(listed) - len(cells))


def _cell(value: object) -> str:
    return figures(value) if isinstance(value, float) else printable(value)


@dataclass(frozen=True)
class Concern:
    """Something that needs the reader's attention."""

    claim: str
    detail: str


@dataclass
class Section:
    anchor: str
    title: str
    blocks: list[Text | Image | Grid] = field(default_factory=list)
    concerns: list[Concern] = field(default_factory=list)
    skipped: bool = False  # its check was not made

    def skip(self, text: str) -> None:
        self.skipped = True
        self.say(text)

    def say(self, text: str) -> None:
        self.blocks.append(Text(text))

    def flag(self, claim: str, detail: str) -> None:
        self.concerns.append(Concern(claim, detail))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
