"""Negative binomial regression, with variance μ + αμ²."""

from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import digamma, gammaln, polygamma

from bayesimp.analysis.models.maximising import TableFit, maximise, orthonormal

_LOG_ALPHA = (-12.0, 8.0)  # from all but Poisson
_MOST_ROUNDS = 30


def fit_negative_binomial(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, offset: np.ndarray
) -> TableFit:
    """The slopes and then α, fitted in turn. As the two are orthogonal, that takes few rounds."""
    q, back = orthonormal(x)

    def log_likelihood(mean: np.ndarray, size: float) -> float:
        ways = gammaln(y + size) - gammaln(size) - y * np.log(size)
        return float(weight @ (ways + y * np.log(mean) - (y + size) * np.log1p(mean / size)))

    def expand(size: float, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        mean = np.exp(q @ theta + offset)
        share = weight / (1 + mean / size)
        return (
            log_likelihood(mean, size),
            q * (share * (y - mean))[:, None],
            (q.T * (share * mean)) @ q,
        )

    coef, size = q.T @ (np.log(y + 0.5) - offset) / len(y), 1.0
    for _ in range(_MOST_ROUNDS):
        fit = maximise(partial(expand, size), coef)
        coef, mean, last = fit.coef, np.exp(q @ fit.coef + offset), size
        loss = partial(lambda mean, log_alpha: -log_likelihood(mean, np.exp(-log_alpha)), mean)
        size = np.exp(-minimize_scalar(loss, bounds=_LOG_ALPHA, options={"xatol": 1e-8}).x)
        if abs(1 / size - 1 / last) < 1e-6 * (1 + 1 / size):
            break
    score = weight * (
        digamma(y + size) - digamma(size) - np.log1p(mean / size) + (mean - y) / (mean + size)
    )
    curvature = (
        polygamma(1, size)
        - polygamma(1, y + size)
        - 1 / size
        + 2 / (mean + size)
        - (y + size) / (mean + size) ** 2
    )
    # At the Poisson end only the expected information is left.
    information = weight @ curvature * size**4 if size < 1e4 else weight @ mean**2 / 2
    fit = fit.transformed(back)
    covariance = np.pad(fit.covariance, (0, 1))
    covariance[-1, -1] = 1 / abs(information)
    return TableFit(
        np.r_[fit.coef, 1 / size],
        covariance,
        np.c_[fit.influence, -score * size**2 / information],
        fit.converged,
    )
