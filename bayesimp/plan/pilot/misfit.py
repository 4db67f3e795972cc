"""The evidence that a fitted distribution is wrong, and that donors would do better.

Under the right model, the randomised quantile of each row's value (Dunn and Smyth, 1996) is uniform
and has nothing to do with the predictors. Each function returns the log Bayes factor of one
departure from that.
"""

import numpy as np

from bayesimp.plan.pilot.marginal_likelihood import Residualised, gains

_SHAPES, _SHAPES_THAT_DRIFT = 8, 3
_PRIOR_SHARE, _PRIOR_SD = 0.15, 0.15  # of the polynomials that matter, and of their coefficients
_STRONGEST, _STRONG = 5, 16.0  # how many predictors are looked at, and their least t²


def _legendre(u: np.ndarray, degree: int) -> np.ndarray:
    """The polynomials of degree 1 and up that are orthonormal for a uniform variable."""
    polynomials = np.polynomial.legendre.legvander(2 * u - 1, degree)
    return (polynomials * np.sqrt(2 * np.arange(degree + 1) + 1))[:, 1:]


def other_shape(quantiles: np.ndarray, predicted: np.ndarray) -> float:
    """Neyman's smooth alternative, in which the shape may also change with the prediction."""
    rows, shapes = len(quantiles), _legendre(quantiles, _SHAPES)
    ordered = np.sort(predicted)
    ranks = np.searchsorted(ordered, predicted) + np.searchsorted(ordered, predicted, "right")
    drift = _legendre(ranks / (2 * rows), 2)
    drift = (drift - drift.mean(axis=0)) / (drift.std(axis=0) + 1e-9)
    sums = np.r_[shapes.sum(axis=0), (drift.T @ shapes[:, :_SHAPES_THAT_DRIFT]).ravel()]
    widened = 1 + rows * _PRIOR_SD**2
    each = ((sums * _PRIOR_SD) ** 2 / widened - np.log(widened)) / 2
    return float(np.logaddexp(np.log(1 - _PRIOR_SHARE), np.log(_PRIOR_SHARE) + each).sum())


def uneven_spread(quantiles: np.ndarray, x: np.ndarray) -> float:
    """The predictors, which begin with the intercept, tell how far a row lies from its median."""
    if x.shape[1] == 1:
        return 0.0
    distance, x = np.abs(quantiles - 0.5), x[:, 1:] - x[:, 1:].mean(axis=0)
    distance -= distance.mean()
    left = Residualised(x.T @ x, (distance @ x)[:, None], distance @ distance + 1e-200, len(x))
    return float(gains(left, np.arange(x.shape[1])[None]).max())


def hard_edge(cumulative_at_edges: np.ndarray) -> float:
    """The values stop where they were seen to, though the model goes on.

    The argument is (2, rows): the chance of a value below the least, and of one up to the greatest.
    """
    inside = np.maximum(cumulative_at_edges[1] - cumulative_at_edges[0], 0.01)
    # The two edges were fitted to the data, and by chance alone gain about 1 each.
    return float(-np.log(inside).sum() - 4)


def linear_as_it_is(
    x: np.ndarray, known: np.ndarray, raw: np.ndarray, transformed: np.ndarray
) -> float:
    """Some predictor is linear in the response as it is, rather than in its transform.

    A normal model of the transform would overshoot at that predictor's extremes, and flatten their
    slope. A predictor's t statistic is also that of the reverse regression, so it can tell.
    `known` marks the cells of x that were observed. With no strong predictor, the result is −∞.
    """

    def t_squared(rows: np.ndarray) -> np.ndarray:
        design, responses = x[rows], np.column_stack([raw[rows], transformed[rows]])
        responses = responses - responses.mean(axis=0)
        inverse = np.linalg.inv(design.T @ design + 1e-6 * np.eye(x.shape[1]))
        coef = inverse @ (design.T @ responses)
        variance = ((responses - design @ coef) ** 2).mean(axis=0) + 1e-300
        return coef**2 / np.outer(np.diag(inverse), variance)

    best, strength = -np.inf, t_squared(np.ones(len(x), bool)).max(axis=1)
    for predictor in 1 + np.argsort(-strength[1:])[:_STRONGEST]:
        if (count := known[:, predictor].sum()) > 2 * x.shape[1]:
            as_it_is, other = t_squared(known[:, predictor])[predictor]
            if as_it_is > _STRONG:
                best = max(best, count / 2 * np.log((count + as_it_is) / (count + other)))
    return float(best)
