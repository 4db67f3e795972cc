"""Each family's posterior, and what is drawn from it, against something independent."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, softmax

import bayesimp as bi
from tests.monte_carlo import assert_mean, assert_moments
from tests.numeric_core import posterior_draws
from tests.tables import REFERENCE, imputed, normal_table

DATA = pd.read_csv(REFERENCE / "posteriors_data.csv")
NUTS = json.loads((REFERENCE / "posteriors_nuts.json").read_text())
X = np.column_stack([np.ones(len(DATA)), DATA["a"], DATA["b"]])
LEVELS = {"logistic": 2, "softmax": 3, "ordinal": 5, "many_levels": 14}
UNLIKELY = 1e-5


def draws_for(name, y=None, x=X, prior_sd=2.5):
    family = "softmax" if name == "many_levels" else name
    y = DATA[name] if y is None else y
    count = 400 if name == "student_t" else 2000  # each of its draws is a Gibbs run
    levels = LEVELS.get(name, 0)
    coef, aux = posterior_draws(family, x, y, prior_sd=prior_sd, levels=levels, count=count)
    if name == "many_levels":
        coef = coef[:, 1:] - coef[:, :1]
    return np.column_stack([coef.reshape(len(coef), -1), aux])


def test_gaussian_is_the_conjugate_posterior():
    # So few rows that a wrong count of degrees of freedom would show.
    x, y = X[:9], DATA["student_t"][:9].to_numpy()
    fit = sm.OLS(y, x).fit()
    draws = draws_for("gaussian", y, x, np.inf)
    coef, sigma = draws[:, :3], draws[:, 3]
    assert stats.kstest(fit.ssr / sigma**2, stats.chi2(fit.df_resid).cdf).pvalue > UNLIKELY
    white = (coef - fit.params) @ np.linalg.cholesky(x.T @ x) / sigma[:, None]
    assert stats.kstest(white.ravel(), "norm").pvalue > UNLIKELY
    assert_mean(white[:, :, None] * white[:, None, :], np.eye(3))


@pytest.mark.parametrize("name", [name for name in NUTS if name != "many_levels"])
def test_posterior_agrees_with_nuts(name):
    draws = draws_for(name, prior_sd=np.inf if name == "student_t" else 2.5)
    assert_moments(draws, NUTS[name]["mean"], NUTS[name]["sd"], NUTS[name]["ess"])


def test_many_levels_come_near_nuts():
    # The information between levels is left out, so this one is not exact. Its error is held to
    # a quarter of a standard deviation, and on average to two points of a 95% interval's coverage.
    draws, nuts = draws_for("many_levels"), NUTS["many_levels"]
    shift, width = (draws.mean(axis=0) - nuts["mean"]) / nuts["sd"], draws.std(axis=0) / nuts["sd"]
    coverage = stats.norm.cdf(shift + 1.96 * width) - stats.norm.cdf(shift - 1.96 * width)
    assert np.abs(coverage - 0.95).mean() < 0.02
    assert np.abs(shift).max() < 0.25


@pytest.mark.parametrize(("name", "model"), [("logistic", sm.Logit), ("poisson", sm.Poisson)])
def test_coefficients_are_correlated_as_in_statsmodels(name, model):
    covariance = model(DATA[name].to_numpy(), X).fit(disp=0).cov_params()
    draws = draws_for(name)
    white = (draws - draws.mean(axis=0)) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert_mean(white[:, :, None] * white[:, None, :], np.eye(3))


@pytest.mark.parametrize("name", ["logistic", "softmax", "ordinal"])
def test_separation_gives_finite_draws_on_the_right_side(name):
    level = pd.qcut(DATA["a"], LEVELS[name], labels=False)
    draws = draws_for(name, level)
    assert np.abs(draws).max() < 50
    assert (draws[:, 1] > 0).all()


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
def test_a_group_of_zero_counts_gives_finite_draws_of_a_low_rate(name):
    group = (DATA["a"] > 1).to_numpy()
    draws = draws_for(name, DATA[name] * ~group, np.column_stack([X[:, 0], group]))
    assert np.abs(draws).max() < 50
    assert np.quantile(np.exp(draws[:, 0] + draws[:, 1]), 0.99) < 0.2


def test_student_t_learns_its_degrees_of_freedom():
    quantiles = np.random.default_rng(0).permutation((np.arange(len(X)) + 0.5) / len(X))
    heavy, normal = (
        draws_for("student_t", X[:, 1] + errors.ppf(quantiles), prior_sd=np.inf)[:, -1]
        for errors in (stats.t(3), stats.norm())
    )
    low, high = np.quantile(heavy, [0.025, 0.975])
    assert low < 3 < high < 6
    assert np.quantile(normal, 0.025) > 6


def test_gaussian_imputations_follow_the_exact_predictive_t():
    table = normal_table(rows=12, columns=2).fillna(0.5)
    table.loc[0] = [4.0, np.nan]  # far out, where the coefficients' uncertainty counts
    table["y1"] = 1000 + 50 * table["y1"]
    imp = bi.impute(table, m=1000, sweeps=1, seed=0, models={"y1": "gaussian"})
    fit = sm.OLS(table["y1"][1:], sm.add_constant(table["x"][1:])).fit()
    at = fit.get_prediction([1.0, 4.0])
    exact = stats.t(fit.df_resid, at.predicted_mean[0], at.se_obs[0])
    assert stats.kstest(imputed(imp, table, "y1")[:, 0], exact.cdf).pvalue > UNLIKELY


# Given x = 1, each column's true distribution function at a few points.
SPIKE, CUTS = 40.0, np.array([-1.0, 0.5, 2.0])
TRUTH = {
    "student_t": ([-6, 0, 1, 3, 10], lambda at: stats.t(3, 2).cdf(at)),
    "logistic": ([0], lambda at: expit([-1.0])),
    "softmax": ([0, 1], lambda at: softmax([0, 1, -1]).cumsum()[at]),
    "ordinal": ([0, 1, 2], lambda at: expit(CUTS - 1)),
    "poisson": ([1, 3, 6], lambda at: stats.poisson(np.exp(1.3)).cdf(at)),
    "negative_binomial": ([0, 3, 12], lambda at: stats.nbinom(2, 2 / (2 + np.exp(1.3))).cdf(at)),
    "two_part": (
        [10, 39.99, 40, 100],
        lambda at: (
            expit(1) * stats.lognorm(0.7, scale=np.exp(3.5)).cdf(at) + expit(-1) * (at >= 40)
        ),
    ),
}


@pytest.fixture(scope="module")
def known_models():
    rng, rows, recipients = np.random.default_rng(0), 2000, 500
    x = np.r_[np.ones(recipients), rng.normal(size=rows - recipients)]
    amount = np.exp(3 + 0.5 * x + 0.7 * rng.normal(size=rows))
    columns = {
        "student_t": 2 * x + rng.standard_t(3, rows),
        "logistic": x + rng.logistic(size=rows) > 0,
        "softmax": (np.outer(x, [0, 1, -1]) + rng.gumbel(size=(rows, 3))).argmax(axis=1),
        "ordinal": np.digitize(x + rng.logistic(size=rows), CUTS),
        "poisson": rng.poisson(np.exp(1 + 0.3 * x)),
        "negative_binomial": rng.poisson(np.exp(1 + 0.3 * x) * rng.gamma(2, 1 / 2, rows)),
        "two_part": np.where(x + rng.logistic(size=rows) > 0, amount, SPIKE),
    }
    table = pd.DataFrame(columns, dtype=float)
    table.iloc[:recipients] = np.nan
    table["x"] = x
    return table, bi.impute(table, m=30, sweeps=4, seed=0, models={name: name for name in columns})


@pytest.mark.parametrize("family", TRUTH)
def test_imputations_follow_the_distribution_that_made_the_data(known_models, family):
    table, imp = known_models
    points, distribution = TRUTH[family]
    shares = (imputed(imp, table, family)[..., None] <= np.array(points)).mean(axis=1)
    # The truth differs from the posterior mean as one more imputation would.
    spread = shares.std(axis=0, ddof=1)
    assert (spread < 0.04).all()
    assert (np.abs(shares.mean(axis=0) - distribution(np.array(points))) < 3.5 * spread).all()


def test_two_part_finds_a_spike_away_from_zero_and_a_log_scale(known_models):
    table, imp = known_models
    values = imputed(imp, table, "two_part")
    assert imp.plan.loc["two_part", "transform"] == "log"
    assert (values == SPIKE).any(axis=1).all()
    assert 0 < values.min() < SPIKE < values.max()
    assert "two_part" not in set(imp.events.column)
