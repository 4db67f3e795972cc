"""Do a column's levels lie in order along one direction of the predictors?"""

from __future__ import annotations

import numpy as np

from bayesimp.plan.probe import Probe


def follows_order(probe: Probe) -> bool:
    """False for numbers that are only codes, and for scales with a level out of line.

    The levels' mean predictors are compared with the best monotone path along one direction.
    """
    from scipy.special import chdtri

    _, level, counts = np.unique(probe.y, return_inverse=True, return_counts=True)
    centred = probe.x[:, 1:] - probe.x[:, 1:].mean(axis=0)
    if len(counts) < 3 or not centred.size:
        return True
    basis, singular, _ = np.linalg.svd(centred, full_matrices=False)
    white = basis[:, singular > 1e-8 * singular[0]] * np.sqrt(len(probe))
    if not white.size:
        return True
    means = (np.eye(len(counts))[level].T @ white) / counts[:, None]
    direction = np.linalg.svd(means * np.sqrt(counts)[:, None], full_matrices=False)[2][0]
    path = means @ direction
    in_order = max(counts @ _monotone(sign * path, counts) ** 2 for sign in (1, -1))
    unexplained = counts @ (means**2).sum(axis=1) - in_order
    df = (len(counts) - 2) * white.shape[1]
    return bool(unexplained < max(chdtri(df, 0.001), df + 0.02 * len(probe)))


def _monotone(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nearest rising sequence, by the min–max formula of isotonic regression."""
    totals, masses = (np.r_[0, np.cumsum(v)] for v in (values * weights, weights))

    def mean(first: int, last: int) -> float:
        return (totals[last + 1] - totals[first]) / (masses[last + 1] - masses[first])

    size = len(values)
    return np.array(
        [max(min(mean(a, b) for b in range(i, size)) for a in range(i + 1)) for i in range(size)]
    )
