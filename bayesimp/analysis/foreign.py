"""Pooling of models that other libraries have fitted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayesimp.analysis.pooling import Explained, Pooled
from bayesimp.errors import InputError, listing


class _Result(NamedTuple):
    terms: list[Any]
    estimate: np.ndarray
    covariance: np.ndarray
    df: float
    explained: tuple[float, float, float] | None = None  # R², adjusted R² and the rows


def pool(fits: Iterable[Any], df_complete: float | None = None) -> Pooled:
    """Pool one fit for each completed table, from statsmodels, linearmodels or lifelines.

    Terms are matched by name. `df_complete` defaults to the fits' residual degrees of freedom.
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
    shares = [result.explained for result in results if result.explained is not None]
    explained = Explained(*np.array(shares).T) if len(shares) == len(results) else None
    return Pooled(
        tuple(terms), np.array(estimates), np.array(covariances), df, _explained=explained
    )


def _read(fit: Any) -> _Result:
    if hasattr(fit, "params") and hasattr(fit, "cov_params"):
        result = _statsmodels(fit)
    elif hasattr(fit, "params") and hasattr(fit, "cov"):
        result = _linearmodels(fit)
    elif hasattr(fit, "params_") and hasattr(fit, "variance_matrix_"):
        result = _lifelines(fit)
    else:
        raise InputError(
            f"Can't pool a {type(fit).__name__}. Pass fitted regressions from statsmodels, "
            "linearmodels or lifelines, or give the numbers to pool_estimates."
        )
    if len(set(result.terms)) < len(result.terms):
        raise InputError(
            "Two terms of a fit have the same name, so they can't be matched. Rename one."
        )
    return result


def _statsmodels(fit: Any) -> _Result:
    covariance = fit.cov_params()
    # Models with several equations list their covariance equation by equation.
    estimate = np.asarray(fit.params, dtype=float).ravel(order="F")
    terms = list(getattr(covariance, "index", range(len(estimate))))
    df: Any = getattr(fit, "df_resid_inference", None) or getattr(fit, "df_resid", np.inf)
    if hasattr(fit, "cov_struct") and fit.cov_type != "naive":
        df = fit.model.num_group - 1  # a GEE's sandwich rests on its clusters, not its rows
    plain = type(getattr(fit, "model", None)).__name__ == "OLS" and fit.cov_type == "nonrobust"
    explained = (fit.rsquared, fit.rsquared_adj, fit.nobs) if plain else None
    return _Result(terms, estimate, np.asarray(covariance, dtype=float), float(df), explained)


def _linearmodels(fit: Any) -> _Result:
    estimate, covariance = np.asarray(fit.params, dtype=float), np.asarray(fit.cov, dtype=float)
    return _Result(
        list(fit.params.index), estimate, covariance, float(getattr(fit, "df_resid", np.inf))
    )


def _lifelines(fit: Any) -> _Result:
    summary, matrix = fit.summary, fit.variance_matrix_
    terms, variances = list(summary.index), summary["se(coef)"].to_numpy(float) ** 2
    order = [list(matrix.index).index(term) for term in terms]
    covariance = matrix.to_numpy(float)[np.ix_(order, order)]
    # With robust or clustered errors, lifelines keeps the naive matrix and only the errors change.
    if not np.allclose(np.diag(covariance), variances, rtol=1e-8, atol=0):
        covariance = np.where(np.eye(len(terms), dtype=bool), variances, np.nan)
    events = float(np.count_nonzero(fit.event_observed))
    return _Result(
        terms, summary["coef"].to_numpy(float), covariance, max(events - len(terms), 1.0)
    )
