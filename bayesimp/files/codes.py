"""The cells that hold a code which the user names."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesimp.files.dates import read_date
from bayesimp.files.numerals import read_numeral


def is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "iuf"


def has_codes(series: pd.Series, codes: Collection[str]) -> np.ndarray:
    """Numbers and dates are compared by value, so that -99 finds -99.0."""
    found = np.zeros(len(series), bool)
    if not codes:
        return found
    if is_numeric(series):
        for value in code_values(codes):
            found |= (series == value).to_numpy(dtype=bool, na_value=False)
        return found
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
        for date in filter(None, map(read_date, codes)):
            if len(readings := set(date.readings.values())) == 1:
                # A day stands for every moment in it.
                code = np.datetime64(readings.pop().removesuffix("T00:00:00"))
                found |= series.to_numpy().astype(code.dtype) == code
    return found | (series.astype(str).isin(codes) & series.notna()).to_numpy()


def code_values(codes: Collection[str]) -> list[float]:
    """Those of the codes that are numbers."""
    read = [numeral for numeral in map(read_numeral, codes) if numeral]
    plain = [numeral.plain("," if numeral.mark == "," else ".") for numeral in read]
    return [int(word) if word.lstrip("+-").isdigit() else float(word) for word in plain]
