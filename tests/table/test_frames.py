"""Tables come back in the type, order and dtypes that they went in with."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesimp as bi
from bayesimp.table.table import as_table
from tests.tables import normal_table

BIG = 2**62 + 1
DAYS = pd.to_datetime(["2021-03-27", None, "2021-03-29", "2021-10-31"])
NANOS = DAYS.as_unit("ns") + pd.to_timedelta([1, 0, 2, 5], "ns")
WORDS = ["b", None, "a", "b"]
ARROW = {
    "int8": pa.array([1, None, -128, 127], pa.int8()),
    "int64": pa.array([BIG, None, BIG + 2, BIG + 7]),
    "uint64": pa.array([2**64 - 1, None, 2**64 - 4, 2**64 - 9], pa.uint64()),
    "float32": pa.array([0.1, None, 2.5, 3], pa.float32()),
    "nan": pa.array([0.1, np.nan, 2.5, 3]),
    "bool": pa.array([True, None, False, True]),
    "string": pa.array(WORDS),
    "large": pa.array(WORDS, pa.large_string()),
    "binary": pa.array([b"b", None, b"a", b"b"]),
    "dictionary": pa.DictionaryArray.from_arrays(
        pa.array([2, None, 0, 2], pa.int16()), ["z", "unused", "a"], ordered=True
    ),
    "date": pa.array(DAYS).cast(pa.date32()),
    "date64": pa.array(DAYS).cast(pa.date64()),
    "nanos": pa.array(NANOS),
    "zoned": pa.array(NANOS.tz_localize("Europe/Paris")),
    "duration": pa.array(NANOS - NANOS[0]),
    "time": pa.array([dt.time(9), None, dt.time(10, 30), dt.time(9)]),
    "decimal": pa.array([Decimal("1.10"), None, Decimal("2.25"), Decimal(3)], pa.decimal128(6, 2)),
}
PANDAS = {
    "float16": pd.Series([0.5, None, 2.5, 3], dtype="float16"),
    "float32": pd.Series([0.1, None, 2.5, 3], dtype="float32"),
    "Float64": pd.Series([0.1, pd.NA, 2.5, 3], dtype="Float64"),
    "Int64": pd.Series([BIG, None, BIG + 2, BIG + 7], dtype="Int64"),
    "UInt8": pd.Series([0, None, 255, 3], dtype="UInt8"),
    "boolean": pd.Series([True, None, False, True], dtype="boolean"),
    "sparse": pd.Series([0.1, np.nan, 2.5, 3], dtype="Sparse[float]"),
    "str": pd.Series(WORDS),
    "string": pd.Series(WORDS, dtype="string[python]"),
    "ordered": pd.Series(pd.Categorical(WORDS, ["b", "unused", "a"], ordered=True)),
    "intervals": pd.Series(pd.cut([1, np.nan, 5, 9], [0, 3, 6, 10])),
    "days": pd.Series(DAYS.as_unit("s")),
    "nanos": pd.Series(NANOS),
    "midnights": pd.Series(DAYS.tz_localize("Europe/Paris")),
    "zoned": pd.Series(NANOS.tz_localize("Asia/Kolkata")),
    "duration": pd.Series(DAYS - DAYS[0]),
    "period": pd.Series(DAYS.to_period("M")),
    **{
        f"object {name}": pd.Series([values[0], blank, *values[1:]], dtype=object)
        for name, blank, values in [
            ("words", pd.NA, ["b", "a", "b"]),
            ("truths", np.nan, [True, False, True]),
            ("integers", None, [BIG, BIG + 2, BIG + 7]),
            ("floats", pd.NaT, [0.1, 2.5, 3.0]),
            ("dates", None, list(DAYS.dropna().date)),
            ("times", pd.NaT, list(DAYS.dropna().to_pydatetime())),
            ("mixed", None, ["b", 1, 2.5]),
        ]
    },
    **{f"arrow {k}": pd.Series(pd.arrays.ArrowExtensionArray(v)) for k, v in ARROW.items()},
}


def second_row_from_third(data):
    """Completed with the third row's value, so that the exact result is known."""
    table = as_table(data)
    return table, {p: table.column(p).values[2:3] for p in range(len(table.labels))}


@pytest.mark.parametrize("name", PANDAS)
def test_a_pandas_column_keeps_its_dtype_and_exact_values(name):
    frame = PANDAS[name].to_frame("c")
    table, cells = second_row_from_third(frame)
    expected = frame.iloc[[0, 2, 2, 3]].reset_index(drop=True)
    pd.testing.assert_frame_equal(table.completed(cells), expected, check_exact=True)
    assert table.stacked([(0, {}), (1, cells)])["c"].dtype == frame["c"].dtype
    unfilled = table.completed({0: np.array([np.nan])})["c"]
    assert unfilled.dtype == frame["c"].dtype
    assert unfilled.isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize("name", ARROW)
def test_an_arrow_column_keeps_its_type_and_exact_values(name):
    data = pa.table({"c": ARROW[name]}, metadata={"source": "survey"})
    table, cells = second_row_from_third(data)
    assert table.completed(cells).equals(data.take([0, 2, 2, 3]), check_metadata=True)
    assert table.stacked([(0, {}), (1, cells)]).schema.types == [pa.int64()] * 2 + data.schema.types


