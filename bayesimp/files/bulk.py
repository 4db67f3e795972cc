"""A long, regular text file through pandas' parser, with the same result as the general reader.

pandas pads short rows and reads 007 as 7 without a word, so the bytes are scanned first.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from bayesimp.files import numerals
from bayesimp.files.cells import MISSING, Cells, Sheet
from bayesimp.files.grid import warn_of_total
from bayesimp.files.header import Header, Row, name_columns
from bayesimp.files.options import Options

_BLOCK = 1 << 20
_QUOTE, _NEWLINE, _RETURN, _ZERO, _POINT = b'"\n\r0.'
# From 3.1 on every float is read exactly, and the option is deprecated.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


@dataclass
class Scan:
    rows: int
    padded: np.ndarray  # for each column, whether a cell may start with a zero before a digit
    pointed: np.ndarray  # for each column, whether a cell may hold a point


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
    if width < 2 or delimiter == " " or not delimiter.isascii() or not sample:
        return None
    above = b"".join(stream.readline() for _ in range(header.row))
    if above.count(b'"') % 2 or above.count(b"\r") != above.count(b"\r\n"):
        return None
    start = stream.tell()
    mark, seen, plain = _plain_columns(sample, header.names, delimiter, options)
    scan = _scan(stream, ord(delimiter), width, find_points=not seen)
    # A line break within the header would have put the start in the wrong place.
    if scan is None or any("\n" in c for n, cells in head if n <= header.row for c in cells):
        return None
    plain -= set(np.flatnonzero(scan.padded).tolist())

    def parse(positions: Sequence[int], as_numbers: set[int]) -> pd.DataFrame:
        stream.seek(start)
        return _parse(stream, scan.rows, width, delimiter, mark, positions, as_numbers)

    parsed = dict(parse(range(width), plain).items())
    # Until the mark is certain, 1.500 may be thousands.
    if doubtful := sorted(
        at for at in plain if not _is_sound(parsed[at], seen or not scan.pointed[at])
    ):
        parsed |= dict(parse(doubtful, set()).items())
    rows = range(header.row + 1, header.row + 1 + scan.rows)
    numeric = plain.difference(doubtful)
    words = {at: Cells.of("", parsed[at], rows) for at in range(width) if at not in numeric}
    if _has_empty_row([parsed[at] for at in numeric], list(words.values()), scan.rows):
        return None
    filled = [at in numeric or words[at].words != [""] for at in range(width)]
    names = name_columns(header, filled, source)
    if 0 in words:
        warn_of_total((rows[-1], [parsed[0].iloc[-1], ""]), source)
    return Sheet(
        {
            name: parsed[at] if at in numeric else words[at].named(name)
            for at, name in names.items()
        },
        names.get(0) if header.has_row_names else None,
        delimiter,
        mark if seen else None,
        any(cells[at] == "NA" for cells in sample for at in numeric),
    )


def _plain_columns(
    sample: list[Sequence[str]], names: list[str], delimiter: str, options: Options
) -> tuple[str, bool, set[int]]:
    """The decimal mark, whether it is certain, and the columns that start with numbers only."""
    plain, marks = set(), set()
    for position, (name, column) in enumerate(zip(names, zip(*sample, strict=False), strict=False)):
        read = [numerals.read_numeral(word.strip()) for word in set(column) - MISSING]
        worded = options.kept_codes(name) or not all(map(_is_number, options.missing_codes(name)))
        if read and all(read) and name not in options.text and not worded:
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


def _has_empty_row(numbers: list[pd.Series], words: list[Cells], rows: int) -> bool:
    empty = np.ones(rows, bool)
    for column in numbers:
        empty &= column.isna().to_numpy()
    for cells in words:
        empty &= cells.without({""}).codes < 0
    return bool(empty.any())


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Whole rows. The last block ends in one line break, however many the file has."""
    while block := stream.read(_BLOCK):
        parts = [block, stream.readline()]
        quotes = sum(part.count(b'"') for part in parts) if b'"' in block + parts[1] else 0
        while quotes % 2 and len(parts) < 1000 and (line := stream.readline()):
            parts.append(line)
            quotes += line.count(b'"')
        block = b"".join(parts)
        if stream.read(1):
            stream.seek(-1, 1)
            yield block
        else:
            yield block.rstrip(b"\r\n") + b"\n"


def _scan(stream: BinaryIO, delimiter: int, width: int, find_points: bool) -> Scan | None:
    scan = Scan(0, np.zeros(width, bool), np.full(width, not find_points))
    for block in _blocks(stream):
        data = np.frombuffer(b"\n" + block + b"\n\n", np.uint8)
        ends = np.flatnonzero((data == delimiter) | (data == _NEWLINE))[:-2]
        if b'"' in block:
            quotes = np.flatnonzero(data == _QUOTE)
            opening = np.isin(data[quotes[::2] - 1], (delimiter, _NEWLINE, _QUOTE))
            if len(quotes) % 2 or not opening.all():
                return None
            ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
        breaks = data[ends[1:]] == _NEWLINE
        rows = int(breaks.sum())
        if rows * width != len(breaks) or not breaks[width - 1 :: width].all():
            return None
        if b"\r" in block and (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any():
            return None
        scan.padded[np.flatnonzero(_padded(data, ends[:-1] + 1, delimiter)) % width] = True
        if find_points:
            scan.pointed[(np.searchsorted(ends, np.flatnonzero(data == _POINT)) - 1) % width] = True
        scan.rows += rows
    return scan if scan.rows else None


def _padded(data: np.ndarray, starts: np.ndarray, delimiter: int) -> np.ndarray:
    skipped = np.zeros(256, bool)
    skipped[list(b'"+- \t')], skipped[delimiter] = True, False
    moving = np.flatnonzero(skipped[data[starts]])
    while moving.size:
        starts[moving] += 1
        moving = moving[skipped[data[starts[moving]]]]
    return (data[starts] == _ZERO) & (data[starts + 1] - np.uint8(_ZERO) < 10)
