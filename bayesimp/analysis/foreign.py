"""Pooling of models that other libraries have fitted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayesimp.analysis.pooling import Pooled
from bayesimp.errors import InputError, listing


class _Result(NamedTuple):
    terms: list[Any]
    estimate: np.ndarray
    covariance: np.ndarray
    df: float


def pool(fits: Iterable[Any], df_complete: float | None = None) -> Pooled:
    """Pool one fitted statsmodels result for each completed table, matching terms by name.

    `df_complete` defaults to the fits' residual degrees of freedom.
    """
    if not isinstance(fits, Iterable):
        raise InputError("pool takes a list of fitted models, one for each completed table.")
    results = [_read(fit) for fit in fits]
    if not results:
        raise InputError("There are no fits to pool. Pass one for each completed table.")
    terms = results[0].terms
    estimates, covariances = [], []
    for number, result in enumerate(results, 1):
        if differing := set(terms).symmetric_difference(result.terms):
            raise InputError(
                f"Fits 1 and {number} differ in the terms {listing(sorted(differing, key=str))}. "
                "Fit the same model, with the same levels, to every table."
            )
        order = [result.terms.index(term) for term in terms]
        estimates.append(result.estimate[order])
        covariances.append(result.covariance[np.ix_(order, order)])
    df = min(result.df for result in results) if df_complete is None else df_complete
    return Pooled(tuple(terms), np.array(estimates), np.array(covariances), df)


def _read(fit: Any) -> _Result:
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        raise InputError(
            f"Can't pool a {type(fit).__name__}. Pass fitted statsmodels results, such as "
            "ols(...).fit(), or give the numbers to pool_estimates."
        )
    covariance = fit.cov_params()
    # Models with several equations list their covariance equation by equation.
    estimate = np.asarray(fit.params, dtype=float).ravel(order="F")
    terms = list(getattr(covariance, "index", range(len(estimate))))
    df: Any = getattr(fit, "df_resid_inference", None) or getattr(fit, "df_resid", np.inf)
    return _Result(terms, estimate, np.asarray(covariance, dtype=float), float(df))
