import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi

REFERENCE = Path(__file__).parents[1] / "reference"
CASES = json.loads((REFERENCE / "fixed_effects_pyfixest.json").read_text())
FIRMS = pd.read_csv(REFERENCE / "fixed_effects_data.csv")


def as_it_is(table, **options):
    with warnings.catch_warnings(action="ignore"):
        return bi.impute(table, m=2, seed=1, **options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['formula']} {case['options']}")
def test_estimates_errors_and_degrees_of_freedom_are_pyfixest_s(case):
    fit = as_it_is(FIRMS).fit(case["formula"], case["family"], **case["options"])
    assert fit.summary().estimate.tolist() == pytest.approx(case["estimate"], rel=1e-5)
    assert fit.summary().std_error.tolist() == pytest.approx(case["error"], rel=1e-4)
    assert fit.df_complete == case["df"]


def test_effects_that_share_no_rows_are_counted_as_their_indicators_would_be():
    table = FIRMS[FIRMS.firm > 2].assign(year=lambda t: t.year + 10 * (t.firm % 3))
    with warnings.catch_warnings(action="ignore"):
        right = smf.ols("y ~ x + C(firm) + C(year)", table).fit()
    fit = as_it_is(table).fit("y ~ x | firm + year")
    assert fit.df_complete == right.df_resid
    assert fit.summary().std_error["x"] == pytest.approx(right.bse["x"])


def test_a_poisson_fit_with_an_offset_is_that_with_indicators():
    table = FIRMS[(FIRMS.groupby("firm")["count"].transform("sum") > 0) & (FIRMS.firm > 2)]
    right = smf.poisson("count ~ x + C(firm)", table, offset=np.log(table.w)).fit(disp=0)
    got = as_it_is(FIRMS).fit("count ~ x + offset(log(w)) | firm", "poisson").summary()
    assert [*got.estimate, *got.std_error] == pytest.approx([right.params.x, right.bse.x])


def test_a_large_mean_and_odd_units_cost_no_digits():
    moved = FIRMS.assign(x=1e9 + FIRMS.x, z=1e-9 * FIRMS.z)
    plain, got = (as_it_is(t).fit("y ~ x + z | firm + year").summary() for t in (FIRMS, moved))
    assert (got.estimate * [1, 1e-9]).tolist() == pytest.approx(plain.estimate.tolist(), rel=1e-6)


def test_a_predictor_that_the_effects_absorb_is_named():
    imp = as_it_is(FIRMS.assign(age=FIRMS.year + FIRMS.firm / 7))
    with pytest.warns(bi.ImputationWarning, match="absorb 'age', 'sector', which"):
        assert imp.fit("y ~ age + x + sector | firm + year").terms == ("x",)
    with pytest.raises(bi.InputError, match="absorb 'age', and leave no slope"):
        imp.fit("y ~ age | firm + year")


def test_each_imputation_is_fitted_and_no_warning_is_spurious():
    holed = FIRMS[FIRMS.firm > 2].assign(x=FIRMS.x.mask(FIRMS.index % 7 == 0))
    imp = as_it_is(holed, method="hot_deck")
    right = bi.pool(smf.ols("y ~ x + C(firm) + C(year)", table).fit() for table in imp)
    with warnings.catch_warnings(record=True, action="always") as heard:
        got = imp.fit("y ~ x | firm + year").summary()
        imp.fit("y ~ x | firm + year", cluster="firm")
    assert all("not proper" in str(one.message) for one in heard)
    columns = ["estimate", "std_error", "df"]
    assert got.loc["x", columns].tolist() == pytest.approx(right.summary().loc["x", columns])


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda imp: imp.fit("I(y > 0) ~ x | firm", "logistic"), "linear or Poisson"),
        (lambda imp: imp.fit("y ~ x + (1 | boss) | firm"), "no random effects"),
        (lambda imp: imp.fit("y ~ x | firm", robust=True), "no fixed effects"),
        (lambda imp: imp.fit("y ~ 1 | firm | x ~ z"), "Instruments"),
        (lambda imp: imp.fit("y ~ x | log(w)"), "columns of the fixed effects"),
        (lambda imp: imp.fit("y ~ x | frim"), "Did you mean 'firm'"),
        (lambda imp: imp.fit("y ~ x", cluster=["firm", "year", "boss"]), "or two different"),
        (lambda imp: imp.fit("y ~ x | firm").predict(FIRMS), "no predictions"),
        (lambda imp: imp.compare("y ~ x + z | firm", "y ~ x | firm"), "for imp.fit"),
        (lambda imp: bi.impute(FIRMS, analysis="y ~ x | firm"), "Impute with panel"),
    ],
)
def test_a_wrong_use_is_refused(use, message):
    with pytest.raises(bi.InputError, match=message):
        use(as_it_is(FIRMS))


def test_pool_reads_pyfixest():
    pyfixest = pytest.importorskip("pyfixest")
    imp = as_it_is(FIRMS.assign(x=FIRMS.x.mask(FIRMS.index % 7 == 0)), method="hot_deck")
    with warnings.catch_warnings(action="ignore"):
        for family, fit in {"gaussian": pyfixest.feols, "poisson": pyfixest.fepois}.items():
            formula = "count ~ x + z | firm + year"
            theirs = bi.pool(fit(formula, table, vcov={"CRV1": "firm"}) for table in imp).summary()
            ours = imp.fit(formula, family, cluster="firm").summary()
            columns = ["estimate", "std_error", "df"]
            pd.testing.assert_frame_equal(theirs[columns], ours[columns], rtol=1e-3)
        fits = [pyfixest.feols("y ~ 1 | firm | x ~ z", table) for table in imp]
    assert bi.pool(fits).summary().estimate["x"] == np.mean([fit.coef()["x"] for fit in fits])
