"""Cells that are known to lie between limits."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.plans import plan_of
from tests.tables import REFERENCE, logged, prepared

FULL = pd.read_csv(REFERENCE / "censored_data.csv")
SURVREG = pd.read_csv(REFERENCE / "censored_survreg.csv", index_col=0)
EDGES = np.array([np.nan, 0.5, 1, 2, 4, np.nan])


def censored(kind):
    if kind == "below":
        return FULL.assign(c=FULL.c.mask(FULL.c < 0.6)), (None, 0.6)
    if kind == "above":
        return FULL.assign(c=FULL.c.mask(FULL.c > 2)), (2, None)
    bracket = np.digitize(FULL.c, EDGES[1:-1])
    return FULL.assign(c=np.nan, low=EDGES[bracket], high=EDGES[bracket + 1]), ("low", "high")


@pytest.mark.parametrize(
    "kind", ["below", *(pytest.param(k, marks=pytest.mark.slow) for k in ("above", "brackets"))]
)
def test_the_pooled_fit_is_that_of_survreg(kind):
    table, interval = censored(kind)
    imp = bi.impute(table, m=60, seed=1, models={"c": bi.Model(interval=interval)})
    summary, r = imp.fit("np.log(c) ~ x").summary(), SURVREG.loc[kind].to_numpy()
    assert (np.abs(summary.estimate - r[:2]) < 0.25 * r[2:]).all()
    np.testing.assert_allclose(summary.std_error, r[2:], rtol=0.06)
    low, high = (table[end] if isinstance(end, str) else end or np.nan for end in interval)
    assert not (table.c.isna() & ((imp[0].c < low) | (imp[0].c > high))).any()


def test_limits_are_read_from_the_cells(tmp_path):
    (path := tmp_path / "assay.csv").write_text("x,c\n1,<0.6\n2,>100\n3,10-20\n4,1.5\n5,\n")
    table = bi.read_table(path, censored=["c"])
    expected = [[np.nan, np.nan, 0.6], [np.nan, 100, np.nan], [np.nan, 10, 20]]
    np.testing.assert_array_equal(table.iloc[:3, 1:].astype(float), expected)
    assert table.c[3] == 1.5 and table.iloc[4, 1:].isna().all()
    assert "interval=('c_low', 'c_high')" in " ".join(logged(table).warnings)
    with pytest.raises(bi.InputError, match="censored"):
        bi.read_table(path, numeric=["c"])


@pytest.mark.slow
def test_a_censored_predictor_from_a_file(tmp_path):
    FULL.assign(c=FULL.c.astype(str).mask(FULL.c < 0.6, "<0.6")).to_csv(
        tmp_path / "a.csv", index=False
    )
    table = bi.read_table(tmp_path / "a.csv", censored=["c"])
    formula = "x ~ np.log(c) + I(np.log(c)**2)"
    models = {"c": bi.Model(interval=("c_low", "c_high"))}
    summary = bi.impute(table, m=10, seed=1, analysis=formula, models=models).fit().summary()
    truth = np.polyfit(np.log(FULL.c), FULL.x, 2)[::-1]
    assert (np.abs(summary.estimate - truth) < 2 * summary.std_error).all()


@pytest.mark.slow
def test_top_coded_counts_stay_whole_and_keep_their_long_tail():
    counts = np.floor(3 * FULL.c)
    table = FULL.assign(c=counts.mask(counts > 8))
    imp = bi.impute(table, m=10, seed=1, models={"c": bi.Model(interval=(9, None))})
    assert (imp.long().c % 1 == 0).all()
    row = imp.estimate("mean", "c").summary().iloc[0]
    assert row.conf_low < counts.mean() < row.conf_high


def assay(limit=0.8):
    """The table with the values under the limit hidden, and the true values."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    c = np.exp(0.7 * x + rng.normal(0, 0.6, 300))
    y = np.log(c) + 0.5 * x + rng.normal(size=300)
    return pd.DataFrame({"x": x, "c": np.where(c < limit, np.nan, c), "y": y}), c


