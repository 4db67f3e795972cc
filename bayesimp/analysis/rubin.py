"""Rubin's (1987) rules on arrays, with the degrees of freedom of Barnard and Rubin (1999)."""

from numbers import Real

import numpy as np

from bayesimp.errors import InputError


def degrees_of_freedom(share: np.ndarray, m: int, complete: np.ndarray) -> np.ndarray:
    observed = (complete + 1) * complete * (1 - share) / (complete + 3)
    return 1 / (share**2 / (m - 1) + np.where(np.isfinite(complete), 1 / observed, 0.0))


def rubin_limits(
    estimates: np.ndarray, variances: np.ndarray, df_complete: float, level: float
) -> np.ndarray:
    """(3, quantities) estimates and limits from (m, quantities), too many for their covariances."""
    from scipy.special import stdtrit

    require_level(level)
    added = (1 + 1 / len(estimates)) * (estimates - estimates[0]).var(axis=0, ddof=1)
    total = variances.mean(axis=0) + added
    with np.errstate(divide="ignore", invalid="ignore"):
        df = degrees_of_freedom(added / (total + 1e-300), len(estimates), np.array(df_complete))
    margin = stdtrit(np.maximum(df, 0.5), (1 + level) / 2) * np.sqrt(total)
    return estimates.mean(axis=0) + np.array([[0], [-1], [1]]) * margin


def require_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
