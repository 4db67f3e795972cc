"""emb and da, against closed forms and against Amelia."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.methods.joint import DA, EMB
from bayesimp.methods.joint_chains import JointModel
from bayesimp.methods.joint_table import JointTable
from bayesimp.structure.log import Log
from tests.compilation.test_compilation import compilations  # noqa: F401
from tests.monte_carlo import assert_mean, assert_moments, assert_within_error
from tests.tables import REFERENCE, airquality, normal_table, prepared, slowly_mixing

AMELIA = json.loads((REFERENCE / "airquality_amelia.json").read_text())
both = pytest.mark.parametrize("method", ["emb", "da"])


def estimate(frame, weight=None, ridge=0.0, steps=2000):
    """EM's mean and covariance, in the table's units."""
    table = JointTable(prepared(frame), ridge, Log(list(frame)))
    weight = np.ones(len(frame)) if weight is None else weight
    with jax.enable_x64(True):
        normal, *_ = JointModel(table).estimate(weight, steps, 1e-11, lambda share: False)
    centre, scale, used = frame.mean().to_numpy(), frame.std(ddof=0).to_numpy(), slice(table.width)
    covariance = np.linalg.inv(normal.root @ normal.root.T)[used, used]
    return centre + scale * normal.mean[used], covariance * np.outer(scale, scale)


def monotone(rows, observed):
    """Each column is observed in its first so many rows, which tend to have a low `x`."""
    rng = np.random.default_rng(0)
    values = (np.linspace(-1, 1, rows) + rng.normal(size=rows))[:, None] + np.zeros(
        len(observed) + 1
    )
    values[:, 1:] += rng.normal(size=(rows, len(observed))).cumsum(axis=1)
    values[np.arange(rows)[:, None] >= [rows, *observed]] = np.nan
    return pd.DataFrame(5 + 3 * values, columns=["x", "y", "z"][: len(observed) + 1])


def test_em_finds_the_product_of_regressions_on_a_monotone_pattern():
    frame = monotone(200, [150, 90])
    mean, covariance = np.array([frame["x"].mean()]), np.array([[frame["x"].var(ddof=0)]])
    for j in (1, 2):
        rows = frame.iloc[:, : j + 1].dropna().to_numpy()
        fit = sm.OLS(rows[:, j], sm.add_constant(rows[:, :j])).fit()
        slopes = fit.params[1:]
        mean, cross = np.r_[mean, fit.params[0] + slopes @ mean], covariance @ slopes
        own = fit.ssr / fit.nobs + slopes @ cross
        covariance = np.block([[covariance, cross[:, None]], [cross, own]])
    for found, expected in zip(estimate(frame), (mean, covariance), strict=True):
        assert_allclose(found, expected, rtol=1e-6)


def test_em_finds_the_estimate_of_amelia():
    _, covariance = estimate(airquality()[["Wind", "Temp", "Month", "Day", "Solar.R", "Ozone"]])
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(covariance / np.outer(sd, sd), AMELIA["correlation"], atol=1e-6)


def test_weighted_em_with_a_ridge_and_any_number_of_holes_follows_the_textbook():
    rng = np.random.default_rng(0)
    rows, width, ridge = 250, 27, 3.0
    values = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, width))
    values[rng.random(values.shape) < np.linspace(0, 1, rows)[:, None] ** 2] = np.nan
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    weight, mean, covariance = rng.poisson(2, rows), np.zeros(width), np.eye(width)
    for _ in range(3):
        filled, scatter = values.copy(), ridge * np.eye(width)
        for row, holes, times in zip(filled, np.isnan(values), weight, strict=True):
            cross = covariance[np.ix_(~holes, holes)]
            slopes = np.linalg.solve(covariance[np.ix_(~holes, ~holes)], cross)
            row[holes] = mean[holes] + (row - mean)[~holes] @ slopes
            own = np.ix_(holes, holes)
            scatter[own] += times * (covariance[own] - cross.T @ slopes)
        mean = np.average(filled, axis=0, weights=weight)
        scatter += (filled - mean).T * weight @ (filled - mean)
        covariance = scatter / (weight.sum() + ridge)
    found = estimate(pd.DataFrame(values), weight, ridge, steps=3)
    assert_allclose(found[0], mean, atol=1e-9)
    assert_allclose(found[1], covariance, atol=1e-9)


def regression(frame):
    known, new = frame.dropna(), frame[frame["y"].isna()]
    return sm.OLS(known["y"], sm.add_constant(known["x"])).fit(), sm.add_constant(new["x"]).values


def contrasts(new):
    """The first cell, the last, and the mean of all, which shows the parameters' uncertainty."""
    return np.column_stack([np.eye(len(new))[:, [0, -1]], np.full(len(new), 1 / len(new))])


