"""robust=True, IRMI, imputeRobust and kNN, as users call them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayesimp as bi
from benchmarks.more_scenarios import DIRTY
from benchmarks.scenarios import watches
from tests.tables import imputed, normal_table

WATCHES = {"price": bi.Model(formula="age * type")}


def dirty(seed=0):
    """y = x + noise of 0.5, with a fifth of the rows far away. Only clean rows have holes."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, 240))
    full = pd.DataFrame({"x": x, "z": z, "y": x + 0.5 * rng.normal(size=240)})
    full.loc[:47, ["x", "y"]] = rng.normal([7, -20], 0.5, (48, 2))
    return full, full.assign(y=full["y"].mask(np.arange(240) >= 180))


def error(imp, full, data):
    return imputed(imp, data, "y") - full["x"][data["y"].isna()].to_numpy()


def test_robust_resists_the_bad_leverage_that_ruins_the_default():
    full, data = dirty()
    robust = error(bi.impute(data, robust=True, seed=1, sweeps=4), full, data)
    assert abs(robust.mean()) < 0.15 and robust.std() == pytest.approx(0.5, rel=0.2)
    assert error(bi.impute(data, models={"y": "gaussian"}, seed=1, sweeps=4), full, data).std() > 2


def test_robust_resists_a_tight_cluster_that_the_s_estimate_itself_prefers():
    full, data = dirty()
    data.loc[:69, ["x", "y"]] = np.random.default_rng(1).normal([9, -3], 0.1, (70, 2))
    imp = bi.impute(data, robust=True, seed=1, sweeps=4)
    assert error(imp, full, data).std() == pytest.approx(0.5, rel=0.2)


def test_robust_agrees_with_least_squares_on_clean_rows():
    data = normal_table(columns=2)
    draws = [
        imputed(bi.impute(data, m=200, robust=r, seed=1, sweeps=4), data, "y1")
        for r in (True, False)
    ]
    assert_allclose(draws[0].mean(), draws[1].mean(), atol=0.06)
    assert_allclose(draws[0].std(axis=0).mean(), draws[1].std(axis=0).mean(), rtol=0.06)


def test_robust_recovers_both_lines_of_the_watches_and_alters_no_outlier():
    sample = watches(np.random.default_rng(0), 40)
    imp = bi.impute(sample.data, robust=True, models=WATCHES, seed=1, sweeps=4)
    truth = sample.full["price"][sample.missing["price"]].to_numpy()
    assert (imputed(imp, sample.data, "price") - truth).std() == pytest.approx(20 * 2**0.5, rel=0.2)
    assert_frame_equal(imp[0].iloc[200:], sample.data.iloc[200:])


@pytest.mark.parametrize("name", ["binary_leverage", "wild_counts"])
def test_robust_covers_discrete_columns(name):
    sample = DIRTY[name](np.random.default_rng(0))
    family = "logistic" if name == "binary_leverage" else "poisson"
    imp = bi.impute(sample.data, robust=True, models={"y": family}, m=100, seed=1, sweeps=4)
    clean = sample.data.iloc[:200]
    glm = {"logistic": sm.Logit, "poisson": sm.Poisson}[family]
    fit = glm(clean["y"], sm.add_constant(clean["x"]), missing="drop").fit(disp=0)
    expected = fit.predict(sm.add_constant(clean["x"]))[clean["y"].isna()]
    assert imputed(imp, sample.data, "y").mean() == pytest.approx(expected.mean(), rel=0.12)
    assert imp.plan.loc["y", "estimator"] == "trimmed"


def test_imi_is_the_fixed_point_of_least_squares():
    data = normal_table()
    imp = bi.impute(data, m=1, method=bi.IRMI(estimator="ml", noise=0, tolerance=1e-14))
    table = imp[0]
    for column in ("y1", "y2"):
        x, seen = sm.add_constant(table.drop(columns=column)), data[column].notna()
        predicted = sm.OLS(table[column][seen], x[seen]).fit().predict(x[~seen])
        assert_allclose(table[column][~seen], predicted, atol=1e-4)
    assert imp.convergence.converged and 2 < imp.sweeps < 30


@pytest.mark.parametrize("noise", [1, 0.3])
def test_the_last_pass_adds_the_paper_s_noise(noise):
    data = dirty()[1].iloc[48:]
    seen = data.dropna()
    sigma = np.sqrt(sm.OLS(seen["y"], sm.add_constant(seen[["x", "z"]])).fit().scale)
    imp = bi.impute(data, m=100, seed=1, method=bi.IRMI(estimator="ml", noise=noise))
    found = np.sqrt(imputed(imp, data, "y").var(axis=0, ddof=1).mean())
    assert found == pytest.approx(noise * sigma * np.sqrt(1 + 60 / 192), rel=0.03)


def test_irmi_is_deterministic_without_noise_and_beats_imi():
    full, data = dirty()
    first, second = (bi.impute(data, m=2, seed=seed, method=bi.IRMI(noise=0)) for seed in (1, 2))
    assert_frame_equal(first[0], second[1], check_exact=True)
    assert np.abs(error(first, full, data)).max() < 0.4
    assert (
        error(bi.impute(data, m=1, method=bi.IRMI(estimator="ml", noise=0)), full, data).std() > 2
    )


