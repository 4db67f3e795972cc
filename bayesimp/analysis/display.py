"""Titled tables for a terminal and for a notebook. Users' text stays text in both."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import TypeAlias

import numpy as np
import pandas as pd

Section: TypeAlias = "tuple[str, pd.DataFrame | None]"


def printable(value: object) -> str:
    """Line breaks and a terminal's control codes are spelled out."""
    text = str(value)
    return text if text.isprintable() else repr(text)[1:-1]


def p_text(p: float) -> str:
    return "" if p != p else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_phrase(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def _cells(frame: pd.DataFrame) -> pd.DataFrame:
    return as_words(frame).set_axis([printable(row) for row in frame.index])


def as_words(frame: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text, to four figures."""

    def shown(value: object) -> str:
        return figures(value).replace(",", "") if isinstance(value, float) else printable(value)

    words = pd.DataFrame(frame).astype(object).map(shown)
    if "p_value" in frame and frame["p_value"].dtype.kind == "f":
        words["p_value"] = frame["p_value"].map(p_text)
    return words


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


def figures(value: float, digits: int = 4) -> str:
    """Without an exponent between 0.0001 and ten million. NaN is blank."""
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value:.{digits}g}"
