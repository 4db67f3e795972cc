"""A regression on every completed table, pooled."""

import itertools
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesimp.analysis.completed import Completed
from bayesimp.analysis.fixed_effects import FixedEffects, fit_within, informative_rows
from bayesimp.analysis.glm import LINKS, cluster_covariance, fit_glm, independent_columns
from bayesimp.analysis.model_data import ModelData, RedundantTerm, slope_columns
from bayesimp.analysis.pooling import Explained, Pooled
from bayesimp.analysis.survey import Survey
from bayesimp.errors import InputError, listing, require_choice, warn
from bayesimp.formula.model_formula import read_model_formula, require_events, require_response
from bayesimp.numerics.row_lists import padded

_RATIOS = {
    "logistic": "Odds",
    "ordinal": "Odds",
    "multinomial": "Relative risk",
    "poisson": "Rate",
    "negative_binomial": "Rate",
    "cox": "Hazard",
}
_SEPARATED = 100.0  # a standard error of the linear predictor, across a term's range


class Fit(NamedTuple):
    """Of one table, or of all with a first axis over them."""

    coef: np.ndarray
    covariance: np.ndarray
    loss: np.ndarray  # the deviance up to a constant, or n σ² from MM's scale
    converged: np.ndarray
    df: Any = np.inf


def read_regression(survey: Survey, formula: str, family: str | None) -> ModelData:
    parsed = read_model_formula(formula, survey.data.table)
    return ModelData(
        survey.data, parsed.response, parsed.terms, survey, False, parsed, parsed.family(family)
    )


def require_compatible_options(data: ModelData, robust: bool, errors: str | None = None) -> None:
    survey, family, formula = data.survey, data.family, data.formula
    if robust not in (True, False):
        raise InputError(f"robust must be True or False, not {robust!r}.")
    if errors is not None:
        require_choice("errors", errors, ("model", "sandwich"), "the regression")
    if errors == "model" and survey.design:
        raise InputError("Weights, clusters and strata need the sandwich. Drop errors='model'.")
    if formula.random and (survey.design or errors == "sandwich" or robust):
        raise InputError(
            "A mixed model takes no weights, cluster, strata, sandwich or robust. Drop those."
        )
    if robust and (formula.absorbed or survey.second_cluster is not None):
        raise InputError("A robust fit takes no fixed effects, and one cluster. Drop robust.")
    if robust and (family not in LINKS or formula.offsets):
        raise InputError(
            "A robust fit is linear, logistic or Poisson, with no offset. Drop robust."
        )
    if robust and (survey.weights, survey.strata) != (None, None):
        raise InputError("A robust fit takes no weights or strata. Drop one of the two.")
    if robust and survey.cluster is not None and family != "gaussian":
        raise InputError(f"A robust {family} fit takes no cluster. Drop one of the two.")


def pooled_regression(data: ModelData, robust: bool, errors: str | None, formula: str) -> Pooled:
    require_compatible_options(data, robust, errors)
    family, levels, sandwich = (
        data.family,
        data.response.suffixes,
        errors == "sandwich" or bool(data.survey.design),
    )
    names, owners, nuisance = _terms(data)
    df = residual_df(data, len(names) - len(nuisance))
    data.warn_of_rows_left_out()
    fits = fit_all(data, robust, sandwich)
    warn_unless_converged(data, fits)
    if (sandwich and not data.formula.absorbed) or (robust and family == "gaussian"):
        _warn_of_lone_clusters(data)
    by_term = fits.df.min(axis=0) if data.random or data.formula.absorbed else None
    plain = family == "gaussian" and not (
        robust or data.survey.design or data.random or data.formula.offsets or data.formula.absorbed
    )
    return Pooled(
        (*names,),
        fits.coef,
        fits.covariance,
        df if by_term is None else float(by_term.min()),
        formula=formula,
        _df_by_term=by_term,
        _owners=owners,
        _variance_terms=tuple(
            name for name in nuisance if name == "alpha" or name.endswith(" Var")
        ),
        _untested=nuisance,
        _event=f"{data.response_name} = {levels[1]}" if len(levels) == 2 else "",
        _ratio=f"{_RATIOS[family]} ratios" if family in _RATIOS else "",
        _explained=_explained(data, fits.loss) if plain else None,
        _incomplete=data.incomplete,
    )


