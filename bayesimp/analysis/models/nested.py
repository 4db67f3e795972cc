"""A linear model with a random intercept for each of several nested levels, by REML.

The parameters are the fixed effects, each level's variance from the outermost inwards, and the
residual variance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from bayesimp.analysis.models.maximising import TableFit, orthonormal
from bayesimp.analysis.models.multilevel import with_satterthwaite
from bayesimp.analysis.satterthwaite import Group
from bayesimp.errors import InputError


def fit_nested(x: np.ndarray, y: np.ndarray, levels: Sequence[np.ndarray]) -> TableFit:
    """`levels` has each row's group, numbered from 0, from the outermost level inwards."""
    counts = [int(level.max()) + 1 for level in levels]
    if (np.diff([1, *counts, len(y)]) <= 0).any():
        raise InputError(
            f"{len(y):,} rows in {' and '.join(map(str, counts))} groups can't tell the levels "
            "apart. List them from the outermost inwards, and leave out any that repeats another."
        )
    basis = orthonormal(x)[0]
    both, residual_df = np.c_[basis, y - basis @ (y @ basis) / len(y)], len(y) - x.shape[1]
    gram, members, summers = both.T @ both, np.arange(len(y)), []
    for level in levels[::-1]:  # each adds up the groups of the level below
        places = level[members], np.arange(len(members))
        summers.append(sparse.csr_array((np.ones(len(members)), places)))
        members = np.unique(level, return_index=True)[1]
    innermost = summers[0] @ np.c_[np.ones(len(y)), both]

    def profile(relative_sd: np.ndarray) -> tuple[float, float]:
        """A level at a time from the inside, by the Sherman–Morrison formula."""
        left, volume, sums = gram, 0.0, innermost
        for ratio, outer in zip(relative_sd[::-1] ** 2, [*summers[1:], None], strict=True):
            inflation = 1 + ratio * sums[:, :1]
            left = left - ratio * sums[:, 1:].T @ (sums[:, 1:] / inflation)
            volume += np.log(inflation).sum()
            sums = sums if outer is None else outer @ (sums / inflation)
        *fixed, rest = np.diag(np.linalg.cholesky(left))
        loss = volume + 2 * np.log(fixed).sum() + 2 * residual_df * np.log(rest)
        return loss, rest**2 / residual_df

    try:
        start = np.full(len(levels), 0.7)
        best = minimize(lambda sd: profile(sd)[0], start, jac="3-point", options={"gtol": 1e-6})
    except np.linalg.LinAlgError:
        raise InputError("The mixed model fits the response exactly. Use fewer terms.") from None
    theta = np.r_[best.x**2, 1] * profile(best.x)[1]
    rows = np.split(np.argsort(levels[0], kind="stable"), np.bincount(levels[0]).cumsum()[:-1])
    groups = (_group(x[r], y[r], [level[r] for level in levels]) for r in rows)
    return with_satterthwaite(groups, theta, np.diff([1, *counts]), residual_df, best.jac)


def _group(x: np.ndarray, y: np.ndarray, levels: list[np.ndarray]) -> Group:
    indicators = [1.0 * (level[:, None] == np.unique(level)) for level in levels]
    ends = np.cumsum([0, *(own.shape[1] for own in indicators)])
    cells = [(np.arange(*ends[i : i + 2]),) * 2 for i in range(len(levels))]
    return Group(y, x, np.hstack(indicators), cells)
