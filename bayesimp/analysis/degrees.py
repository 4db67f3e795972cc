"""Complete-data degrees of freedom of fits to clustered rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.glm import unit_sized


def cluster_df(clusters: Any) -> float:
    """G − 1 for a sandwich. With several ways of clustering, in columns, the smallest."""
    return float(pd.DataFrame(np.asarray(clusters)).nunique().min() - 1)


def containment_df(x: np.ndarray, random_designs: Iterable[Any], residual: float) -> np.ndarray:
    """For each column of `x`: between clusters if a random effect can mimic it, else within.

    A random effect has as many degrees of freedom as levels, less the columns that it mimics.
    """
    from scipy.sparse.linalg import lsqr

    df = np.full(x.shape[1], float(residual))
    for z in random_designs:
        sizes = np.sqrt(np.asarray(z.multiply(z).sum(axis=0)).ravel())
        unit = z.multiply(1 / np.where(sizes > 0, sizes, 1.0)).tocsr()
        left = [lsqr(unit, column, atol=1e-13, btol=1e-13)[3] for column in unit_sized(x).T]
        mimicked = np.array(left) < 1e-8 * np.sqrt(len(x))
        df[mimicked] = np.minimum(df[mimicked], np.count_nonzero(sizes) - mimicked.sum())
    return np.maximum(df, 1.0)
