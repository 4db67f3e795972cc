"""Cells such as <0.6, >100 and 10-20, as a missing value between two limits."""

import re
from collections.abc import Collection

import numpy as np

from bayesimp.errors import InputError
from bayesimp.files.cells import Cells
from bayesimp.files.numerals import read_numeral

_BELOW, _ABOVE = (
    r"(?:<=?|≤|(?:under|below|less than|up to)\b)",
    r"(?:>=?|≥|(?:over|above|more than)\b)",
)
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_BELOW}\s*(?P<high>.+)",
        rf"{_ABOVE}\s*(?P<low>.+)",
        r"(?P<low>.+?)\s*(?:\+|or more|(?:and|or) (?:over|above))",
        r"(?P<high>.+?)\s*or less",
        r"(?P<low>.+?(?<![eE]))\s*(?:[-–—]|\bto\b)\s*(?P<high>.+)",
    )
]


def read_limits(word: str) -> tuple[str, str] | None:
    """The words for the lower and the upper limit, of which one may be empty."""
    for form in _FORMS if read_numeral(word) is None else ():
        if (found := form.fullmatch(word)) and all(map(read_numeral, found.groups())):
            return found.groupdict().get("low", ""), found.groupdict().get("high", "")
    return None


def limit_names(name: str) -> tuple[str, str]:
    return f"{name}_low", f"{name}_high"


def split_censored(cells: Cells, taken: Collection[str]) -> dict[str, Cells]:
    """The exact values and the two limits, by the names of their columns."""
    for name in set(limit_names(cells.name)).intersection(taken):
        raise InputError(
            f"The limits of {cells.name!r} need the name {name!r}. Rename that column."
        )
    limits = [read_limits(word) for word in cells.words]
    parts = [
        ("", *pair) if pair else (word, "", "")
        for word, pair in zip(cells.words, limits, strict=True)
    ]
    spelled = np.array([*parts, ("", "", "")], object)[cells.codes].T
    names = cells.name, *limit_names(cells.name)
    return {
        name: Cells.of(name, words, cells.rows, cells.exact)
        for name, words in zip(names, spelled, strict=True)
    }
