"""Which of a sheet's first rows is the header, and the names that it gives."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bayesimp.errors import InputError, listing, warn
from bayesimp.files.cells import MISSING, tidy
from bayesimp.files.dates import read_date
from bayesimp.files.numerals import read_numeral
from bayesimp.files.options import Options
from bayesimp.files.wording import option

Row = tuple[int, Sequence[str]]  # its number in the file, from 1, and its cells
_LONGEST_PREAMBLE = 50
# What pandas and readr call a first column without a name when they read it and write it again.
_NO_NAME = ("", "Unnamed: 0", "...1")


@dataclass(frozen=True)
class Header:
    row: int  # the data start below this one
    names: list[str]  # empty where the file gives none
    given: bool = True

    @property
    def has_row_names(self) -> bool:
        return self.given and len(self.names) > 1 and self.names[0] in _NO_NAME


def is_empty(cells: Sequence[str]) -> bool:
    return not any(map(str.strip, cells))


def reach(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((end for end in range(len(cells), 0, -1) if cells[end - 1].strip()), 0)


def find_header(head: Sequence[Row], options: Options, source: str) -> Header:
    rows = [row for row in head if row[0] > (options.skip or 0) and not is_empty(row[1])]
    if not rows:
        beyond = f" below the rows left out by {option('skip')}" if options.skip else ""
        raise InputError(f"{source} is empty{beyond}. It needs a header and at least one row.")
    if not options.header:
        return Header(rows[0][0] - 1, [""] * max(len(cells) for _, cells in rows), given=False)
    place = _count_titles(rows) if options.skip is None else 0
    number, cells = rows[place]
    if place:
        warn(
            f"The header of {source} is taken from row {number}, and the text above it "
            f"({rows[0][1][reach(rows[0][1]) - 1].strip()[:40]!r}) is left out. If that is wrong, "
            f"give the number of rows above the header with {option('skip')}."
        )
    names, body = [tidy(cell) for cell in cells], [cells for _, cells in rows[place + 1 :]]
    if _lacks_name_for_row_names(names, body):
        names.insert(0, "")
    if options.skip is None and _looks_like_data(names, body):
        warn(
            f"Row {number} of {source} is taken for the header, but looks like data. If the file "
            f"has no header, say so with {option('header', False)}."
        )
    return Header(number, names)


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _is_value(word: str) -> bool:
    return read_numeral(word) is not None or read_date(word) is not None


def _count_titles(rows: Sequence[Row]) -> int:
    """The header is the first row that spans the table, if it reads as names."""
    reaches = sorted(reach(cells) for _, cells in rows)
    width = reaches[len(reaches) * 9 // 10]
    for place, (_, cells) in enumerate(rows[:_LONGEST_PREAMBLE]):
        if not _is_title(rows, place, width):
            words = _filled(cells)
            named = not _is_value(words[0]) and not MISSING.intersection(words)
            return place if named or (place and _rise_like_years(words)) else 0
    return 0


def _is_title(rows: Sequence[Row], place: int, width: int) -> bool:
    if width < 2 or place + 2 >= len(rows):
        return False
    (number, cells), (next_number, following) = rows[place : place + 2]
    words = _filled(cells)
    if cells[0].startswith("# ") or (len(words) == 1 and (width > 2 or reach(cells) == 1)):
        return True
    if reach(cells) >= width:
        # A title with a comma in it can be as wide as a narrow table.
        return next_number > number + 1 and _heads_values(following, rows[place + 2 :])
    return 2 * len(words) <= width or _heads_values(following, rows[place + 2 :])


def _heads_values(cells: Sequence[str], below: Sequence[Row]) -> bool:
    words = _filled(cells)
    if len(words) < len(below[0][1]) - 1 or any(w in MISSING or _is_value(w) for w in words):
        return False
    return any(map(_is_value, _filled(below[0][1])))


def _lacks_name_for_row_names(names: list[str], body: list[Sequence[str]]) -> bool:
    """R's write.table gives the header one cell fewer than the rows."""
    if not body or not all(names) or any(len(cells) != len(names) + 1 for cells in body):
        return False
    distinct = len({cells[0] for cells in body}) == len(body) > 1
    return distinct and len(names) > 1 and all(cells[-1].strip() for cells in body)


def _rise_like_years(words: list[str]) -> bool:
    whole = [int(word) for word in words if word.isdecimal() and len(word) < 9]
    return len(whole) == sum(map(_is_value, words)) and (
        whole == sorted(set(whole)) and all(1800 < number < 2200 for number in whole)
    )


def _looks_like_data(names: list[str], body: list[Sequence[str]]) -> bool:
    words = _filled(names)
    counted = any(words == [str(n + start) for n in range(len(words))] for start in (0, 1))
    if not body or counted or _rise_like_years(words):
        return False
    above_values = [
        name for name, cell in zip(names, body[0], strict=False) if _is_value(tidy(cell))
    ]
    return bool(above_values) and all(n in MISSING or _is_value(n) for n in above_values)


def name_columns(header: Header, filled: Sequence[bool], source: str) -> dict[int, str]:
    """Names by position. A column with neither a name nor a value is left out."""
    given = [name for name in header.names if name]
    if twice := [name for name, count in Counter(given).items() if count > 1]:
        raise InputError(
            f"More than one column of {source} is named {listing(twice)} in row {header.row}. "
            f"Rename one. If that row is not the header, use {option('skip')} or "
            f"{option('header', False)}."
        )
    names = {}
    for position, name in enumerate(header.names):
        if not name and filled[position]:
            name = f"V{position + 1}"
            while name in given:
                name += "_"
        if name:
            names[position] = name
    return names
