"""The proportional-odds model and multinomial logistic regression."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit, softmax

from bayesimp.analysis.models.maximising import TableFit, maximise, orthonormal


def fit_ordinal(x: np.ndarray, y: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> TableFit:
    """P(y ≤ k) = expit(cut_k − η), with the slopes before the cuts. x has no intercept."""
    level, width, cut = y.astype(int), x.shape[1], np.arange(int(y.max()))
    q, back = orthonormal(x - x.mean(axis=0))
    above, below = np.c_[-q, level[:, None] == cut], np.c_[-q, level[:, None] - 1 == cut]

    def expand(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        high = np.where(level < len(cut), expit(above @ theta - offset), 1.0)
        low = np.where(level > 0, expit(below @ theta - offset), 0.0)
        at_high, at_low, chance = high * (1 - high), low * (1 - low), high - low
        scores = (above * at_high[:, None] - below * at_low[:, None]) * (weight / chance)[:, None]
        parts = (above, at_high), (below, at_low), (above - below, at_high * at_low / chance**2)
        information = np.sum([(a.T * (weight * w)) @ a for a, w in parts], axis=0)
        return weight @ np.log(chance), scores, information

    shares = np.cumsum(np.bincount(level, weight))[:-1] / weight.sum()
    whole = block_diag(back, np.eye(len(cut)))
    whole[width:, :width] = x.mean(axis=0) @ back
    return maximise(expand, np.r_[np.zeros(width), logit(shares) + offset.mean()]).transformed(
        whole
    )


def fit_multinomial(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, offset: np.ndarray
) -> TableFit:
    """Log-odds against the first level, level after level."""
    (q, back), others = orthonormal(x), int(y.max())
    chosen = y[:, None] == np.arange(others + 1)

    def expand(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        chance = multinomial_chances(theta, q)
        spread = (chance[:, 1:, None] * q[:, None]).reshape(len(q), -1)
        own = np.split((spread.T * weight) @ q, others)
        scores = ((chosen - chance)[:, 1:, None] * (q * weight[:, None])[:, None]).reshape(
            len(q), -1
        )
        return (
            weight @ np.log(chance[chosen]),
            scores,
            block_diag(*own) - (spread.T * weight) @ spread,
        )

    return maximise(expand, np.zeros(others * x.shape[1])).transformed(
        np.kron(np.eye(others), back)
    )


def multinomial_chances(coef: np.ndarray, x: np.ndarray) -> np.ndarray:
    return softmax(np.c_[np.zeros(len(x)), x @ coef.reshape(-1, x.shape[1]).T], axis=1)


def ordinal_chances(coef: np.ndarray, x: np.ndarray, offset: np.ndarray) -> np.ndarray:
    at_most = expit(coef[x.shape[1] :] - (x @ coef[: x.shape[1]] + offset)[:, None])
    return np.diff(at_most, prepend=0.0, append=1.0)
