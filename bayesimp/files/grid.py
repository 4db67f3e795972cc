"""Rows of words, from a text file or a workbook, as a sheet of columns."""

from collections.abc import Collection, Sequence

from bayesimp.errors import InputError, warn
from bayesimp.files.cells import Cells, Sheet
from bayesimp.files.header import Header, Row, is_empty, name_columns, reach
from bayesimp.files.numerals import read_numeral
from bayesimp.files.wording import option

HEAD_ROWS = 1000  # enough to find the header and the delimiter


def to_sheet(
    rows: Sequence[Row],
    header: Header,
    source: str,
    delimiter: str | None = None,
    exact: Collection[str] = (),
) -> Sheet:
    body = _data_rows([row for row in rows if row[0] > header.row], header, source)
    width, named = len(header.names), reach(header.names)
    for number, cells in body:
        if len(cells) != width and (len(cells) < named or reach(cells) > width):
            raise _ragged(number, cells, named or width, source, delimiter)
    numbers = [number for number, _ in body]
    padded = (
        cells if len(cells) == width else [*cells, *[""] * width][:width] for _, cells in body
    )
    spelled = list(zip(*padded, strict=True))
    names = name_columns(header, [not is_empty(column) for column in spelled], source)
    columns = {name: Cells.of(name, spelled[at], numbers, exact) for at, name in names.items()}
    return Sheet(dict(columns), numbers, names.get(0) if header.has_row_names else None, delimiter)


def _data_rows(rows: list[Row], header: Header, source: str) -> list[Row]:
    kept = [row for row in rows if not is_empty(row[1])]
    if not kept:
        raise InputError(f"{source} has a header but no rows. Check the export that it came from.")
    if len(header.names) == 1:
        # An empty line is all that shows a missing cell, so only blank lines at the end go.
        last = max(number for number, cells in rows if cells)
        return [(number, cells or [""]) for number, cells in rows if number <= last]
    kept = _without_notes(kept, source)
    inside = [n for n, cells in rows if n < kept[-1][0] and len(cells) > 1 and is_empty(cells)]
    warn_of_empty_rows(inside, source)
    return kept


def warn_of_empty_rows(numbers: Sequence[int], source: str) -> None:
    if numbers:
        warn(
            f"Rows with nothing in them are left out of {source}: {len(numbers):,}, from row "
            f"{numbers[0]}. To have such a row imputed, write NA in it."
        )


def _without_notes(rows: list[Row], source: str) -> list[Row]:
    """Notes under a table stand alone in the first column, below an empty row."""
    end = len(rows)
    while (
        end > 1 and reach(rows[end - 1][1]) == 1 and not read_numeral(rows[end - 1][1][0].strip())
    ):
        end -= 1
    for place in range(end, len(rows)):
        number, cells = rows[place]
        if number > rows[place - 1][0] + 1 and reach(rows[end - 1][1]) > 1:
            warn(
                f"The text below the table in {source} is left out, from row {number} "
                f"({cells[0].strip()[:40]!r})."
            )
            return rows[:place]
    return rows


def _ragged(
    number: int, cells: Sequence[str], width: int, source: str, delimiter: str | None
) -> InputError:
    remedy = (
        f"Put quotes round any value that holds a {delimiter!r}"
        if len(cells) > width
        else f"Complete or delete it: a missing cell still needs its {delimiter!r}"
    )
    return InputError(
        f"Row {number} of {source} has {len(cells)} cell{'s' * (len(cells) != 1)} where the header "
        f"has {width}. {remedy}. If the header or the delimiter was misjudged, give "
        f"{option('skip')} or {option('delimiter')}."
    )
