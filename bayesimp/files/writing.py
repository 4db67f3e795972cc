"""Completed tables to disk: stacked in one file, or one file each."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing, warn
from bayesimp.files.atomic import AnyPath, atomic, require_writable
from bayesimp.files.codebook import Codebook
from bayesimp.files.csv_output import CsvWriter
from bayesimp.files.excel_output import ExcelWriter, check_excel
from bayesimp.files.packages import SPSS, STATA
from bayesimp.files.parquet import check_parquet, write_parquet
from bayesimp.files.stats_output import StatsWriter
from bayesimp.files.wording import option

Writer = Callable[[Path, Iterable[pd.DataFrame]], None]


@dataclass(frozen=True)
class Format:
    # From the table as it will be laid out, its codebook, and whether imputation 0 is written.
    writer: Callable[[pd.DataFrame, Codebook, bool], Writer]
    check: Callable[[pd.DataFrame, int], None] = lambda like, rows: None
    numbers: tuple[str, str] = (".imp", ".id")  # the columns that number imputations and rows


FORMATS = {
    ".csv": Format(lambda like, _, with_original: CsvWriter(like, ",", with_original)),
    ".tsv": Format(lambda like, _, with_original: CsvWriter(like, "\t", with_original)),
    ".parquet": Format(lambda *_: write_parquet, check_parquet),
    ".xlsx": Format(lambda like, *_: ExcelWriter(like), check_excel),
    ".dta": Format(
        lambda like, book, _: StatsWriter(STATA, like, book), STATA.check, ("_mj", "_mi")
    ),
    ".sav": Format(
        lambda like, book, _: StatsWriter(SPSS, like, book), SPSS.check, ("Imputation_", "Row_")
    ),
}


def output_paths(
    path: AnyPath, numbers: Sequence[int], *, separate: bool = False, inputs: Sequence[AnyPath] = ()
) -> list[Path]:
    """The files that these imputations would go to. Any that can't be written is refused."""
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"Can't tell what format to write from the name {str(path)!r}. End it in one of "
            f"{listing(FORMATS)}."
        )
    paths = [_numbered(path, number) for number in numbers] if separate else [path]
    for each in paths:
        require_writable(each, inputs)
    return paths


def check_output(
    path: AnyPath,
    original: pd.DataFrame,
    numbers: Sequence[int],
    *,
    separate: bool = False,
    inputs: Sequence[AnyPath] = (),
) -> list[Path]:
    """Before any work is done, refuse what can't be written and warn of what would be misread."""
    paths = _checked_paths(path, original, numbers, separate, inputs)
    if Path(path).suffix.lower() == ".dta" and 0 not in numbers and not separate:
        warn(
            f"{Path(path).name} will have no imputation 0, so Stata's `mi import flong` would take "
            "imputation 1 for the original, and overwrite the other imputations with it. For "
            f"Stata's mi commands, write it with {option('include_original', True)}."
        )
    return paths


def _checked_paths(
    path: AnyPath,
    original: pd.DataFrame,
    numbers: Sequence[int],
    separate: bool,
    inputs: Sequence[AnyPath],
) -> list[Path]:
    paths = output_paths(path, numbers, separate=separate, inputs=inputs)
    form = FORMATS[Path(path).suffix.lower()]
    like = _laid_out(original, None if separate else form.numbers, np.nan)
    if like.columns.has_duplicates:
        twice = listing(like.columns[like.columns.duplicated()].unique())
        raise InputError(f"The output needs the column name {twice} twice. Rename your column.")
    form.check(like, len(original) * (1 if separate else len(numbers)))
    return paths


def write_tables(
    path: AnyPath,
    original: pd.DataFrame,
    tables: Iterable[tuple[int, pd.DataFrame]],
    numbers: Sequence[int],
    *,
    separate: bool = False,
    inputs: Sequence[AnyPath] = (),
) -> list[Path]:
    """Write completions of `original`, taking one at a time. Returns the files written.

    `numbers` are those that `tables` will bring, with 0 for the original itself. No file appears
    until all are complete, and none may be among `inputs`.
    """
    paths = _checked_paths(path, original, numbers, separate, inputs)
    form = FORMATS[Path(path).suffix.lower()]
    names = None if separate else form.numbers
    book = Codebook.of(original)
    book.measures.setdefault(form.numbers[0], "nominal")
    # The imputation's number is missing here, because it differs between the tables.
    write = form.writer(_laid_out(original, names, np.nan), book, 0 in numbers)
    laid_out = (_laid_out(frame, names, number) for number, frame in tables)
    with ExitStack() as drafts:
        if separate:
            for each, frame in zip(paths, laid_out, strict=True):
                write(drafts.enter_context(atomic(each)), [frame])
        else:
            write(drafts.enter_context(atomic(path)), laid_out)
    if separate and (stale := _numbered(Path(path), max(numbers) + 1)).exists():
        warn(f"{stale} is not from this run. Delete it, and any after it, before you pool.")
    return paths


def _numbered(path: Path, number: int) -> Path:
    return path.with_stem(f"{path.stem}_{number}")


def _laid_out(frame: pd.DataFrame, names: tuple[str, str] | None, number: float) -> pd.DataFrame:
    """With names as text, the numbering in front, and an index that says anything as columns."""
    index = frame.index
    frame = frame.set_axis([str(label) for label in frame.columns], axis=1)
    frame.attrs = {}
    frame.index = pd.RangeIndex(len(frame))
    front: list[tuple[str, object]] = []
    if names is not None:
        front += [(names[0], number), (names[1], np.arange(1, len(frame) + 1))]
    if any(name is not None for name in index.names) or not index.equals(frame.index):
        for level, name in enumerate(index.names):
            label = str(name) if name is not None else "row_name" + f"_{level + 1}" * (level > 0)
            if name is None or label not in frame.columns:
                front.append((label, index.get_level_values(level).array))
    columns = [pd.Series(values, index=frame.index, name=label) for label, values in front]
    return pd.concat([*columns, frame], axis=1)
