"""Results in statsmodels' usual form, with `params` and `cov_params()`."""

from typing import Any

import numpy as np

from bayesimp.analysis.degrees import cluster_df
from bayesimp.analysis.foreign.fit import Fit, unless_tested, unreadable, untested

TESTED = {
    *("OLS", "WLS", "GLS", "GLSAR", "RLM", "QuantReg", "GLM", "GLMGam", "BetaModel"),
    *("Logit", "Probit", "MNLogit", "OrderedModel", "ConditionalLogit", "ConditionalPoisson"),
    *("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"),
    *("ZeroInflatedPoisson", "ZeroInflatedNegativeBinomialP"),
    *("TruncatedLFPoisson", "HurdleCountModel"),
    *("GEE", "OrdinalGEE", "NominalGEE"),
    *("ARIMA", "SARIMAX", "AutoReg", "ARDL", "VAR"),
}


def read_statsmodels(fit: Any) -> Fit:
    model, labelled = getattr(fit, "model", fit), fit.cov_params()
    if hasattr(labelled, "columns") and np.ndim(fit.params) == 1 and hasattr(fit.params, "keys"):
        labelled = labelled.loc[fit.params.keys(), fit.params.keys()]
    covariance, kind = np.asarray(labelled, dtype=float), type(model).__name__
    # With several equations, VAR's covariance runs term by term, and others' equation by equation.
    order: Any = "C" if hasattr(fit, "sigma_u") else "F"
    estimate = np.asarray(fit.params, dtype=float).ravel(order)
    if covariance.shape != (len(estimate),) * 2:
        raise unreadable(fit, "its covariance matrix does not have a row for each estimate")
    if hasattr(fit, "bse"):
        variances = np.asarray(fit.bse, dtype=float).ravel(order) ** 2
        if not np.isclose(np.diag(covariance), variances, 1e-6, 0)[variances > 0].all():
            raise unreadable(fit, "its covariance matrix disagrees with its standard errors")
    plain = kind == "OLS" and fit.cov_type == "nonrobust"
    return Fit(
        _terms(fit, labelled),
        estimate,
        covariance,
        _df(fit),
        describe(model),
        caveats(fit, TESTED),
        (fit.rsquared, fit.rsquared_adj, fit.nobs) if plain else None,
    )


def describe(model: Any) -> str:
    """The model's class, with its family and link, and its response."""
    family = getattr(model, "family", None)
    parts = [model] if family is None else [model, family, getattr(family, "link", None)]
    kind = " ".join(type(part).__name__ for part in parts)
    return f"{kind} of {model.endog_names}" if hasattr(model, "endog_names") else kind


def caveats(fit: Any, tested: set[str]) -> tuple[str, ...]:
    model = getattr(fit, "model", fit)
    # After fit_regularized, a term that was shrunk to 0 has no standard error.
    if hasattr(fit, "regularized") or hasattr(fit, "trimmed"):
        return (untested(f"a regularised {type(model).__name__}"),)
    return unless_tested(model, "statsmodels", tested)


def _terms(fit: Any, covariance: Any) -> list[Any]:
    """The names in the fit's summary. A model of bare arrays has none, so its terms are counted."""
    model = getattr(fit, "model", None)
    data: Any = getattr(model, "data", None)
    if type(model).__name__ == "HurdleCountModel" and hasattr(data.orig_exog, "columns"):
        # It calls its predictors x1, x2 and so on, whatever their names.
        names = dict(zip(fit.model.model2.exog_names, data.orig_exog.columns, strict=False))
        names |= {f"zm_{counted}": f"zm_{name}" for counted, name in names.items()}
        return [names.get(term, term) for term in covariance.columns]
    if hasattr(covariance, "columns"):
        return list(covariance.columns)
    if np.ndim(fit.params) == 1 and hasattr(fit.params, "keys"):
        return list(fit.params.keys())
    # Results such as get_robustcov_results' are bare arrays, but their model knows the names.
    named = getattr(data, "row_labels", None) is not None
    if named and len(data.cov_names) == len(covariance):
        return list(data.cov_names)
    return list(range(len(covariance)))


def _df(fit: Any) -> float:
    if hasattr(fit, "cov_struct"):
        # A GEE rests on its clusters, unless it takes the rows to be independent throughout.
        independent = fit.cov_type == "naive" and type(fit.cov_struct).__name__ == "Independence"
        if not independent:
            return float(fit.model.num_group - 1)
    if getattr(fit, "cov_type", "") in ("hac-groupsum", "nw-groupsum"):
        # Driscoll and Kraay's errors rest on one sum for each period.
        return cluster_df(fit.cov_kwds["time"])
    df = getattr(fit, "df_resid_inference", None)
    df = getattr(fit, "df_resid", None) if df is None else df
    return np.inf if df is None else float(df)
