"""Pooled robust regressions, and the outlier table."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesimp as bi
from tests.given import given, mice_airquality
from tests.tables import REFERENCE

ROBUSTBASE = json.loads((REFERENCE / "robustbase.json").read_text())


def as_frame(case):
    table = pd.DataFrame(case["x"]).add_prefix("x").drop(columns="x0")
    return table.assign(y=case["y"])


@pytest.mark.parametrize("name", ["stackloss", "hbk", "salinity", "education", "boston"])
def test_mm_estimates_and_standard_errors_agree_with_lmrob(name):
    case = ROBUSTBASE["linear"][name]
    summary = given(as_frame(case)).fit("y ~ .", robust=True).summary()
    assert (np.abs(summary["estimate"] - case["mm"]["coef"]) / case["mm"]["se"]).max() < 1e-3
    np.testing.assert_allclose(summary["std_error"], case["mm"]["se"], rtol=1e-3)


@pytest.mark.parametrize("name", ["foodstamp", "birthwt", "epilepsy"])
def test_robust_glms_agree_with_glmrob(name):
    case = ROBUSTBASE["discrete"][name]
    summary = given(as_frame(case)).fit("y ~ .", case["family"], robust=True).summary()
    assert (np.abs(summary["estimate"] - case["coef"]) / case["se"]).max() < 1e-3
    np.testing.assert_allclose(summary["std_error"], case["se"], rtol=1e-3)


def test_each_table_gets_its_own_robust_fit():
    imp, formula = mice_airquality(), "Ozone ~ Wind + Temp"
    pooled, last = (each.fit(formula, robust=True) for each in (imp, given(imp[4])))
    np.testing.assert_allclose(pooled.estimates[4], last.estimates[0])
    np.testing.assert_allclose(pooled.covariances[4], last.covariances[0])
    assert (pooled.between > 0).all()


def test_clustering_undoes_the_copying_of_rows():
    table = mice_airquality()[0].iloc[:120].reset_index()
    once, twice = (
        given(pd.concat([table] * copies)).fit("Ozone ~ Wind", robust=True, cluster="index")
        for copies in (1, 2)
    )
    # The S-scale's n − p differs by under 1% between the two.
    np.testing.assert_allclose(twice.within, once.within, rtol=0.03)


def test_a_separated_robust_regression_warns():
    with pytest.warns(bi.ImputationWarning, match="did not converge"):
        mice_airquality(2).fit("I(Wind > 10) ~ Wind", "logistic", robust=True)


@pytest.mark.parametrize(
    ("term", "options"),
    [
        ("I(Wind > 20.5)", {"robust": True}),
        ("I(Wind > 20.5)", {"weights": "Day"}),
        ("I(Day == 3)", {"cluster": "Day"}),
    ],
)
def test_a_sandwich_warns_of_a_term_that_rests_on_one_row_or_cluster(term, options):
    with pytest.warns(bi.ImputationWarning, match="rests on a single") as caught:
        mice_airquality(2).fit(f"Ozone ~ Temp + {term}", **options)
    assert f"error of {term!r} is" in str(caught[0].message)


def test_an_exact_fit_has_no_standard_errors_but_has_outliers():
    x = np.random.default_rng(0).normal(size=60)
    imp = given(pd.DataFrame({"x": x, "y": 2 * x + 5 * (np.arange(60) < 6)}))
    with pytest.raises(bi.InputError, match="exactly on the robust fit"):
        imp.fit("y ~ x", robust=True)
    assert np.flatnonzero(imp.outliers("y ~ x")["by_residual"]).tolist() == list(range(6))


def test_hbk_has_ten_bad_and_four_good_leverage_points():
    case = ROBUSTBASE["linear"]["hbk"]
    table = as_frame(case).set_axis(range(1, 76))
    found = given(table).outliers("y ~ .")
    assert found.index[found["by_residual"] == 1].tolist() == list(range(1, 11))
    assert found.index[found["by_distance"] == 1].tolist() == list(range(1, 15))
    residuals = (case["y"] - np.dot(case["x"], case["mm"]["coef"])) / case["mm"]["scale"]
    np.testing.assert_allclose(found["residual"], residuals, atol=1e-3)
    cutoff = stats.chi(3).ppf(0.975)
    assert found.attrs == pytest.approx({"residual_cutoff": 2.5, "distance_cutoff": cutoff})


def test_shares_count_the_imputations_that_flag_a_row():
    x, noise = np.random.default_rng(0).normal(size=(2, 100))
    table = pd.DataFrame({"x": x, "y": np.r_[np.nan, (x + noise)[1:]]})
    found = given(table, {"y": x[0] + np.array([[0], [0], [0], [20]])}).outliers("y ~ x")
    assert list(found.loc[0, ["by_residual", "by_distance", "flagged"]]) == [0.25, 0, 0.25]


def test_without_a_formula_clean_rows_are_rarely_flagged_and_the_odd_cell_is_named():
    rng, flagged = np.random.default_rng(0), []
    for _ in range(8):
        table = pd.DataFrame(rng.normal(size=(250, 1)) * 3 + rng.normal(size=(250, 6)))
        table.loc[0, 4] += 12
        found = given(table.assign(group=rng.choice(["a", "b"], 250))).outliers()
        assert list(found.loc[0, ["flagged", "column"]]) == [1, 4]
        flagged.append(found["by_residual"][1:].mean())
    nominal = 2 * stats.norm.sf(2.5)
    assert np.mean(flagged) < nominal + 4 * np.sqrt(nominal / 2000)
    assert found.attrs["residual_cutoff"] == pytest.approx(stats.norm.isf(nominal / 12))


def test_without_a_formula_a_column_follows_its_imputation_formula():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    table = pd.DataFrame({"x": x, "y": x**2 + noise / 10})
    curved = given(table, models={"y": bi.Model(formula="I(x**2)")}).outliers()
    straight = given(table).outliers()
    assert curved["by_residual"].sum() < 6 < straight["by_residual"].sum()


def test_without_a_formula_a_long_tail_is_ordinary_and_a_cell_that_is_far_too_small_is_not():
    rng = np.random.default_rng(0)
    logs = pd.DataFrame(rng.normal(size=(250, 1)) + rng.normal(size=(250, 3)) / 2)
    logs.loc[0, 1] -= 6
    table, holes = np.exp(logs), np.arange(250) >= 240
    table.loc[holes, 2] = np.nan
    drawn = logs.loc[holes, 2].to_numpy()
    found = given(table, {2: np.exp([drawn, drawn])}).outliers()
    # On their logarithms, the columns are jointly normal.
    pd.testing.assert_frame_equal(found, given(logs).outliers(), atol=1e-3)
    assert list(found.loc[0, ["flagged", "column"]]) == [1, 1]


def test_without_a_formula_skewed_columns_that_are_linear_in_each_other_stay_so():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=250)
    table = pd.DataFrame({"x": x, "y": 5 + 3 * x + rng.normal(size=250)})
    table.loc[x.argmax(), "y"] -= 8  # small beside its own size, and 8 standard deviations
    found = given(table).outliers()
    assert found["residual"].abs().idxmax() == x.argmax()
    assert found["by_residual"].sum() <= stats.binom(250, 2 * stats.norm.sf(2.5)).isf(1e-4)


def test_without_a_formula_outliers_on_one_side_are_not_taken_for_a_skew():
    values = np.random.default_rng(0).normal(40, 10, (250, 1))
    values[:25] += 70
    assert given(values).outliers()["by_residual"][:25].all()


def test_without_a_formula_units_do_not_matter():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 3)))
    huge, plain = given(table * [1, 1e200, 1e-200]).outliers(), given(table).outliers()
    pd.testing.assert_frame_equal(huge, plain, atol=1e-5)


def test_a_discrete_table_or_response_is_refused():
    imp = given(pd.DataFrame({"a": list("xy") * 10, "b": [1, 2, 3, 4] * 5}))
    for formula in (None, "a ~ b"):
        with pytest.raises(bi.InputError, match="continuous"):
            imp.outliers(formula)
