"""Excel workbooks, written row by row by XlsxWriter."""

import datetime
import math
import numbers
import tempfile
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from bayesimp.errors import InputError, listing, warn
from bayesimp.files.durations import since_midnight, spell_duration
from bayesimp.files.values import exceeds, holes, texts
from bayesimp.files.wording import option, require_library

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_575, 16_384, 32_767  # rows below the header
_LARGEST_WHOLE = 10**15 - 1  # Excel keeps 15 digits
_FIRST_DAY = datetime.datetime(1900, 3, 1)  # before it, Excel's calendar is a day out


def check_excel(like: pd.DataFrame, rows: int) -> None:
    require_library("xlsxwriter", "Writing Excel")
    if rows > MOST_ROWS or like.shape[1] > MOST_COLUMNS:
        fits_apart = len(like) <= MOST_ROWS < rows
        apart = f", or one file for each imputation with {option('separate', True)}" * fits_apart
        raise InputError(
            f"The output has {rows:,} rows and {like.shape[1]:,} columns, and an Excel sheet holds "
            f"{MOST_ROWS:,} and {MOST_COLUMNS:,}. Write CSV or Parquet{apart}."
        )
    for name, column in like.items():
        if any(len(text) > LONGEST_TEXT for text in texts(column)):
            raise InputError(
                f"Column {name!r} has text of over {LONGEST_TEXT:,} characters, which an Excel "
                "cell can't hold. Write CSV or Parquet."
            )


class ExcelWriter:
    def __init__(self, like: pd.DataFrame) -> None:
        self._long = [name for name, column in like.items() if exceeds(column, _LARGEST_WHOLE)]
        if self._long:
            warn(f"Excel keeps 15 digits, so {listing(self._long)} is written as text.")

    def __call__(self, path: Path, tables: Iterable[pd.DataFrame]) -> None:
        import xlsxwriter

        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch})
            book.use_zip64()
            sheet, row = _Sheet(book), 0
            for table in tables:
                if row == 0:
                    sheet.write_row(0, table.columns)
                columns = [self._values(name, column) for name, column in table.items()]
                for values in zip(*columns, strict=True):
                    row += 1
                    sheet.write_row(row, values)
            try:
                book.close()
            except xlsxwriter.exceptions.FileCreateError as error:
                raise error.args[0] from None  # the OSError that it wraps

    def _values(self, name: str, column: pd.Series) -> list[Any]:
        values = map(str, column.tolist()) if name in self._long else column.tolist()
        return [None if hole else value for value, hole in zip(values, holes(column), strict=True)]


class _Sheet:
    def __init__(self, book: Any) -> None:
        self._sheet = book.add_worksheet("imputations")
        self._day = book.add_format({"num_format": "yyyy-mm-dd"})
        self._moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        self._duration = book.add_format({"num_format": "[h]:mm:ss"})
        self._sheet.freeze_panes(1, 0)
        self._widened: set[int] = set()

    def write_row(self, row: int, values: Iterable[Any]) -> None:
        """Each cell by its type: XlsxWriter's own choice makes formulas and links of text."""
        for at, value in enumerate(values):
            if value is None:
                continue
            if isinstance(value, bool):
                self._sheet.write_boolean(row, at, value)
            elif isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
                self._sheet.write_number(row, at, value)
            elif isinstance(value, datetime.date):
                self._write_date(row, at, pd.Timestamp(value))
            elif isinstance(value, datetime.timedelta):
                self._write_duration(row, at, pd.Timedelta(value))
            elif isinstance(value, datetime.time) and not value.tzinfo:
                self._write_duration(row, at, pd.Timedelta(since_midnight(value)))
            else:
                self._write_text(row, at, str(value))

    def _write_text(self, row: int, at: int, text: str) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup of rich text, and not escape it.
            self._sheet.write_rich_string(row, at, text[0], text[1], text[2:])
        else:
            self._sheet.write_string(row, at, text)

    def _write_duration(self, row: int, at: int, duration: pd.Timedelta) -> None:
        if duration.days < 0:  # Excel can't show it
            self._write_text(row, at, spell_duration(duration))
        else:
            self._sheet.write_number(row, at, duration / pd.Timedelta(days=1), self._duration)
            self._widen(at)

    def _write_date(self, row: int, at: int, moment: pd.Timestamp) -> None:
        if moment.tzinfo or moment < _FIRST_DAY:
            self._write_text(row, at, moment.isoformat())
            return
        style = self._day if moment == moment.normalize() else self._moment
        self._sheet.write_datetime(row, at, moment.to_pydatetime(warn=False), style)
        self._widen(at)

    def _widen(self, at: int) -> None:
        if at not in self._widened:  # or else Excel shows ########
            self._widened.add(at)
            self._sheet.set_column(at, at, 19)
