"""The robust estimators against robustbase, and on what breaks it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from bayesimp.estimators import Status
from bayesimp.estimators.robust.standalone import robust_regression, robust_scatter
from tests.tables import REFERENCE

R = json.loads((REFERENCE / "robustbase.json").read_text())
PADDED = (511, 16)  # one compiled program for every table here


def data(case):
    return np.array(case["x"], float), np.array(case["y"], float)


@pytest.mark.parametrize("estimator", ["mm", "huber"])
@pytest.mark.parametrize("name", R["linear"])
def test_mm_and_huber_match_r_to_a_thousandth_of_a_standard_error(name, estimator):
    case = R["linear"][name]
    fit = robust_regression(*data(case), estimator, padded_shape=PADDED)
    assert_allclose((fit.coef - case[estimator]["coef"]) / case["mm"]["se"], 0, atol=1e-3)
    assert fit.scale == pytest.approx(case[estimator]["scale"], rel=1e-4)


@pytest.mark.parametrize("name", R["linear"])
def test_lts_finds_as_good_a_half_as_r_and_a_like_final_fit(name):
    """Both searches are heuristic, and the two differ in their small-sample factors."""
    case = R["linear"][name]
    x, y = data(case)
    fit, theirs = robust_regression(x, y, "lts", padded_shape=PADDED), case["lts"]

    def objective(coef):
        return np.sort((y - x @ coef) ** 2)[: theirs["h"]].sum()

    assert objective(fit.first_coef) <= 1.02 * objective(np.array(theirs["raw"]))
    assert_allclose((fit.coef - theirs["coef"]) / case["mm"]["se"], 0, atol=1)


@pytest.mark.parametrize("name", R["discrete"])
def test_robust_glms_match_glmrob(name):
    case = R["discrete"][name]
    family = {"binomial": "logistic"}.get(case["family"], case["family"])
    fit = robust_regression(*data(case), "huber", family, padded_shape=PADDED)
    assert_allclose((fit.coef - case["coef"]) / case["se"], 0, atol=1e-5)
    assert_allclose(np.sqrt(np.diag(fit.covariance)), case["se"], rtol=1e-5)


@pytest.mark.parametrize("name", [name for name, case in R["linear"].items() if "mcd" in case])
def test_mcd_matches_covmcd_up_to_its_consistency_factor(name):
    x, theirs = data(R["linear"][name])[0][:, 1:], R["linear"][name]["mcd"]
    scatter = robust_scatter(x, padded_shape=(511, 8))
    assert scatter.raw_log_determinant <= theirs["log_determinant"] + 0.005
    ratio = scatter.distances(x) / theirs["distances"]
    assert_allclose(ratio / np.median(ratio), 1, atol=0.1)


def test_mcd_is_consistent_on_normal_rows_and_finds_hbk_s_fourteen_leverage_points():
    rng = np.random.default_rng(0)
    spreads = [
        np.diag(robust_scatter(rng.normal(size=(500, 3)), (511, 8)).covariance) for _ in range(20)
    ]
    assert np.mean(spreads) == pytest.approx(1, abs=0.04)
    x = data(R["linear"]["hbk"])[0][:, 1:]
    far = robust_scatter(x, (511, 8)).distances(x) > chi2.isf(0.001, 3)
    assert np.flatnonzero(far).tolist() == list(range(14))


def line(rng, rows=300):
    x = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    return x, x @ [1, 2] + rng.normal(size=rows)


@pytest.mark.parametrize("estimator", ["mm", "lts"])
def test_a_quarter_of_bad_leverage_points_do_not_move_the_fit(estimator):
    x, y = line(rng := np.random.default_rng(1))
    x[:75, 1], y[:75] = rng.normal(10, 0.5, 75), rng.normal(-10, 0.5, 75)
    fit = robust_regression(x, y, estimator, padded_shape=PADDED)
    assert_allclose(fit.coef, [1, 2], atol=0.3)
    assert not fit.inliers[:75].any()


@pytest.mark.parametrize("estimator", ["mm", "lts", "huber"])
def test_rare_and_empty_levels_get_their_own_effects(estimator):
    x, y = line(np.random.default_rng(2))
    level = np.r_[np.repeat([1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, 6]), np.zeros(279)]
    dummies, effects = level[:, None] == np.arange(1, 8), 30.0 * np.array([1, -1, 2, -2, 3, -3, 0])
    y = y + dummies @ effects
    y[-30:] += 50
    fit = robust_regression(np.column_stack([x, dummies]), y, estimator, padded_shape=PADDED)
    assert_allclose(fit.coef[2:], effects, atol=3)


@pytest.mark.parametrize("estimator", ["mm", "lts"])
def test_an_exact_fit_is_found_and_reported(estimator):
    x, noisy = line(np.random.default_rng(3))
    fit = robust_regression(x, np.r_[noisy[:60], x[60:] @ [1, 2]], estimator, padded_shape=PADDED)
    assert_allclose(fit.coef, [1, 2], atol=1e-6)
    assert fit.status == Status.EXACT_FIT


@pytest.mark.parametrize("estimator", ["mm", "lts", "huber"])
def test_tied_responses_do_not_make_outliers_of_all_the_others(estimator):
    x, y = line(rng := np.random.default_rng(4))
    y = np.where(rng.random(300) < 0.7, 1.0, y)
    y[0] = 1e6
    fit = robust_regression(x, y, estimator, padded_shape=PADDED)
    assert fit.status == Status.ZERO_SCALE
    assert fit.inliers.mean() > 0.97 and not fit.inliers[0]
    assert fit.scale == pytest.approx((y - x @ fit.coef)[1:].std(), rel=0.2)


def test_mm_solves_its_equations_on_a_long_table_with_a_rare_category():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(6000), rng.lognormal(size=6000), np.arange(6000) % 500 == 499])
    y = x @ [1, 1, 30] + rng.normal(size=6000) + 15 * (np.arange(6000) < 1200)
    fit = robust_regression(x, y, "mm")
    scaled = (y - x @ fit.coef) / (4.685061 * fit.scale)
    assert_allclose(scaled * np.maximum(1 - scaled**2, 0) ** 2 @ x, 0, atol=1e-4)
    assert_allclose(fit.coef, [1, 1, 30], rtol=0.05)