def _terms(data: ModelData) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """Each parameter's name and the formula's term that it belongs to; and those that are no
    slopes.
    """
    kept = slope_columns(data)
    names, owners = ([given[i] for i in kept] for given in (data.design.names, data.design.terms))
    levels, nuisance = data.response.suffixes, list[str]()
    if data.family == "multinomial":
        names, owners = (
            [f"{level}: {name}" for level in levels[1:] for name in names],
            owners * (len(levels) - 1),
        )
    elif data.family == "ordinal":
        nuisance = [f"{low}|{high}" for low, high in itertools.pairwise(levels)]
    elif data.family == "negative_binomial":
        nuisance = ["alpha"]
    elif data.formula.inner and data.formula.cluster is not None:
        labels = (data.data.table.labels[p] for p in (data.formula.cluster, *data.formula.inner))
        paths = itertools.accumulate(map(str, labels), "{}/{}".format)
        nuisance = [f"{path} Var" for path in (*paths, "Residual")]
    elif data.random is not None and data.formula.cluster is not None:
        cluster = str(data.data.table.labels[data.formula.cluster])
        own = [cluster if name == "Intercept" else name for name in data.random.names]
        pairs = zip(*np.tril_indices(len(own)), strict=True)
        nuisance = [f"{own[i]} Var" if i == j else f"{own[j]} x {own[i]} Cov" for i, j in pairs]
        nuisance += ["Residual Var"] * (data.family == "gaussian")
    return (*names, *nuisance), (*owners, *nuisance), tuple(nuisance)


def residual_df(data: ModelData, slopes: int | None = None) -> float:
    survey, slopes = data.survey, slopes or len(data.design.names)
    if survey.cluster is not None or survey.strata is not None:
        return float(max(min(survey.df(i, rows) for i, rows in enumerate(data.rows)), 1))
    if data.family == "cox":
        return float(max(min(data.one(i)[1].sum() for i in range(data.m)) - slopes, 1))
    return float(max(data.counts.min() - slopes, 1))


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


def fit_all(data: ModelData, robust: bool = False, sandwich: bool = False) -> Fit:
    if robust:
        fits = _robust_fits(data, data.family)
    elif data.formula.absorbed:
        fits = (_within_fit(data, imputation, sandwich) for imputation in range(data.m))
    else:
        batched = data.family in LINKS and data.random is None
        fits = (_likelihood_fits if batched else _single_fits)(data, sandwich)
    return Fit(*map(np.array, zip(*fits, strict=True)))


def warn_unless_converged(data: ModelData, fits: Fit) -> None:
    if fits.converged.all():
        return
    failed, kept = int(fits.converged.argmin()), slope_columns(data)
    width = len(kept) * (len(data.response.suffixes) - 1 if data.family == "multinomial" else 1)
    ranges = np.resize(np.ptp(data.one(failed)[0], axis=0)[kept], width)
    sizes = np.abs(fits.coef[failed, :width]) + np.sqrt(
        np.abs(np.diag(fits.covariance[failed])[:width])
    )
    sizes = np.nan_to_num(sizes * ranges)
    named = listing(
        np.array(_terms(data)[0][:width])[sizes >= min(_SEPARATED, sizes.max() / 2)].tolist(),
        most=5,
    )
    warn(
        f"The regression did not converge in {(~fits.converged).sum()} of {len(fits.coef)} "
        f"imputations, so some estimates are meaningless. The term {named} probably predicts the "
        "response perfectly: drop it, or merge rare levels."
    )


def _sandwich(data: ModelData, imputation: int, influence: np.ndarray) -> np.ndarray:
    survey, rows = data.survey, data.rows[imputation]
    two_ways = survey.second_cluster is not None
    if two_ways or (survey.strata is None and not survey.is_subgroup(imputation)):
        fitted = 1 if data.family == "cox" else influence.shape[1]  # as Stata counts them
        clusters = np.array(survey.clusterings(imputation))[:, rows]
        return cluster_covariance(influence, clusters, fitted)
    spread = np.zeros((len(rows), influence.shape[1]))
    spread[rows] = influence
    return survey.covariance(spread, imputation)


def _offset(data: ModelData, imputation: int) -> np.ndarray:
    offset = data.offset(data.data.lookup(imputation), len(data.data.table))[data.rows[imputation]]
    if not np.isfinite(offset).all():
        raise InputError("The offset is not finite in some row. Look for the logarithm of 0.")
    return offset


def _likelihood_fits(data: ModelData, sandwich: bool) -> Iterator[tuple]:
    for imputations, x, y, weight in data.batches():
        require_response(data.response_name, y, data.response, data.family)
        offset = np.array([padded(_offset(data, i), y.shape[1]) for i in imputations])
        fit = fit_glm(x, y, weight, LINKS[data.family], offset=offset)
        for place, imputation in enumerate(imputations):
            covariance = fit.covariance[place]
            if sandwich:
                covariance = _sandwich(
                    data, imputation, fit.influence[place, : data.counts[imputation]]
                )
            yield fit.coef[place], covariance, fit.loss[place], fit.converged[place]


