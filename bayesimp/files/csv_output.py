"""CSV and TSV, with every value exact.

Turning numbers into text is the slow part, and the observed cells are the same in every
imputation. So they are spelled once, into templates with a regressor for each missing cell.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesimp.errors import listing, warn
from bayesimp.files.durations import spell_duration
from bayesimp.files.numerals import read_numeral
from bayesimp.files.values import holds_text, holes, texts

_BLOCK_CELLS = 200_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Style:
    delimiter: str
    missing: str

    def spell(self, column: pd.Series, whole_days: bool = False) -> np.ndarray:
        spelled = np.full(len(column), self.missing, dtype=object)
        present = ~holes(column)
        spelled[present] = self._words(column[present], whole_days)
        return spelled

    def _words(self, values: pd.Series, whole_days: bool) -> list[str]:
        kind = values.dtype.kind
        if kind == "b":
            return ["TRUE" if value else "FALSE" for value in values.tolist()]
        if kind == "f" and getattr(values.dtype, "itemsize", 8) < 8:
            return values.to_numpy(dtype=np.float32).astype(str).tolist()
        if kind in "iuf":
            return list(map(repr, values.tolist()))
        if values.dtype == object:  # where 1, 1.0 and True are equal but not spelled alike
            return [self.quoted(str(value)) for value in values.tolist()]
        codes, distinct = pd.factorize(values)
        spell = spell_duration if kind == "m" and not whole_days else str
        words = [self.quoted(spell(value)) for value in distinct.tolist()]
        if whole_days and kind == "M":
            words = [word.removesuffix(" 00:00:00") for word in words]
        return np.array(words, dtype=object)[codes].tolist()

    def quoted(self, word: str) -> str:
        if word and word == word.strip() and not re.search('[,;\t"\r\n]', word):
            return word
        return '"' + word.replace('"', '""') + '"'


class CsvWriter:
    """Writes completions of `like`, to one file or several."""

    def __init__(self, like: pd.DataFrame, delimiter: str, with_original: bool) -> None:
        # R reads an empty cell among text as a value, which would spoil imputation 0.
        spells_na = with_original and not any("NA" in texts(c) for _, c in like.items())
        alone = like.shape[1] == 1  # and an empty line as no row at all
        self._like = like
        self._style = Style(delimiter, "NA" if spells_na else '""' if alone else "")
        self._whole_days = [_whole_days(column) for _, column in like.items()]
        step = max(1, _BLOCK_CELLS // like.shape[1])
        self._blocks = [slice(first, first + step) for first in range(0, len(like), step)]
        self._holes = np.column_stack([holes(column) for _, column in like.items()])
        self._templates = [self._template(like, rows) for rows in self._blocks]
        _warn_of_formulas(like)

    def _template(self, like: pd.DataFrame, rows: slice) -> str:
        columns = []
        for position, (_, column) in enumerate(like.items()):
            spelled = self._style.spell(column.iloc[rows], self._whole_days[position])
            if holds_text(column):
                spelled = np.array([word.replace("%", "%%") for word in spelled], dtype=object)
            spelled[self._holes[rows, position]] = "%s"
            columns.append(spelled.tolist())
        return "\n".join(map(self._style.delimiter.join, zip(*columns, strict=True))) + "\n"

    def _fits(self, columns: list[pd.Series]) -> bool:
        """Whether the observed cells are still those of the templates."""
        known = (column for _, column in self._like.items())
        return all(
            missing.all() or new[~missing].equals(old[~missing])
            for new, old, missing in zip(columns, known, self._holes.T, strict=True)
        )

    def _regressors(self, columns: list[pd.Series], rows: slice) -> tuple[str, ...]:
        regressors = self._holes[rows]
        words = np.empty(regressors.shape, dtype=object)
        for position in np.flatnonzero(regressors.any(axis=0)):
            at = np.flatnonzero(regressors[:, position])
            values = columns[position].iloc[rows.start + at]
            words[at, position] = self._style.spell(values, self._whole_days[position])
        return tuple(words[regressors].tolist())

    def __call__(self, path: Path, tables: Iterable[pd.DataFrame]) -> None:
        with path.open("w", encoding="utf-8", newline="") as stream:
            for count, table in enumerate(tables):
                if count == 0:
                    stream.write(self._style.delimiter.join(map(self._style.quoted, table)) + "\n")
                columns = [column for _, column in table.items()]
                fresh = (self._template(table, rows) for rows in self._blocks)
                templates = self._templates if self._fits(columns) else fresh
                for rows, template in zip(self._blocks, templates, strict=True):
                    stream.write(template % self._regressors(columns, rows))


def _whole_days(column: pd.Series) -> bool:
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "mM":
        return False
    return bool((column.dropna() == column.dropna().dt.floor("D")).all())


def _runs_as_formula(word: str) -> bool:
    return len(word) > 1 and word.startswith(_FORMULA_STARTS) and read_numeral(word) is None


def _warn_of_formulas(like: pd.DataFrame) -> None:
    found = {
        name: word
        for name, column in like.items()
        if (word := next(filter(_runs_as_formula, [name, *texts(column)]), None))
    }
    if found:
        warn(
            f"A spreadsheet would run some text in {listing(found)} as a formula, such as "
            f"{next(iter(found.values()))[:40]!r}. It is written unchanged. To open the table in "
            "a spreadsheet, write it as .xlsx."
        )
