"""From a row's values to its chance of losing cells, and from chances to a sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "right": lambda score: score,
    "left": lambda score: -score,
    "mid": lambda score: -np.abs(score),
    "tail": lambda score: np.abs(score),
}


def standardised(values: np.ndarray) -> np.ndarray:
    """What does not vary becomes 0."""
    spread = values.std()
    return (values - values.mean()) / spread if spread > 1e-9 else np.zeros(len(values))


def normal_scores(values: np.ndarray) -> np.ndarray:
    """By rank, so that a long tail does not flatten the other rows. A missing value scores 0."""
    observed, scores = ~np.isnan(values), np.zeros(len(values))
    if observed.any():
        ranks = pd.Series(values[observed]).rank().to_numpy()
        scores[observed] = standardised(ndtri((ranks - 0.5) / len(ranks)))
    return scores


def calibrated(log_odds: np.ndarray, counts: np.ndarray, share: float) -> np.ndarray:
    """Chances, with the intercept at which rows that count for `counts` lose `share` in all."""
    if not (0 < share < 1 and counts.any()):
        return np.where(counts > 0, share, 0.0)

    def surplus(intercept: float) -> float:
        return float(counts @ expit(intercept + log_odds) / counts.sum() - share)

    reach = np.abs(log_odds).max() + 1
    intercept = brentq(surplus, logit(share) - reach, logit(share) + reach)
    return np.where(counts > 0, expit(intercept + log_odds), 0.0)


def sample_rows(chances: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Systematic sampling in a random order.

    Each row has exactly its chance, and the count is within one of the chances' sum.
    """
    order, chosen = generator.permutation(len(chances)), np.zeros(len(chances), bool)
    passed = np.floor(np.cumsum(np.r_[generator.random(), chances[order]]))
    chosen[order] = np.diff(passed) > 0
    return chosen
