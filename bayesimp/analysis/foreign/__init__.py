"""Pooling of models that other libraries have fitted. Those libraries are never imported."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesimp.analysis.foreign.fit import Fit, unreadable
from bayesimp.analysis.foreign.linearmodels import read_linearmodels
from bayesimp.analysis.foreign.mixed import read_bayes_mixed, read_mixed
from bayesimp.analysis.foreign.pyfixest import read_pyfixest
from bayesimp.analysis.foreign.statsmodels import read_statsmodels
from bayesimp.analysis.foreign.survival import read_lifelines, read_phreg
from bayesimp.analysis.pooling import Explained, Pooled
from bayesimp.errors import InputError, listing, warn

# The first reader whose attributes a result has is the one that reads it.
_READERS: tuple[tuple[tuple[str, ...], Callable[[Any], Fit]], ...] = (
    (("fe_params", "cov_re", "vcomp"), read_mixed),
    (("fe_mean", "vcp_mean"), read_bayes_mixed),
    (("params", "covariance_type"), read_phreg),
    (("params", "cov_params"), read_statsmodels),
    (("params", "cov"), read_linearmodels),
    (("params_", "variance_matrix_"), read_lifelines),
    (("coef", "_vcov", "_df_t"), read_pyfixest),
)


def pool(fits: Iterable[Any], df_complete: float | None = None) -> Pooled:
    """Pool one fit for each completed table, from statsmodels, linearmodels, pyfixest or lifelines.

    Args:
        fits: The results of fitting one model to each table. Terms are matched by name.
        df_complete: Every term's degrees of freedom with no cell missing. By default they rest
            on the fits' rows, events or clusters, and in a mixed model differ by term.

    Returns:
        The pooled result. A mixed model's terms include its variances.

    Raises:
        InputError: There are fewer than two fits, their terms differ, or one can't be read.

    Warns:
        ImputationWarning: The kind of result is not one that is tested, the fits are of
            different models, or their standard errors are known to be too small.

    Notes:
        `bi.pool` matches terms by name, and refuses fits whose terms differ. These kinds are tested
        against their own summaries. Any other pools with a warning, or is refused if it can't be
        read: give its numbers to `bi.pool_estimates`.

        - statsmodels, regressions: `OLS`, `WLS`, `GLS`, `GLSAR`, `RLM`, `QuantReg`, `GLM`,
          `GLMGam`, `BetaModel`.
        - Categories: `Logit`, `Probit`, `MNLogit`, `OrderedModel`, `ConditionalLogit`.
        - Counts: `Poisson`, `NegativeBinomial`, `NegativeBinomialP`, `GeneralizedPoisson`,
          `ZeroInflatedPoisson`, `ZeroInflatedNegativeBinomialP`, `TruncatedLFPoisson`,
          `HurdleCountModel`, `ConditionalPoisson`.
        - Clusters: `GEE`, `OrdinalGEE`, `NominalGEE`, `MixedLM`, `BinomialBayesMixedGLM`,
          `PoissonBayesMixedGLM`.
        - Time: `PHReg`, `ARIMA`, `SARIMAX`, `AutoReg`, `ARDL`, `VAR`.
        - linearmodels: `PanelOLS`, `PooledOLS`, `RandomEffects`, `BetweenOLS`,
          `FirstDifferenceOLS`, `FamaMacBeth`, `IV2SLS`, `IVLIML`, `IVGMM`, `AbsorbingLS`, `SUR`,
          `IV3SLS`.
        - pyfixest: `feols`, with or without instruments, and `fepois`.
        - lifelines: `CoxPHFitter`, `CoxTimeVaryingFitter`, `WeibullAFTFitter`,
          `LogNormalAFTFitter`, `LogLogisticAFTFitter`, `PiecewiseExponentialRegressionFitter`,
          `ExponentialFitter`, `WeibullFitter`, `LogNormalFitter`, `LogLogisticFitter`.

        The complete-data degrees of freedom are the smallest over the fits. `df_complete=`
        overrides them.

        - Clustered errors, or a GEE, on G clusters: G − 1. A naive GEE with independent rows has
          the residual ones.
        - Fama–MacBeth or Driscoll–Kraay errors: The periods less 1.
        - Survival: The events less the terms, and at most G − 1. An event within a finite interval
          counts. Without robust errors, a row counts as its weight.
        - `MixedLM`: Satterthwaite's, for each fixed effect: 8 for a treatment given to 5 of 10
          equal schools.
        - `RandomEffects` and the Bayesian mixed models: For terms that a random effect can mimic,
          its levels less their number. For others, the residual ones.
        - ARIMA, SARIMAX and the conditional models: Infinite.
        - Any other: The residual ones.

        - **`MixedLM`'s variances** are pooled on their own scale, with `Residual Var`. Their
          standard errors come from the REML information, and differ from those that statsmodels
          prints, which don't scale with the response's unit as a variance does. Their intervals are
          formed on the log scale, so near 0 the upper limit may be infinite. Their p-values are
          Wald's, a poor test of whether a variance is 0.
        - **With a variance at or near 0**, statsmodels' fixed effects or their errors can be
          spoilt. They are then computed by generalised least squares at its variances, with a
          warning if the fit broke down.
        - **The Bayesian mixed models** give the fixed effects and each `log SD`. `fit_vb` gets a
          warning, because its standard errors are too small.
        - **`OrderedModel`'s thresholds** after the first are logarithms of increments, as in its
          summary.
        - **A lifelines fitter holds only its last fit**, so make a new one for each table. With
          robust or clustered errors it gives no covariances, and its terms can't be tested jointly.

    Examples:
        >>> import statsmodels.formula.api as smf
        >>> bi.pool(smf.ols("Ozone ~ Wind", table).fit() for table in imp).terms
        ('Intercept', 'Wind')
    """
    if not isinstance(fits, Iterable):
        raise InputError("pool takes a list of fitted models, one for each completed table.")
    results = _read_all(fits)
    if not results:
        raise InputError("There are no fits to pool. Pass one for each completed table.")
    first = results[0]
    results = [_aligned(result, first, number) for number, result in enumerate(results, 1)]
    for caveat in dict.fromkeys(caveat for result in results for caveat in result.caveats):
        warn(caveat)
    if len(models := dict.fromkeys(result.model for result in results)) > 1:
        warn(f"The fits are of different models: {listing(models)}. Fit one to every table.")
    df = np.array([result.df for result in results]).min(axis=0)
    shares = [result.explained for result in results if result.explained is not None]
    return Pooled(
        tuple(first.terms),
        np.array([result.estimate for result in results]),
        np.array([result.covariance for result in results]),
        float(df.min()) if df_complete is None else df_complete,
        _df_by_term=df if df_complete is None else None,
        _variance_terms=first.variance_terms,
        _explained=Explained(*np.array(shares).T) if len(shares) == len(results) else None,
    )


def _read_all(fits: Iterable[Any]) -> list[Fit]:
    results: list[Fit] = []
    previous = None
    for fit in fits:
        result = _read(fit)
        refitted = fit is previous and hasattr(fit, "fit")
        if refitted and np.array_equal(result.estimate, results[-1].estimate):
            caveat = (
                f"The same {type(fit).__name__} is given more than once, and holds only its last "
                "fit, so the variance between imputations is lost. Make a new one for each table."
            )
            result = result._replace(caveats=(*result.caveats, caveat))
        results.append(result)
        previous = fit
    return results


def _read(fit: Any) -> Fit:
    try:
        reader = next((r for names, r in _READERS if all(hasattr(fit, n) for n in names)), None)
        if reader is None:
            raise unreadable(fit, "it is not among the fits that pool can read")
        result = reader(fit)
    except InputError:
        raise
    except (AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        raise unreadable(fit, f"reading it raised {error!r}") from error
    size = len(result.terms)
    if not size or result.estimate.shape != (size,) or result.covariance.shape != (size, size):
        raise unreadable(fit, "it has no single list of estimates with their covariance matrix")
    if len(set(result.terms)) < size:
        raise InputError(
            "Two terms of a fit have the same name, so they can't be matched. Rename one."
        )
    return result


def _aligned(result: Fit, first: Fit, number: int) -> Fit:
    """In the order of the first fit's terms, with degrees of freedom for each."""
    if differing := set(first.terms).symmetric_difference(result.terms):
        raise InputError(
            f"Fits 1 and {number} differ in the terms {listing(sorted(differing, key=str))}. "
            "Fit the same model, with the same levels, to every table."
        )
    order = [result.terms.index(term) for term in first.terms]
    return result._replace(
        terms=first.terms,
        estimate=result.estimate[order],
        covariance=result.covariance[np.ix_(order, order)],
        df=np.broadcast_to(result.df, len(order))[order],
    )
