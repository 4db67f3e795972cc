"""NUTS, the user's own likelihood, scikit-learn estimators, and draws from the residuals."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from statsmodels.othermod.betareg import BetaModel

import bayesimp as bi
from tests.monte_carlo import assert_mean
from tests.tables import imputed


def slopes(imp, column):
    """Every kept draw of the intercept and the slope on the standardised `x`."""
    return np.asarray(imp.to_arviz().posterior[f"{column}.coef"]).reshape(-1, 2)


def binary(x, y, posterior):
    data = pd.DataFrame({"x": np.r_[x, 0.0], "y": np.r_[y, np.nan]})
    imp = bi.impute(
        data, m=50, sweeps=30, seed=1, models={"y": bi.Model("logistic", posterior=posterior)}
    )
    return imp, (x - data["x"].mean()) / data["x"].std(ddof=0)


@pytest.mark.slow
def test_nuts_and_laplace_agree_on_a_large_sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=250)
    y = rng.random(250) < special.expit(x)
    nuts, laplace = (slopes(binary(x, y, posterior)[0], "y") for posterior in ("nuts", "laplace"))
    assert_allclose((nuts.mean(axis=0) - laplace.mean(axis=0)) / nuts.std(axis=0), 0, atol=0.2)
    assert_allclose(nuts.std(axis=0), laplace.std(axis=0), rtol=0.12)


def test_nuts_matches_quadrature_on_a_small_separated_sample():
    x = np.linspace(-1, 1, 12)
    imp, z = binary(x, x > 0.3, "nuts")
    a, b = np.meshgrid(np.linspace(-25, 15, 400), np.linspace(-5, 20, 400))
    eta = a[..., None] + b[..., None] * z
    log_density = (
        ((x > 0.3) * eta - np.logaddexp(0, eta)).sum(axis=-1)
        - (a / 25) ** 2 / 2
        - (b / 2.5) ** 2 / 2
    )
    weight = special.softmax(log_density)
    for draws, grid in zip(slopes(imp, "y").T, (a, b), strict=True):
        mean = (weight * grid).sum()
        sd = np.sqrt((weight * (grid - mean) ** 2).sum())
        assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(len(draws)))
        assert draws.std() == pytest.approx(sd, rel=0.1)


def beta(eta, log_precision):
    mean, precision = jax.nn.sigmoid(eta), jnp.exp(log_precision)
    return dist.Beta(mean * precision, (1 - mean) * precision)


def shares():
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.normal(size=250))
    mean = special.expit(x - 0.5)
    return pd.DataFrame(
        {"x": x, "y": np.r_[rng.beta(8 * mean, 8 * (1 - mean))[:200], [np.nan] * 50]}
    )


def test_a_beta_likelihood_has_the_posterior_of_statsmodels_beta_regression():
    data = shares()
    imp = bi.impute(data, m=50, sweeps=12, seed=1, models={"y": bi.Likelihood(beta, extra=1)})
    fit, draws = BetaModel.from_formula("y ~ x", data.dropna()).fit(disp=0), slopes(imp, "y")
    assert_allclose((draws.mean(axis=0) - fit.params[:2]) / fit.bse[:2], 0, atol=0.25)
    assert_allclose(draws.std(axis=0), fit.bse[:2], rtol=0.15)
    values = imputed(imp, data, "y")
    assert values.min() > 0 and values.max() < 1
    assert values.mean() == pytest.approx(fit.predict(data.iloc[200:]).mean(), abs=0.015)


@pytest.mark.parametrize(
    ("table", "family", "words"),
    [
        (shares() * 3, bi.Likelihood(beta, extra=1), "no density to the observed value"),
        (shares(), bi.Likelihood(beta), "has to take eta and 0 more"),
        (shares(), RandomForestClassifier(), "Give it a regressor"),
        (shares(), RandomForestRegressor, "an instance of a scikit-learn estimator"),
    ],
)
def test_a_model_that_does_not_suit_the_column_is_refused(table, family, words):
    with pytest.raises(bi.InputError, match=words):
        bi.impute(table, models={"y": family})


def test_forests_learn_what_a_line_cannot():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 600)
    full = pd.DataFrame(
        {"x": x, "y": x**2 + 0.3 * rng.normal(size=600), "side": np.where(abs(x) > 1, "out", "in")}
    )
    data = full.mask(np.c_[np.zeros(600), rng.random((600, 2)) < 0.2] > 0)
    models = {
        "y": RandomForestRegressor(10, min_samples_leaf=5),
        "side": RandomForestClassifier(10),
    }
    imp, again = (bi.impute(data, m=m, sweeps=3, seed=1, models=models) for m in (4, 1))
    values = imputed(imp, data, "y")
    assert (values - x[data["y"].isna()] ** 2).std() == pytest.approx(0.3, rel=0.3)
    assert np.isin(values, data["y"]).all()
    assert (imputed(imp, data, "side") == full["side"][data["side"].isna()].to_numpy()).mean() > 0.9
    assert imp[0].equals(again[0]) and not imp[0].equals(imp[1])


def test_lent_residuals_are_as_wide_as_the_errors_with_few_rows_to_a_predictor():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(250, 7)))
    table.loc[30:, 0] = np.nan
    imp = bi.impute(
        table, models={0: bi.Model("gaussian", draw="residual")}, m=400, sweeps=1, seed=0
    )
    x = np.column_stack([np.ones(250), table.iloc[:, 1:]])
    squares = np.linalg.lstsq(x[:30], table[0][:30])[1].item()
    noise = np.linalg.lstsq(x[30:], imputed(imp, table, 0).T)[1] / (220 - 7)
    assert_mean(noise, squares / (30 - 7 - 2))  # the posterior mean of σ²


def test_draws_from_residuals_keep_their_shape():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 4000))
    errors = {
        "residual": rng.exponential(size=4000) - 1,
        "g_and_h": np.expm1(0.5 * z) / 0.5 * np.exp(0.1 * z**2 / 2),
        "local_residual": rng.normal(size=4000) * np.where(x > 0, 2, 0.2),
    }
    data = pd.DataFrame(
        {draw: np.r_[(x + e)[:3000], [np.nan] * 1000] for draw, e in errors.items()}
    )
    models = {draw: bi.Model("gaussian", "x", draw=draw) for draw in errors}
    table = bi.impute(data.assign(x=x), m=1, sweeps=1, seed=1, models=models)[0].iloc[3000:]
    for draw, truth in errors.items():
        for side in (x > 0.2, x < -0.2):
            drawn = (table[draw] - table["x"])[side[3000:]]
            assert stats.ks_2samp(drawn, truth[side]).pvalue > 1e-3, draw
