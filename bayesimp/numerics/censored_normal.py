"""Normal regression on responses that are exact or lie in intervals, by EM in NumPy."""

from typing import NamedTuple

import numpy as np

_MOST_STEPS, _TOLERANCE = 200, 1e-3


class CensoredFit(NamedTuple):
    coef: np.ndarray
    sigma: float
    residuals: np.ndarray  # their expectations
    log_likelihood: float


def censored_regression(x: np.ndarray, edges: np.ndarray, penalty: np.ndarray) -> CensoredFit:
    """`edges` are (2, rows), and equal where the response is exact. x begins with the intercept."""
    from scipy.special import log_ndtr

    censored = edges[0] < edges[1]
    y = np.nanmean(np.where(np.isfinite(edges), edges, np.nan), axis=0)
    solver, spread = np.linalg.solve(x.T @ x + np.diag(penalty), x.T), y.var() + 1e-200
    extra, last = spread * censored.sum(), -np.inf
    for _ in range(_MOST_STEPS):
        coef = solver @ (y - y.mean())
        coef[0] += y.mean()
        fitted = x @ coef
        sigma = np.sqrt(max((((y - fitted) ** 2).sum() + extra) / len(y), 1e-12 * spread))
        low, high = np.clip((edges[:, censored] - fitted[censored]) / sigma, -1e4, 1e4)
        # Mirrored into the left tail, where small probabilities keep their digits.
        sign = np.where(low > -high, -1.0, 1.0)
        low, high = np.sort([sign * low, sign * high], axis=0)
        log_chance = log_ndtr(high) + np.log(1e-300 - np.expm1(log_ndtr(low) - log_ndtr(high)))
        at_low, at_high = np.exp(-(np.array([low, high]) ** 2) / 2 - log_chance) / np.sqrt(
            2 * np.pi
        )
        mean = np.clip(at_low - at_high, low, high)
        y[censored] = fitted[censored] + sigma * sign * mean
        extra = sigma**2 * np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1).sum()
        z = (y - fitted)[~censored] / sigma
        value = log_chance.sum() - z @ z / 2 - len(z) * np.log(np.sqrt(2 * np.pi) * sigma)
        if abs(value - last) < _TOLERANCE:
            break
        last = value
    return CensoredFit(coef, float(sigma), y - fitted, float(value))
