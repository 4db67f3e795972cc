"""Penalised fits of the built-in likelihoods in NumPy, which the planner need not compile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesimp.numerics.censored_normal import censored_regression
from bayesimp.numerics.transforms import POWER, Transform

_DISPERSIONS = np.exp(np.linspace(-8, 4, 37))


class Estimate(NamedTuple):
    coef: np.ndarray  # (predictors, linear predictors)
    score: np.ndarray  # (rows, responses) the log-likelihood's slope in the linear predictor
    weight: np.ndarray  # (rows,) and its curvature
    log_likelihood: float  # of the values as they were recorded, so that families compare
    slopes_df: float  # the effective number of slopes
    other_df: int  # and the number of other parameters
    # (2, rows) the fitted chance of a smaller value than each row's, and of one at most as large.
    cumulative: np.ndarray
    sigma: float = 1.0

    @property
    def slope_sizes(self) -> np.ndarray:
        """On the scale of their prior, of which a softmax's coefficients have half the variance."""
        return np.sqrt((self.coef**2).mean(axis=1) * min(self.coef.shape[1], 2))


def gaussian(
    x: np.ndarray,
    y: np.ndarray,
    penalty: np.ndarray,
    transform: Transform,
    unit: float,
    least: float,
) -> Estimate:
    """`unit` and `least` are as in `as_recorded`."""
    response, gram = transform.forward(np, y), x.T @ x
    inverse = np.linalg.inv(gram + np.diag(penalty))
    # Centred first, so that a large mean does not leak through the penalty.
    coef = inverse @ ((response - response.mean()) @ x)
    coef[0] += response.mean()
    fitted = x @ coef
    sigma = max((response - fitted).std(), 1e-9 * response.std(), 1e-300)
    log_likelihood, cumulative = as_recorded(y, fitted, sigma, transform, unit, least)
    return Estimate(
        coef[:, None],
        (response - fitted)[:, None],
        np.ones(len(y)),
        log_likelihood,
        float((inverse * gram).sum() - 1),
        2,
        cumulative,
        float(sigma),
    )


def as_recorded(
    y: np.ndarray,
    fitted: np.ndarray,
    sigma: np.ndarray | float,
    transform: Transform,
    unit: float,
    least: float,
) -> tuple[float, np.ndarray]:
    """A normal fit's `log_likelihood` and `cumulative`.

    A value stands for all within half a `unit` of it, and none lies below `least`.
    """
    from scipy.special import ndtr

    edges = transform.forward(np, np.maximum(y + unit * np.array([[-0.5], [0.5]]), least))
    with np.errstate(over="ignore"):
        low, high = np.clip((edges - fitted) / sigma, -1e6, 1e6)
        lost = np.minimum(ndtr((transform.forward(np, np.array(least)) - fitted) / sigma), 0.99)
    # An outlier counts as 6 standard deviations at the most, so that one row decides nothing.
    middle = np.clip((low + high) / 2, -6, 6)
    half = np.maximum((edges[1] - edges[0]) / (2 * sigma), 1e-200)
    narrow = 2 * half * np.exp(-(middle**2) / 2) / np.sqrt(2 * np.pi)
    wide = np.maximum(ndtr(high) - ndtr(low), 1e-9 * np.minimum(half, 1))
    chance = np.where(half < 0.01, narrow, wide)
    cumulative = np.maximum(ndtr([low, high]) - lost, 0) / (1 - lost)
    return float(np.log(chance / (1 - lost)).sum()), cumulative


