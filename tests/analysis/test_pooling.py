"""Rubin's rules and the pooled regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats

import bayesimp as bi
from tests.monte_carlo import assert_within_error
from tests.tables import REFERENCE, airquality, normal_table

ESTIMATES, VARIANCES = [13, 14, 15, 16, 17], [3, 4, 5, 6, 7]


def only_row(*arguments, level=0.95):
    return bi.pool_estimates(*arguments).summary(level).iloc[0]


def test_the_reference_values_of_mice():
    # pool.scalar(13:17, 3:7, n = 29, k = 1) in mice 3.15.
    row = only_row(ESTIMATES, VARIANCES, 28)
    expected = {"estimate": 15, "std_error": 8**0.5, "riv": 0.6, "lambda": 0.375}
    expected |= {"df": 10.390691, "fmi": 0.46834843}
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-7)


def test_the_parts_of_the_variance_and_the_efficiency():
    pooled = bi.pool_estimates(ESTIMATES, VARIANCES, 28)
    assert (pooled.within.item(), pooled.between.item(), pooled.total.item()) == (5, 2.5, 8)
    assert pooled.relative_efficiency.item() == pytest.approx(1 / (1 + 0.46834843 / 5))


def test_infinite_df_gives_rubins_own_and_is_the_limit_of_large_df():
    row = only_row(ESTIMATES, VARIANCES)
    assert row["df"] == pytest.approx(28.444444)
    assert list(only_row(ESTIMATES, VARIANCES, 1e12)) == pytest.approx(list(row))


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_interval_and_the_test_use_students_t(level):
    row, t = only_row(ESTIMATES, VARIANCES, 28, level=level), stats.t(10.390691, 15, 8**0.5)
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(t.interval(level))
    assert (row["statistic"], row["p_value"]) == pytest.approx((15 / 8**0.5, 2 * t.cdf(0)))


def test_equal_estimates_with_infinite_df_give_the_normal_interval():
    row = only_row([0.1] * 3, [4] * 3)
    assert list(row[["riv", "lambda", "fmi", "df"]]) == [0, 0, 0, np.inf]
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(stats.norm(0.1, 2).interval(0.95))
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(0.05))


def test_equal_estimates_with_finite_df_give_the_observed_data_df():
    row = only_row([0.1] * 3, [4] * 3, 28)
    assert list(row[["riv", "lambda", "std_error"]]) == [0, 0, 2]
    assert row["df"] == pytest.approx(28 * 29 / 31)


def test_no_variance_within_means_that_all_information_is_missing():
    row = only_row(ESTIMATES, [0] * 5)
    assert list(row[["riv", "lambda", "fmi", "df"]]) == [np.inf, 1, 1, 4]


def test_terms_are_matched_by_name_and_covariances_may_stand_for_variances():
    estimates = pd.DataFrame({"a": ESTIMATES, "b": [1, 0, 2, 0, 1]})
    variances = pd.DataFrame({"b": [1] * 5, "a": VARIANCES})
    summary = bi.pool_estimates(estimates, variances).summary()
    assert list(summary.loc["a"]) == list(only_row(ESTIMATES, VARIANCES))
    matrices = [[[v, 0.5], [0.5, 1]] for v in VARIANCES]
    assert_frame_equal(bi.pool_estimates(estimates, matrices).summary(), summary)


def test_labelled_covariance_matrices_are_matched_by_name():
    estimates = [pd.Series({"a": q, "b": 1.0}) for q in ESTIMATES]
    matrices = [pd.DataFrame(np.diag([1, v]), ["b", "a"], ["b", "a"]) for v in VARIANCES]
    assert bi.pool_estimates(estimates, matrices).within.to_dict() == {"a": 5, "b": 1}


@pytest.fixture(scope="module")
def imp():
    table, rng = normal_table(), np.random.default_rng(1)
    table["group"] = rng.choice(["b", "a", "c"], len(table))
    table["event"] = 1 * (table["x"] + rng.logistic(size=len(table)) > 0)
    table["answer"] = np.where(table["event"], "yes", "no")
    table["visits"] = rng.poisson(np.exp(0.4 * table["x"]))
    table["year"] = 2000 + rng.integers(20, size=len(table))
    return bi.impute(table, m=5, sweeps=3, seed=0, ignore=table.columns[3:])


@pytest.mark.parametrize(
    ("formula", "family", "model"),
    [
        ("y1 ~ x + y2 * group", "gaussian", smf.ols),
        ("y1 ~ year + I(year ** 2)", "gaussian", smf.ols),
        ("event ~ y1 + y2 + group", "logistic", smf.logit),
        ("visits ~ y1 + y2 + group", "poisson", smf.poisson),
    ],
)
def test_fit_equals_statsmodels_on_each_table(imp, formula, family, model):
    fits = [model(formula, table).fit(disp=0) for table in imp]
    numbers = [fit.params for fit in fits], [fit.bse**2 for fit in fits]
    expected = bi.pool_estimates(*numbers, fits[0].df_resid).summary()
    assert_frame_equal(bi.pool(fits).summary(), expected)
    assert_frame_equal(imp.fit(formula, family).summary(), expected, check_like=True, rtol=1e-5)


def test_a_text_response_models_its_later_level(imp):
    text, number = (imp.fit(f"{y} ~ y1", "logistic").summary() for y in ("answer", "event"))
    assert_frame_equal(text, number)
    assert f"It models answer = {imp[0]['answer'].max()}" in repr(
        imp.fit("answer ~ y1", "logistic")
    )


def test_a_gee_has_the_degrees_of_freedom_of_its_clusters(imp):
    fits = [smf.gee("y1 ~ x", "year", table).fit() for table in imp]
    assert bi.pool(fits).df_complete == imp[0]["year"].nunique() - 1


def test_pool_matches_terms_by_name_and_refuses_different_models(imp):
    fits = [smf.ols("y1 ~ x + y2", table).fit() for table in imp]
    swapped = smf.ols("y1 ~ y2 + x", imp[4]).fit()
    assert_frame_equal(bi.pool([*fits[:4], swapped]).summary(), bi.pool(fits).summary())
    with pytest.raises(bi.InputError, match="differ in the terms 'y2'"):
        bi.pool([*fits, smf.ols("y1 ~ x", imp[0]).fit()])


@pytest.mark.parametrize("labelled", [True, False])
def test_pool_keeps_the_equations_of_a_multinomial_model_apart(imp, labelled):
    inputs = [(t["visits"].clip(upper=2), sm.add_constant(t[["y1", "y2"]])) for t in imp]
    fits = [sm.MNLogit(*(p if labelled else map(np.asarray, p))).fit(disp=0) for p in inputs]
    pooled = bi.pool(fits)
    estimates = np.mean([np.asarray(fit.params).T.ravel() for fit in fits], axis=0)
    variances = np.mean([np.asarray(fit.bse).T.ravel() ** 2 for fit in fits], axis=0)
    np.testing.assert_allclose(pooled.summary()["estimate"], estimates)
    np.testing.assert_allclose(pooled.within, variances)


def test_a_separated_regression_warns(imp):
    with pytest.warns(bi.ImputationWarning, match="did not converge"):
        imp.fit("I(x > 0) ~ x", "logistic")


def test_rows_that_were_not_imputed_are_left_out_with_a_warning():
    table = normal_table()
    imp = bi.impute(table, m=2, ignore=["y1", "y2"])
    with pytest.warns(bi.ImputationWarning, match=f"{table['y1'].isna().sum()} rows where 'y1'"):
        pooled = imp.fit("y1 ~ x")
    np.testing.assert_allclose(pooled.summary()["std_error"], smf.ols("y1 ~ x", table).fit().bse)


def test_airquality_with_gaussian_columns_agrees_with_mice():
    mice, m = pd.read_csv(REFERENCE / "airquality_mice.csv", index_col="term"), 1000
    models = {"Ozone": "gaussian", "Solar.R": "gaussian"}
    imp = bi.impute(airquality(), m=m, sweeps=10, seed=0, models=models)
    pooled = imp.fit("Ozone ~ Solar.R + Wind + Temp")
    assert list(pooled.terms) == list(mice.index)
    share = np.sqrt(1 / m + 1 / mice["m"])
    estimate = pooled.summary()["estimate"]
    assert_within_error(estimate, mice["estimate"], np.sqrt(mice["between"]) * share)
    assert_within_error(pooled.within, mice["within"], mice["within_sd"] * share)
    assert_within_error(pooled.between, mice["between"], mice["between"] * np.sqrt(2) * share)
