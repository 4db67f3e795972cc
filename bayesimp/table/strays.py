"""Text columns that were meant to be numbers."""

import re

import numpy as np
import pandas as pd

from bayesimp.table.column import Column, Kind

_NUMBER = re.compile(r"\s*[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*")  # 007 is a code
_FEW_WORDS = 3


def numbers_as_text(column: Column, dtype: object) -> str | None:
    """What keeps a column of numbers from being one. A declared categorical is taken as meant."""
    if column.kind is not Kind.NOMINAL or isinstance(dtype, pd.CategoricalDtype):
        return None
    words = [str(level) for level in column.levels]
    if not any(map(_NUMBER.fullmatch, words[:20])):
        return None
    stray = np.array([_NUMBER.fullmatch(word) is None for word in words])
    if not stray.any():
        measured = len(words) > 10 and any("." in word for word in words)
        return "its numbers are stored as text" if measured else None
    rows = np.flatnonzero(np.isin(column.values, np.flatnonzero(stray)))
    few_words = stray.sum() <= _FEW_WORDS and (~stray).sum() > 10
    if not few_words and len(rows) > 0.05 * len(column.observed):
        return None
    word = words[int(column.values[rows[0]])][:60]
    others = f" (and {len(rows) - 1:,} more cells are no numbers)" * (len(rows) > 1)
    return f"it holds numbers, but row {rows[0] + 1} has {word!r}{others}"
