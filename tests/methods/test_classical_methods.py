"""IVEware, Raoul and conditional means, against computations in statsmodels."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.methods.irmi import ConditionalMean
from bayesimp.methods.raoul import Raoul
from tests.monte_carlo import assert_mean, assert_moments
from tests.small_tables import few_kinds
from tests.tables import normal_table

TABLE = few_kinds()
M = 1500


def cells(imp, label):
    return imp._run.cells[TABLE.columns.get_loc(label)]


@pytest.fixture(scope="module")
def settled():
    return bi.impute(TABLE, m=1, method=ConditionalMean(tolerance=1e-14))[0]


def regression(settled, label, family=None):
    """The fit to the observed rows of the fixed point, all its predictors, and the holes."""
    x, holes = sm.add_constant(settled.drop(columns=label)).to_numpy(), TABLE[label].isna().values
    y = settled[label].to_numpy() - (label == "flag")
    return sm.GLM(y[~holes], x[~holes], family).fit(), x, holes


def weighted_inverse(x, information=1.0, prior=0.0):
    share = TABLE.notna().mean(axis=1).to_numpy()
    return np.linalg.inv(x.T * (information * share / share.mean()) @ x + prior)


def test_conditional_means_are_the_predictions_of_their_own_regressions(settled):
    for label in ("y", "z"):
        fit, x, holes = regression(settled, label)
        assert_allclose(settled[label][holes], fit.predict(x[holes]), atol=2e-3)


def test_the_fixed_point_waits_for_columns_with_a_filter():
    table = normal_table()
    table.loc[table["x"] < -1, ["y1", "y2"]] = np.nan
    models = dict.fromkeys(["y1", "y2"], bi.Model("gaussian", where="x >= -1"))
    found, later = (
        bi.impute(table, m=1, method=ConditionalMean(tolerance=tolerance), models=models)
        for tolerance in (1e-8, 1e-20)
    )
    assert 2 < found.sweeps < later.sweeps
    assert_allclose(found[0], later[0], atol=2e-3)


def test_raoul_draws_around_the_fixed_point_with_the_row_weighted_covariance(settled):
    imp = bi.impute(TABLE, m=M, seed=1, method=Raoul(tolerance=1e-14))
    for label in ("y", "z"):
        fit, x, holes = regression(settled, label)
        shape = np.eye(holes.sum()) + x[holes] @ weighted_inverse(x) @ x[holes].T
        variance = fit.scale * fit.df_resid / (fit.df_resid - 2) * np.diag(shape)
        assert_moments(cells(imp, label), fit.predict(x[holes]), np.sqrt(variance))
    assert set(cells(imp, "flag").ravel()) == {1, 2} and (cells(imp, "visits") % 1 == 0).all()
    # As published, a row's cells are drawn apart from each other.
    both = TABLE[["y", "z"]].isna().all(axis=1)
    y, z = (cells(imp, c)[:, both[TABLE[c].isna()]] - settled[c][both].values for c in "yz")
    assert_mean(y * z, 0)


@pytest.mark.parametrize(
    ("label", "family"), [("flag", sm.families.Binomial()), ("visits", sm.families.Poisson())]
)
def test_raoul_gives_probabilities_and_expected_counts_on_request(settled, label, family):
    imp = bi.impute(TABLE, m=M, seed=1, method=Raoul(discrete=False, tolerance=1e-14))
    fit, x, holes = regression(settled, label, family)
    eta = family.link(cells(imp, label) - (label == "flag"))
    # The slopes have a normal prior of 2.5 for a standard deviation, or for an indicator.
    precision = TABLE.var(ddof=0).mask(TABLE.columns == "flag", 1.0) / 2.5**2
    prior = np.diag([0, *precision.drop(label)])
    mode = np.linalg.solve(np.eye(len(prior)) + fit.cov_params() @ prior, fit.params)
    covariance = weighted_inverse(x, family.variance(fit.predict(x)), prior)
    sd = np.sqrt(np.diag(x[holes] @ covariance @ x[holes].T))
    assert_moments(eta, x[holes] @ mode, sd)


def test_raoul_draws_where_the_dtype_holds_no_fraction():
    table = TABLE.astype({"flag": "category", "visits": "Int16"})
    asked, usual = (bi.impute(table, m=2, seed=1, method=Raoul(discrete=d)) for d in (False, True))
    assert asked[1].equals(usual[1])


def test_raoul_warns_only_above_a_fifth_missing():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bi.ImputationWarning)
        bi.impute(TABLE, m=1, method="raoul")
    emptier = TABLE.copy()
    emptier.loc[:100, ["y", "z"]] = np.nan
    with pytest.warns(bi.ImputationWarning, match="above 20%"):
        bi.impute(emptier, m=1, method="raoul")


@pytest.mark.slow
def test_raoul_keeps_a_bound_between_two_imputed_columns():
    table = normal_table()
    table["y2"] = table["y2"].mask(table["y2"] < table["y1"])
    long = bi.impute(
        table, m=5, seed=1, method="raoul", models={"y2": bi.Model(bounds=("y1", None))}
    ).long()
    assert (long["y2"] >= long["y1"]).all()


def test_the_first_round_of_iveware_uses_only_the_columns_that_are_complete_so_far():
    imp = bi.impute(TABLE, m=6, sweeps=2, seed=1, method="iveware")
    order = list(TABLE.isna().sum().sort_values(kind="stable").index)
    for draws in imp._run.result.parameters:
        used = (draws.coef[:, :, 0] != 0).all(axis=0)
        first, second = (set(np.array(draws.terms)[row]) - {"Intercept"} for row in used)
        assert first == set(order[: order.index(draws.name)])
        assert second == set(order) - {draws.name}
    assert list(imp.plan["family"][1:]) == ["gaussian", "gaussian", "logistic", "poisson"]


def test_iveware_draws_from_the_posterior_of_a_regression():
    table = few_kinds()
    table[["z", "flag", "visits"]] = few_kinds(complete=table.columns)[["z", "flag", "visits"]]
    fit, x, holes = regression(table, "y")
    shape = 1 + np.diag(x[holes] @ fit.normalized_cov_params @ x[holes].T)
    sd = np.sqrt(fit.scale * fit.df_resid / (fit.df_resid - 2) * shape)
    imp = bi.impute(table, m=600, sweeps=1, seed=1, method="iveware")
    assert_moments(cells(imp, "y"), fit.predict(x[holes]), sd)
