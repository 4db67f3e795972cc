"""Functions of a unit's other rows, against the same columns made by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi

PANEL = bi.Panel("unit", "time")


def as_it_is(table, panel=PANEL):
    with warnings.catch_warnings(action="ignore"):
        return bi.impute(table, m=2, seed=1, panel=panel)


@pytest.fixture(scope="module")
def table():
    """Shuffled, and with a fifth of its rows absent."""
    rng = np.random.default_rng(0)
    unit, time = np.divmod(np.arange(400), 10)
    x, y = rng.lognormal(size=400), rng.normal(size=400)
    full = pd.DataFrame({"unit": unit, "time": 2000 + 2 * time, "x": x, "y": y})
    return full.sample(frac=0.8, random_state=1)


def shifted(table, name, waves):
    moved = pd.MultiIndex.from_arrays([table.unit, table.time + 2 * waves])
    return table.set_index(["unit", "time"])[name].reindex(moved).to_numpy()


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("lag(x)", lambda t: shifted(t, "x", -1)),
        ("lag(log(x), 2)", lambda t: np.log(shifted(t, "x", -2))),
        ("lead(x, k=3)", lambda t: shifted(t, "x", 3)),
        ("diff(x)", lambda t: t.x - shifted(t, "x", -1)),
        ("lag(diff(x))", lambda t: shifted(t, "x", -1) - shifted(t, "x", -2)),
        ("unit_mean(x)", lambda t: t.groupby("unit").x.transform("mean")),
        ("unit_sum(x > 1)", lambda t: (t.x > 1).groupby(t.unit).transform("sum")),
        (
            "unit_mean(lag(x))",
            lambda t: t.assign(x=shifted(t, "x", -1)).groupby("unit").x.transform("mean"),
        ),
        ("mean(x, time, 3)", lambda t: (t.x + t.time + 3) / 3),
    ],
)
def test_a_term_goes_by_waves_and_not_by_rows(table, term, by_hand):
    right = smf.ols("y ~ term", table.assign(term=by_hand(table))).fit()
    with warnings.catch_warnings(action="error"):
        fit = as_it_is(table).fit(f"y ~ {term}")
    assert fit.summary().estimate.tolist() == pytest.approx(right.params.tolist())
    assert fit.df_complete == right.df_resid


def test_where_may_read_the_last_wave_which_is_itself_outside_it(table):
    with warnings.catch_warnings(action="error"):
        got = as_it_is(table).estimate("mean", "y", where="lag(x) > 1 and time > 2010")
    chosen = (shifted(table, "x", -1) > 1) & (table.time > 2010)
    assert got.summary().estimate.item() == pytest.approx(table.y[chosen].mean())


def test_friday_is_the_wave_before_monday():
    days, x = pd.bdate_range("2024-01-01", periods=30), np.random.default_rng(0).normal(size=30)
    table = pd.DataFrame({"unit": 1, "time": days, "x": x, "y": np.cos(np.arange(30))})
    assert as_it_is(table).fit("y ~ lag(x)").df_complete == 29 - 2


def test_a_logarithm_of_a_negative_number_is_not_passed_over(table):
    with pytest.raises(bi.InputError, match="not finite"):
        as_it_is(table).fit("x ~ unit_mean(log(y))")


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda t: as_it_is(t, None).fit("y ~ lag(x)"), "run that has a panel"),
        (lambda t: as_it_is(t, bi.Panel("unit")).fit("y ~ lag(x)"), "needs a time"),
        (lambda t: as_it_is(t).fit("y ~ lag(x, -1)"), "whole number of waves"),
        (lambda t: as_it_is(t).fit("y ~ unit_mean(x, 2)"), r"write unit_mean\(x\)\."),
        (lambda t: as_it_is(t).fit("y ~ mean(x)"), "across columns"),
        (lambda t: as_it_is(t).fit("y ~ x + lag(x)").margins("x"), "no predictions"),
        (lambda t: as_it_is(t.assign(time=t.time**3)).fit("y ~ lag(x)"), "irregular"),
        (lambda t: bi.impute(t, panel=PANEL, derived={"z": "lag(x)"}), "use it in imp.fit"),
    ],
)
def test_a_wrong_use_is_refused(table, use, message):
    with pytest.raises(bi.InputError, match=message):
        use(table)
