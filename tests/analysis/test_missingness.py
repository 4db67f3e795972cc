"""Patterns, flux, and the tests of MCAR."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayesimp as bi
from bayesimp.analysis import mcar
from tests.given import MICE
from tests.tables import airquality, normal_table, questionnaire


def test_counts_flux_and_patterns_agree_with_mice():
    found, flux = bi.missingness(airquality()), pd.DataFrame(MICE["flux"])
    np.testing.assert_allclose(found.counts[["influx", "outflux"]], flux[["influx", "outflux"]])
    np.testing.assert_allclose(found.counts["share"], 1 - flux["pobs"], atol=1e-12)
    ours = {frozenset(row.missing): row.rows for row in found.patterns.itertuples()}
    assert ours == {frozenset(row["missing"]): row["rows"] for row in MICE["patterns"]}
    assert found.suggested_m == round(100 * 42 / 153)


def test_littles_test_agrees_with_direct_maximisation_in_any_units():
    table = airquality()
    for scaled in (table, table.assign(Wind=table.Wind * 1e200, Day=table.Day + 1e9)):
        little = bi.missingness(scaled).little
        assert (little.statistic, little.df) == (pytest.approx(MICE["little"], rel=1e-5), 14)
        assert little.p_value == pytest.approx(stats.chi2.sf(MICE["little"], 14), rel=1e-4)


def test_identifiers_constants_and_totals_do_not_change_the_tests():
    table = airquality()
    more = table.assign(id=range(153), name=[f"n{i}" for i in range(153)], one=1.0)
    plain, padded = bi.missingness(table), bi.missingness(more.assign(total=more.Wind + more.Temp))
    assert padded.little[:3] == pytest.approx(plain.little[:3])
    pd.testing.assert_frame_equal(padded.logistic, plain.logistic)


def test_a_column_seen_in_too_few_rows_is_left_out_of_littles_test():
    table = airquality()
    rare = pd.Series([0.3, 2.1, 1.4, 5.2, 0.9], table.dropna().index[:5])
    little = bi.missingness(table.assign(rare=rare)).little
    assert (little.statistic, little.df) == (pytest.approx(MICE["little"], rel=1e-5), 14)
    assert little.note.startswith("on 6 of 7 columns")


def test_a_wide_table_whose_likelihood_has_no_maximum_is_tested_in_few_steps(monkeypatch):
    steps, expected = [], mcar._expected
    monkeypatch.setattr(mcar, "_expected", lambda *given: steps.append(1) or expected(*given))
    rng = np.random.default_rng(0)
    z = rng.normal(size=(400, 40))
    z[z[:, 0] > 0.5, 20:30] = np.nan
    z[30:, 38] = z[:-12, 39] = np.nan
    little = mcar.little_test(z)
    assert len(steps) < 100 and little.note.startswith("on 38 of 40 columns")
    assert little[:3] == pytest.approx(mcar.little_test(z[:, :38])[:3]) and little.p_value < 1e-6


@pytest.mark.slow
def test_littles_test_on_fewer_columns_keeps_its_level():
    def p_value(seed):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(200, 5)) + rng.normal(size=(200, 1))
        z[rng.random(z.shape) < 0.1] = z[3:, 4] = np.nan
        return mcar.little_test(z / np.sqrt(2)).p_value

    assert stats.kstest([p_value(seed) for seed in range(60)], "uniform").pvalue > 0.001


def test_littles_test_says_why_it_is_absent_or_weak():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 25))
    assert "weak" in mcar.little_test(np.where(rng.random(z.shape) < 0.2, np.nan, z)).note
    z[2:, 2] = np.nan
    assert "too seldom observed" in mcar.little_test(z[:, :3]).note


def test_columns_with_the_same_gaps_get_the_test_that_each_would_get_alone():
    table = airquality()
    twice = bi.missingness(table.assign(other=np.sin(table.Ozone))).logistic
    alone = bi.missingness(table).logistic.loc["Ozone"]
    assert list(twice.loc["other"]) == list(twice.loc["Ozone"]) == list(alone)


def test_the_logistic_test_is_the_likelihood_ratio_of_statsmodels():
    table = airquality().drop(columns="Solar.R").astype({"Month": str})
    fit = smf.logit("gap ~ Wind + Temp + Month + Day", table.assign(gap=1 * table.Ozone.isna()))
    fit, row = fit.fit(disp=0), bi.missingness(table).logistic.loc["Ozone"]
    assert list(row[:3]) == pytest.approx([fit.llr, fit.df_model, fit.llr_pvalue], rel=1e-6)


def test_p_values_are_uniform_when_cells_go_missing_together_at_random():
    def p_values(seed):
        table = normal_table(seed, rows=400, columns=4)
        table.loc[:59, ["y1", "y2"]] = np.nan
        found = bi.missingness(table)
        return found.little.p_value, found.logistic.loc["y1", "p_value"]

    for sample in np.transpose([p_values(seed) for seed in range(100)]):
        assert stats.kstest(sample, "uniform").pvalue > 0.001


def test_both_tests_notice_gaps_that_depend_on_another_column():
    table = normal_table(rows=12_000)
    found = bi.missingness(table.assign(y1=table.y1.mask(table.x > 2.5)))
    assert max(found.little.p_value, found.logistic.loc["y1", "p_value"]) < 1e-6
    assert "sample" in found.logistic.loc["y1", "note"]


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"a": [1.0, 2.0]}, "Nothing is missing"),
        ({"a": [1.0, 2.0, None]}, "not available"),
        ({"a": [None, None], "b": [None, None]}, "4 cells"),
        ({"a": [1, 2, None, None], "b": [None, None, 3, 5]}, "not available"),
        ({"a": [[1], None, [2]], "b": ["x", "y", None]}, "2 cells"),
    ],
)
def test_tables_too_small_to_test_still_print(columns, said):
    assert said in str(bi.missingness(pd.DataFrame(columns)))


def test_every_kind_of_column_prints_and_names_stay_text():
    table = questionnaire(rows=400).rename(columns={"age": "<b>\x1b[2J"})
    found = bi.missingness(table, ignore=["debt"])
    assert "debt" not in found.counts.index and found.logistic["p_value"].notna().all()
    assert "\x1b" not in str(found) and "commonest of" in str(found)
    assert "&lt;b&gt;" in found._repr_html_() and "<b>" not in found._repr_html_()
