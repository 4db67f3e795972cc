"""The missing coordinates of normal rows given the observed ones, in NumPy.

With precision K, a row's gaps g have covariance C = (K_gg)⁻¹ and mean μ_g − C K_go (y_o − μ_o).
"""

from typing import NamedTuple

import numpy as np

_BLOCK_CELLS = 2_000_000


def distinct_rows(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A mask's distinct rows, which of them each row is, and their counts."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which, counts = np.unique(keys, True, True, True)
    return mask[first], which, counts


class Patterns(NamedTuple):
    """Rows that miss equally many cells."""

    rows: np.ndarray
    gaps: np.ndarray  # (patterns, cells): the columns missed
    which: np.ndarray  # each row's pattern


def group_patterns(missing: np.ndarray) -> list[Patterns]:
    blocks, count = [], missing.sum(axis=1)
    for size in np.unique(count[count > 0]):
        alike = np.flatnonzero(count == size)
        for rows in np.array_split(alike, 1 + len(alike) * size**2 // _BLOCK_CELLS):
            if len(rows):
                patterns, which, _ = distinct_rows(missing[rows])
                blocks.append(Patterns(rows, np.nonzero(patterns)[1].reshape(-1, size), which))
    return blocks


def conditional(
    deviations: np.ndarray, precision: np.ndarray, gaps: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's (rows, cells) means, and each pattern's L⁻¹, of which C is L⁻ᵀL⁻¹.

    The rows' `deviations` from the mean are 0 in their gaps.
    """
    roots = np.linalg.inv(np.linalg.cholesky(precision[gaps[:, :, None], gaps[:, None]]))
    pull = np.take_along_axis(deviations @ precision, gaps[which], axis=1)
    return -np.einsum("rij,rj->ri", (roots.mT @ roots)[which], pull), roots
