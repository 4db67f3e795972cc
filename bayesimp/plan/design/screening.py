"""Keeping only the predictors that go with a column, or with its being missing."""

import numpy as np

from bayesimp.plan.design.design_sample import DesignSample

_MOST_LEVELS = 20


def screened(excerpt: DesignSample, source: int, active: np.ndarray, least: float) -> np.ndarray:
    """A term stays whole if any of its regressors has a correlation of `least` with either."""
    column = excerpt.columns[source]
    rows, x, unknown = excerpt.sample(~column.missing)
    values, missing = column.values[rows], column.missing[rows]
    if column.categorical:
        responses = values[:, None] == np.unique(values[~missing])[:_MOST_LEVELS]
    else:
        responses = values[:, None]
    strength = np.maximum(
        _correlations(x[~missing], unknown[~missing], 1.0 * responses[~missing]),
        _correlations(x, unknown, 1.0 * missing[:, None]),
    )
    term = excerpt.layout.term
    return active & np.isin(term, [0, *term[strength >= least]])


def _correlations(x: np.ndarray, unknown: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Each regressor's largest with any response, over the rows that observe it."""
    known, y = 1.0 * ~unknown, responses - responses.mean(axis=0)
    count = np.maximum(known.sum(axis=0), 1)[:, None]
    x = (x - (x * known).sum(axis=0) / count.T) * known
    spread = known.T @ y**2 - (known.T @ y) ** 2 / count
    size = np.sqrt(np.maximum((x**2).sum(axis=0)[:, None] * spread, 1e-200))
    return np.where(size > 1e-90, np.abs(x.T @ y) / size, 0.0).max(axis=1)
