import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesimp as bi
from bayesimp import absent_waves

PANEL = bi.Panel("unit", "time")
TIMES = {
    "years": pd.Index(range(1990, 2014, 2)),
    "months as numbers": pd.Index(np.round(2001 + np.arange(12) / 12, 2)),
    "first of the month": pd.date_range("2020-01-01", periods=12, freq="MS"),
    "month ends": pd.date_range("2019-11-30", periods=12, freq="ME"),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2019-11-30") + pd.DateOffset(months=n) for n in range(12)]
    ),
    "last business days": pd.date_range("2020-01-01", periods=12, freq="BME"),
    "quarters": pd.date_range("2020-03-31", periods=12, freq="QE"),
    "year starts": pd.date_range("2001-07-01", periods=12, freq="YS-JUL"),
    "four weeks": pd.date_range("2020-01-06", periods=12, freq="28D"),
    "business days": pd.bdate_range("2020-01-01", periods=12),
    "days over a change of clocks": pd.date_range(
        "2021-03-20 09:00", periods=12, tz="Europe/Paris"
    ),
    "hours over it": pd.date_range("2021-10-30 22:00", periods=12, freq="h", tz="Europe/Paris"),
    "dates": pd.Index([datetime.date(2020, month, 15) for month in range(1, 13)]),
    "periods": pd.period_range("2020Q1", periods=12, freq="Q"),
    "durations": pd.to_timedelta(range(0, 84, 7), "D"),
    "labels": pd.CategoricalIndex([*"lkjihgfedcba"], [*"lkjihgfedcba"], ordered=True),
}


def panel_of(times, units=3):
    unit, wave = np.divmod(np.arange(units * len(times)), len(times))
    return pd.DataFrame({"unit": unit, "time": times[wave], "y": np.cos(np.arange(len(unit)))})


@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("units", [1, 3])
def test_the_absent_waves_come_back(kind, units):
    full = panel_of(TIMES[kind], units)
    gone = full.index.isin([3, 4, 8, 17, 26])
    got = bi.add_waves(full[~gone].iloc[np.lexsort((-full.index[~gone], full.unit[~gone]))], PANEL)
    pd.testing.assert_frame_equal(got, full.assign(y=full.y.mask(gone)))


def test_a_weekday_that_no_unit_has_is_a_holiday():
    table = panel_of(pd.bdate_range("2020-12-21", periods=12).drop("2020-12-25"))
    assert bi.add_waves(table.drop(index=2), PANEL).time.equals(table.time)


@pytest.fixture
def firms():
    table = panel_of(pd.Index(range(2000, 2006))).drop(index=[2, 6, 17])
    table["sector"] = np.array(["a", "b", "c"])[table.unit]
    table.loc[0, "sector"] = None
    return table.assign(staff=table.index * 2, first=table.y.where(table.time == 2001))


def test_only_constants_are_copied_and_no_given_cell_changes(firms):
    got = bi.add_waves(firms, PANEL, ends=True)
    assert got.loc[[2, 6, 17], "sector"].tolist() == ["a", "b", "c"]
    assert got.loc[[2, 6, 17], ["y", "staff", "first"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(got.loc[firms.index], firms.astype({"staff": "Int64"}))
    assert len(bi.add_waves(firms, PANEL)) == len(firms) + 1


@pytest.mark.parametrize("native", [pl.from_pandas, lambda t: pa.Table.from_pandas(t, None, False)])
def test_polars_and_arrow_keep_their_types(firms, native):
    dated = firms.assign(time=[datetime.date(year, 1, 1) for year in firms.time])
    got, given = bi.add_waves(native(dated), PANEL, ends=True), native(dated)
    assert got.schema == given.schema
    assert pl.DataFrame(got).equals(pl.from_pandas(bi.add_waves(dated, PANEL, ends=True)))


def test_an_index_is_kept(firms):
    got = bi.add_waves(firms.set_index(["sector", "unit", "time"]), PANEL)
    assert got.equals(bi.add_waves(firms, PANEL).set_index(["sector", "unit", "time"]))


def test_an_inner_code_is_read_within_the_outer_one():
    table = pd.DataFrame({"school": [1] * 4 + [2] * 2, "unit": [1, 1, 2, 2, 1, 1]})
    got = bi.add_waves(table.assign(time=[1, 3, 1, 2, 2, 4]), bi.Panel(["school", "unit"], "time"))
    assert got.time.tolist() == [1, 2, 3, 1, 2, 2, 3, 4]


@pytest.mark.parametrize(
    "times",
    [
        pd.Index([200110, 200111, 200112, 200201, 200202]),
        pd.Index([20011, 20012, 20013, 20014, 20021, 20022, 20023, 20024]),
        pd.Index([0, 2, 5, 7, 10]),
        pd.Index([0.0, 1.0, 2.3, 3.0]),
        pd.DatetimeIndex(["2020-01-15", "2020-02-13", "2020-03-16", "2020-04-15"]),
    ],
)
def test_irregular_times_are_refused(times):
    with pytest.raises(bi.InputError, match=r"irregular.*ordered categorical"):
        bi.add_waves(panel_of(times), PANEL)


def test_each_visit_s_own_date_is_refused():
    table = panel_of(pd.date_range("2020-01-01", periods=4, freq="90D"), 50)
    table["time"] += pd.to_timedelta(np.random.default_rng(0).integers(20, size=200), "D")
    with pytest.raises(bi.InputError, match="one step apart"):
        bi.add_waves(table, PANEL)


def test_a_grid_too_large_or_with_no_time_is_refused(monkeypatch):
    monkeypatch.setattr(absent_waves, "machine_memory", lambda: 10**6)
    table = panel_of(pd.date_range("2020-01-01", periods=9).append(pd.to_datetime(["2120-01-01"])))
    with pytest.raises(bi.InputError, match=r"30 rows would become 109,575\..*mistyped"):
        bi.add_waves(table, PANEL)
    with pytest.raises(bi.InputError, match="a unit and a time"):
        bi.add_waves(table, bi.Panel("unit"))


def test_impute_says_once_that_units_skip_waves(firms):
    table = firms[["unit", "time", "y"]]
    with pytest.warns(bi.ImputationWarning, match=r"1 of the 3 units skip.*add_waves") as heard:
        bi.impute(table, panel=PANEL)
    assert len(heard) == 1
    with warnings.catch_warnings(action="error"):
        bi.impute(table[table.time != 2002], panel=PANEL)


@pytest.mark.parametrize(
    ("name", "count", "rows", "noticed"),
    [
        ("wage_{}", 15, 400, True),
        ("wage_{}", 5, 400, False),
        ("wage_{}", 5, 30, True),
        ("item_{}", 15, 400, False),
    ],
)
def test_a_wide_table_with_many_waves_is_shown_how_to_reshape(name, count, rows, noticed):
    first = 2005 if "wage" in name else 1
    names = [name.format(first + wave) for wave in range(count)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, count)), columns=names)
    data.iloc[:3, 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        events = bi.impute(data, m=1, method="hot_deck").events
    details = events.detail[events.event == "looks like a wide panel"].tolist()
    assert len(details) == noticed
    for detail in details:
        advice = detail.partition("reshape with ")[2].partition(", and pass")[0]
        long = eval(advice, {"pandas": pd, "data": data})
        assert (long.index.names, len(long)) == (["unit", "wave"], rows * count)
