"""Excel and OpenDocument workbooks, read by calamine."""

import datetime
from pathlib import Path
from typing import Any

from bayesimp.errors import InputError, listing, unknown, warn
from bayesimp.files.cells import Sheet
from bayesimp.files.grid import HEAD_ROWS, to_sheet
from bayesimp.files.header import find_header
from bayesimp.files.options import Options
from bayesimp.files.wording import option, reading_as, require_library


def read_excel(path: Path, options: Options) -> Sheet:
    calamine = require_library("python_calamine", "Reading a workbook")
    with reading_as("a workbook", path.name), path.open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        if options.sheet is None:
            name = _first_with_data(book, calamine, path.name)
        else:
            name = _chosen(options.sheet, book.sheet_names)
        grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    exact: set[str] = set()
    margin = _empty_margin(grid)
    rows = [(n, [_spell(cell, exact) for cell in row[margin:]]) for n, row in enumerate(grid, 1)]
    header = find_header(rows[: HEAD_ROWS + (options.skip or 0)], options, path.name)
    return to_sheet(rows, header, path.name, exact=exact)


def _empty_margin(grid: list[list[Any]]) -> int:
    width = len(grid[0]) if grid else 0
    return next((at for at in range(width) if any(row[at] != "" for row in grid)), 0)


def _chosen(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown("sheet", sheet, names, f"{option('sheet')} (a name, or a number from 1)")


def _first_with_data(book: Any, calamine: Any, source: str) -> str:
    sizes = {}
    for about in book.sheets_metadata:
        visible = about.visible == calamine.SheetVisibleEnum.Visible
        if visible and about.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.height:
                sizes[about.name] = min(sheet.height, sheet.width)
    if not sizes:
        raise InputError(f"{source} has no visible sheet with data. Check the workbook.")
    # A cover sheet has a single row or column.
    name = next((name for name in sizes if sizes[name] > 1), next(iter(sizes)))
    if others := [other for other in sizes if other != name]:
        warn(
            f"The sheet {name!r} of {source} is read, and not {listing(others)}. Choose with "
            f"{option('sheet')}."
        )
    return name


def _spell(cell: Any, exact: set[str]) -> str:
    """Cells become words, because a column can mix numbers with numbers stored as text."""
    if isinstance(cell, str | bool):
        return str(cell)
    if isinstance(cell, int | float):
        word = repr(cell).removesuffix(".0")
        exact.add(word)
        return word
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