def test_da_draws_from_the_exact_posterior_on_a_monotone_pattern():
    # Under Jeffreys's prior σ² is RSS / χ²(r − 1), and the coefficients are normal given σ.
    frame = monotone(20, [15])
    (fit, new), imp = regression(frame), bi.impute(frame, m=600, sweeps=4, seed=1, method="da")
    shape = np.eye(len(new)) + new @ fit.normalized_cov_params.values @ new.T
    c = contrasts(new)
    sd = np.sqrt(fit.ssr / (15 - 3) * np.diag(c.T @ shape @ c))
    assert_moments(imp._run.cells[1] @ c, new @ fit.params @ c, sd)
    assert_mean(fit.ssr / imp._run.result.traces[1][:, -1, 2] ** 2, 15 - 1)


def test_emb_has_the_sandwich_variance_of_the_regression_on_a_monotone_pattern():
    frame = monotone(250, [180])
    (fit, new), imp = regression(frame), bi.impute(frame, m=300, seed=1, method=EMB(tolerance=1e-3))
    covariance = fit.ssr / fit.nobs * np.eye(len(new)) + new @ fit.cov_HC0 @ new.T
    c = contrasts(new)
    assert_moments(
        imp._run.cells[1] @ c, new @ fit.params @ c, np.sqrt(np.diag(c.T @ covariance @ c))
    )


@both
def test_estimates_from_airquality_agree_with_those_from_amelia(method):
    air = airquality()
    imp = bi.impute(air, m=200, seed=1, method=method, sweeps=3 if method == "da" else "auto")
    found = []
    for table in imp.long()[air.columns].to_numpy().reshape(200, len(air), -1):
        coef = np.linalg.lstsq(sm.add_constant(table[:, 1:4]), table[:, 0])[0]
        found.append([*coef, table[:, 0].mean(), table[:, 0].std(ddof=1)])
    if method == "emb":
        assert_moments(np.array(found), AMELIA["mean"], AMELIA["sd"], AMELIA["m"])
    else:
        # A posterior's σ is larger than a bootstrap's, so the spread of Ozone is left out.
        assert_moments(np.array(found)[:, :5], AMELIA["mean"][:5], AMELIA["sd"][:5], AMELIA["m"])


@both
def test_categories_keep_their_shares_and_their_relations(method):
    rng = np.random.default_rng(0)
    level = rng.permutation(np.repeat([0, 1, 2], [120, 60, 20]))
    full = pd.DataFrame(
        {"kind": pd.Categorical(level), "y": 0.7 * (level == 1) + rng.normal(size=200)}
    )
    # With every cell of the added rows missing, they should be like the rows that are there.
    imp = bi.impute(full.reindex(range(250)), m=100, seed=1, method=method, sweeps=12)
    long = imp.long().query("`.id` > 200")

    def features(table):
        indicators = pd.get_dummies(table["kind"], dtype=float)
        return indicators.assign(product=indicators[1] * table["y"])

    assert_mean(features(long).groupby(long[".imp"]).mean(), features(full).mean().to_numpy())


