"""A regression on every completed table, pooled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesimp.analysis.glm import LINKS, cluster_covariance, fit_glm, independent_columns
from bayesimp.analysis.model_data import ModelData
from bayesimp.analysis.pooling import Explained, Pooled
from bayesimp.errors import InputError, listing, require_choice, warn

_OTHER_NAMES = {"binomial": "logistic", "linear": "gaussian"}


class Fit(NamedTuple):
    """Of one table, or of all with a first axis over them."""

    coef: np.ndarray
    covariance: np.ndarray
    loss: np.ndarray  # the deviance up to a constant, or n σ² from MM's scale
    converged: np.ndarray


def checked_family(data: ModelData, name: str, robust: bool = False) -> str:
    """The family's own name, once it is known to go with the other options."""
    require_choice("family", name, [*LINKS, *_OTHER_NAMES], "the regression")
    family = _OTHER_NAMES.get(name, name)
    if robust not in (True, False):
        raise InputError(f"robust must be True or False, not {robust!r}.")
    if robust and data.survey.weights is not None:
        raise InputError("A robust fit takes no weights. Drop one of the two.")
    if robust and data.survey.cluster is not None and family != "gaussian":
        raise InputError(f"A robust {family} fit takes no cluster. Drop one of the two.")
    return family


def pooled_regression(data: ModelData, family: str, robust: bool, formula: str) -> Pooled:
    family = checked_family(data, family, robust)
    df = residual_df(data)
    data.warn_of_rows_left_out()
    fits = fit_all(data, family, robust)
    warn_unless_converged(fits)
    if data.survey.positions or (robust and family == "gaussian"):
        _warn_of_lone_clusters(data)
    plain = family == "gaussian" and not robust and not data.survey.positions
    levels = data.response.suffixes
    return Pooled(
        data.design.names,
        fits.coef,
        fits.covariance,
        df,
        formula=formula,
        _owners=data.design.terms,
        _event=f"{data.response_name} = {levels[1]}" if len(levels) == 2 else "",
        _explained=_explained(data, fits.loss) if plain else None,
        _incomplete=data.incomplete,
    )


def residual_df(data: ModelData) -> float:
    if data.survey.cluster is None:
        return float(data.counts.min() - len(data.design.names))
    count = min(len(np.unique(_clusters(data, imputation))) for imputation in range(data.m))
    if count < 2:
        raise InputError("All the rows are in one cluster. Name a column with several.")
    return count - 1.0


def _clusters(data: ModelData, imputation: int) -> np.ndarray:
    return data.survey.groups(imputation)[data.rows[imputation]]


def _warn_of_lone_clusters(data: ModelData) -> None:
    """What one row or cluster decides is fitted exactly, so a sandwich sees no error in it."""
    q, r = np.linalg.qr(data.one(0)[0])
    codes = np.unique(_clusters(data, 0), return_inverse=True)[1]
    back, share = np.linalg.inv(r), np.zeros(len(r))
    for code in np.flatnonzero(np.bincount(codes, (q**2).sum(axis=1)) > 1 - 1e-8):
        _, leverage, directions = np.linalg.svd(q[codes == code], full_matrices=False)
        share += ((back @ directions[leverage > 1 - 1e-8].T) ** 2).sum(axis=1)
    if (lone := share > 0.1 * (back**2).sum(axis=1)).any():
        warn(
            f"The standard error of {listing(np.array(data.design.names)[lone].tolist())} is too "
            f"small: it rests on a single {'row' if data.survey.cluster is None else 'cluster'}, "
            "whose error can't be estimated. Disregard it, or merge rare levels."
        )


def fit_all(data: ModelData, family: str, robust: bool = False) -> Fit:
    fits = _robust_fits(data, family) if robust else _likelihood_fits(data, family)
    return Fit(*map(np.array, zip(*fits, strict=True)))


def warn_unless_converged(fits: Fit) -> None:
    if not fits.converged.all():
        warn(
            f"The regression did not converge in {(~fits.converged).sum()} of {len(fits.coef)} "
            "imputations, so some estimates are meaningless. A term probably predicts the "
            "response perfectly: drop it, or merge rare levels."
        )


def _likelihood_fits(data: ModelData, family: str) -> Iterator[tuple]:
    for imputations, x, y, weight in data.batches():
        _check_response(data.response_name, y, family)
        fit = fit_glm(x, y, weight, LINKS[family])
        for place, imputation in enumerate(imputations):
            covariance = fit.covariance[place]
            if data.survey.positions:
                clusters = _clusters(data, imputation)
                influence = fit.influence[place, : len(clusters)]
                covariance = cluster_covariance(influence, clusters, x.shape[2])
            yield fit.coef[place], covariance, fit.loss[place], fit.converged[place]


def _robust_fits(data: ModelData, family: str) -> Iterator[tuple]:
    from bayesimp.analysis.robust_fit import fit_robustly, mm_covariance

    for imputation in range(data.m):
        x, y = data.one(imputation)
        _check_response(data.response_name, y, family)
        data.require_estimable(x[None], y[None])
        fit = fit_robustly(x, y, family, len(data.data.table))
        clusters = None if data.survey.cluster is None else _clusters(data, imputation)
        covariance = mm_covariance(x, y, fit, clusters) if family == "gaussian" else fit.covariance
        # The robust fit's weak prior hides a separated response, which maximum likelihood shows.
        exists = fit_glm(x[None], y[None], np.ones((1, len(y))), LINKS[family]).converged[0]
        yield fit.coef, covariance, len(y) * fit.scale**2, exists and not fit.status


def _explained(data: ModelData, residual: np.ndarray) -> Explained | None:
    """A model that can't fit a constant is measured against 0, not against the mean."""
    x = data.one(0)[0]
    centred = not independent_columns(np.column_stack([x, np.ones(len(x))]))[-1]
    responses = (data.one(imputation)[1] for imputation in range(data.m))
    total = np.array([((y - centred * y.mean()) ** 2).sum() for y in responses])
    if not (total > 0).all():
        return None
    share = residual / total
    adjusted = share * (data.counts - centred) / (data.counts - x.shape[1])
    return Explained(1 - share, 1 - adjusted, data.counts)


def _check_response(name: str, y: np.ndarray, family: str) -> None:
    if family == "logistic" and not np.isin(y, (0, 1)).all():
        raise InputError(
            f"A logistic regression needs a response of 0 and 1, or of two levels, and {name!r} "
            "has other values. Write a comparison, as in I(y > 0)."
        )
    if family == "poisson" and (y < 0).any():
        raise InputError(f"A Poisson regression needs counts, and {name!r} has negative values.")
