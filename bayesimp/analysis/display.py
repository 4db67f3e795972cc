"""Titled tables for a terminal and for a notebook. Users' text stays text in both."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

Section: TypeAlias = "tuple[str, pd.DataFrame | None]"


def printable(value: object) -> str:
    """Line breaks and a terminal's control codes are spelled out."""
    text = str(value)
    return text if text.isprintable() else repr(text)[1:-1]


def _cells(frame: pd.DataFrame) -> pd.DataFrame:
    def shown(value: object) -> str:
        if isinstance(value, float):
            return "" if value != value else f"{value:.4g}"
        return printable(value)

    return frame.astype(object).map(shown).set_axis([printable(row) for row in frame.index])


def as_text(sections: Iterable[Section]) -> str:
    parts = []
    for title, frame in sections:
        lines = [] if frame is None else _cells(frame).to_string().splitlines()
        parts.append("\n".join([printable(title), *map(str.rstrip, lines)]))
    return "\n\n".join(parts)


def as_html(sections: Iterable[Section]) -> str:
    parts = (
        f"<p>{escape(title)}</p>" + ("" if frame is None else _cells(frame).to_html(border=0))
        for title, frame in sections
    )
    # These classes keep a notebook from reading $...$ in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
