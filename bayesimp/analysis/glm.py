"""Maximum-likelihood linear, logistic and Poisson regression on a batch of tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Elementwise = Callable[[np.ndarray], np.ndarray]
_MOST_HALVINGS = 20


@dataclass(frozen=True)
class Link:
    """A canonical link, so the mean's slope in η is also its variance."""

    mean: Elementwise
    variance: Elementwise
    start: Elementwise  # a first η from the response
    loss: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of y and η: deviance, less a constant
    free_dispersion: bool = False


def _rate(eta: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(eta, -35, 100))


LINKS = {
    "gaussian": Link(
        lambda eta: eta, np.ones_like, lambda y: y, lambda y, eta: (y - eta) ** 2, True
    ),
    "logistic": Link(
        lambda eta: 1 / (1 + np.exp(-np.clip(eta, -35, 35))),
        lambda mean: mean * (1 - mean),
        lambda y: np.log((y + 0.5) / (1.5 - y)),
        lambda y, eta: 2 * (np.logaddexp(0, eta) - y * eta),
    ),
    "poisson": Link(
        _rate,
        lambda mean: mean,
        lambda y: np.log(y + 0.1),
        lambda y, eta: 2 * (_rate(eta) - y * eta),
    ),
}


class GlmFit(NamedTuple):
    coef: np.ndarray  # (tables, terms)
    covariance: np.ndarray  # (tables, terms, terms), if the model holds and weights are 0 or 1
    influence: np.ndarray  # (tables, rows, terms): each row's share of the estimate's error
    loss: np.ndarray  # (tables,)
    converged: np.ndarray  # (tables,)


def fit_glm(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, link: Link, steps: int = 30, offset: Any = 0.0
) -> GlmFit:
    """`x` is (tables, rows, terms), of full rank, and `y` and `weight` are (tables, rows)."""
    # Working in an orthonormal basis keeps the digits of badly scaled terms.
    q, r = np.linalg.qr(x)

    def newton(eta: np.ndarray, unexplained: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        mean = link.mean(eta)
        variance = link.variance(mean)
        information = (q * (weight * variance)[..., None]).mT @ q
        inverse = np.linalg.pinv(information, rcond=1e-15, hermitian=True)
        return inverse @ (q.mT @ (weight * (y - mean + variance * unexplained))[..., None]), inverse

    def loss(coef: np.ndarray) -> np.ndarray:
        return (weight * link.loss(y, (q @ coef)[..., 0] + offset)).sum(axis=1)

    coef, inverse = newton(link.start(y), link.start(y) - offset)
    converged, lowest = np.full(len(y), link.free_dispersion), loss(coef)
    for _ in range(0 if link.free_dispersion else steps):
        move, inverse = newton((q @ coef)[..., 0] + offset, 0.0)
        converged = np.abs(q @ move).max(axis=(1, 2)) < 1e-8
        for _ in range(_MOST_HALVINGS):
            reached = loss(coef + move)
            if not (overshot := reached > lowest + 1e-9 * (1 + np.abs(lowest))).any():
                break
            move[overshot] /= 2
        coef, lowest = coef + move, reached
        if converged.all():
            break
    back = np.linalg.inv(r)
    score = weight * (y - link.mean((q @ coef)[..., 0] + offset))
    spread = inverse @ back.mT
    covariance = back @ spread
    if link.free_dispersion:
        covariance *= (lowest / ((weight > 0).sum(axis=1) - x.shape[2]))[:, None, None]
    return GlmFit(
        (back @ coef)[..., 0], covariance, (q * score[..., None]) @ spread, lowest, converged
    )


def cluster_covariance(influence: np.ndarray, clusters: np.ndarray, fitted: int) -> np.ndarray:
    """The sandwich for one table's (rows, terms), with Stata's factor for `fitted` parameters.

    `clusters` is (rows,), or (2, rows) for two ways (Cameron, Gelbach and Miller, 2011).
    """

    def meat(codes: np.ndarray) -> np.ndarray:
        totals = np.column_stack([np.bincount(codes, term) for term in influence.T])
        return totals.T @ totals

    rows, ways = len(influence), [pd.factorize(way)[0] for way in np.atleast_2d(clusters)]
    covariance, count = sum(map(meat, ways), np.zeros(())), min(way.max() + 1 for way in ways)
    if len(ways) == 2:
        sizes = np.sqrt(np.outer(*[np.diag(covariance) + 1e-300] * 2))  # to be free of units
        covariance -= meat(pd.factorize(ways[0] * (ways[1].max() + 1) + ways[1])[0])
        # The difference may have negative eigenvalues, which those authors set to 0.
        values, vectors = np.linalg.eigh(covariance / sizes)
        covariance = (vectors * values.clip(0)) @ vectors.T * sizes
    return covariance * count / (count - 1) * (rows - 1) / (rows - fitted)


def unit_sized(x: np.ndarray) -> np.ndarray:
    """Each column over its largest size, so that squares neither overflow nor vanish."""
    size = np.abs(x).max(axis=0, initial=0.0)
    return x / np.where(size > 0, size, 1.0)


def independent_columns(x: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
    """Which columns of one matrix do not follow from those before them."""
    r = np.asarray(np.linalg.qr(unit_sized(x), mode="r"))
    basis, kept = np.zeros((len(r), 0)), np.zeros(x.shape[1], bool)
    for index, column in enumerate(r.T):
        own = column - basis @ (basis.T @ column)
        own -= basis @ (basis.T @ own)  # twice, to undo the rounding of the first time
        if np.linalg.norm(own) > tolerance * np.linalg.norm(column):
            basis, kept[index] = np.column_stack([basis, own / np.linalg.norm(own)]), True
    return kept
