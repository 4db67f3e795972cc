"""Regressions with absorbed fixed effects from pyfixest."""

from typing import Any

import numpy as np

from bayesimp.analysis.foreign.fit import Fit, unless_tested

TESTED = {"Feols", "Fepois", "Feiv"}


def read_pyfixest(fit: Any) -> Fit:
    """Its covariance matrix and its degrees of freedom have no public names."""
    coef, caveats = fit.coef(), unless_tested(fit, "pyfixest", TESTED)
    estimate, covariance = coef.to_numpy(float), np.asarray(fit._vcov, float)
    terms = [str(term) for term in coef.index]
    return Fit(terms, estimate, covariance, float(fit._df_t), type(fit).__name__, caveats)
