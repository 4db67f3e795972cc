"""The variables of a Stata, SPSS or SAS file as they are stored, through pyreadstat."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import warn
from bayesimp.files.cells import Cells, tidy
from bayesimp.files.truncation import check_stata, check_transport
from bayesimp.files.wording import reading_as, require_library

READERS = {
    ".dta": ("Stata", "dta"),
    ".sav": ("SPSS", "sav"),
    ".zsav": ("SPSS", "sav"),
    ".por": ("SPSS", "por"),
    ".sas7bdat": ("SAS", "sas7bdat"),
    ".xpt": ("SAS", "xport"),
}
_SAS_ZERO = 16.0**-65  # the least number of the transport format, which some writers use for 0

Code = int | float | str


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    values: pd.Series  # floats or text, with SPSS's user-missing values still among them
    tags: pd.Series  # by row, the special missing values of Stata and SAS, such as ".a"
    ranges: list[tuple[Any, Any]]  # the ends of each range of user-missing values
    labels: dict[Code, str]  # by value or by tag
    description: str | None
    display: str | None  # the format
    measure: str | None
    single: bool  # stored in single precision

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind != "f"


def read_variables(path: Path, encoding: str | None) -> list[Variable]:
    package, form = READERS[path.suffix.lower()]
    pyreadstat = require_library("pyreadstat", f"Reading {package} files")
    read = getattr(pyreadstat, f"read_{form}")
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if encoding and form != "por":
        settings["encoding"] = encoding
    with reading_as(f"{package} data", path.name):
        if form == "xport":
            check_transport(path, read(str(path), metadataonly=True, **settings)[1])
        raw, about = _with_declared(pyreadstat, form, path, settings)
        if form == "dta":
            check_stata(path, about)
        # Among integers, pyreadstat leaves stray memory in each "." that follows a ".a".
        types = about.readstat_variable_types
        spoilt = [name for name in about.missing_user_values if types[name].startswith("int")]
        again = read(str(path), usecols=spoilt, **settings)[0] if spoilt else {}
    return [_variable(name, stored, again.get(name), about, form) for name, stored in raw.items()]


def _with_declared(pyreadstat: Any, form: str, path: Path, settings: dict[str, Any]) -> Any:
    read = getattr(pyreadstat, f"read_{form}")
    if "user_missing" in inspect.signature(read).parameters:
        return read(str(path), user_missing=True, **settings)
    # For .por and .xpt only the function beneath the readers has the option, and it is not public.
    try:
        return pyreadstat.pyreadstat.parser_entry_point(
            str(path), form, user_missing=True, **settings
        )
    except (AttributeError, TypeError):
        warn(
            f"This version of pyreadstat can't tell the declared missing codes of {path.name} "
            "from empty cells, so all are read as missing."
        )
        return read(str(path), **settings)


def _variable(
    name: str, stored: pd.Series, numbers: pd.Series | None, about: Any, form: str
) -> Variable:
    storage = about.readstat_variable_types[name]
    tagged = stored.isin(about.missing_user_values.get(name, ()))
    labels = about.variable_value_labels.get(name, {})
    ranges = [(ends["lo"], ends["hi"]) for ends in about.missing_ranges.get(name, ())]
    if storage == "string":
        values = Cells.of(name, stored, ()).without({""}).as_text().astype(object)
        labels = {tidy(code): text for code, text in labels.items() if isinstance(code, str)}
        ranges = [(tidy(low), tidy(high)) for low, high in ranges]
    else:
        numbers = (
            stored.astype(object).mask(tagged) if numbers is None and tagged.any() else numbers
        )
        values = (stored if numbers is None else numbers).astype(float)
        if form == "xport":
            values = values.mask(values == _SAS_ZERO, 0.0)
        labels = {
            f".{code}" if isinstance(code, str) else as_code(code): text
            for code, text in labels.items()
            if code == code
        }
        # SPSS's LOWEST and HIGHEST can arrive as NaN.
        ranges = [
            (low if low == low else -np.inf, high if high == high else np.inf)
            for low, high in ranges
            if low == low or high == high
        ]
    return Variable(
        name,
        values,
        stored[tagged].astype(object).map(".{}".format),
        ranges,
        {code: text.strip() for code, text in labels.items()},
        about.column_names_to_labels.get(name),
        about.original_variable_types.get(name),
        about.variable_measure.get(name),
        storage == "float",
    )


def as_code(value: Any) -> Code:
    """A whole number without its point."""
    if isinstance(value, str):
        return value
    return int(value) if float(value).is_integer() else float(value)
