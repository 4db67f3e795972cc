"""Questions that every writer asks of a column."""

import numpy as np
import pandas as pd


def holes(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "f":
        # Arrow and nullable floats can hold NaN beside their own missing value.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return column.isna().to_numpy()


def holds_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "iufbmM"


def texts(column: pd.Series) -> list[str]:
    """The distinct pieces of text in it."""
    if not holds_text(column):
        return []
    values = column.tolist() if column.dtype == object else column.drop_duplicates().tolist()
    return list(dict.fromkeys(value for value in values if isinstance(value, str)))


def exceeds(column: pd.Series, largest: int) -> bool:
    """Whether it holds an integer that is further from 0 than `largest`."""
    if column.dtype.kind not in "iu" or not column.count():
        return False
    return max(-int(column.min()), int(column.max())) > largest
