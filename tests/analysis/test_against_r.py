"""Each completed table's results, against survey, emmeans, survival, lme4, MASS and nnet."""

import re
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import bayesimp as bi
from tests.given import given
from tests.tables import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
R = pd.read_csv(REFERENCE / "paper_tables.csv")
DESIGN = {"weights": "w", "cluster": "unit", "strata": "stratum"}
SURVIVAL, LOGIT = "Surv(time, died) ~ ", ("ill ~ x * group + z", "logistic")
NEW = pd.DataFrame({"x": [-1.0, 2.0], "group": "b"})


@cache
def survey():
    table = pd.read_csv(REFERENCE / "paper_tables_data.csv")
    versions = np.array([table.pop(f"x{i}") for i in (1, 2, 3)])
    return given(table, {"x": versions[:, table.x.isna()]})


ANALYSES = {
    "cox": lambda imp: imp.fit(SURVIVAL + "x + group"),
    "cox_strata": lambda imp: imp.fit(SURVIVAL + "x * z + strata(group)"),
    "cox_cluster": lambda imp: imp.fit(SURVIVAL + "x + z", cluster="unit"),
    "random_intercept": lambda imp: imp.fit("y ~ x + z + (1 | unit)"),
    "random_slope": lambda imp: imp.fit("y ~ x + z + (1 + x | unit)"),
    "logistic_slope": lambda imp: imp.fit("ill ~ x + z + (1 + x | unit)", "logistic"),
    "negative_binomial": lambda imp: imp.fit(
        "visits ~ x + group + offset(np.log(exposure))", "negative_binomial"
    ),
    "ordinal": lambda imp: imp.fit("grade ~ x + group", "ordinal"),
    "multinomial": lambda imp: imp.fit("group ~ x + y", "multinomial"),
    "offset": lambda imp: imp.fit("visits ~ x + offset(np.log(exposure))", "poisson"),
    "sandwich": lambda imp: imp.fit("ill ~ x", "poisson", errors="sandwich"),
    "survey_linear": lambda imp: imp.fit("y ~ x + group", **DESIGN),
    "survey_subgroup": lambda imp: imp.fit("ill ~ z", "logistic", where="x > 0.8", **DESIGN),
    "survey_cox": lambda imp: imp.fit(SURVIVAL + "x + z", **DESIGN),
    "survey_means": lambda imp: imp.estimate("mean", "x", by="group", **DESIGN),
    "survey_total": lambda imp: imp.estimate("total", "y", where="x > 0", **DESIGN),
    "survey_median": lambda imp: imp.estimate("median", "x", **DESIGN),
    "adjusted_risks": lambda imp: imp.fit(*LOGIT).margins("group", kind="mean"),
    "risk_differences": lambda imp: imp.fit(*LOGIT).margins("group"),
    "slopes": lambda imp: imp.fit("y ~ x * group").margins("x", by="group"),
}


# Our sandwich has the small-sample factor G/(G − 1) for clusters, and n/(n − p) for rows.
CORRECTIONS = {"cox_cluster": np.sqrt(24 / 23), "sandwich": np.sqrt(239 / 238)}
TOLERANCES = {"logistic_slope": 0.01}  # glmer itself stops short of its maximum here


def reference(name):
    """Estimates and standard errors, each (imputations, terms)."""
    return R.loc[R.analysis == name, ["estimate", "se"]].to_numpy().T.reshape(2, 3, -1)


@pytest.mark.parametrize("name", ANALYSES)
def test_estimates_and_errors_are_those_of_r(name):
    pooled, (estimates, errors) = ANALYSES[name](survey()), reference(name)
    width = estimates.shape[1]  # ours go on with variances or a dispersion
    own_errors = np.sqrt(np.diagonal(pooled.covariances, axis1=1, axis2=2))
    assert np.abs((pooled.estimates[:, :width] - estimates) / errors).max() < TOLERANCES.get(
        name, 1e-4
    )
    expected = errors * CORRECTIONS.get(name, 1.0)
    np.testing.assert_allclose(own_errors[:, :width], expected, rtol=TOLERANCES.get(name, 1e-4))


def rubin(estimates, errors):
    return estimates.mean(0), np.sqrt((errors**2).mean(0) + 4 / 3 * estimates.var(0, ddof=1))


