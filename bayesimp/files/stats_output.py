"""Stata and SPSS files, written by pyreadstat."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing, warn
from bayesimp.files.codebook import Codebook
from bayesimp.files.numerals import EXACT_IN_FLOAT
from bayesimp.files.values import exceeds, holes
from bayesimp.files.wording import require_library

_LARGEST_LONG = 2_147_483_620  # Stata's missing codes lie above it
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


@dataclass(frozen=True)
class Package:
    name: str
    illegal: str  # matches a character that a name can't hold
    first: str  # matches one that a name can start with
    longest: int  # bytes in a name
    longest_description: int
    reserved: str

    def legal(self, name: str) -> str:
        name = re.sub(self.illegal, "_", name)
        if not re.match(self.first, name):
            name = f"v{name}"
        if re.fullmatch(self.reserved, name):
            name = f"{name}_"
        return _cut(name, self.longest)

    def check(self, like: pd.DataFrame, rows: int) -> None:
        require_library("pyreadstat", f"Writing {self.name} files")


STATA = Package(
    "Stata",
    r"[^\w]|[²³¹¼-¾]",
    r"[^\W\d]",
    32,
    80,
    r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)|byte|double|float|if|in|int|long|str(\d+|L)|using|with",
)
SPSS = Package(
    "SPSS",
    r"[^\w.]|\.$|[²³¹¼-¾]",
    r"[^\W\d_]",
    64,
    255,
    r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with",
)


class StatsWriter:
    def __init__(self, package: Package, like: pd.DataFrame, book: Codebook) -> None:
        self._package, self._book = package, book
        self._names = _legal_names(list(like.columns), package)
        self._codes = {
            name: codes for name, column in like.items() if (codes := self._coding(name, column))
        }
        self._long = [name for name, column in like.items() if exceeds(column, EXACT_IN_FLOAT)]
        if changed := [f"{old} as {new}" for old, new in self._names.items() if old != new]:
            warn(f"{package.name} does not allow some names, so it gets {listing(changed)}.")
        if self._long:
            warn(f"{package.name} would round {listing(self._long)}, so it is written as text.")

    def _coding(self, name: str, column: pd.Series) -> dict[str, Any]:
        """The code of each label: those that the column was read with, or else 1, 2, 3, ..."""
        known = self._book.codes.get(name, {})
        if not all(self._can_label(code) for code in known.values()):
            known = {}
        if not isinstance(column.dtype, pd.CategoricalDtype):
            as_read = all(
                isinstance(c, str) != (column.dtype.kind in "iuf") for c in known.values()
            )
            return known if as_read else {}
        labels = [str(level) for level in column.cat.categories]
        if known.keys() >= set(labels):
            return known
        levels = column.cat.categories
        own = levels.dtype.kind in "iu" and all(map(self._can_label, levels.tolist()))
        return dict(zip(labels, levels.tolist() if own else range(1, len(labels) + 1), strict=True))

    def _can_label(self, code: Any) -> bool:
        return self._package is SPSS or (isinstance(code, int) and abs(code) <= _LARGEST_LONG)

    def _stored(self, name: str, column: pd.Series) -> pd.Series:
        missing = holes(column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = [self._codes[name][str(level)] for level in column.cat.categories]
            column = pd.Series(np.array([*codes, None], dtype=object)[column.cat.codes])
        # Only among objects can a later cell be of another kind than the first.
        telling = column[~missing] if column.dtype == object else column[~missing].head(1000)
        content = pd.api.types.infer_dtype(telling.astype(object))
        if content in _NUMBERS and name not in self._long:
            return pd.Series(column.astype(object).mask(missing, np.nan).to_numpy(dtype=float))
        if content == "date" or (content.startswith("datetime") and column.dtype.kind == "M"):
            times = pd.DatetimeIndex(column)
            if times.tz is None:
                days = (times[~missing] == times[~missing].normalize()).all()
                values = times.date if days else times.to_pydatetime()
                return pd.Series(np.where(missing, None, values), dtype=object)
        return column.astype(object).map(str).mask(missing, "")

    def __call__(self, path: Path, tables: Iterable[pd.DataFrame]) -> None:
        import pyreadstat

        whole = pd.concat(list(tables), ignore_index=True)  # the library can't append
        names, package = self._names, self._package
        frame = pd.DataFrame({names[n]: self._stored(n, column) for n, column in whole.items()})
        described = {old: old for old in names if names[old] != old} | self._book.descriptions
        settings: dict[str, Any] = {
            "column_labels": {
                names[old]: _cut(text, package.longest_description)
                for old, text in described.items()
                if old in names
            },
            "variable_value_labels": {
                names[name]: {code: label for label, code in codes.items()}
                for name, codes in self._codes.items()
            },
        }
        try:
            if package is STATA:
                pyreadstat.write_dta(frame, str(path), version=14, **settings)
            else:
                measures = {names[name]: _measure(column) for name, column in whole.items()}
                counted = [n for n in whole if whole[n].dtype.kind in "iub" and n not in self._long]
                settings["variable_format"] = {names[name]: "F16.0" for name in counted}
                pyreadstat.write_sav(frame, str(path), variable_measure=measures, **settings)
        except (pyreadstat.PyreadstatError, pyreadstat.ReadstatError) as error:
            raise InputError(
                f"Can't write this table for {package.name} ({error}). Write CSV or Parquet."
            ) from None


def _measure(column: pd.Series) -> str:
    if getattr(column.dtype, "ordered", False):
        return "ordinal"
    return "scale" if column.dtype.kind in "iufM" else "nominal"


def _cut(text: str, most_bytes: int) -> str:
    return text.encode()[:most_bytes].decode(errors="ignore")


def _legal_names(names: list[str], package: Package) -> dict[str, str]:
    """Names that are legal already are served first, so that they never change."""
    fold = str.lower if package is SPSS else str
    chosen: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: package.legal(name) != name):
        legal, count = package.legal(name), 1
        while fold(legal) in taken:
            count += 1
            legal = f"{_cut(package.legal(name), package.longest - 6)}_{count}"
        chosen[name] = legal
        taken.add(fold(legal))
    return {name: chosen[name] for name in names}
