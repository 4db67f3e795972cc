"""Panel, instrumental-variable and system regressions from linearmodels."""

from typing import Any

import numpy as np

from bayesimp.analysis.degrees import cluster_df, containment_df
from bayesimp.analysis.foreign.fit import Fit, unless_tested

TESTED = {
    *("PanelOLS", "PooledOLS", "RandomEffects", "BetweenOLS", "FirstDifferenceOLS", "FamaMacBeth"),
    *("IV2SLS", "IVLIML", "IVGMM", "AbsorbingLS", "SUR", "IV3SLS"),
}


def read_linearmodels(fit: Any) -> Fit:
    model = getattr(fit, "model", fit)
    estimate, covariance = np.asarray(fit.params, dtype=float), np.asarray(fit.cov, dtype=float)
    caveats = unless_tested(model, "linearmodels", TESTED)
    return Fit(
        list(fit.params.index), estimate, covariance, _df(fit), type(model).__name__, caveats
    )


def _df(fit: Any) -> float | np.ndarray:
    """`df_resid` counts rows, also where the errors rest on clusters or periods."""
    residual = float(getattr(fit, "df_resid", np.inf))
    if hasattr(fit, "all_params"):  # Fama and MacBeth average the estimates of each period
        return float(len(fit.all_params.dropna()) - 1)
    if not hasattr(fit, "entity_info"):
        clusters = getattr(fit, "cov_config", {}).get("clusters")
        return residual if clusters is None else min(cluster_df(clusters), residual)
    # A panel's result keeps its clusters nowhere but in its covariance estimator.
    estimator = fit._deferred_cov.__self__
    if estimator.name == "Clustered":
        return min(cluster_df(estimator._clusters), residual)
    if estimator.name == "Driscoll-Kraay":
        return min(cluster_df(estimator._time_ids), residual)
    if hasattr(fit, "theta"):  # random effects
        from scipy.sparse import csr_array

        entities = fit.model.exog.entity_ids.ravel()
        indicators = csr_array((np.ones(len(entities)), (np.arange(len(entities)), entities)))
        return containment_df(fit.model.exog.values2d, [indicators], residual)
    return residual
