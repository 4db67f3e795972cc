"""statsmodels' mixed models, whose `params` are not on the scale that analysts report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesimp.analysis.degrees import containment_df
from bayesimp.analysis.foreign.fit import Fit, unreadable, without_covariances
from bayesimp.analysis.foreign.statsmodels import caveats, describe
from bayesimp.analysis.satterthwaite import Group, Solution, satterthwaite


def read_mixed(fit: Any) -> Fit:
    """Fixed effects, then the random effects' variances and covariances, and the residual one.

    `params` holds the variances as ratios to the residual one, and `summary()` multiplies their
    standard errors by its root only. So those errors are taken from the REML information.
    """
    model, fixed = fit.model, fit.model.k_fe
    if model.fe_pen is not None or not hasattr(fit, "freepat"):  # fit_regularized sets none
        raise unreadable(fit, "its fixed effects are penalised")
    row, column = np.tril_indices(model.k_re)
    theta = np.array([*np.asarray(fit.cov_re)[row, column], *fit.vcomp, fit.scale], dtype=float)
    free = np.ones(len(theta), bool)
    if fit.freepat is not None:
        free[:-1] = fit.freepat.get_packed(use_sqrt=False, has_fe=False) != 0
    solution = satterthwaite(_groups(model), theta, free)
    if solution is None:
        raise unreadable(
            fit, "its data can't tell its variances from each other, or from its fixed effects"
        )
    covariance = np.zeros((fixed + len(theta),) * 2)
    estimate, covariance[:fixed, :fixed], doubts = _fixed_effects(fit, solution)
    covariance[fixed:, fixed:] = solution.theta_covariance
    levels = [model.n_groups] * len(row)
    levels += [sum(z.shape[1] for z in by_group) for by_group in model.exog_vc.mats]
    residual = 2 * fit.scale**2 / covariance[-1, -1]
    terms = [*model.data.param_names, "Residual Var"]
    is_variance = [*(row == column), *[True] * (model.k_vc + 1)]
    return Fit(
        terms,
        np.concatenate([estimate, theta]),
        covariance,
        np.clip([*solution.df, *np.subtract(levels, 1), residual], 1, fit.df_resid),
        describe(model),
        caveats(fit, {"MixedLM"}) + doubts,
        variance_terms=tuple(t for t, v in zip(terms[fixed:], is_variance, strict=True) if v),
    )


def _fixed_effects(fit: Any, solution: Solution) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """As statsmodels reports them, unless a variance at or near 0 has spoilt its numbers."""
    estimate, joint = np.asarray(fit.fe_params, float), np.asarray(fit.cov_params(), float)
    reported = joint[: len(estimate), : len(estimate)]
    variances = np.diag(solution.fixed_covariance)
    # statsmodels' pseudo-inverse takes a variance of exactly 0 for an infinite one.
    moved = (estimate - solution.fixed) ** 2 > 1e-4 * variances
    if moved.any() or (np.diag(reported) > 100 * variances).any():
        doubt = (
            "A MixedLM fit stopped at a variance of 0, where statsmodels' fixed effects are "
            "unreliable, so they were computed again. Refit with method='powell' to see whether "
            "the variance is really 0."
        )
        return solution.fixed, solution.fixed_covariance, (doubt,)
    # Near 0, the Hessian that it inverts may be indefinite, which makes the errors too small.
    used = np.flatnonzero(np.diag(joint))
    unit = np.sqrt(np.abs(np.diag(joint)[used]))
    scaled = joint[np.ix_(used, used)] / np.outer(unit, unit)
    definite = np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0
    return estimate, reported if definite else solution.fixed_covariance, ()


def _groups(model: Any) -> Iterator[Group]:
    from scipy.sparse import issparse

    size = model.k_re
    for index, x in enumerate(model.exog_li):
        blocks = [model.exog_re_li[index] if size else x[:, :0]]
        blocks += [by_group[index] for by_group in model.exog_vc.mats]
        blocks = [block.toarray() if issparse(block) else np.asarray(block) for block in blocks]
        ends = np.cumsum([block.shape[1] for block in blocks])
        cells = [(np.array([i]), np.array([j])) for i in range(size) for j in range(i + 1)]
        cells += [(span, span) for span in map(np.arange, ends[:-1], ends[1:])]
        yield Group(model.endog_li[index], x, np.hstack(blocks), cells)


def read_bayes_mixed(fit: Any) -> Fit:
    """The posterior's means and covariances, for fixed effects and log standard deviations."""
    model = fit.model
    terms = [*model.fep_names, *(f"{name} log SD" for name in model.vcp_names)]
    spread, size = np.asarray(fit.cov_params(), dtype=float), len(terms)
    doubts = caveats(fit, {"BinomialBayesMixedGLM", "PoissonBayesMixedGLM"})
    if variational := spread.ndim == 1:
        doubts += (
            "fit_vb takes all parameters to be independent, so its standard errors are too small, "
            "most of all for terms that are constant within clusters. Use fit_map or a GEE.",
        )
    designs = [model.exog_vc.tocsc()[:, model.ident == k] for k in range(model.k_vcp)]
    df = containment_df(model.exog, designs, len(model.exog) - model.k_fep)
    return Fit(
        terms,
        np.array(fit.params[:size], dtype=float),
        without_covariances(spread[:size]) if variational else spread[:size, :size],
        np.array([*df, *(max(z.shape[1] - 1, 1) for z in designs)], dtype=float),
        describe(model),
        doubts,
    )
