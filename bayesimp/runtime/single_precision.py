"""What a run in float32 has to check before, and put right after."""

import numpy as np

from bayesimp.errors import InputError
from bayesimp.structure.variables import Variables


def require_enough_digits(variables: Variables) -> None:
    for position, shape in variables.selection.shapes.items():
        centre, spread = shape.moments(shape.values)
        if not (
            1e-15 < spread < 1e15
            and abs(centre) < 1e4 * spread
            and max(-shape.least, shape.most) < 1e18
        ):
            raise InputError(
                f"float32 has too few digits for {variables.table.labels[position]!r}. "
                "Centre and rescale the column, or use precision='float64'."
            )


def restore_digits(variables: Variables, cells: dict[int, np.ndarray]) -> None:
    """A cell that is an observed value, rounded, becomes that value again."""
    for position, rows in cells.items():
        exact = np.unique(variables.column(position).observed)
        rounded = exact.astype(np.float32)
        for row in rows:
            nearest = np.minimum(np.searchsorted(rounded, row), len(exact) - 1)
            np.copyto(row, exact[nearest], where=rounded[nearest] == row)
