"""A long, regular text file through pandas' parser, with the same result as the general reader.

pandas pads short rows and reads 007 as 7 without a word, so the bytes are scanned first.
"""

import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from bayesimp.files import numerals
from bayesimp.files.cells import MISSING, Cells, Sheet
from bayesimp.files.grid import warn_of_empty_rows
from bayesimp.files.header import Header, Row, is_empty, name_columns
from bayesimp.files.options import Options
from bayesimp.files.scanning import scan_rows

_LONGEST_NOTES = 50
_SAMPLE_ROWS = 200

# From 3.1 on every float is read exactly, and the option is deprecated.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_in_bulk(
    stream: BinaryIO,
    head: Sequence[Row],
    header: Header,
    delimiter: str,
    options: Options,
    source: str,
) -> Sheet | None:
    """None where the file is too irregular. `stream` stands at the start of the text."""
    width = len(header.names)
    sample = [cells for number, cells in head if number > header.row]
    suitable = width > 1 and delimiter != " " and delimiter.isascii() and sample
    if not suitable or not _pass_header(stream, head, header):
        return None
    start = stream.tell()
    mark, certain, plain = _plain_columns(sample, header.names, delimiter, options)
    scan = scan_rows(stream, ord(delimiter), width, find_points=not certain)
    if scan is None:
        return None

    def parse(positions: Sequence[int], as_numbers: set[int]) -> dict[int, pd.Series]:
        stream.seek(start)
        frame = _parse(stream, len(scan.blank), width, delimiter, mark, positions, as_numbers)
        return dict(frame.items())

    plain -= set(np.flatnonzero(scan.padded).tolist())
    parsed = parse(range(width), plain)
    # Until the mark is certain, 1.500 may be thousands.
    numeric = {at for at in plain if _is_sound(parsed[at], certain or not scan.pointed[at])}
    if numeric != plain:
        parsed |= parse(sorted(plain - numeric), set())
    rows = np.arange(len(scan.blank)) + header.row + 1
    empty = _empty_rows(scan.blank, [parsed[at] for at in range(width) if at not in numeric])
    if empty.any():
        if empty.all() or (0 not in numeric and empty[-_LONGEST_NOTES:].any()):
            return None  # there may be notes below the table
        warn_of_empty_rows(rows[empty & (rows < rows[~empty][-1])].tolist(), source)
        parsed = {at: column[~empty].reset_index(drop=True) for at, column in parsed.items()}
        rows = rows[~empty]
    filled = [at in numeric or not is_empty(parsed[at]) for at in range(width)]
    names = name_columns(header, filled, source)
    return Sheet(
        {
            n: parsed[at] if at in numeric else Cells.of(n, parsed[at], rows)
            for at, n in names.items()
        },
        rows,
        names.get(0) if header.has_row_names else None,
        delimiter,
        mark if certain else None,
        any(cells[at] == "NA" for cells in sample for at in numeric),
    )


def _pass_header(stream: BinaryIO, head: Sequence[Row], header: Header) -> bool:
    """Move to the first row of data, which works if each row above it is one line."""
    above = b"".join(stream.readline() for _ in range(header.row))
    broken = any("\n" in cell for number, cells in head if number <= header.row for cell in cells)
    return not broken and above.count(b"\r") == above.count(b"\r\n")


def _plain_columns(
    sample: list[Sequence[str]], names: list[str], delimiter: str, options: Options
) -> tuple[str, bool, set[int]]:
    """The decimal mark, whether it is certain, and the columns that start with numbers only."""
    plain, marks = set(), set()
    for position, (name, column) in enumerate(
        zip(names, zip(*sample[:_SAMPLE_ROWS], strict=False), strict=False)
    ):
        read = [numerals.read_numeral(word.strip()) for word in set(column) - MISSING]
        worded = options.kept_codes(name) or not all(map(_is_number, options.missing_codes(name)))
        # As numbers, the blanks after a delimiter that ends each row would pass for a column.
        spare = not name and is_empty(column)
        if all(read) and name not in options.text and not (worded or spare):
            plain.add(position)
            marks |= numerals.marks(read) - {numerals.EITHER}
    mark = options.decimal or ("," if marks == {","} else ".")
    if mark == delimiter:
        return ".", False, set()
    return mark, bool(options.decimal) or marks == {mark}, plain


def _is_number(word: str) -> bool:
    return numerals.read_numeral(word) is not None


def _parse(
    stream: BinaryIO,
    rows: int,
    width: int,
    delimiter: str,
    mark: str,
    positions: Sequence[int],
    as_numbers: set[int],
) -> pd.DataFrame:
    settings: dict[str, Any] = {
        "dtype": {at: object for at in positions if at not in as_numbers},
        "na_values": dict.fromkeys(as_numbers, sorted(MISSING)),
        "keep_default_na": False,
        "skipinitialspace": True,
        "header": None,
        "index_col": False,
        **_EXACT_FLOATS,
    }
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(
            stream,
            sep=delimiter,
            decimal=mark,
            names=range(width),
            usecols=list(positions),
            nrows=rows,
            **settings,
        )


def _is_sound(column: pd.Series, mark_is_settled: bool) -> bool:
    if column.dtype.kind != "f":
        return column.dtype.kind == "i"
    # Beyond this size, whole numbers may have lost digits.
    size = np.nanmax(np.abs(column.to_numpy()), initial=0)
    return size < numerals.EXACT_IN_FLOAT and mark_is_settled


def _empty_rows(blank: np.ndarray, words: list[pd.Series]) -> np.ndarray:
    empty = blank.copy()
    for column in words:
        empty[empty] = [not word.strip() for word in column[empty]]
    return empty
