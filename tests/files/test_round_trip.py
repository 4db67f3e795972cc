"""What is written reads back with the same values, in every format."""

import datetime
import warnings

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesimp as bi
from bayesimp.files.writing import FORMATS, write_tables

# With a letter at each end, because the reader trims text and takes "12" for a number.
WORDS = st.text("abÉß日本 ,;|\t\n\"'%=<&\\", max_size=6).map("w{}z".format)
DAYS = st.dates(datetime.date(1800, 1, 1), datetime.date(2200, 1, 1))
MOMENTS = st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2100, 1, 1))


def kinds(suffix):
    """Each dtype, with the values that this format promises to keep."""
    exact = suffix in (".csv", ".tsv", ".parquet")
    largest = 2**63 - 1 if exact else 10**15 - 1
    floats = st.floats(-1e300, 1e300)
    return [
        ("float64", floats.map(lambda x: float(f"{x:.15g}")) if suffix == ".xlsx" else floats),
        ("Int64", st.integers(-largest, largest)),
        ("boolean", st.booleans()),
        ("string", WORDS),
        ("string", st.integers(0, 99).map("{:03}".format)),
        ("category", WORDS),
        ("datetime64[us]", DAYS),
        ("datetime64[us]", MOMENTS if exact else MOMENTS.map(lambda t: t.replace(microsecond=0))),
    ]


@st.composite
def tables(draw, suffix):
    """A complete table, and the same with holes."""
    rows = draw(st.integers(1, 6))
    names = st.from_regex("c[a-z]{1,4}", fullmatch=True) if suffix in (".dta", ".sav") else WORDS
    complete, holes = {}, {}
    for name in draw(st.lists(names, min_size=1, max_size=5, unique=True)):
        dtype, values = draw(st.sampled_from(kinds(suffix)))
        complete[name] = pd.Series(
            draw(st.lists(values, min_size=rows, max_size=rows)), dtype=dtype
        )
        holes[name] = draw(st.lists(st.booleans(), min_size=rows, max_size=rows))
    frame = pd.DataFrame(complete)
    return frame, frame.mask(pd.DataFrame(holes))


def cells(frame):
    return [[None if pd.isna(cell) else cell for cell in frame[name].tolist()] for name in frame]


@pytest.mark.parametrize("suffix", FORMATS)
@settings(
    max_examples=30,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data())
def test_round_trip(tmp_path, suffix, data):
    complete, original = data.draw(tables(suffix))
    path = tmp_path / f"out{suffix}"
    write_tables(path, original, [(0, original), (1, complete)], [0, 1])
    with warnings.catch_warnings(action="ignore", category=bi.ImputationWarning):
        back = bi.read_table(path)
    rows = len(complete)
    assert list(back) == [*FORMATS[suffix].numbers, *complete]
    assert cells(back)[:2] == [[0] * rows + [1] * rows, [*range(1, rows + 1)] * 2]
    assert cells(back.iloc[:rows, 2:]) == cells(original)
    assert cells(back.iloc[rows:, 2:]) == cells(complete)
