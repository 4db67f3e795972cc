"""The input file and the options for reading it, which every subcommand shares."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_PASSED_ON = (
    "censored",
    "text",
    "numeric",
    "decimal",
    "dates",
    "encoding",
    "delimiter",
    "skip",
    "sheet",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", help="a CSV, TSV, Parquet, Excel, Stata, SPSS or SAS file"
    )
    group = parser.add_argument_group("reading", "Most files need none of these.")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    for flag, name, about in (
        ("--na", "[COL=]CODE", "a code that means missing, such as -99 or age=99"),
        ("--not-na", "[COL=]CODE", "a code that is a real value, such as NA or a declared 97"),
        ("--censored", "COL", "a column with cells such as <0.6, >100 or 10-20"),
        ("--text", "COL", "a column to keep as text, and so as categories"),
        ("--numeric", "COL", "a column to read as numbers, despite zeros, labels or date formats"),
    ):
        group.add_argument(flag, metavar=name, help=f"{about} (repeatable)", **repeated)
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--dates", choices=("dmy", "mdy"), help="the order in 01/02/2024")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    group.add_argument("--delimiter", metavar="CHAR", help="one character, tab or space")
    group.add_argument("--skip", type=int, metavar="N", help="the number of rows above the header")
    group.add_argument("--no-header", action="store_true", help="the first row is data")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, or its number from 1")
    group.add_argument("--no-labels", action="store_true", help="keep Stata's and SPSS's codes")


def read_input(arguments: argparse.Namespace) -> pd.DataFrame:
    from bayesimp.files.reading import read_table

    return read_table(
        arguments.input,
        na=_by_column(arguments.na),
        not_na=_by_column(arguments.not_na),
        header=not arguments.no_header,
        labels=not arguments.no_labels,
        **{name: getattr(arguments, name) for name in _PASSED_ON},
    )


def _by_column(given: list[str]) -> dict[str | None, list[str]]:
    codes: dict[str | None, list[str]] = {}
    for entry in given:
        column, _, code = entry.partition("=")
        # In >=90 and <=5 the sign belongs to the code.
        if "=" not in entry or not column.strip("<>"):
            codes.setdefault(None, []).append(entry)
        else:
            codes.setdefault(column, []).append(code)
    return codes
