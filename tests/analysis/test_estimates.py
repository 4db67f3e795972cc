"""Weights, clusters, rows that don't apply, scalar statistics and other libraries' results."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats

import bayesimp as bi
from tests.given import MICE, Given, given, mice_airquality

UNTESTED = ["estimate", "std_error", "df", "conf_low", "conf_high", "riv", "lambda", "fmi"]


@pytest.fixture(scope="module")
def imp():
    return mice_airquality()


def assert_same_fits(pooled, estimates, covariances):
    np.testing.assert_allclose(pooled.estimates, estimates, rtol=1e-6)
    np.testing.assert_allclose(pooled.covariances, covariances, rtol=1e-5)


def assert_like_statsmodels(pooled, fits):
    assert_same_fits(pooled, [fit.params for fit in fits], [fit.cov_params() for fit in fits])


def test_weights_give_the_sandwich(imp):
    fits = [smf.wls("Ozone ~ Wind", t, weights=t.Day).fit(cov_type="HC1") for t in imp]
    assert_like_statsmodels(imp.fit("Ozone ~ Wind", weights="Day"), fits)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("weights", [None, "Temp"])
@pytest.mark.parametrize(
    ("response", "family", "theirs"),
    [
        ("Ozone", "gaussian", "Gaussian"),
        ("I(1 * (Ozone > 40))", "logistic", "Binomial"),
        ("Ozone", "poisson", "Poisson"),
    ],
)
def test_clusters_agree_with_statsmodels(imp, response, family, theirs, weights):
    formula, theirs = f"{response} ~ Wind", getattr(sm.families, theirs)()
    models = [smf.glm(formula, t, family=theirs, var_weights=t.get(weights)) for t in imp]
    fits = [model.fit(cov_type="cluster", cov_kwds={"groups": imp[0].Day}) for model in models]
    pooled = imp.fit(formula, family, weights=weights, cluster="Day")
    assert_like_statsmodels(pooled, fits)
    assert pooled.df_complete == 30


def test_a_weight_of_zero_removes_a_row_and_a_negative_one_is_refused(imp):
    table = imp[0].assign(w=imp[0].Day - 1, bad=imp[0].Day - 2)
    whole, part = (given(t).fit("Ozone ~ Wind", weights="w") for t in (table, table.query("w > 0")))
    assert_frame_equal(whole.summary(), part.summary())
    with pytest.raises(bi.InputError, match="at least 0"):
        given(table).fit("Ozone ~ Wind", weights="bad")


@pytest.fixture(scope="module")
def filtered():
    """Whether `packs` applies to the first four rows is imputed."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 2)), columns=["packs", "y"])
    table["smokes"] = np.arange(60) % 2.0
    table["kind"] = np.where(table.smokes, rng.choice(["b", "c"], 60), "a")
    table.loc[:3, ["smokes", "kind"]] = np.nan, "b"
    table["packs"] = table.packs.where(table.smokes == 1)
    cells = {"smokes": [[0, 0, 0, 1], [1, 1, 1, 0]], "packs": rng.normal(size=(2, 4))}
    return given(table, cells, models={"packs": bi.Model(where="smokes == 1")})


def test_each_imputation_drops_its_own_rows_and_the_levels_only_they_have(filtered):
    with pytest.warns(bi.ImputationWarning, match="29 to 31 rows where 'packs'.*differ"):
        pooled = filtered.fit("y ~ kind + packs")
    assert_like_statsmodels(
        pooled, [smf.ols("y ~ kind + packs", t.dropna()).fit() for t in filtered]
    )
    assert pooled.df_complete == 29 - 3


@pytest.mark.filterwarnings("error::bayesimp.ImputationWarning")
def test_a_formula_that_covers_the_gap_keeps_the_rows(filtered):
    fits = [smf.ols("y ~ packs", table.fillna({"packs": 0})).fit() for table in filtered]
    assert_like_statsmodels(filtered.fit("y ~ where(smokes == 1, packs, 0)"), fits)


def test_rows_that_never_apply_have_no_outlier_shares(filtered):
    with pytest.warns(bi.ImputationWarning, match="leaves out"):
        found = filtered.outliers("y ~ packs")
    assert found.index[found["flagged"].isna()].tolist() == list(range(4, 60, 2))
    assert filtered.outliers()["flagged"].notna().all()