def _within_fit(data: ModelData, imputation: int, sandwich: bool) -> tuple:
    survey, groups, (x, y) = data.survey, data.fixed_effects(imputation), data.one(imputation)
    require_response(data.response_name, y, data.response, data.family)
    kept = informative_rows(groups, y if data.family == "poisson" else None)
    rows = np.flatnonzero(data.rows[imputation])[kept]
    effects, x = FixedEffects([codes[kept] for codes in groups]), x[kept][:, data.unabsorbed]
    weight = survey.weight(imputation)[rows]
    within = effects.residuals(x, weight := weight / weight.mean())
    df = len(x) - x.shape[1] - effects.parameters()
    if df < 1 or not effects.unabsorbed(x, within).all():
        raise RedundantTerm(
            f"In imputation {imputation + 1}, the fixed effects leave too little for every term to "
            "have an estimate and an error. Drop a term or an effect."
        )
    offset = _offset(data, imputation)[kept]
    fit = fit_within(effects, x, within, y[kept], weight, offset, data.family)
    covariance = fit.inverse_information * (fit.squares / df if data.family == "gaussian" else 1)
    if survey.cluster is not None or survey.strata is not None:
        df = survey.df(imputation, rows)
    if survey.strata is not None:
        influence = np.zeros((len(kept), x.shape[1]))
        influence[kept] = fit.influence
        covariance = _sandwich(data, imputation, influence)
    elif sandwich:
        clusters = np.array(survey.clusterings(imputation))[:, rows]
        fitted = x.shape[1] + effects.parameters(list(clusters))
        covariance = cluster_covariance(fit.influence, clusters, fitted)
    return fit.coef, covariance, np.nan, fit.converged, np.full(x.shape[1], float(df))


def _single_fits(data: ModelData, sandwich: bool) -> Iterator[tuple]:
    varies = bool(data.data.cells.keys() & data.positions) or data.survey.left_out is not None
    for imputation in range(data.m):
        if varies or imputation == 0:
            fit = _single_fit(data, imputation)
            covariance = _sandwich(data, imputation, fit.influence) if sandwich else fit.covariance
        yield fit.coef, covariance, np.nan, fit.converged, np.inf if fit.df is None else fit.df


def _single_fit(data: ModelData, imputation: int) -> Any:
    from bayesimp.analysis.models import categorical, hazards, multilevel, nested, overdispersed

    (x, y), rows, lookup = data.one(imputation), data.rows[imputation], data.data.lookup(imputation)
    require_response(data.response_name, y, data.response, data.family)
    data.require_estimable(x[None], y[None])
    x, offset, weight = (
        x[:, slope_columns(data)],
        _offset(data, imputation),
        data.survey.weight(imputation)[rows],
    )
    if inner := data.formula.inner:
        levels = [data.groups(imputation, depth + 1) for depth in range(len(inner) + 1)]
        return nested.fit_nested(x, y - offset, levels)
    if data.random is not None:
        random = data.random.matrix(lookup, len(rows))[rows], data.groups(imputation)
        if data.family == "gaussian":
            return multilevel.fit_linear_mixed(x, y - offset, *random)
        return multilevel.fit_logistic_mixed(x, y, offset, *random)
    given = x, y, weight / weight.mean(), offset
    if data.formula.time is not None:
        require_events(y)
        if data.formula.strata:
            _require_variation_within(data, x, data.groups(imputation))
        return hazards.fit_cox(
            *given, data.formula.time.quietly(lookup)[rows], data.groups(imputation)
        )
    if data.family == "negative_binomial":
        return overdispersed.fit_negative_binomial(*given)
    if len(np.unique(y)) < len(data.response.suffixes):
        raise InputError(
            f"A level of {data.response_name!r} is in some imputations only. Merge rare levels."
        )
    return (categorical.fit_ordinal if data.family == "ordinal" else categorical.fit_multinomial)(
        *given
    )


def _require_variation_within(data: ModelData, x: np.ndarray, stratum: np.ndarray) -> None:
    first = np.unique(stratum, return_index=True)[1]
    kept = independent_columns(x - x[first][stratum])
    if not kept.all():
        name = data.design.names[slope_columns(data)[kept.argmin()]]
        raise RedundantTerm(
            f"The term {name!r} follows from the strata and the terms before it, so it has no "
            "estimate. Drop it, or the strata."
        )


def _robust_fits(data: ModelData, family: str) -> Iterator[tuple]:
    from bayesimp.analysis.robust_fit import fit_robustly, mm_covariance

    for imputation in range(data.m):
        x, y = data.one(imputation)
        require_response(data.response_name, y, data.response, family)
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


def jackknifed(
    pooled: Pooled, data: ModelData, robust: bool, replicates: Completed, left_out: np.ndarray
) -> Pooled:
    """With the variance over tables that were each imputed and fitted without one unit."""
    again = copy(data)
    again.data, again.m = replicates, replicates.m
    again.survey = replace(data.survey, data=replicates, left_out=left_out)
    again.rows = np.array([again._usable(index) for index in range(again.m)])
    coef = fit_all(again, robust).coef
    covariance = np.atleast_2d(np.cov(coef.T, ddof=0)) * (again.m - 1)
    return replace(
        pooled,
        covariances=np.tile(covariance, (pooled.m, 1, 1)),
        df_complete=np.inf,
        _df_by_term=None,
        _explained=None,
        _event=pooled._event or "conditional means, with the jackknife's variance",
    )
