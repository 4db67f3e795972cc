"""D1, D2, D3, R², selection and the Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import bayesimp as bi
from tests.given import MICE, given, mice_airquality
from tests.monte_carlo import assert_within_error

CASES = {
    "month": ("Wind + Temp + Month", "Wind + Temp", "Month", 5),
    "interaction": ("Solar.R + Wind * Month", "Wind + Month", ["Solar.R", "Month : Wind"], 5),
    "few": ("Solar.R + Wind + Day", "Wind", ["Solar.R", "Day"], 3),
}


@pytest.fixture(scope="module")
def imp():
    return mice_airquality()


def assert_agrees(test, expected):
    assert {name: getattr(test, name) for name in expected} == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_d1_d2_and_d3_agree_with_mice_and_mitml(name):
    (full, reduced, terms, m), expected = CASES[name], MICE[name]
    imp = mice_airquality(m)
    pooled = imp.fit(f"Ozone ~ {full}")
    large = bi.pool_estimates(pooled.estimates, pooled.covariances, terms=pooled.terms)
    assert_agrees(large.test(terms), expected["D1_large"])
    assert_agrees(pooled.test(terms, "D2"), expected["D2"])
    assert_agrees(imp.compare(f"Ozone ~ {full}", f"Ozone ~ {reduced}"), expected["D3"])
    if name == "few":  # Reiter's df is undefined, and ours is below both of its limits
        assert 0 < pooled.test(terms).df2 < min(large.test(terms).df2, pooled.df_complete)
    else:
        assert_agrees(pooled.test(terms), expected["D1"])


@pytest.mark.parametrize(
    ("family", "response", "more"),
    [("logistic", "I(Ozone > 40)", "Solar.R + Day"), ("poisson", "Ozone", "Month")],
)
def test_d3_of_a_glm_follows_meng_and_rubin(imp, family, response, more):
    test = imp.compare(f"{response} ~ Wind + {more}", f"{response} ~ Wind", family)
    assert_agrees(test, {name: MICE[family][name] for name in ("statistic", "riv")})


def test_with_nothing_imputed_the_tests_are_the_complete_data_ones(imp):
    full, reduced = "Temp ~ Wind + Day + Month", "Temp ~ Wind"
    big, small = (smf.ols(formula, imp[0]).fit() for formula in (full, reduced))
    f, pooled = big.compare_f_test(small)[0], imp.fit(full)
    one, two = (pooled.test(["Day", "Month"], method) for method in ("D1", "D2"))
    assert one[1:4] == pytest.approx((f, 5, 146 * 147 / 149))
    assert two[1:] == pytest.approx((f, 5, np.inf, stats.chi2.sf(5 * f, 5), 0), rel=1e-6, abs=0)
    assert imp.compare(full, reduced).p_value == pytest.approx(
        big.compare_lr_test(small)[1], abs=0, rel=1e-6
    )


@pytest.mark.parametrize("reduced", ["Ozone ~ Day", "Ozone ~ Wind + Temp", "Temp ~ Wind"])
def test_models_that_are_not_nested_are_refused(imp, reduced):
    with pytest.raises(bi.InputError, match="not a special case"):
        imp.compare("Ozone ~ Wind + Temp", reduced)


def test_a_joint_test_needs_known_terms_and_covariances(imp):
    with pytest.raises(bi.InputError, match="Did you mean 'Month'"):
        imp.fit("Ozone ~ Month").test("month")
    with pytest.raises(bi.InputError, match="covariances"):
        bi.pool_estimates([[1, 2], [2, 3]], [[1, 1], [1, 1]]).test([0, 1])
    with pytest.raises(bi.InputError, match="fewer clusters"):
        imp.fit("Temp ~ bs(Day, df=6)", cluster="Month").test("bs(Day, df=6)")


@pytest.mark.parametrize("name", ["r_squared", "adjusted"])
def test_r_squared_agrees_with_mice_but_for_the_t_quantile(imp, name):
    ours = imp.fit("Ozone ~ Solar.R + Wind + Temp").r_squared(name == "adjusted")
    estimate, low, high, fmi = MICE[name]
    assert list(ours[["estimate", "fmi"]]) == pytest.approx([estimate, fmi])
    assert ours["conf_low"] < low < high < ours["conf_high"]
    fits = [smf.ols("Ozone ~ Q('Solar.R') + Wind + Temp", table).fit() for table in imp]
    pd.testing.assert_series_equal(bi.pool(fits).r_squared(name == "adjusted"), ours)
    z = np.arctanh(np.sqrt([f.rsquared_adj if name == "adjusted" else f.rsquared for f in fits]))
    df = 4 * (1 + 1 / 150 / (1.2 * z.var(ddof=1))) ** 2
    widths = np.diff(np.arctanh(np.sqrt([list(ours[1:3]), [low, high]]))).ravel()
    assert widths[0] / widths[1] == pytest.approx(stats.t.ppf(0.975, df) / 1.96, rel=1e-4)


@pytest.mark.parametrize("formula", ["Temp ~ 0 + Wind", "Temp ~ 0 + Month"])
def test_r_squared_without_an_intercept_is_that_of_statsmodels(imp, formula):
    expected = smf.ols(formula, imp[0]).fit().rsquared_adj
    assert imp.fit(formula).r_squared(adjusted=True)["estimate"] == pytest.approx(expected)


def test_forward_selection_follows_the_mean_bic_of_statsmodels(imp):
    def bics(terms):
        return np.array([smf.ols(f"Ozone ~ {'+'.join(terms)}", table).fit().bic for table in imp])

    candidates = ["Wind", "Temp", "Day", "Month", "I(Wind ** 2)"]
    steps = imp.select(f"Ozone ~ {' + '.join(candidates)}")
    terms = list(steps["term"])
    for step in range(1, len(steps) + 1):
        before = bics(terms[:step])
        changes = {
            c: bics([*terms[:step], c]) - before for c in candidates if c not in terms[:step]
        }
        best = min(changes, key=lambda term: changes[term].mean())
        if step == len(steps):
            assert changes[best].mean() > 0
        else:
            assert (terms[step], steps["share"][step]) == (best, (changes[best] < 0).mean())
            assert steps["bic"].diff()[step] == pytest.approx(changes[best].mean())


@pytest.mark.parametrize("robust", [False, True])
def test_selection_takes_parts_before_their_product_and_gives_a_formula_that_runs(robust):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 200))
    imp = given(pd.DataFrame({"a 1": a, "b": b, "y": a + b / 2 + a * b + noise / 2}))
    steps = imp.select("y ~ `a 1` * {b + 0}", robust=robust)
    assert len(imp.fit(steps["formula"].iloc[-1]).terms) == 4 and ":" in steps["term"][3]


def test_robust_selection_ignores_a_term_that_only_outliers_follow():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 200))
    imp = given(pd.DataFrame({"a": a, "b": b, "y": a + noise + 30 * (b > 1.3)}))
    firsts = [imp.select("y ~ a + b", robust=robust)["term"][1] for robust in (False, True)]
    assert firsts == ["b", "a"]


def test_the_monte_carlo_error_is_the_spread_between_repeats():
    rng, columns = np.random.default_rng(0), ["estimate", "std_error", "conf_high", "fmi"]
    # Each of 1,000 terms is an independent repeat with m = 40.
    runs = [bi.pool_estimates(rng.normal(size=(40, 100)), np.full((40, 100), 2)) for _ in range(10)]
    errors = pd.concat([run.monte_carlo_error() for run in runs])[columns]
    spread = pd.concat([run.summary() for run in runs])[columns].std()
    assert_within_error(np.sqrt((errors**2).mean()), spread, spread / np.sqrt(2 * 1000))
    np.testing.assert_allclose(errors["estimate"][:100], np.sqrt(runs[0].between / 40))


def test_advice_on_m(imp):
    pooled = imp.fit("Ozone ~ Wind")
    upper = special.expit(special.logit(pooled.summary()["fmi"].max()) + 1.959964 * 0.4**0.5)
    expected = {"von_hippel": np.ceil(1 + 200 * upper**2), "percent_incomplete": 24}
    assert pooled.suggested_m() == expected
    assert bi.pool_estimates([1, 1], [1, 1]).suggested_m() == {"von_hippel": 2}
