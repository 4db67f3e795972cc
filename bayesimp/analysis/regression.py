"""A regression on every completed table, pooled."""

from __future__ import annotations

import numpy as np

from bayesimp.analysis.glm import LINKS, fit_glm
from bayesimp.analysis.model_data import ModelData
from bayesimp.analysis.pooling import Pooled
from bayesimp.errors import InputError, require_choice, warn

_OTHER_NAMES = {"binomial": "logistic", "linear": "gaussian"}


def analysis_family(name: str) -> str:
    require_choice("family", name, [*LINKS, *_OTHER_NAMES], "the regression")
    return _OTHER_NAMES.get(name, name)


def pooled_regression(data: ModelData, family: str) -> Pooled:
    family = analysis_family(family)
    fits = []
    for x, y in data.batches():
        _check_response(data.response_name, y, family)
        fits.append(fit_glm(x, y, LINKS[family]))
    coef, covariance, converged = (np.concatenate(part) for part in zip(*fits, strict=True))
    if not converged.all():
        warn(
            f"The regression did not converge in {(~converged).sum()} of {data.m} imputations, so "
            "some estimates are meaningless. A term probably predicts the response perfectly: "
            "drop it, or merge rare levels."
        )
    df = data.rows.sum() - len(data.design.names)
    return Pooled(data.design.names, coef, covariance, float(df))


def _check_response(name: str, y: np.ndarray, family: str) -> None:
    if family == "logistic" and not np.isin(y, (0, 1)).all():
        raise InputError(
            f"A logistic regression needs a response of 0 and 1, or of two levels, and {name!r} "
            "has other values. Write a comparison, as in I(y > 0)."
        )
    if family == "poisson" and (y < 0).any():
        raise InputError(f"A Poisson regression needs counts, and {name!r} has negative values.")
