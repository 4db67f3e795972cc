"""Do residuals look like normal noise?

A flaw has to be both significant and large: with enough rows every model is rejected, and
matching has costs of its own.
"""

from __future__ import annotations

import numpy as np

NOT_NORMAL = "the residuals are not normal"
CURVED = "the relation is curved"
UNEVEN = "the spread changes with the mean"
WRONG_SPREAD = "the spread is not the family's"
ACTS_AS_IT_IS = "it is skewed, yet another column is linear in it"
HARD_EDGE = "the values stop at an edge"

_FEWEST_ROWS = 20
_SIGNIFICANT = 3.0  # standard errors


def misfit(residuals: np.ndarray, fitted: np.ndarray) -> str | None:
    """The most serious flaw, if there is one."""
    if len(residuals) < _FEWEST_ROWS or residuals.std() <= 1e-6 * fitted.std():
        return None
    z = (residuals - residuals.mean()) / residuals.std()
    if fitted.std() > 1e-6 * residuals.std():
        index = (fitted - fitted.mean()) / fitted.std()
        bend = index**2 - 1 - index * np.mean(index**3)
        if bend.std() > 1e-6 and _correlated(z, bend, least=0.07):
            return CURVED
        if _correlated(np.abs(z), index, least=0.1):
            return UNEVEN
    # The 1% point of the Anderson–Darling statistic, and a floor on the departure for each row.
    return NOT_NORMAL if _anderson_darling(z) > max(1.035, 0.002 * len(z)) else None


def wrong_spread(scores: np.ndarray, parameters: int) -> bool:
    """For normal scores, whose variance should be 1."""
    df = len(scores) - parameters
    if df < _FEWEST_ROWS:
        return False
    return abs(np.log(scores @ scores / df)) > max(0.12, _SIGNIFICANT * np.sqrt(2 / df))


def hard_edge(fitted: np.ndarray, sigma: float, least: float, most: float) -> bool:
    """Normal noise would have put many more of these rows beyond the observed range."""
    from scipy.special import ndtr

    beyond = max(ndtr((least - fitted) / sigma).sum(), ndtr((fitted - most) / sigma).sum())
    return bool(beyond > max(6.0, 0.005 * len(fitted)))


def _correlated(a: np.ndarray, b: np.ndarray, least: float) -> bool:
    a, b = a - a.mean(), b - b.mean()
    return abs(a @ b) > max(least, _SIGNIFICANT / np.sqrt(len(a))) * np.sqrt((a @ a) * (b @ b))


def _anderson_darling(z: np.ndarray) -> float:
    from scipy.special import log_ndtr

    ordered, n = np.sort(z), len(z)
    tails = log_ndtr(ordered) + log_ndtr(-ordered[::-1])
    return float(-n - np.arange(1, 2 * n, 2) @ tails / n)
