"""Sampling units without weight, errors that rest on periods, and dates in conditions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi
from tests.given import given


@pytest.mark.parametrize("strata", ["s", None])
def test_a_sampling_unit_of_weight_zero_stays_in_the_design(strata):
    rng, psu = np.random.default_rng(0), np.arange(360) // 30
    table = pd.DataFrame({"s": psu // 3, "psu": psu, "w": rng.uniform(1, 3, 360)})
    table["x"] = rng.normal(size=360)
    table["y"] = 3 + rng.normal(size=12)[psu] + rng.normal(size=360)
    imp, design = (
        given(table.assign(w0=table.w * (psu % 3 > 0))),
        {"cluster": "psu", "strata": strata},
    )
    for analyse in (
        lambda **options: imp.estimate("total", "y", **design, **options),
        lambda **options: imp.fit("y ~ x", **design, **options),
    ):
        as_subgroup = analyse(weights="w", where="w0 > 0").summary()
        np.testing.assert_allclose(analyse(weights="w0").summary(), as_subgroup)


def test_driscoll_kraay_errors_rest_on_the_periods():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2)), columns=["x", "y"])
    periods = {"time": np.arange(3000) % 6, "maxlags": 1}
    fit = smf.ols("y ~ x", table).fit(cov_type="hac-groupsum", cov_kwds=periods)
    assert bi.pool([fit, fit]).df_complete == 5


DAYS = pd.date_range("2020-12-01", periods=60)


@pytest.mark.parametrize(
    ("times", "condition"),
    [
        (DAYS, "day >= '2021-01-01'"),
        (DAYS.date, "'2020-12-31' < day"),
        (DAYS.tz_localize("Asia/Tokyo"), "day >= '2021-01-01'"),
        (
            DAYS + pd.Timedelta("7h 20min"),
            "day == '2021-01-15 07:20' or day in ['2021-01-16T07:20', '2021-01-14T07:20']",
        ),
        (DAYS.to_period("M"), "day == '2021-01'"),
        (DAYS - DAYS[0], "day > '30 days'"),
    ],
)
def test_a_date_can_be_compared(times, condition):
    imp = given(pd.DataFrame({"day": times, "y": np.arange(60.0)}))
    assert imp.estimate("mean", "y", where=condition).summary().estimate.item() == pytest.approx(45)


@pytest.mark.parametrize(
    ("date", "message"), [("'01/02/2021'", "Write a date as"), ("2020-12-10", "in quotes")]
)
def test_a_date_that_could_be_misread_is_refused(date, message):
    with pytest.raises(bi.InputError, match=message):
        given(pd.DataFrame({"day": DAYS, "y": np.arange(60.0)})).fit("y ~ 1", where=f"day > {date}")


def test_a_table_one_shows_dates_as_dates():
    table = pd.DataFrame({"day": DAYS[:41], "year": DAYS[10:51].to_period("M").to_timestamp()})
    shown = given(table).describe()["Overall"]
    assert shown["day"].item() == "2020-12-21 [2020-12-11, 2020-12-31]"
    assert shown["year"].index[0].startswith("2020-12-01")
