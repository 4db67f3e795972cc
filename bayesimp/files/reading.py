"""A user's file as a frame."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.files.atomic import AnyPath
from bayesimp.files.cells import Cells, Sheet
from bayesimp.files.censored import limit_names, split_censored
from bayesimp.files.codes import has_codes, is_numeric
from bayesimp.files.delimited import read_delimited
from bayesimp.files.excel import read_excel
from bayesimp.files.inference import infer
from bayesimp.files.numerals import narrowed
from bayesimp.files.options import Options, codes, one_character, words
from bayesimp.files.parquet import read_parquet
from bayesimp.files.stats import read_stats
from bayesimp.files.stored_variables import READERS
from bayesimp.files.suspects import warn_of_suspects
from bayesimp.files.totals import count_data_rows

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARQUET = (".parquet", ".pq")
_NOT_READ = (".json", ".jsonl", ".rds", ".rda", ".rdata", ".feather", ".pkl", ".html", ".xml")


def read_table(
    path: AnyPath,
    *,
    na: Iterable[object] | Mapping[Any, Any] = (),
    not_na: Iterable[object] | Mapping[Any, Any] = (),
    text: Iterable[str] = (),
    numeric: Iterable[str] = (),
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    skip: int | None = None,
    header: bool = True,
    sheet: str | int | None = None,
    labels: bool = True,
    censored: Iterable[str] = (),
) -> pd.DataFrame:
    """Read delimited text, Parquet, Excel, Stata, SPSS or SAS, going by the extension.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Args:
        path: The file.
        na: More codes that mean missing, such as [-99], or {"age": [99]} for one column.
        not_na: Codes that are real values, such as ["NA"], in the same two forms. They can be
            codes that a Stata, SPSS or SAS file declares missing (97, ".a"), or their labels.
        text: Columns to keep as text, and so as categories, whatever they look like.
        numeric: Columns to read as numbers, despite leading zeros, value labels or a date format.
        decimal: The decimal mark, "." or ",".
        dates: "dmy" or "mdy", for dates such as 01/02/2024.
        encoding: Of a text file without a byte-order mark, or of a Stata, SPSS or SAS file.
        delimiter: One character, "tab" or "space".
        skip: The number of rows above the header.
        header: False names the columns V1, V2, ... and reads the first row as data.
        sheet: A workbook's sheet, by name or by number from 1.
        labels: False keeps the codes of a Stata or SPSS file in place of their value labels.
        censored: Columns with cells such as <0.6, >100 or 10-20. In a column `c` those become
            missing, with their limits in `c_low` and `c_high`, for `Model(interval=...)`.

    Returns:
        A pandas frame. Its `attrs` carry a Stata, SPSS or SAS file's labels, codes and formats,
        which `Imputations.write` puts back.

    Raises:
        InputError: The file is absent, damaged or ambiguous, or an option does not fit it.

    Notes:
        In the mapping form of `na` and `not_na`, the key None means every column. Numbers and dates
        match by value. Messages number rows as a spreadsheet does, with the header counted.

        **The layout of text files and workbooks**

        - UTF-8, UTF-16, or UTF-32 with a byte-order mark: Decoded.
        - Another encoding: Windows-1252 where that is plausible, or else charset-normalizer's
          guess. A warning shows a sample. Override: `encoding`.
        - Comma, semicolon, tab or bar, or a `sep=` line; spaces, except in `.csv` and `.tsv`: The
          delimiter that gives rows of equal length. Override: `delimiter`.
        - A title above the header: Left out, with a warning. Override: `skip`.
        - Notes in the first column, below the table and an empty row: Left out, with a warning.
        - A closing `Total`, `Mean` or unlabelled row whose numbers sum up the rows above: Left out,
          with a warning, in every format. A `Total` that sums nothing is data, with a warning; one
          that closes subtotals is an error. Override: `not_na`, with the label.
        - Blank lines; columns with no name and no values: Left out. In a file of one column, a
          blank line is a missing cell.
        - A row of empty cells: Left out, with a warning. A row of `NA` is kept.
        - An unnamed first column of distinct values, as R and pandas write: The index, and so not a
          predictor. Override: Give it a name.
        - Any other unnamed column: Named by its position, such as `V3`.
        - A row with too few or too many cells, an unclosed quote, a repeated name: An error.
        - Several sheets: The first visible one with a table, with a warning. Override: `sheet`.

        Cells and names are trimmed, and accents are put in Unicode's composed form (NFC).

        **Types**

        - Whole numbers, also as `3.0`: `int64`, or `Int64` with missing cells. Exact to 64 bits;
          longer ones are text. Override: `text`.
        - Other numbers: `float64`, correctly rounded. Override: `text`.
        - `1.234,5`, `1,234.5`, `1 234`, `1'234`, `(5)`, `5-`: Numbers. Override: `decimal`.
        - `$5`, `5 €`, `12%`: Numbers as written (12, not 0.12), with a warning. Mixed units are an
          error. Override: `text`.
        - A leading zero anywhere, as in `007`: Text. Override: `numeric`.
        - `TRUE` and `FALSE`, in any case: `bool`, or `boolean` with missing cells. Override:
          `text`.
        - `2024-03-25`, `25/03/2024`, `25.03.2024`, `25-Mar-2024`, `March 25, 2024`, with or without
          a time: `datetime64`, in UTC if offsets differ. Two-digit years fall in 1969 to 2068, with
          a warning. Override: `dates`, `text`.
        - `36:00:00`, `1:30:00 PM`, `1 days 12:00:00`, or a workbook's times: `timedelta64`; a time
          of day counts from midnight. Without seconds, as in `1:20`, text. Override: `text`.
        - Numbers or dates, and a few other words: An error that names the first word and its row.
          Override: `na`, `text`.
        - Numbers or dates in at least half the cells, and many other words: Text, with a warning.
          Override: `na`, `text`.
        - Anything else: Text. Spellings such as `Male` and `male` stay apart, with a warning.

        "A few" is at most 5% of the observed cells, or up to three distinct words that either fill
        at most half of them or stand among ten times as many distinct numbers.

        `1,234`, `1.234` and `01/02/2024` can each be read in two ways. The column's other values
        decide, and then the file's other columns. Failing both, it is an error, with two
        exceptions: dates with dots have the day first, and a point is decimal unless the delimiter
        is a semicolon (with a warning, unless it is a comma).

        **Parquet, Stata, SPSS and SAS**

        These keep their own types, and `na`, `text` and `numeric` apply to them too.

        - Integers and truth values with missing cells become nullable, not floats.
        - Empty strings are missing, except in Parquet.
        - A column whose values all have labels becomes categorical, in the order of its codes. It
          is ordered if SPSS calls it ordinal. With only some values labelled, the codes stay, with
          a warning.
        - A file that was cut short is an error, or a warning where the format leaves doubt. Version
          5 of `.xpt` has no count of rows, so a cut at the end of both a row and an 80-byte record
          is not seen. An `.xpt` with several tables is refused.

        The family of the display format decides the type, whatever its width and details. Stata's
        come first:

        - `datetime64`: `%td`, `%tc`, `%tC` (less its leap seconds), `%tw` (the week's first day).
          SPSS: `DATE` and its kin, `MOYR`, `QYR`, `WKYR`, `DATETIME`, `YMDHMS`. SAS: Date and
          datetime formats, also those that show a part, such as `YEAR4.` and `MONNAME3.`.
        - `timedelta64`: `%tc` that shows only the clock. SPSS: `TIME`, `DTIME`, `MTIME`. SAS:
          `TIME`, `HHMM`, `HOUR`, `MMSS`, `TOD` and their kin.
        - `period`: `%tm`, `%tq`, `%th`.
        - Numbers: `%ty`, `%tb`, `%tg`. SPSS: `MONTH`, `WKDAY`. SAS: The user's own formats.

        Under a clock's format, values of mostly over a year are datetimes. A date outside the years
        1 to 9999 is missing, with a warning. A numeric `na` code applies to these columns only if
        it is given by column. In a formula, periods count months or quarters from 1970, and a
        half-year counts as two quarters.

    Examples:
        >>> bi.read_table("examples/data/airquality.csv", na=[-99], text=["Month"]).shape
        (153, 6)
    """
    options = Options(
        codes(na),
        codes(not_na),
        words(text),
        words(numeric),
        decimal,
        dates,
        encoding,
        one_character(delimiter),
        skip,
        header,
        sheet,
        labels,
        words(censored),
    )
    source = _existing(path)
    try:
        frame = _read(source, options)
    except OSError as error:
        raise InputError(f"Can't read {str(path)!r}: {error.strerror or error}.") from None
    warn_of_suspects({str(name): column for name, column in frame.items()}, options)
    return frame


def _existing(path: AnyPath) -> Path:
    try:
        source = Path(path).expanduser()
    except TypeError:
        raise InputError(f"read_table takes a file's path, not a {type(path).__name__}.") from None
    if source.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Name a file in it.")
    if not source.exists():
        raise InputError(f"There is no file {str(path)!r}. Check its name and its folder.")
    if source.suffix.lower() in _NOT_READ:
        raise InputError(
            f"{source.suffix} files are not read. Save the table as CSV, Parquet, Excel, Stata, "
            "SPSS or SAS."
        )
    return source


def _read(path: Path, options: Options) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix in _PARQUET:
        return _from_typed(read_parquet(path), options, path.name)
    if suffix in READERS:
        return _from_typed(read_stats(path, options), options, path.name)
    sheet = (read_excel if suffix in _WORKBOOKS else read_delimited)(path, options)
    return _from_sheet(sheet, options, path.name)


def _from_sheet(sheet: Sheet, options: Options, source: str) -> pd.DataFrame:
    options.require_columns(sheet.columns)
    if (count := count_data_rows(sheet.columns, sheet.rows, options, source)) < len(sheet.rows):
        sheet = sheet.head(count)
    columns = _with_limits(sheet, options)
    for name, series in columns.items():
        by_value = series.dtype.kind in "iufM"
        if by_value and (found := has_codes(series, options.missing_codes(name))).any():
            series = _without(series, found)
            columns[name] = narrowed(series) if is_numeric(series) else series
    frame = pd.DataFrame(columns, copy=False)
    if sheet.row_names is None or frame.shape[1] == 1:
        return frame
    names = frame[sheet.row_names]
    if names.hasnans or not names.is_unique or names.dtype.kind == "f":
        return frame
    frame = frame.drop(columns=sheet.row_names)
    counts = is_numeric(names) and names.iloc[0] in (0, 1) and (names.diff()[1:] == 1).all()
    return frame if counts else frame.set_axis(pd.Index(names).rename(None))


def _from_typed(frame: pd.DataFrame, options: Options, source: str) -> pd.DataFrame:
    """Such a file's own types stand, except where an option names the column."""
    columns = {str(label): column for label, column in frame.items()}
    options.require_columns(columns)
    if (count := count_data_rows(columns, range(1, len(frame) + 1), options, source)) < len(frame):
        closing, frame = np.arange(len(frame)) >= count, frame.iloc[:count].copy()
        for label, column in zip(frame.columns, columns.values(), strict=True):
            frame[label] = _without_categories(column, closing).array[:count]
    for label in frame.columns:
        name, series = str(label), frame[label]
        if (found := has_codes(series, options.missing_codes(name))).any():
            frame[label] = series = _without(series, found)
        if name in options.text | options.censored or (
            name in options.numeric and not is_numeric(series)
        ):
            spelled = series.astype(object).map(str).where(series.notna(), "")
            cells = Cells.of(name, spelled, range(1, len(frame) + 1))
            read = _with_limits(Sheet({name: cells}, cells.rows, delimiter=","), options, columns)
            frame[label] = read.pop(name).array
            for place, (limit, values) in enumerate(read.items(), frame.columns.get_loc(label) + 1):
                frame.insert(place, limit, values.array)
    return frame


def _with_limits(
    sheet: Sheet, options: Options, others: Collection[str] = ()
) -> dict[str, pd.Series]:
    """The columns with their types, and each censored one as three of floats."""
    columns, split = dict[str, Any](), set[str]()
    for name, column in sheet.columns.items():
        parts: dict[str, Any] = {name: column}
        if name in options.censored:
            if isinstance(column, Cells):
                parts = split_censored(
                    column.without(options.missing_codes(name)), {*sheet.columns, *others}
                )
            else:
                parts |= dict.fromkeys(limit_names(name), pd.Series(np.nan, column.index))
            split.update(parts)
        columns |= parts
    found = infer(
        replace(sheet, columns=columns), replace(options, numeric=options.numeric | split)
    )
    return {
        name: series.astype(float) if name in split else series for name, series in found.items()
    }


def _without(series: pd.Series, found: Any) -> pd.Series:
    # Nullable first, because plain integers would turn into floats.
    nullable = series.convert_dtypes() if series.dtype.kind in "iub" else series
    return _without_categories(nullable, found).mask(found)


def _without_categories(series: pd.Series, cells: np.ndarray) -> pd.Series:
    """Without the categories that only these cells have: an empty one makes a design singular."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return series
    return series.cat.remove_categories(list(set(series[cells].dropna()) - set(series[~cells])))
