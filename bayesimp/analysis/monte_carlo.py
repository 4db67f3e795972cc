"""How much of a pooled result is simulation noise, and how many imputations would do."""

import math

import numpy as np


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """From results without each imputation in turn, along the first axis."""
    with np.errstate(invalid="ignore"):
        return np.sqrt((len(left_out) - 1) * (left_out - left_out[0]).var(axis=0))


def percent_incomplete_rule(share: float) -> int:
    """Bodner (2008), and White, Royston and Wood (2011)."""
    return max(10, round(100 * float(share)))


def von_hippel_rule(fmi: float, m: int, cv: float) -> int:
    """Von Hippel (2020), at the upper 95% limit of the fraction of missing information."""
    from scipy.special import expit, logit, ndtri

    upper = expit(logit(fmi) + ndtri(0.975) * math.sqrt(2 / m))
    return max(2, math.ceil(1 + (upper / cv) ** 2 / 2))
