"""The user's own type of table: a pandas frame on the way in, and itself again on the way out."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError


class Container:
    """A pandas frame, which needs no converting."""

    def limits(self, position: int) -> tuple[float, float] | None:
        """Those of a column's own type, if its pandas dtype does not show them."""
        return None

    def restore(self, frame: pd.DataFrame, changed: Collection[int]) -> Any:
        """`frame` is the table with new values in the `changed` columns, and any derived ones."""
        return frame

    def stack(self, versions: list[tuple[int, Any]]) -> Any:
        """Restored tables below one another, with `.imp` and `.id` in front."""
        return pd.concat([with_numbers(*version) for version in versions], ignore_index=True)


class Indexed(Container):
    """A pandas frame, some of whose index's levels also stand among its columns for a while."""

    def __init__(self, levels: tuple[Hashable, ...]) -> None:
        self.levels = levels

    def restore(self, frame: pd.DataFrame, changed: Collection[int]) -> Any:
        return frame.drop(columns=list(self.levels))

    def stack(self, versions: list[tuple[int, Any]]) -> Any:
        """The long form has no index of the user's, so those levels become columns."""
        levels = list(self.levels)
        return super().stack([(number, frame.reset_index(levels)) for number, frame in versions])


def with_numbers(number: int, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reset_index(drop=True)
    lower_levels = ("",) * (frame.columns.nlevels - 1)
    for place, (name, values) in enumerate({".imp": number, ".id": frame.index + 1}.items()):
        frame.insert(place, (name, *lower_levels) if lower_levels else name, values)
    return frame


class Array(Container):
    """A 2-D NumPy array, masked or not. Its columns are labelled 0, 1, 2, ..."""

    def __init__(self, array: np.ndarray) -> None:
        if array.ndim != 2 or array.dtype.names:
            raise InputError(
                f"An array needs rows and columns of one dtype, and this has shape {array.shape}. "
                "Use reshape(-1, 1) for one column, or pandas.DataFrame(array) for named fields."
            )
        self._array = array.copy() if np.ma.isMaskedArray(array) else np.array(array)

    def to_pandas(self) -> pd.DataFrame:
        values, mask = np.ma.getdata(self._array), np.ma.getmaskarray(self._array)
        frame = pd.DataFrame(values)
        if not mask.any():
            return frame
        return (frame.convert_dtypes() if values.dtype.kind in "iub" else frame).mask(mask)

    def restore(self, frame: pd.DataFrame, changed: Collection[int]) -> Any:
        array, masked = self._array.copy(), np.ma.isMaskedArray(self._array)
        if added := frame.shape[1] - array.shape[1]:
            padding = np.full((len(array), added), np.nan)
            array = (np.ma if masked else np).concatenate([array, padding], axis=1)
        for position in changed:
            column = frame.iloc[:, position]
            present = column.notna().to_numpy()
            array[present, position] = column[present].to_numpy(dtype=array.dtype)
        return array

    def stack(self, versions: list[tuple[int, Any]]) -> Any:
        xp: Any = np.ma if np.ma.isMaskedArray(self._array) else np
        ids, kind = np.arange(1, len(self._array) + 1), self._array.dtype.kind
        # The dtype widens only as far as it must to hold the numbers exactly.
        holder = np.min_scalar_type(max(len(ids), len(versions))) if kind in "iuf" else object
        parts = [
            xp.concatenate([np.c_[np.full_like(ids, number), ids].astype(holder), array], axis=1)
            for number, array in versions
        ]
        return xp.concatenate(parts)