def test_dates_count_in_days():
    hours = np.arange(30) * 5
    table = pd.DataFrame({"when": pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h")})
    imp = given(table.assign(y=hours + np.sin(hours)))
    slope = np.polyfit(hours / 24, imp[0].y, 1)[0]
    assert imp.fit("y ~ when").summary()["estimate"]["when"] == pytest.approx(slope)
    assert imp.estimate("mean", "when").estimates[0, 0] == pytest.approx(18262 + hours.mean() / 24)


def test_an_improper_method_warns(imp, monkeypatch):
    monkeypatch.setattr(Given, "proper", False)
    with pytest.warns(bi.ImputationWarning, match="too narrow"):
        imp.fit("Ozone ~ Wind")


def test_a_result_pickles_and_prints_names_as_text():
    table = pd.DataFrame({"y": np.sin(np.arange(9)), "g": ["<i>", "<u>\n", "&"] * 3})
    pooled = pickle.loads(pickle.dumps(given(table).fit("I(y < 0) ~ g")))
    page = pooled._repr_html_()
    assert "y &lt; 0" in page and "g[T.&lt;i&gt;]" in page and "<u>" not in page
    assert len(str(pooled).splitlines()) == 5


def test_a_mean_and_a_correlation_agree_with_mice(imp):
    mean = imp.estimate("mean", "Ozone").summary().loc["Ozone", ["estimate", "std_error", "df"]]
    assert list(mean) == pytest.approx(list(MICE["mean"][0].values()))
    z, row = MICE["fisher_z"], imp.estimate("correlation", "Ozone", "Solar.R").summary().iloc[0]
    expected = np.tanh([z["qbar"], *stats.t(z["df"], z["qbar"], z["t"] ** 0.5).interval(0.95)])
    assert list(row[["estimate", "conf_low", "conf_high"]]) == pytest.approx(expected)


def test_a_weighted_mean_is_a_regression_on_the_intercept(imp):
    survey = {"weights": "Temp", "cluster": "Day"}
    mean, fit = imp.estimate("mean", "Ozone", **survey), imp.fit("Ozone ~ 1", **survey)
    np.testing.assert_allclose(mean.summary()[UNTESTED], fit.summary()[UNTESTED])


def test_proportions_pool_each_level_and_get_wilsons_interval():
    table = pd.DataFrame({"g": ["a"] * 60 + ["b"] * 37 + ["c"] + [None] * 2})
    summary = given(table, {"g": [[0, 0], [0, 1]]}).estimate("proportion", "g").summary()
    assert summary["estimate"].to_dict() == pytest.approx({"a": 0.615, "b": 0.375, "c": 0.01})
    assert summary["std_error"]["c"] == pytest.approx(np.sqrt(0.01 * 0.99 / 99))
    alpha = 2 * stats.norm.sf(stats.t.ppf(0.975, summary["df"]["c"]))
    wilson = sm.stats.proportion_confint(0.99, 99, alpha, "wilson")
    assert list(summary.loc["c", ["conf_low", "conf_high"]]) == pytest.approx(wilson)


def test_ones_own_statistic(imp):
    pooled = imp.estimate(lambda table: (table.Ozone.mean(), table.Ozone.sem() ** 2, 152))
    np.testing.assert_allclose(
        pooled.summary()[UNTESTED], imp.estimate("mean", "Ozone").summary()[UNTESTED]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mode", "Ozone"), "Unknown statistic"),
        (("mean", "Month"), "Use 'proportion'"),
        (("correlation", "Ozone"), "takes at least 2"),
        (("correlation", "Ozone", "Ozon"), "Did you mean"),
        (("proportion", "Solar.R"), "too many"),
        ((len,), "estimate, variance"),
    ],
)
def test_statistics_that_are_refused(imp, arguments, message):
    with pytest.raises(bi.InputError, match=message):
        imp.estimate(*arguments)


def test_pool_takes_linearmodels(imp):
    from linearmodels import IV2SLS, PanelOLS

    panels = (table.astype({"Month": int}).set_index(["Month", "Day"]) for table in imp)
    fixed = bi.pool(PanelOLS.from_formula("Ozone ~ Wind + EntityEffects", p).fit() for p in panels)
    assert_frame_equal(fixed.summary(), imp.fit("Ozone ~ Wind + Month").summary().loc[["Wind"]])
    fits = [IV2SLS.from_formula("Ozone ~ 1 + [Wind ~ Temp]", table).fit() for table in imp]
    np.testing.assert_allclose(bi.pool(fits).within, np.mean([f.std_errors**2 for f in fits], 0))


@pytest.mark.parametrize(
    ("model", "robust"),
    [("CoxPHFitter", False), ("CoxPHFitter", True), ("WeibullAFTFitter", False)],
)
def test_pool_takes_the_errors_that_lifelines_reports(imp, model, robust):
    fitter = getattr(pytest.importorskip("lifelines"), model)
    tables = [table[["Ozone", "Wind", "Temp"]].assign(seen=table.Day > 5) for table in imp[:2]]
    tables[1] = tables[1].iloc[:, ::-1]
    with warnings.catch_warnings(action="ignore"):
        fits = [fitter().fit(table, "Ozone", "seen", robust=robust) for table in tables]
    pooled, terms = bi.pool(fits), fits[0].params_.index
    np.testing.assert_allclose(pooled.estimates, [fit.params_[terms] for fit in fits])
    np.testing.assert_allclose(pooled.within, sum(f.standard_errors_[terms] ** 2 for f in fits) / 2)
    assert np.isnan(pooled.covariances).any() == robust
    assert pooled.df_complete == 128 - len(terms)


def test_posteriors_mix_into_rubins_variance(imp):
    import arviz

    noise = stats.zscore(np.random.default_rng(0).normal(size=(2, 500)), axis=None)
    mixed = imp.posterior(lambda t: {"mean": t.Ozone.mean() + t.Ozone.sem() * noise})
    draws, pooled = mixed.posterior["mean"], imp.estimate("mean", "Ozone")
    assert float(draws.var()) == pytest.approx((pooled.within + pooled.between * 4 / 5).item())
    np.testing.assert_allclose(draws.groupby("imputation").mean(...), pooled.estimates[:, 0])
    again = imp.posterior([mixed] * 5)
    assert type(again) is type(mixed) and again.posterior["mean"].shape == (50, 500)
    assert float(arviz.summary(again)["mean"].iloc[0]) == pytest.approx(
        float(draws.mean()), abs=0.5
    )
    with pytest.raises(bi.InputError, match="each counts equally"):
        imp.posterior([{"mean": noise[:, :n]} for n in (9, 9, 9, 9, 8)])


@pytest.mark.parametrize("unit", [1e200, 1e-200])
@pytest.mark.parametrize("name", ["x", "y"])
def test_a_size_whose_variance_no_float_holds_is_named(name, unit):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["x", "y"])
    table[name] *= unit
    with pytest.raises(bi.InputError, match=f"{name} is of the size"):
        given(table).fit("y ~ x")