def test_predictions_pass_through_curves_and_interactions():
    fit = survey().fit("y ~ x * group + I(x**2)")
    expected = bi.pool_estimates(*reference("predictions") ** [[[1]], [[2]]], 233).summary()
    np.testing.assert_allclose(fit.predict(NEW), expected[list(fit.predict(NEW))], rtol=1e-5)
    difference = (
        fit.contrast({"x": 2, "group": "b"}, versus={"x": -1, "group": "b"}).summary().estimate
    )
    assert list(difference) == pytest.approx(np.diff(expected.estimate), rel=1e-5)


def test_a_contrast_of_terms_is_a_term_of_another_parametrisation():
    combined = survey().fit("y ~ x + z").contrast("x - z").summary()
    np.testing.assert_allclose(combined, survey().fit("y ~ x + I(x + z)").summary().iloc[[1]])


def test_kaplan_meier_curves_are_pooled_on_the_log_log_scale():
    survival, errors = reference("kaplan_meier")
    estimate, error = rubin(np.log(-np.log(survival)), errors / survival / np.log(survival))
    found = pd.concat(
        survey().survival("time", "died", where=w).summary([3, 10]) for w in ("x <= 0", "x > 0")
    )
    np.testing.assert_allclose(found.estimate, np.exp(-np.exp(estimate)), rtol=1e-5)
    margin = np.log(-np.log(found.conf_low)) - estimate
    assert ((margin / error).between(stats.norm.ppf(0.975), 2.2)).all()


def test_ratios_keep_their_p_values_and_print_cleanly():
    fit = survey().fit(*LOGIT)
    plain, ratios = fit.summary(), fit.summary(exponentiate=True)
    np.testing.assert_allclose(ratios.conf_low, np.exp(plain.conf_low))
    assert list(ratios.p_value) == list(plain.p_value) and "Odds ratios" in str(fit)
    strong = survey().fit("y ~ I(y + z / 100)").summary()
    for text in (str(strong), strong.to_markdown(), strong.to_latex(), strong.to_html()):
        assert "0.001" in text and "e-1" not in text


def test_table_one_averages_the_completed_tables():
    table = survey().describe(by="ill", columns=["x", "group"])
    groups = [[t.x[t.ill == ill] for ill in (0, 1)] for t in survey()]
    mean, sd = np.mean([(both[1].mean(), both[1].std()) for both in groups], axis=0)
    shown = re.findall(r"-?[\d.]+", table.loc[("x", "mean (SD)"), "ill = 1"])
    assert list(map(float, shown)) == pytest.approx([mean, sd], abs=0.006)
    smd = np.mean([abs(a.mean() - b.mean()) / np.sqrt((a.var() + b.var()) / 2) for a, b in groups])
    row = table.loc["x"].iloc[0]
    assert row.imputed == "16.7%" and row.smd == pytest.approx(smd, abs=1e-3)
    assert row.p_value == pytest.approx(survey().fit("x ~ ill").summary().p_value["ill"], abs=0.003)
    counts = pd.crosstab(survey()[0].group, survey()[0].ill)
    assert table.loc["group"].p_value.iloc[0] == pytest.approx(
        stats.chi2_contingency(counts).pvalue, rel=1e-3
    )


def test_each_group_has_its_own_degrees_of_freedom():
    sizes, summary = (
        survey()[0].groupby("group").size(),
        survey().estimate("mean", ["y", "z"], by="group").summary(),
    )
    np.testing.assert_allclose(np.sort(summary.df), np.sort(np.repeat(sizes - 1, 2)), atol=2.1)
    assert summary.p_value.isna().all()


def test_margins_pass_over_a_group_that_the_fit_left_out():
    margins = survey().fit("y ~ x * group", where="group != 'a'").margins("x", by="group")
    np.testing.assert_allclose(margins.estimates, reference("slopes")[0][:, 1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda imp: imp.fit("y ~ x + I(x > 0)").margins("x"), "enters by steps"),
        (lambda imp: imp.fit("group ~ x", "ordinal"), "have no order"),
        (lambda imp: imp.estimate("mean", "y", by="time"), r"The group time = \d+ has too few"),
    ],
)
def test_what_would_give_a_misleading_number_is_refused(call, message):
    with pytest.raises(bi.InputError, match=message):
        call(survey())


def test_a_name_stays_text_in_a_workbook(tmp_path):
    bi.pool_estimates([[1], [2]], [[1], [1]], terms=["=1+1"]).summary().to_excel(
        tmp_path / "a.xlsx"
    )
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_the_separation_warning_names_its_term():
    with pytest.warns(bi.ImputationWarning, match=r"I\(y > 1\)"):
        survey().fit("I(y > 0) ~ z + I(y > 1)", "logistic")