@pytest.mark.parametrize("name", [*ARROW, "enum"])
def test_a_polars_column_keeps_its_type_and_exact_values(name):
    enum = pl.Series(WORDS, dtype=pl.Enum(["b", "unused", "a"]))
    data = pl.DataFrame({"c": enum if name == "enum" else pl.Series(ARROW[name])})
    table, cells = second_row_from_third(data)
    completed = table.completed(cells)
    assert completed.schema == data.schema
    assert completed.equals(data[[0, 2, 2, 3]])
    assert table.completed({0: np.array([np.nan])})["c"].is_null().to_list() == [0, 1, 0, 0]


def test_polars_needs_no_pyarrow():
    script = """
import sys; sys.modules["pyarrow"] = None
import datetime as dt, polars as pl
from bayesimp.table.table import as_table
when = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
rows = [(1, 0.5, True, "a", "a", when, when.date(), when - when)] * 2
data = pl.DataFrame([*rows, (None,) * 8], orient="row").cast({"column_4": pl.Categorical})
table = as_table(data)
long = table.stacked([(1, {p: table.column(p).values[:1] for p in range(8)})])
assert long.drop(".imp", ".id").equals(data[[0, 0, 0]])
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.fixture(scope="module")
def plain():
    table = normal_table()
    return table, bi.impute(table, m=2, sweeps=3, seed=1)


INDEXES = [
    pd.Index([7] * 200, name="same"),
    pd.MultiIndex.from_product([range(100), ["a", "b"]], names=["unit", None]),
    pd.date_range("2020-01-01", periods=200, tz="UTC")[::-1],
]
LABELS = [
    ["body mass", 'it\'s "so"', "年齢"],
    [2, 0, 1],
    pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
]


@pytest.mark.parametrize(("index", "labels"), list(zip(INDEXES, LABELS, strict=True)))
def test_index_and_labels_come_back_and_change_nothing(plain, index, labels):
    table = plain[0].set_axis(index).set_axis(labels, axis=1)
    table.attrs["source"] = "survey"
    before = table.copy()
    imp = bi.impute(table, m=2, sweeps=3, seed=1)
    pd.testing.assert_frame_equal(imp[1], plain[1][1].set_axis(index).set_axis(labels, axis=1))
    pd.testing.assert_frame_equal(table, before)
    assert imp[0].attrs == table.attrs
    assert imp.long().shape == (400, 5)
    formula = "`{}` ~ `{}` + `{}`".format(*labels)
    expected = plain[1].fit("x ~ y1 + y2").summary()
    np.testing.assert_allclose(imp.fit(formula).summary(), expected)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_get_the_imputations_that_pandas_gets(plain, convert):
    data = convert(plain[0])
    imp = bi.impute(data, m=2, sweeps=3, seed=1)
    assert type(imp[0]) is type(imp.long()) is type(data)
    pd.testing.assert_frame_equal(imp.long(True).to_pandas(), plain[1].long(True))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_gain_derived_columns_and_keep_nested_ones(plain, convert):
    data = convert(plain[0].dropna().assign(tags=lambda t: [[1, 2]] * len(t)).reset_index())
    completed = bi.impute(data, m=1, derived={"sum": "x + y1"})[0]
    assert completed["tags"].equals(data["tags"])
    np.testing.assert_allclose(completed["sum"], np.add(data["x"], data["y1"]))


@pytest.mark.parametrize("dtype", [float, np.float32, object])
def test_an_array_comes_back_as_an_array(plain, dtype):
    array = plain[0].to_numpy().astype(dtype)
    imp = bi.impute(array, m=2, sweeps=3, seed=1)
    assert imp[0].dtype == imp.long().dtype == array.dtype
    np.testing.assert_allclose(imp.long().astype(float), plain[1].long(), atol=1e-4)
    assert pd.isna(array).any()


def test_a_masked_array_of_integers_is_filled_with_integers(plain):
    array = np.ma.masked_invalid(plain[0].to_numpy() * 1000)
    array = np.ma.array(array.filled(0).astype(np.int32), mask=array.mask)
    imp = bi.impute(array, m=2, sweeps=3, seed=1)
    assert imp[0].dtype == np.int32
    assert not imp[0].mask.any()
    assert (imp[0] == array).all()
    assert imp.long(include_original=True).mask.sum() == array.mask.sum()


@pytest.mark.parametrize("library", ["arrow", "polars", "pandas"])
def test_decimals_stay_within_the_digits_of_their_type(library, tmp_path):
    frame = normal_table()
    near_the_top = (9.99 - frame["y1"].abs()).map("{:.2f}".format)
    cells = [None if text == "nan" else Decimal(text) for text in near_the_top]
    data = pa.table({"x": frame["x"], "grade": pa.array(cells, pa.decimal128(3, 2))})
    if library != "arrow":
        data = (
            pl.from_arrow(data)
            if library == "polars"
            else data.to_pandas(types_mapper=pd.ArrowDtype)
        )
    imp = bi.impute(data, m=5, seed=1, method="emb")
    imp.save(tmp_path / "saved")
    for result in (imp, bi.load(tmp_path / "saved")):
        assert max(pa.table(result.long())["grade"].to_pylist()) == Decimal("9.99")
    assert pa.table(result.long()).equals(pa.table(imp.long()))


def test_decimals_with_no_places_are_filled():
    frame = pd.DataFrame({"pay": [Decimal("1E+2"), None, Decimal("3E+2")]})
    assert bi.impute(frame, m=1, method="mean")[0]["pay"][1] == 200
