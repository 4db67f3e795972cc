"""Each kind of statsmodels result against its own summary, and the kinds that are not known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete import conditional_models, truncated_model
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.rolling import RollingOLS

import bayesimp as bi
from bayesimp.analysis.foreign import linearmodels, statsmodels, survival
from tests.analysis.foreign.samples import (
    ROWS,
    SCHOOLS,
    assert_as_printed,
    pooled_silently,
    quietly,
    table,
)

T = table()
BARE, X = T[["x", "w"]], sm.add_constant(T[["x", "w"]])
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": T.school}}
EXCHANGEABLE = sm.cov_struct.Exchangeable


def counts(kind, **options):
    return lambda: kind(T["count"], X).fit(disp=0, maxiter=200, **options)


def matched(kind, response):
    return lambda: kind(T[response], BARE, groups=T.school).fit(disp=0)


# The fit, and its complete-data degrees of freedom.
KINDS = {
    "OLS": (lambda: smf.ols("y ~ x + w", T).fit(), ROWS - 3),
    "OLS HC3": (lambda: smf.ols("y ~ x + w", T).fit(cov_type="HC3"), ROWS - 3),
    "OLS clustered": (lambda: smf.ols("y ~ x", T).fit(**CLUSTERED), SCHOOLS - 1),
    "OLS made robust": (lambda: smf.ols("y ~ x", T).fit().get_robustcov_results(), ROWS - 2),
    "OLS made clustered": (
        lambda: smf.ols("y ~ x", T).fit().get_robustcov_results("cluster", groups=T.school),
        SCHOOLS - 1,
    ),
    "WLS": (lambda: smf.wls("y ~ x", T, weights=T.share).fit(), ROWS - 2),
    "GLS": (lambda: sm.GLS(T.y, X, sigma=T.share.to_numpy()).fit(), ROWS - 3),
    "GLSAR": (lambda: sm.GLSAR(T.y, X, 1).iterative_fit(), ROWS - 4),
    "RLM": (lambda: smf.rlm("y ~ x", T).fit(), ROWS - 2),
    "QuantReg": (lambda: smf.quantreg("y ~ x", T).fit(0.3), ROWS - 2),
    "GLM": (lambda: smf.glm("count ~ x", T, family=sm.families.Poisson()).fit(), ROWS - 2),
    "GLM clustered": (lambda: smf.glm("y ~ x", T).fit(**CLUSTERED), SCHOOLS - 1),
    "GLMGam": (
        lambda: GLMGam.from_formula("y ~ x", T, smoother=BSplines(T[["w"]], [5], [3])).fit(),
        ROWS - 6,
    ),
    "BetaModel": (lambda: BetaModel.from_formula("share ~ x", T).fit(disp=0), ROWS - 3),
    "Logit": (lambda: smf.logit("passed ~ x", T).fit(disp=0), ROWS - 2),
    "Probit": (lambda: smf.probit("passed ~ x", T).fit(disp=0, **CLUSTERED), SCHOOLS - 1),
    "OrderedModel": (lambda: OrderedModel(T.grade, BARE).fit(method="bfgs", disp=0), ROWS - 4),
    "ConditionalLogit": (matched(conditional_models.ConditionalLogit, "passed"), np.inf),
    "ConditionalPoisson": (matched(conditional_models.ConditionalPoisson, "passed"), np.inf),
    "Poisson": (counts(sm.Poisson), ROWS - 3),
    "NegativeBinomial": (counts(sm.NegativeBinomial), ROWS - 3),
    "NegativeBinomialP": (counts(sm.NegativeBinomialP, **CLUSTERED), SCHOOLS - 1),
    "GeneralizedPoisson": (counts(sm.GeneralizedPoisson), ROWS - 3),
    "ZeroInflatedPoisson": (counts(sm.ZeroInflatedPoisson), ROWS - 3),
    "ZeroInflatedNegativeBinomialP": (counts(sm.ZeroInflatedNegativeBinomialP), ROWS - 3),
    "TruncatedLFPoisson": (counts(truncated_model.TruncatedLFPoisson), sum(T["count"] > 0) - 3),
    "GEE": (lambda: smf.gee("y ~ x", "school", T).fit(), SCHOOLS - 1),
    "GEE naive": (lambda: smf.gee("y ~ x", "school", T).fit(cov_type="naive"), ROWS - 2),
    "GEE naive exchangeable": (
        lambda: smf.gee("y ~ treated", "school", T, cov_struct=EXCHANGEABLE()).fit(
            cov_type="naive"
        ),
        SCHOOLS - 1,
    ),
    "GEE bias-reduced": (
        lambda: smf.gee("y ~ x", "school", T).fit(cov_type="bias_reduced"),
        SCHOOLS - 1,
    ),
    "OrdinalGEE": (lambda: smf.ordinal_gee("grade ~ 0 + x", "school", T).fit(), SCHOOLS - 1),
    "NominalGEE": (lambda: smf.nominal_gee("grade ~ x", "school", T).fit(maxiter=5), SCHOOLS - 1),
    "ARIMA": (lambda: sm.tsa.ARIMA(T.y, T[["x"]], order=(1, 0, 0)).fit(), np.inf),
    "SARIMAX": (lambda: sm.tsa.SARIMAX(T.y, order=(1, 0, 0)).fit(disp=0), np.inf),
    "AutoReg": (lambda: sm.tsa.AutoReg(T.y, 2).fit(), ROWS - 2 - 3),
    "ARDL": (lambda: sm.tsa.ARDL(T.y, 1, BARE, 1).fit(), ROWS - 1 - 6),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_is_read_as_its_summary_prints_it(kind):
    fit = quietly(KINDS[kind][0])
    pooled = pooled_silently([fit, fit])
    assert_as_printed(pooled, quietly(fit.summary))
    assert pooled.df_complete == pytest.approx(KINDS[kind][1])


def test_each_equation_of_a_multinomial_model_keeps_its_coefficients():
    fit = smf.mnlogit("grade ~ x + w", T).fit(disp=0)
    pooled = pooled_silently([fit, fit])
    assert_as_printed(pooled, fit.summary(), [term for _, term in pooled.terms])
    assert pooled.estimates[0, pooled.terms.index(("2", "x"))] == fit.params.loc["x", 1]


def test_each_equation_of_a_vector_autoregression_keeps_its_coefficients():
    fit = sm.tsa.VAR(T[["y", "x"]], exog=T[["w"]]).fit(2)
    pooled = pooled_silently([fit, fit])
    assert_as_printed(pooled, fit.summary(), [term for term, _ in pooled.terms])
    assert list(pooled.estimates[0]) == [fit.params.loc[term] for term in pooled.terms]


def test_a_hurdle_model_gets_its_predictors_names_back():
    fit = quietly(counts(truncated_model.HurdleCountModel))
    pooled = pooled_silently([fit, fit])
    assert pooled.terms == ("zm_const", "zm_x", "zm_w", "const", "x", "w")
    assert_as_printed(pooled, quietly(fit.summary), list(fit.params.index))


def test_every_kind_that_passes_in_silence_is_tested_and_in_the_manual():
    separately = {"MNLogit", "VAR", "HurdleCountModel"}
    assert {kind.split()[0] for kind in KINDS} | separately == statsmodels.TESTED
    manual = bi.pool.__doc__
    kinds = statsmodels.TESTED | linearmodels.TESTED | survival.TESTED
    assert [kind for kind in kinds if f"`{kind}`" not in manual] == []


def test_robust_results_of_different_formulas_are_refused():
    fits = [smf.ols(f"y ~ {term}", T).fit().get_robustcov_results() for term in "xw"]
    with pytest.raises(bi.InputError, match="differ in the terms 'w', 'x'"):
        bi.pool(fits)


def test_the_terms_of_bare_arrays_are_counted():
    fit = sm.OLS(T.y.to_numpy(), X.to_numpy()).fit()
    assert pooled_silently([fit, fit]).terms == (0, 1, 2)


@pytest.mark.parametrize(
    "other", [lambda: smf.logit("passed ~ x", T).fit(disp=0), lambda: smf.ols("y ~ x", T).fit()]
)
def test_fits_of_different_models_with_the_same_terms_warn(other):
    with pytest.warns(bi.ImputationWarning, match="different models: 'OLS of passed', "):
        bi.pool([smf.ols("passed ~ x", T).fit(), other()])


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sm.RecursiveLS(T.y, X).fit(),
        lambda: type("OLS", (sm.OLS,), {})(T.y, X).fit(),
        lambda: sm.Logit(T.passed, X).fit_regularized(alpha=0.1, disp=0),
        lambda: sm.OLS(T.y, X).fit_regularized(alpha=0.001, refit=True),
    ],
)
def test_an_untested_kind_pools_with_one_warning(fit):
    fit = quietly(fit)
    with pytest.warns(bi.ImputationWarning, match="not tested on .*pool_estimates") as seen:
        pooled = bi.pool([fit, fit])
    assert len(seen) == 1
    np.testing.assert_allclose(pooled.summary()["std_error"], fit.bse)


def test_an_unknown_result_s_covariance_is_matched_by_name():
    covariance = pd.DataFrame(np.diag([4.0, 9.0]), ["b", "a"], ["b", "a"])
    fit = SimpleNamespace(params=pd.Series({"a": 1.0, "b": 2.0}), cov_params=lambda: covariance)
    with pytest.warns(bi.ImputationWarning, match="not tested"):
        assert bi.pool([fit, fit]).within.to_dict() == {"a": 9, "b": 4}


@pytest.mark.parametrize(
    "fit",
    [
        lambda: RollingOLS(T.y, X, 200).fit(),
        lambda: sm.OLS(T.y, X).fit_regularized(alpha=0.1),
        lambda: sm.Logit(T.passed, X).fit(disp=0).get_margeff(),
        lambda: sm.OLS(T.y, X),
        lambda: SimpleNamespace(params=np.ones(2), cov_params=lambda: np.eye(2), bse=[1, 2]),
        lambda: SimpleNamespace(params=np.ones(2), cov_params=None),
    ],
)
def test_what_cannot_be_read_is_refused(fit):
    with pytest.raises(bi.InputError, match=r"Can't pool .*pool_estimates"):
        bi.pool([quietly(fit)] * 2)