BELOW = {"c": bi.Model(interval=(None, 0.8))}
RESTATEMENTS = {
    "flag": lambda c: c < 0.8,
    "logarithm": np.log,
    "rounded copy": lambda c: (88.4 * c).round(),
    "band": lambda c: pd.cut(c, [0, 0.8, 2, np.inf], labels=["low", "mid", "high"]),
}


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("name", RESTATEMENTS)
def test_a_restatement_of_a_censored_column_follows_it_and_does_not_feed_it(name, first):
    (table, c), restate = assay(), RESTATEMENTS[name]
    own = restate(pd.Series(c) if name in ("flag", "band") else table.c)
    table.insert(0 if first else 3, "own", pd.Series(own).mask(np.arange(300) % 10 == 0))
    imp = bi.impute(table, models=BELOW, m=5, seed=1)
    assert np.mean([t.c[c < 0.8].mean() for t in imp]) == pytest.approx(c[c < 0.8].mean(), abs=0.05)
    agrees = imp[0].own == restate(imp[0].c)
    assert agrees.all() or np.allclose(
        imp[0].own, restate(imp[0].c), atol=1.0 * ("copy" in name) + 1e-6
    )


def predictors_of_c(table, models=BELOW):
    plan = plan_of(table, models=models)
    step = next(step for step in plan.steps if plan.columns[step.source].label == "c")
    inputs = set().union(
        *(r.inputs for r, on in zip(plan.layout.regressors, step.active, strict=True) if on)
    )
    return {plan.columns[source].label for source in inputs}


def test_a_flag_is_known_under_limits_that_vary_and_through_a_few_errors():
    limit = np.random.default_rng(1).choice([0.5, 0.8, 1.2], 300)
    table, c = assay(limit)
    table = table.assign(limit=limit, below=(c < limit) ^ (np.arange(300) < 3))
    assert predictors_of_c(table, {"c": bi.Model(interval=(None, "limit"))}) == {"x", "y"}


def test_a_strong_predictor_of_being_censored_is_no_flag():
    table, c = assay()
    noisy = np.log(c) + np.random.default_rng(1).normal(0, 0.3, 300) < np.log(0.8)
    assert predictors_of_c(table.assign(screening=noisy)) == {"x", "y", "screening"}


def test_half_the_limit_in_a_copy_is_no_measurement_but_a_true_value_is():
    table, c = assay()
    substituted = prepared(table.assign(log=np.log(table.c.fillna(0.4))), models=BELOW)
    assert len(substituted.holes[1]) == (c < 0.8).sum() and 3 not in substituted.positions
    measured = prepared(table.assign(log=np.log(c)), models=BELOW)
    np.testing.assert_allclose(measured.column(1).values, c)


def test_two_censored_columns_that_restate_each_other_are_drawn_once():
    table, _ = assay()
    models = BELOW | {"micro": bi.Model(interval=(None, 800))}
    done = bi.impute(table.assign(micro=1000 * table.c), models=models, m=2, seed=1)[0]
    np.testing.assert_allclose(done.micro, 1000 * done.c)
    assert (done.c[table.c.isna()] <= 0.8).all()


@pytest.mark.parametrize("upper", [15, 15.5])
def test_censored_counts_stay_whole(upper):
    rng = np.random.default_rng(0)
    count = rng.poisson(20, 300)
    table = pd.DataFrame(
        {"x": count + rng.normal(0, 2, 300), "c": np.where(count <= 15, np.nan, count)}
    )
    drawn = bi.impute(table, models={"c": bi.Model(interval=(0, upper))}, m=3, seed=1)[0].c
    assert (drawn % 1 == 0).all() and drawn[count <= 15].max() == 15


def test_new_rows_keep_the_analysis_and_their_limits_get_no_warning():
    table, _ = assay()
    table["limit"] = np.where(table.c.isna(), 0.8, np.nan)
    options = {"models": {"c": bi.Model(interval=(None, "limit"))}, "analysis": "y ~ x + log(c)"}
    imp = bi.impute(table, m=2, sweeps=3, seed=1, **options)
    with warnings.catch_warnings(action="error", category=bi.ImputationWarning):
        new = imp.transform(table.head(100))
    assert new.fit().summary().index.tolist() == ["Intercept", "x", "log(c)"]
