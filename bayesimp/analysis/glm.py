"""Maximum-likelihood linear, logistic and Poisson regression on a batch of tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Elementwise = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Link:
    """A canonical link, so the mean's slope in η is also its variance."""

    mean: Elementwise
    variance: Elementwise
    start: Elementwise  # a first η from the response
    free_dispersion: bool = False


LINKS = {
    "gaussian": Link(lambda eta: eta, np.ones_like, lambda y: y, free_dispersion=True),
    "logistic": Link(
        lambda eta: 1 / (1 + np.exp(-np.clip(eta, -35, 35))),
        lambda mean: mean * (1 - mean),
        lambda y: np.log((y + 0.5) / (1.5 - y)),
    ),
    "poisson": Link(
        lambda eta: np.exp(np.clip(eta, -35, 100)), lambda mean: mean, lambda y: np.log(y + 0.1)
    ),
}


class GlmFit(NamedTuple):
    coef: np.ndarray  # (tables, terms)
    covariance: np.ndarray  # (tables, terms, terms)
    converged: np.ndarray  # (tables,)


def fit_glm(x: np.ndarray, y: np.ndarray, link: Link) -> GlmFit:
    """`x` is (tables, rows, terms), of full rank, and `y` is (tables, rows)."""
    # Working in an orthonormal basis keeps the digits of badly scaled terms.
    q, r = np.linalg.qr(x)
    eta, converged = link.start(y), np.zeros(len(y), bool)
    for _ in range(30):
        mean = link.mean(eta)
        variance = link.variance(mean)
        weighted = (q * variance[..., None]).mT
        inverse = np.linalg.pinv(weighted @ q, rcond=1e-15, hermitian=True)
        coef = inverse @ (weighted @ (eta + (y - mean) / variance)[..., None])
        previous, eta = eta, (q @ coef)[..., 0]
        converged = link.free_dispersion | (np.abs(eta - previous).max(axis=1) < 1e-8)
        if converged.all():
            break
    if link.free_dispersion:
        inverse *= ((y - eta) ** 2).sum(axis=1)[:, None, None] / (x.shape[1] - x.shape[2])
    back = np.linalg.inv(r)
    return GlmFit((back @ coef)[..., 0], back @ inverse @ back.mT, converged)