@both
def test_whole_numbers_ratings_and_the_limits_of_a_dtype_are_kept(method):
    table = normal_table(columns=4)
    table["y1"] = (table["y1"] * 90).round().clip(-128, 127).astype("Int8")
    table["y2"] = (table["y2"] * 10).round()
    table["y3"] = np.sign(table["y3"]) / 4
    long = bi.impute(table, m=10, seed=1, method=method).long()
    assert long["y1"].dtype == "Int8" and (long["y2"] % 1 == 0).all()
    assert set(long["y3"]) == {-0.25, 0.25}


@both
def test_results_do_not_depend_on_units(method):
    table = normal_table()
    plain, moved = (bi.impute(t, m=2, seed=1, method=method) for t in (table, 1e-9 * table + 1e-6))
    assert_allclose((moved[1] - 1e-6) * 1e9, plain[1], atol=1e-8)


@both
def test_a_nearly_exact_relation_gets_no_more_noise_than_it_has(method):
    table = slowly_mixing(correlation=1 - 5e-7, share=0.2)
    gap = bi.impute(table, m=10, seed=1, method=method).long().eval("first - second")
    known = table.eval("first - second").dropna()
    assert_within_error(gap.std(), known.std(), known.std() / np.sqrt(2 * len(known)))


@both
def test_more_columns_than_rows_bring_in_the_ridge(method):
    table = normal_table(rows=20, columns=27)
    imp = bi.impute(table, m=3, seed=1, method=method)
    assert imp.events["detail"].str.contains("ridge prior").any()
    assert 0.5 < imp.long()[table.columns].std().mean() / table.std().mean() < 2


def test_a_heavy_ridge_removes_the_correlation():
    frame = monotone(200, [100])
    drawn = bi.impute(frame, m=40, seed=1, method=EMB(ridge=1e7))._run.cells[1]
    assert_mean(drawn.mean(axis=1), frame["y"].mean())


def test_a_column_with_two_observed_cells_still_gets_noise():
    table = normal_table(rows=12, columns=2)
    table["y1"] = pd.Series([0.3, 1.7])
    assert (bi.impute(table, m=20, seed=1, method="emb")._run.cells[1].std(axis=1) > 0.05).all()


def test_da_is_judged_by_its_traces_and_runs_longer_when_it_mixes_slowly():
    quick, slow = (
        bi.impute(table, m=6, seed=1, method="da")
        for table in (normal_table(), slowly_mixing(share=0.4))
    )
    assert quick.convergence.converged and quick.sweeps < slow.sweeps
    assert (quick.diagnostics()["r_hat"] < 1.2).all()


@pytest.mark.parametrize("options", [{"sweeps": 2}, {"method": EMB(tolerance=0)}])
def test_emb_warns_when_em_is_cut_short(options):
    with pytest.warns(bi.ImputationWarning, match="EM still moves"):
        imp = bi.impute(
            slowly_mixing(rows=60, share=0.49), m=1, seed=1, **{"method": "emb"} | options
        )
    assert imp.convergence.converged is False


def test_another_pattern_of_holes_compiles_nothing(compilations):  # noqa: F811
    bi.impute(normal_table(), m=1, method="emb")
    compilations.clear()
    for method in ("emb", "da"):
        bi.impute(normal_table(1, rows=100, columns=7), m=5, method=method)
    assert compilations == []


def test_bad_options_are_refused():
    for make in (lambda: EMB(ridge=-1), lambda: DA(ridge="a"), lambda: EMB(tolerance=np.nan)):
        with pytest.raises(bi.InputError, match="must be a number of at least 0"):
            make()
    with pytest.raises(bi.InputError, match="can't honour 'models'"):
        bi.impute(normal_table(), method="emb", models={"y1": "gaussian"})
    with pytest.raises(bi.InputError, match="make it at least 8"):
        bi.impute(normal_table(rows=20, columns=27), method=DA(ridge=0))
