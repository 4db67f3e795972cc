"""Closing rows that sum up a table. As data, one would be an outlier in every column."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, warn
from bayesimp.files.cells import MISSING, Cells, means_total
from bayesimp.files.codes import is_numeric
from bayesimp.files.numerals import read_numeral
from bayesimp.files.options import Options
from bayesimp.files.values import texts
from bayesimp.files.wording import code_option

Columns = Mapping[str, Cells | pd.Series]

_MOST_ROWS = 5
# Often enough real values, so that only the numbers can tell.
_OTHER_SUMMARY = re.compile(r"(?:all|overall|mean|average|avg|median)[:.]?", re.IGNORECASE)


def count_data_rows(
    columns: Columns, rows: Sequence[int] | np.ndarray, options: Options, source: str
) -> int:
    """The number of rows above those that sum them up. A warning names each row left out."""
    labels: dict[int, tuple[str, str]] = {}
    for row in range(len(rows) - 1, max(0, len(rows) - 1 - _MOST_ROWS), -1):
        label = _label(columns, row, options)
        if label is None or (not label[1] and labels):
            break
        labels[row] = label
        if not label[1]:
            break
    # The highest of them may be data, such as a firm called Total.
    end = next(
        (
            end
            for end in sorted(labels)
            if all(_sums_up(columns, r, end, *labels[r]) for r in labels if r >= end)
        ),
        len(rows),
    )
    for row, (name, word) in sorted(labels.items()):
        found = f"Row {rows[row]} of {source}{f' ({word!r})' * bool(word)}"
        keep = f"say {code_option('not_na', name, word)}" if word else "move it further up"
        if row >= end:
            warn(f"{found} sums up the rows above it, and is left out. If it is data, {keep}.")
        elif means_total(word):
            if _closes_subtotals(columns, name, row):
                raise InputError(
                    f"{found} closes a table with subtotals, which would be modelled as data. "
                    f"Delete them all. If they are data, {keep}."
                )
            warn(
                f"{found} does not sum the rows above it, and is read as data. If it is a total, "
                f"delete it; if not, {keep}."
            )
    return end


def _word(column: Cells | pd.Series, row: int) -> str:
    if isinstance(column, Cells):
        return column.words[column.codes[row]] if column.codes[row] >= 0 else ""
    cell = column.iloc[row]
    return "" if pd.isna(cell) is True else str(cell).strip()


def _label(columns: Columns, row: int, options: Options) -> tuple[str, str] | None:
    """The column and the word that mark a row as a summary. A spreadsheet's sum may have none."""
    worded = {n: c for n, c in columns.items() if isinstance(c, Cells) or not is_numeric(c)}
    words = {name: _word(column, row) for name, column in worded.items()}
    first = next(iter(columns), "")
    for name, word in words.items():
        if means_total(word) or (name == first and _OTHER_SUMMARY.fullmatch(word)):
            return None if word in options.kept_codes(name) else (name, word)
    only_numbers = all(word in MISSING or read_numeral(word) for word in words.values())
    return (
        (first, "") if columns and only_numbers and _word(columns[first], row) in MISSING else None
    )


def _readings(column: Cells | pd.Series, row: int) -> list[np.ndarray]:
    """Its numbers under either decimal mark, if it has a number in this row."""
    if not isinstance(column, Cells):
        filled = is_numeric(column) and pd.notna(column.iloc[row])
        return [column.to_numpy(dtype=float, na_value=np.nan)] if filled else []
    if read_numeral(_word(column, row), column.exact) is None:
        return []
    numerals = [read_numeral(word, column.exact) for word in column.words]
    needed = {numeral.mark for numeral in numerals if numeral}.intersection(".,")
    if len(needed) > 1:
        return []
    return [
        np.array([*(float(n.plain(mark)) if n else np.nan for n in numerals), np.nan])[column.codes]
        for mark in needed or ".,"
    ]


def _relations(column: Cells | pd.Series, row: int, end: int) -> set[str] | None:
    """How its number in `row` stands to those above `end`. None where it has too few."""
    found: set[str] | None = None
    for values in _readings(column, row):
        above, value = values[:end][np.isfinite(values[:end])], values[row]
        if np.count_nonzero(above) < 2 or not np.isfinite(value):
            continue
        # Each figure may have been rounded for display, unless all are whole.
        half = _last_place(value) / 2
        rounding = (
            0 if (above % 1 == 0).all() else half + _last_place(above) / 2 * len(above) ** 0.5
        )
        mean, median, total = above.mean(), np.median(above), above.sum()
        tests = {
            "sum": abs(value - total) <= rounding + 1e-9 * abs(value),
            "half": abs(2 * value - total) <= 2 * rounding + 1e-9 * abs(value),
            "centre": min(abs(value - mean), abs(value - median)) <= half,
            # A total can include rows or cells that the table does not show.
            "beyond": above.min() >= 0 and value > max(above.max(), total / 1.1),
        }
        found = (found or set()) | {name for name, holds in tests.items() if holds}
    return found


def _last_place(values: np.ndarray) -> float:
    exact = (p for p in range(10) if np.allclose(np.round(values, p), values, rtol=1e-12, atol=0))
    return 10.0 ** -next(exact, 10)


def _each_relation(columns: Columns, row: int, end: int) -> Iterator[set[str]]:
    found = (_relations(column, row, end) for column in columns.values())
    return (relations for relations in found if relations is not None)


def _sums_up(columns: Columns, row: int, end: int, name: str, word: str) -> bool:
    """The less that the word says, the more the numbers have to show."""
    seen = []
    for relations in _each_relation(columns, row, end):
        if not word and not relations >= {"sum", "beyond"}:
            return False
        seen.append(relations)
    if not seen or not word:
        return len(seen) > 1 and end > 2
    some_sum = any("sum" in relations for relations in seen)
    if word in _words_above(columns[name], end):  # a category, as in Men, Women, Total, Men, ...
        return False
    all_agree = all(relations & {"sum", "centre"} for relations in seen)
    if means_total(word):
        return some_sum or all_agree or any("beyond" in relations for relations in seen)
    return all_agree and (some_sum or len(seen) > 1)


def _closes_subtotals(columns: Columns, name: str, row: int) -> bool:
    """Each figure above has then been counted twice."""
    named = any("total" in word.lower() for word in _words_above(columns[name], row))
    return named and any("half" in relations for relations in _each_relation(columns, row, row))


def _words_above(column: Cells | pd.Series, end: int) -> list[str]:
    above = column.head(end)
    return above.words if isinstance(above, Cells) else [word.strip() for word in texts(above)]
