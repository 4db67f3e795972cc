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
