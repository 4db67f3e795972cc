"""Does a negative binomial regression fit a column of counts?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesimp.plan import misfit
from bayesimp.plan.probe import Probe, fixed_generator

_DISPERSIONS = np.exp(np.linspace(-8, 4, 37))


@dataclass(frozen=True)
class CountTrial:
    log_likelihood: float  # for each row
    flaw: str | None
    excess_zeros: bool


def try_counts(probe: Probe) -> CountTrial:
    from scipy.special import betainc, ndtri

    probe = probe.subset(probe.well_predicted(np.log(probe.y + 0.5)))
    y = probe.y
    mean, size, log_likelihood = _fit(probe)

    # Randomised quantile residuals (Dunn and Smyth, 1996) are normal if the model is right.
    chance = size / (size + mean)
    through = betainc(size, y + 1, chance)
    below = np.where(y > 0, betainc(size, np.maximum(y, 1), chance), 0.0)
    u = below + fixed_generator().random(len(y)) * (through - below)
    scores = ndtri(np.clip(u, 1e-12, 1 - 1e-12))
    flaw = misfit.misfit(scores, np.log(mean))
    if flaw is None and misfit.wrong_spread(scores, probe.x.shape[1]):
        flaw = misfit.WRONG_SPREAD

    zero = chance**size
    surplus = (y == 0).sum() - zero.sum()
    excess = surplus > max(0.01 * len(y), 2.5 * np.sqrt(zero @ (1 - zero)))
    return CountTrial(log_likelihood, flaw, bool(excess))


def _fit(probe: Probe) -> tuple[np.ndarray, float, float]:
    """Alternate scoring steps for the mean with a grid search for the dispersion."""
    from scipy.special import gammaln

    x, y = probe.x, probe.y
    values, counts = np.unique(y, return_counts=True)
    sizes = 1 / _DISPERSIONS[:, None]
    ways = (gammaln(values + sizes) - gammaln(sizes) - gammaln(values + 1)) @ counts
    eta, best = np.log((y + y.mean()) / 2 + 1e-3), len(_DISPERSIONS) // 2
    ridge = np.diag(np.r_[1e-6, np.full(x.shape[1] - 1, 0.16)])
    for round_ in range(9):
        mean = np.exp(eta)
        weight = mean / (1 + _DISPERSIONS[best] * mean)
        working = eta + np.clip((y - mean) / mean, -1, 1e6)
        target = x @ np.linalg.solve((x.T * weight) @ x + ridge, (weight * working) @ x)
        eta += np.clip(target - eta, -2, 2)
        if round_ % 4 == 0:
            odds = np.exp(eta) / sizes
            profile = ways + np.log(odds) @ y - (np.log1p(odds) * (y + sizes)).sum(axis=1)
            best = int(profile.argmax())
    return np.exp(eta), float(sizes[best, 0]), float(profile[best] / len(y))
