"""Mixed models, against their summaries, the analysis of variance and dense matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLMParams

import bayesimp as bi
from tests.analysis.foreign.samples import (
    ROWS,
    SCHOOLS,
    assert_as_printed,
    pooled_silently,
    quietly,
    table,
)

T, SIZE = table(), ROWS // SCHOOLS
RNG = np.random.default_rng(1)
SLOPES = T.assign(
    y=T.y + T.x * RNG.normal(size=SCHOOLS)[T.school] + RNG.normal(size=60)[3 * T.school + T.room]
)


def mixed(formula, data=T, free=None, **options):
    model = smf.mixedlm(formula, data, groups="school", **options)
    fit = quietly(lambda: model.fit(free=free))
    return fit, pooled_silently([fit, fit])


def complete_df(pooled):
    return dict(zip(pooled.terms, pooled._term_df, strict=True))


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_balanced_trial_has_the_analysis_of_variance_s_numbers(unit):
    data = T.assign(y=unit * T.y)
    fit, pooled = mixed("y ~ treated", data)
    means = data.groupby("school").mean()
    between = SIZE * smf.ols("y ~ treated", means).fit().scale
    within = data.groupby("school").y.var().mean()
    spread = 2 * between**2 / (SCHOOLS - 2), 2 * within**2 / (ROWS - SCHOOLS)
    variances = pooled.summary().loc[["school Var", "Residual Var"]]
    np.testing.assert_allclose(variances["estimate"], [(between - within) / SIZE, within], 1e-3)
    np.testing.assert_allclose(
        variances["std_error"] ** 2, [sum(spread) / SIZE**2, spread[1]], 2e-3
    )
    assert list(complete_df(pooled).values()) == pytest.approx([18, 18, 19, ROWS - SCHOOLS])
    assert pooled.df_complete == pytest.approx(SCHOOLS - 2)
    assert_as_printed(pooled, fit.summary(), ["Intercept", "treated"])


def test_terms_within_schools_keep_their_rows_unless_their_slope_is_random():
    df = complete_df(mixed("y ~ treated + pupil")[1])
    assert (df["treated"], df["pupil"]) == pytest.approx((SCHOOLS - 2, ROWS - SCHOOLS - 1))
    df = complete_df(mixed("y ~ pupil", re_formula="~pupil")[1])
    assert df["pupil"] == pytest.approx(SCHOOLS - 1)


def test_a_joint_test_takes_the_df_of_its_own_terms_and_df_complete_overrides_all():
    fit, pooled = mixed("y ~ treated + x")
    assert pooled.test("treated").df2 < SCHOOLS < 200 < pooled.test("x").df2
    assert set(complete_df(bi.pool([fit, fit], df_complete=50)).values()) == {50}


def test_slopes_and_components_on_unbalanced_rows_agree_with_dense_matrices():
    data = SLOPES.sample(170, random_state=0)
    fit, pooled = mixed(
        "y ~ treated + x + w", data, re_formula="~x", vc_formula={"room": "0 + C(room)"}
    )
    assert pooled.terms[4:] == ("school Var", "school x x Cov", "x Var", "room Var", "Residual Var")
    theta = pooled.estimates[0, 4:]
    printed = fit.summary().tables[1]["Coef."].astype(float)
    np.testing.assert_allclose(pooled.estimates[0], [*printed, fit.scale], atol=6e-4)

    x, school, room = (data[name].to_numpy() for name in ("x", "school", "room"))
    same, design = 1.0 * (school[:, None] == school), fit.model.exog
    parts = [1, x[:, None] + x, np.outer(x, x), room[:, None] == room, np.eye(len(x))]
    parts = np.array([same * part for part in parts])

    def fixed_covariance(theta):
        return np.linalg.inv(design.T @ np.linalg.solve(np.tensordot(theta, parts, 1), design))

    w = np.linalg.inv(np.tensordot(theta, parts, 1))
    p = w - w @ design @ fixed_covariance(theta) @ design.T @ w
    covariance = np.linalg.inv([[np.trace(p @ a @ p @ b) / 2 for a in parts] for b in parts])
    np.testing.assert_allclose(pooled.covariances[0, 4:, 4:], covariance, rtol=1e-6)
    moved = [fixed_covariance(theta + h) - fixed_covariance(theta - h) for h in 1e-5 * np.eye(5)]
    gradient = np.diagonal(moved, axis1=1, axis2=2) / 2e-5
    df = 2 * np.diag(fixed_covariance(theta)) ** 2 / np.diag(gradient.T @ covariance @ gradient)
    np.testing.assert_allclose(pooled._term_df[:4], df, rtol=1e-5)


def test_crossed_effects_in_one_group_rest_on_their_own_levels():
    components = {"s": "0 + C(g)", "p": "0 + C(pupil)"}
    pooled = mixed("y ~ treated", T.assign(g=T.school, school=0), vc_formula=components)[1]
    assert complete_df(pooled)["treated"] == pytest.approx(SCHOOLS - 2)


def test_a_covariance_that_is_held_at_zero_has_no_error():
    free = MixedLMParams.from_components(np.ones(2), np.eye(2))
    errors = mixed("y ~ x", SLOPES, free, re_formula="~x")[1].summary()["std_error"]
    assert list(errors[errors == 0].index) == ["school x x Cov"]


def test_a_variance_s_interval_is_formed_on_the_log_scale():
    fits = [mixed("y ~ treated", table(seed))[0] for seed in range(3)]
    row = bi.pool(fits).summary().loc["school Var"]
    assert row.estimate == pytest.approx(np.mean([fit.cov_re.iloc[0, 0] for fit in fits]))
    limits = stats.t(row.df, np.log(row.estimate), row.std_error / row.estimate).interval(0.95)
    assert (row.conf_low, row.conf_high) == pytest.approx(np.exp(limits))


def test_a_variance_at_zero_gives_least_squares_with_the_schools_df():
    flat = T.assign(y=5 + T.y - T.groupby("school").y.transform("mean"))
    fit = quietly(lambda: smf.mixedlm("y ~ treated", flat, groups="school").fit(method="lbfgs"))
    with pytest.warns(bi.ImputationWarning, match="stopped at a variance of 0"):
        summary = bi.pool([fit, fit]).summary()
    plain = smf.ols("y ~ treated", flat).fit()
    expected = np.column_stack([plain.params, plain.bse])
    np.testing.assert_allclose(summary[["estimate", "std_error"]][:2], expected, atol=1e-8)
    assert summary.loc["treated", "df"] < SCHOOLS and summary.notna().all(axis=None)
    assert summary.loc["school Var", "conf_low"] == 0


def test_errors_near_a_variance_of_zero_are_never_below_those_of_least_squares():
    spoilt = 0
    for seed in range(15):
        rng = np.random.default_rng([seed, 1])  # apart from the stream that made x
        data = T[:120].assign(y=rng.normal(size=120)).sample(80, random_state=seed)
        fit = quietly(smf.mixedlm("y ~ treated + x", data, groups="school").fit)
        least = fit.scale * np.diag(np.linalg.inv(fit.model.exog.T @ fit.model.exog))
        spoilt += not (np.diag(fit.cov_params())[:3] >= least).all()
        assert (quietly(bi.pool, [fit, fit]).within[:3] >= least * (1 - 1e-9)).all()
    assert spoilt


def test_penalised_fixed_effects_are_refused():
    model = sm.MixedLM(T.y.to_numpy(), T[["x"]].to_numpy(), T.school.to_numpy())
    with pytest.raises(bi.InputError, match="penalised"):
        bi.pool([quietly(lambda: model.fit_regularized(alpha=1.0))] * 2)


def test_a_variance_that_the_fixed_effects_absorb_is_refused():
    with pytest.raises(bi.InputError, match="can't tell its variances"):
        mixed("y ~ C(school)")


@pytest.mark.parametrize("kind", [sm.BinomialBayesMixedGLM, sm.PoissonBayesMixedGLM])
def test_a_bayesian_mixed_model_is_read_as_its_summary_prints_it(kind):
    model = kind.from_formula("passed ~ treated + x", {"school": "0 + C(school)"}, T)
    laplace, variational = quietly(model.fit_map), quietly(model.fit_vb)
    with pytest.warns(bi.ImputationWarning, match="fit_vb .* too small"):
        both = pooled_silently([laplace] * 2), bi.pool([variational] * 2)
    for pooled, fit in zip(both, (laplace, variational), strict=True):
        printed = fit.summary().tables[0][["Post. Mean", "Post. SD"]].astype(float)
        np.testing.assert_allclose(pooled.summary()[["estimate", "std_error"]], printed, atol=1e-4)
        expected = {"Intercept": 18, "treated": 18, "x": ROWS - 3, "school log SD": 19}
        assert complete_df(pooled) == expected
