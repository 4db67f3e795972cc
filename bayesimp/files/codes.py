"""Codes that stand for a missing value: those that the user names, and those that look it."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayesimp.errors import listing, warn
from bayesimp.files.numerals import read_numeral
from bayesimp.files.options import Options
from bayesimp.files.wording import code_option

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3)]
_REPEATED = [digit * (10**digits // 9) for digits in range(2, 8) for digit in (7, 8)]
_WITH_DECIMALS = [99.9, 99.99, 999.9, 999.99, 9999.9]
_LARGE = np.array([*_NINES, *_REPEATED, *_WITH_DECIMALS])
_USUAL = np.concatenate([_LARGE, -_LARGE, [-1, -7, -8, -9]])


def is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "iuf"


def has_codes(series: pd.Series, codes: Collection[str]) -> np.ndarray:
    """Numbers are compared by value, so that -99 finds -99.0."""
    if not codes:
        return np.zeros(len(series), bool)
    if not is_numeric(series):
        return (series.astype(str).isin(codes) & series.notna()).to_numpy()
    found = np.zeros(len(series), bool)
    for value in _values(codes):
        found |= (series == value).to_numpy(dtype=bool, na_value=False)
    return found


def _values(codes: Collection[str]) -> list[float]:
    read = [numeral for numeral in map(read_numeral, codes) if numeral]
    plain = [numeral.plain("," if numeral.mark == "," else ".") for numeral in read]
    return [int(word) if word.lstrip("+-").isdigit() else float(word) for word in plain]


def warn_of_suspects(columns: Mapping[str, pd.Series], options: Options) -> None:
    found: dict[float, list[str]] = {}
    for name, series in columns.items():
        if is_numeric(series):
            values = series.to_numpy(dtype=float, na_value=np.nan)
            for code in set(_suspects(values)).difference(_values(options.kept_codes(name))):
                found.setdefault(code, []).append(name)
    for code, names in sorted(found.items()):
        shown = f"{code:.10g}"
        warn(
            f"{shown} lies far from the other values of {listing(names)}, and may be a code for "
            f"missing. If so, say {code_option('na', names[0], shown)}; if not, "
            f"{code_option('not_na', names[0], shown)}."
        )


def _suspects(values: np.ndarray) -> list[float]:
    """The usual codes, where they stand apart at one end of the column."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not np.isin(ends, _USUAL).any():
        return []
    distinct = np.unique(values[np.isfinite(values)])
    usual = np.isin(distinct, _USUAL)
    rest = distinct[~usual]
    if len(rest) < 2:
        return []
    gap = (rest[-1] - rest[0]) / 2
    below = rest[0] - gap
    if rest[0] >= 0:
        # A negative value is out of place even where it is near, but -1, 0, 1 is a scale.
        below = -1 if rest[0] < 1 and rest[-1] < 10 else 0
    return distinct[usual & ((distinct < below) | (distinct > rest[-1] + gap))].tolist()