def test_irmi_reports_that_it_stopped_early():
    imp = bi.impute(normal_table(), m=1, sweeps=1, method=bi.IRMI(estimator="ml", noise=0))
    assert imp.convergence.converged is False and set(imp.convergence.unsettled) == {"y1", "y2"}


def test_stepwise_drops_idle_predictors_under_robust_fits_too():
    full, data = dirty()
    clean = data.iloc[48:].dropna()
    # Made exactly idle among the clean rows, so that AIC has to drop it.
    data.loc[clean.index, "z"] = sm.OLS(clean["z"], sm.add_constant(clean[["x", "y"]])).fit().resid
    data["flag"] = (1.0 * (full["x"] + np.random.default_rng(1).logistic(size=240) > 0)).mask(
        data.index % 9 == 0
    )
    models = {"y": bi.Model(formula="x + z")}
    method = bi.IRMI(estimator="lts", stepwise=True, robust_glm=True, start="knn", noise=0)
    table = bi.impute(data, m=1, method=method, models=models)[0][data["y"].isna()]
    fit = sm.OLS(table["y"], sm.add_constant(table[["x", "z"]])).fit()
    assert fit.params["x"] == pytest.approx(1, abs=0.2) and abs(fit.params["z"]) < 1e-8


@pytest.mark.parametrize("draw", ["pmm", "midastouch", "residual"])
def test_no_outlier_is_ever_a_donor(draw):
    full, data = dirty()
    data.loc[:47, "x"] = full["x"].iloc[180:228].to_numpy()  # each sits right beside a recipient
    imp = bi.impute(data, seed=1, sweeps=3, method=bi.ImputeRobust(draw=draw))
    if draw == "midastouch":  # any clean donor may be chosen, however far away
        assert np.isin(imputed(imp, data, "y"), data["y"].iloc[48:]).all()
    else:
        assert np.abs(error(imp, full, data)).max() < 3
    assert list(imp.plan.loc["y", ["estimator", "posterior"]]) == ["mm", "robust_bootstrap"]


def test_the_bootstrap_spreads_coefficients_as_the_sandwich_does():
    data = normal_table(columns=2)
    imp = bi.impute(
        data,
        m=400,
        sweeps=1,
        seed=1,
        models={"y1": bi.Model("gaussian", posterior="bootstrap", draw="mean")},
    )
    x, seen = sm.add_constant(data["x"]), data["y1"].notna()
    expected = (
        sm.OLS(data["y1"][seen], x[seen]).fit(cov_type="HC0").get_prediction(x[~seen]).se_mean
    )
    assert_allclose(imputed(imp, data, "y1").std(axis=0), expected, rtol=0.15)


def test_the_additive_model_follows_a_curve_and_leaves_a_line_straight():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-3, 3, (2, 250))
    mean = 2 * np.sin(2 * x) + z
    data = pd.DataFrame({"x": x, "z": z, "y": (mean + 0.3 * rng.normal(size=250))})
    data.loc[:49, "y"] = np.nan
    imp = bi.impute(data, seed=1, sweeps=2, models={"y": bi.Model(estimator="gam", draw="mean")})
    assert np.sqrt(np.mean((imputed(imp, data, "y").mean(axis=0) - mean[:50]) ** 2)) < 0.13


def test_terms_follow_the_current_imputations():
    rng = np.random.default_rng(0)
    a = rng.uniform(1, 4, 250)
    data = pd.DataFrame({"a": a, "y": a**2 - 3 * np.log(a) + 0.01 * rng.normal(size=250)})
    data.loc[:29, ["a", "y"]] = data.loc[30:39, "y"] = np.nan
    models = {
        "a": bi.Model("gaussian", "1", draw="pmm"),
        "y": bi.Model("gaussian", "poly(a, 2) + log(a)"),
    }
    for table in bi.impute(data, m=3, sweeps=3, seed=1, models=models):
        assert_allclose(table["y"], table["a"] ** 2 - 3 * np.log(table["a"]), atol=0.06)


def test_knn_matches_a_plain_gower_search():
    rng = np.random.default_rng(0)
    data = normal_table(rows=700).assign(group=rng.choice(["a", "b", "c"], 700))
    data["group"] = data["group"].mask(rng.random(700) < 0.1)
    table, numbers = bi.impute(data, m=1, method="knn")[0], data.drop(columns="group")
    for row in np.flatnonzero(data.isna().any(axis=1))[::7]:
        gaps = (numbers - numbers.iloc[row]).abs() / (numbers.max() - numbers.min())
        known = data["group"].notna() & pd.notna(data["group"][row])
        distance = gaps.assign(g=(1.0 * (data["group"] != data["group"][row])).where(known)).mean(
            axis=1
        )
        for column in data.columns[data.iloc[row].isna()]:
            nearest = data[column][distance[data[column].notna()].nsmallest(5).index]
            assert table[column][row] in (
                [*nearest.mode()] if column == "group" else [nearest.median()]
            )


def test_stepwise_keeps_an_intercept_that_aic_would_drop():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    x[150:] += x[:150].mean() - x[150:].mean() + 0.2  # the centred intercept is then 0.6 errors
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(200) < 150, x + noise, np.nan)})
    table = bi.impute(data, m=1, method=bi.IRMI(estimator="ml", stepwise=True, noise=0))[0]
    line = np.polyfit(x[:150], data["y"][:150], 1)
    assert_allclose(table["y"][150:], np.polyval(line, x[150:]), atol=1e-4)
