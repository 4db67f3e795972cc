"""CSV, TSV and other delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path

from bayesimp.errors import InputError
from bayesimp.files.bulk import read_in_bulk
from bayesimp.files.cells import Sheet
from bayesimp.files.decoding import open_utf8
from bayesimp.files.grid import HEAD_ROWS, to_sheet
from bayesimp.files.header import Row, find_header, is_empty
from bayesimp.files.numerals import read_numeral
from bayesimp.files.options import Options
from bayesimp.files.wording import option

_DELIMITERS = "\t;,|"  # of two that fit equally well, the first is less likely to be in a value
_DECLARED = re.compile(r'"?sep=([^\r\n])"?[,;\t]*\s*', re.IGNORECASE)
_LONGEST_CELL = 1 << 24


def read_delimited(path: Path, options: Options) -> Sheet:
    stream = open_utf8(path, options.encoding)
    start = stream.tell()
    with io.TextIOWrapper(stream, "utf-8", newline="") as text, _long_cells():
        lines = list(islice(text, HEAD_ROWS + (options.skip or 0)))
        declared = _DECLARED.fullmatch(lines[0]) if lines else None
        skipped = max(options.skip or 0, bool(declared))
        delimiter = options.delimiter or (declared[1] if declared else None)
        delimiter = delimiter or _find_delimiter(lines[skipped:], path)
        rows = _rows(chain(lines[skipped:], text), delimiter, skipped, path.name)
        head = list(islice(rows, HEAD_ROWS))
        header = find_header(head, options, path.name)
        if len(head) == HEAD_ROWS:
            resume = stream.tell()
            stream.seek(start)
            if sheet := read_in_bulk(stream, head, header, delimiter, options, path.name):
                return sheet
            stream.seek(resume)
        return to_sheet([*head, *rows], header, path.name, delimiter)


@contextmanager
def _long_cells() -> Iterator[None]:
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: Iterable[str], delimiter: str, skipped: int, source: str) -> Iterator[Row]:
    """Numbered as a spreadsheet would: a line break within quotes starts no new row."""
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        # Ctrl-Z is the end-of-file mark of DOS.
        yield from (line for line in lines if line != "\x1a")
        ended = True

    number = skipped
    with suppress(csv.Error):
        for cells in _split(watched(), delimiter):
            if ended:  # only an open quote makes the parser ask for a line that is not there
                break
            number += 1
            yield number, cells
        else:
            return
    raise InputError(
        f"Row {number + 1} of {source} opens a quote that is never closed. Close it. A quote "
        'inside a quoted value is written twice ("").'
    )


def _find_delimiter(lines: list[str], path: Path) -> str:
    """The character that splits the most rows, the header among them, into equally many cells."""
    lines = lines[:200]
    fits = {delimiter: _fit(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    filled = [line.strip() for line in lines if line.strip()]
    if best == "," and filled and "," not in filled[0] and all(map(_is_one_cell, filled[1:])):
        return ";"  # a single column with decimal commas
    if fits[best][0] >= 0.5:
        return best
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if not suffixes & {".csv", ".tsv"} and _fit(lines, " ")[0] >= 0.9:
        return " "
    if filled and max(fits[best]) > 0 and best in filled[0]:
        return best  # ragged, and the error will name the row
    if len(filled) > 1 and all(re.fullmatch(r"[-\d.]+( +[-\d.NA]+)+", row) for row in filled[1:]):
        raise InputError(
            f"{path.name} seems to be split by spaces. If so, give {option('delimiter', 'space')}."
        )
    return "\t" if ".tsv" in suffixes else ","


def _is_one_cell(line: str) -> bool:
    return '"' not in line and ("," not in line or read_numeral(line) is not None)


def _fit(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """The share of rows with the usual number of cells, and whether quotes end up inside none."""
    try:
        rows = [cells for cells in _split(lines, delimiter) if not is_empty(cells)]
    except csv.Error:
        return 0.0, False
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0.0, False
    width, count = widths.most_common(1)[0]
    # R leaves the row names out of the header.
    count += len(rows[0]) == width - 1 > 1
    return count / len(rows), not any('"' in cell for cells in rows for cell in cells)
