"""Survival models, whose information lies in their events and not in their rows."""

from typing import Any

import numpy as np

from bayesimp.analysis.degrees import cluster_df
from bayesimp.analysis.foreign.fit import Fit, unless_tested, without_covariances
from bayesimp.analysis.foreign.statsmodels import caveats, describe
from bayesimp.errors import InputError

TESTED = {
    *("CoxPHFitter", "CoxTimeVaryingFitter", "PiecewiseExponentialRegressionFitter"),
    *("WeibullAFTFitter", "LogNormalAFTFitter", "LogLogisticAFTFitter"),
    *("ExponentialFitter", "WeibullFitter", "LogNormalFitter", "LogLogisticFitter"),
}


def read_phreg(fit: Any) -> Fit:
    model, covariance = fit.model, np.asarray(fit.cov_params(), dtype=float)
    # Before statsmodels 0.15, only the model knows the groups.
    groups = getattr(fit, "groups", model.groups)
    if groups is not None and np.isnan(covariance).all():
        raise InputError(
            "This PHReg fit has no standard errors. With groups, statsmodels gives none if a row "
            "is at risk at no event's time, as when it is censored before the first. Such rows "
            "add nothing to the fit: drop them."
        )
    df = _df(int(np.count_nonzero(model.status)), len(covariance), groups)
    estimate = np.asarray(fit.params, dtype=float)
    terms = list(model.exog_names)
    return Fit(terms, estimate, covariance, df, describe(model), caveats(fit, {"PHReg"}))


def read_lifelines(fit: Any) -> Fit:
    summary, matrix = fit.summary, fit.variance_matrix_
    terms, variances = list(summary.index), summary["se(coef)"].to_numpy(float) ** 2
    order = [list(matrix.index).index(term) for term in terms]
    covariance = matrix.to_numpy(float)[np.ix_(order, order)]
    # With robust or clustered errors, lifelines keeps the naive matrix and only the errors change.
    naive = np.allclose(np.diag(covariance), variances, rtol=1e-8, atol=0)
    clusters = fit._clusters if getattr(fit, "cluster_col", None) else None
    return Fit(
        terms,
        summary["coef"].to_numpy(float),
        covariance if naive else without_covariances(variances),
        _df(_events(fit, naive), len(terms), clusters),
        type(fit).__name__,
        unless_tested(fit, "lifelines", TESTED),
    )


def _events(fit: Any, naive: bool) -> float:
    if getattr(fit._censoring_type, "name", None) == "INTERVAL":
        # `event_observed` marks exact times only, but an event within an interval counts too.
        happened = np.isfinite(np.asarray(fit.upper_bound, dtype=float))
    else:
        happened = np.asarray(fit.event_observed, dtype=bool)
    # Naive errors take a row with a weight for so many cases.
    cases = np.asarray(fit.weights, dtype=float)[happened].sum() if naive else 0.0
    return float(max(happened.sum(), cases))


def _df(events: float, terms: int, clusters: Any) -> float:
    return max(min(events - terms, np.inf if clusters is None else cluster_df(clusters)), 1.0)
