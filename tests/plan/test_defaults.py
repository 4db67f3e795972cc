"""The models that are chosen when the user says nothing."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from benchmarks.more_scenarios import MORE
from tests.monte_carlo import assert_mean
from tests.plans import plan_of
from tests.tables import imputed, normal_table, questionnaire, with_holes

TABLE = questionnaire()


@pytest.fixture(scope="module")
def imp():
    return bi.impute(TABLE, m=10, sweeps=4, seed=0)


@pytest.mark.parametrize(
    ("column", "family", "draw", "transform"),
    [
        ("normal", "gaussian", "predictive", "identity"),
        ("skewed", "gaussian", "predictive", "log"),
        ("two_humps", "gaussian", "local_pmm", "identity"),
        ("visits", "negative_binomial", "predictive", "identity"),
        ("income", "two_part", "predictive", "log"),
        ("rating", "ordinal", "predictive", "identity"),
        ("stars", "ordinal", "predictive", "identity"),
        ("grade", "ordinal", "predictive", "identity"),
        ("region", "softmax", "predictive", "identity"),
        ("smoker", "logistic", "predictive", "identity"),
    ],
)
def test_the_model_follows_from_dtype_and_values(imp, column, family, draw, transform):
    assert list(imp.plan.loc[column, ["family", "draw", "transform"]]) == [family, draw, transform]


def choice_for(draw):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    return plan_of(with_holes(pd.DataFrame({"x": x, "y": draw(rng, x)}), rng)).steps[-1].choice


@pytest.mark.parametrize(("share", "family"), [(0.01, "gaussian"), (0.3, "two_part")])
@pytest.mark.parametrize("digits", [0, 3])
def test_zeros_get_a_model_of_their_own_only_if_they_are_common(share, family, digits):
    def draw(rng, x):
        return rng.normal(40 + 5 * x, 6).round(digits) * (rng.random(len(x)) > share)

    assert choice_for(draw).family == family


def test_a_score_keeps_its_order_though_its_odds_are_not_proportional():
    def draw(rng, x):
        return np.clip(rng.normal(5 + 1.5 * x, np.exp(0.5 + 0.3 * x)).round(), 0, 10)

    assert choice_for(draw).family == "ordinal"


def test_numbers_that_are_only_codes_lose_their_order():
    def draw(rng, x):
        return 1 + (np.outer(x, [0, 2, -2, 1]) + rng.gumbel(size=(len(x), 4))).argmax(axis=1)

    assert choice_for(draw).family == "softmax"


def test_the_plan_gives_a_reason_for_every_column(imp):
    assert list(imp.plan.index) == list(TABLE.columns)
    assert imp.plan["reason"].str.len().gt(0).all()
    assert "log scale" in imp.plan.loc["skewed", "reason"]
    assert pd.isna(imp.plan.loc["x", "family"])


@pytest.mark.parametrize("column", ["skewed", "near_zero", "share", "age", "visits", "income"])
def test_no_negative_in_a_non_negative_column(imp, column):
    assert imputed(imp, TABLE, column).min() >= 0


def test_losses_stay_negative_and_shares_below_one(imp):
    assert imputed(imp, TABLE, "debt").max() <= 0
    assert imputed(imp, TABLE, "share").max() <= 1


@pytest.mark.parametrize("column", ["age", "visits"])
def test_no_fraction_in_a_whole_number_column(imp, column):
    assert TABLE[column].dtype == float
    assert not (imputed(imp, TABLE, column) % 1).any()


@pytest.mark.parametrize("column", ["rating", "stars", "grade", "region"])
def test_no_new_point_or_unobserved_category(imp, column):
    assert set(imputed(imp, TABLE, column).ravel()) == set(TABLE[column].dropna())


def test_dates_stay_whole_days(imp):
    dates = pd.DatetimeIndex(imputed(imp, TABLE, "joined").ravel())
    assert dates.equals(dates.normalize())


def test_nothing_falls_in_the_gap_between_two_humps(imp):
    assert np.abs(imputed(imp, TABLE, "two_humps")).min() >= TABLE["two_humps"].abs().min()


def test_results_do_not_depend_on_units():
    table = normal_table()
    units = pd.Series({"x": 1e-7, "y1": 1e9, "y2": 3.0})
    plain, scaled = (bi.impute(t, m=1, sweeps=5, seed=0)[0] for t in (table, table * units))
    np.testing.assert_allclose(scaled / units, plain, atol=1e-6)


def test_matching_breaks_ties_for_each_recipient():
    rng = np.random.default_rng(0)
    group = np.arange(240) % 2
    table = pd.DataFrame({"group": group, "y": 10 * group + rng.normal(size=240)})
    table.loc[:119, "y"] = np.nan
    imp = bi.impute(table, m=400, sweeps=1, seed=0, models={"y": bi.Model(draw="pmm")})
    values, donors = imputed(imp, table, "y")[:, ::2], table["y"][120::2].to_numpy()
    assert set(values.ravel()) == set(donors)
    # Sixty tied recipients who shared their five nearest donors would show five values.
    assert min(len(set(row)) for row in values) > 15
    # The approximate Bayesian bootstrap's variance: donors are resampled, and then drawn from.
    assert_mean(values.mean(axis=1), donors.mean())
    variance = donors.var() * (1 / 60 + 59 / 60**2)
    assert_mean((values.mean(axis=1) - donors.mean()) ** 2, variance)


@pytest.mark.parametrize(
    ("scenario", "logged"), [("skewed_predictor_slope", False), ("logged_predictor_slope", True)]
)
def test_a_skewed_column_is_drawn_from_a_log_normal_only_if_others_are_linear_in_its_log(
    scenario, logged
):
    tables = (MORE[scenario](np.random.default_rng(run)).data for run in range(60))
    share = np.mean([plan_of(table).choices[1].draw == "predictive" for table in tables])
    # Donors are safe either way, so that error is the cheaper one.
    assert share > 0.6 if logged else share < 0.15


def test_a_percentage_is_not_imputed_above_100():
    rng = np.random.default_rng(0)
    share = rng.normal(80, 8, 300)
    frame = pd.DataFrame({"share": np.where(share < 100, share, np.nan), "x": rng.normal(size=300)})
    frame.loc[:60, "share"] = np.nan
    assert plan_of(frame).choices[0].upper == 100