def _mode(
    slopes: Callable[[np.ndarray], tuple[float, np.ndarray]],
    information: Callable[[np.ndarray], np.ndarray],
    prior: np.ndarray,
    theta: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """Newton's method. Returns the mode, its log-likelihood and its effective degrees of freedom.

    `slopes` gives the log-likelihood and its gradient, and `prior` is a precision matrix.
    """
    value, gradient = slopes(theta)
    for step in range(40):
        if step % 3 == 0:
            inverse = np.linalg.inv(information(theta) + prior)
        move = inverse @ (gradient - prior @ theta)
        if move @ (gradient - prior @ theta) < 0.05:
            break
        for length in 0.5 ** np.arange(12):
            trial = theta + length * move
            found = slopes(trial)
            if found[0] - trial @ prior @ trial / 2 >= value - theta @ prior @ theta / 2:
                theta, (value, gradient) = trial, found
                break
    return theta, value, float(len(theta) - (inverse * prior).sum())


def ordinal(x: np.ndarray, y: np.ndarray, precision: np.ndarray) -> Estimate:
    """The proportional-odds model, which with two levels is logistic regression."""
    from scipy.special import expit, logit

    _, level, counts = np.unique(y, return_inverse=True, return_counts=True)
    width, cut = x.shape[1] - 1, np.arange(len(counts) - 1)
    above, below = 1.0 * (level[:, None] == cut), 1.0 * (level[:, None] - 1 == cut)

    def chances(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cuts, eta = np.r_[-np.inf, theta[width:], np.inf], x[:, 1:] @ theta[:width]
        return expit(cuts[level] - eta), expit(cuts[level + 1] - eta)

    def slopes(theta: np.ndarray) -> tuple[float, np.ndarray]:
        low, high = chances(theta)
        chance = np.maximum(high - low, 1e-14)
        cuts = (high * (1 - high) / chance) @ above - (low * (1 - low) / chance) @ below
        ordered = (np.diff(theta[width:]) > 0).all()
        return np.log(chance).sum() if ordered else -np.inf, np.r_[
            (low + high - 1) @ x[:, 1:], cuts
        ]

    def information(theta: np.ndarray) -> np.ndarray:
        low, high = chances(theta)
        at_low, at_high = low * (1 - low), high * (1 - high)
        across = at_low * at_high / np.maximum(high - low, 1e-14) ** 2
        mixed = -(above.T * at_high + below.T * at_low) @ x[:, 1:]
        cuts = np.diag(at_high @ above + at_low @ below)
        cuts += ((above - below).T * across) @ (above - below)
        weighted = x[:, 1:] * np.sqrt(at_low + at_high)[:, None]
        return np.block([[weighted.T @ weighted, mixed.T], [mixed, cuts]])

    start = np.r_[np.zeros(width), logit(np.cumsum(counts)[:-1] / len(y))]
    prior = np.diag(np.r_[precision[1:], np.full(len(cut), 1e-4)])
    theta, log_likelihood, df = _mode(slopes, information, prior, start)
    low, high = chances(theta)
    coef = np.r_[-theta[width:][:1].sum(), theta[:width]]
    weight = low * (1 - low) + high * (1 - high)
    score = (low + high - 1)[:, None]
    return Estimate(
        coef[:, None], score, weight, log_likelihood, df - len(cut), len(cut), np.array([low, high])
    )


def softmax(x: np.ndarray, y: np.ndarray, precision: np.ndarray) -> Estimate:
    """With the sweep's prior, which treats all the categories alike."""
    _, level, counts = np.unique(y, return_inverse=True, return_counts=True)
    levels, width = len(counts), x.shape[1]
    chosen, single = np.eye(levels)[level], x.astype(np.float32)

    def chances(theta: np.ndarray) -> np.ndarray:
        utility = x @ np.c_[np.zeros(width), theta.reshape(-1, width).T]
        odds = np.exp(utility - utility.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def slopes(theta: np.ndarray) -> tuple[float, np.ndarray]:
        chance = chances(theta)
        value = np.log(chance[np.arange(len(y)), level] + 1e-200).sum()
        return value, ((chosen - chance)[:, 1:].T @ x).ravel()

    def information(theta: np.ndarray) -> np.ndarray:
        chance = np.maximum(chances(theta)[:, 1:, None], 1e-9).astype(np.float32)
        weighted = (chance * single[:, None]).reshape(len(x), -1)
        total, own = -(weighted.T @ weighted).astype(float), weighted.T @ single
        for first in range(0, len(total), width):
            total[first : first + width, first : first + width] += own[first : first + width]
        return total + 1e-5 * np.diag(np.diag(total))  # rounding must not make it indefinite

    start = np.zeros((levels - 1, width))
    start[:, 0] = np.log(counts[1:] / counts[0])
    prior = np.kron(2 * (np.eye(levels - 1) - 1 / levels), np.diag(precision))
    theta, log_likelihood, df = _mode(slopes, information, prior, start.ravel())
    chance, coef = chances(theta), np.c_[np.zeros(width), theta.reshape(-1, width).T]
    # For choosing terms, the categories count as separate responses with one set of row weights.
    variance = chance * (1 - chance) + 1e-9
    weight = variance.mean(axis=1)
    score = (chosen - chance) * np.sqrt(weight.sum() / variance.sum(axis=0))
    coef -= coef.mean(axis=1, keepdims=True)
    through = chance.cumsum(axis=1)[np.arange(len(y)), level]
    cumulative = np.array([through - (chance * chosen).sum(axis=1), through])
    return Estimate(coef, score, weight, log_likelihood, df - levels + 1, levels - 1, cumulative)


def negative_binomial(x: np.ndarray, y: np.ndarray, precision: np.ndarray) -> Estimate:
    """Scoring steps for the mean, in turn with a grid search for the dispersion."""
    from scipy.special import betainc, gammaln

    values, counts = np.unique(y, return_counts=True)
    sizes = 1 / _DISPERSIONS[:, None]
    ways = (gammaln(values + sizes) - gammaln(sizes) - gammaln(values + 1)) @ counts
    eta, best = np.log((y + y.mean()) / 2 + 1e-3), len(_DISPERSIONS) // 2
    for round_ in range(9):
        mean = np.exp(eta)
        weight = mean / (1 + _DISPERSIONS[best] * mean)
        weighted = x * np.sqrt(weight)[:, None]
        inverse = np.linalg.inv(weighted.T @ weighted + np.diag(precision))
        coef = inverse @ ((weight * (eta + np.minimum((y - mean) / mean, 1e6))) @ x)
        eta += np.clip(x @ coef - eta, -2, 2)
        if round_ % 4 == 0:
            odds = np.exp(eta) / sizes
            profile = ways + np.log(odds) @ y - (np.log1p(odds) * (y + sizes)).sum(axis=1)
            best = int(profile.argmax())
    mean, size = np.exp(eta), sizes[best, 0]
    chance = size / (size + mean)
    below = np.where(y > 0, betainc(size, np.maximum(y, 1), chance), 0.0)
    return Estimate(
        coef[:, None],
        ((y - mean) * chance)[:, None],
        mean * chance,
        float(profile[best]),
        float(len(coef) - 1 - np.diag(inverse) @ precision),
        2,
        np.array([below, betainc(size, y + 1, chance)]),
    )


def censored(
    x: np.ndarray, y: np.ndarray, penalty: np.ndarray, transform: Transform, limits: np.ndarray
) -> Estimate:
    """`limits` are (2, rows), and NaN where y is exact."""
    from scipy.special import ndtr

    exact = np.isnan(limits[0])
    edges = np.where(exact, y, limits)
    is_open = np.isinf(edges) | ((edges <= 0) & (transform.form == POWER and transform.power <= 0))
    edges = np.where(
        is_open, [[-np.inf], [np.inf]], transform.forward(np, np.where(is_open, y, edges))
    )
    fit, step = censored_regression(x, edges, penalty), 1e-6 * (np.abs(y[exact]) + 1e-3 * y.std())
    slope = (transform.forward(np, y[exact] + step) - edges[0, exact]) / step
    value = fit.log_likelihood + float(np.log(slope).sum())
    cumulative = ndtr((edges - x @ fit.coef) / fit.sigma)
    return Estimate(
        fit.coef[:, None],
        fit.residuals[:, None],
        np.ones(len(y)),
        value,
        x.shape[1] - 1,
        2,
        cumulative,
        fit.sigma,
    )
