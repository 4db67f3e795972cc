"""Stata, SPSS and SAS files, read by pyreadstat."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from bayesimp.errors import listing, warn
from bayesimp.files.cells import Cells
from bayesimp.files.codebook import Codebook
from bayesimp.files.codes import has_codes, is_numeric
from bayesimp.files.numerals import narrowed
from bayesimp.files.options import Options
from bayesimp.files.wording import option, reading_as, require_library

READERS = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}
_SAS_ZERO = 16.0**-65  # the least number of the transport format, which some writers use for 0


def read_stats(path: Path, options: Options) -> pd.DataFrame:
    """Declared missing codes, such as Stata's .a and SPSS's user-missing values, are missing."""
    suffix = path.suffix.lower()
    package, reader = READERS[suffix]
    pyreadstat = require_library("pyreadstat", f"Reading {package} files")
    settings = {"encoding": options.encoding} if options.encoding and suffix != ".por" else {}
    with reading_as(f"{package} data", path.name):
        raw, about = getattr(pyreadstat, reader)(str(path), **settings)
    book = Codebook({name: text for name, text in about.column_names_to_labels.items() if text})
    columns, partly_labelled = {}, []
    for name, stored in raw.items():
        series = _plain(name, stored.mask(stored == _SAS_ZERO, 0.0) if suffix == ".xpt" else stored)
        if about.readstat_variable_types[name] == "float" and series.dtype == float:
            series = series.astype("float32")  # or else Stata's 7.4 becomes 7.400000095367432
        codes = _codes_by_label(about.variable_value_labels.get(name, {}), series)
        if codes:
            book.codes[name] = codes
            missing = options.missing_codes(name)
            named = {str(codes[label]) for label in missing.intersection(codes)}
            series = series.mask(has_codes(series, missing | named))
        if codes and options.labels and name not in options.numeric:
            labelled = series.isin(list(codes.values()))
            if (labelled | series.isna()).all():
                ordered = about.variable_measure.get(name) == "ordinal"
                series = _categories(series, codes, ordered)
            elif labelled.any():
                partly_labelled.append(name)
        columns[name] = series
    if partly_labelled:
        warn(
            f"Only some values of {listing(partly_labelled)} have labels, so the codes are kept. "
            f"If a label such as 'Refused' means missing, give it or its code in {option('na')}."
        )
    frame = pd.DataFrame(columns)
    book.attach(frame)
    return frame


def _plain(name: str, series: pd.Series) -> pd.Series:
    content = pd.api.types.infer_dtype(series)
    if content == "string":
        return Cells.of(name, series, ()).without({""}).as_text()
    if content in ("date", "datetime", "datetime64"):
        return pd.Series(pd.to_datetime(series).dt.as_unit("us"))
    if content in ("integer", "floating", "mixed-integer-float", "empty"):
        return narrowed(series.astype(float))
    return series


def _codes_by_label(labels: dict[Any, str], series: pd.Series) -> dict[str, Any]:
    """In the order of the codes. Two codes with one label stay two categories."""
    numeric = is_numeric(series)
    usable = {
        int(code) if numeric and code == int(code) else code: label.strip()
        for code, label in labels.items()
        if isinstance(code, str) != numeric and code == code
    }
    times = Counter(usable.values())
    return {
        label if label and times[label] == 1 else f"{label} ({code})".strip(): code
        for code, label in sorted(usable.items())
    }


def _categories(series: pd.Series, codes: dict[str, Any], ordered: bool) -> pd.Series:
    places = pd.Index(list(codes.values())).get_indexer(series.astype(object))
    return pd.Series(pd.Categorical.from_codes(places, list(codes), ordered=ordered))
