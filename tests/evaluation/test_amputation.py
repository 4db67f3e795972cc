"""Where `ampute` puts its holes, and `contaminate` its outliers."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from scipy.special import expit

from bayesimp import InputError
from bayesimp.evaluation.amputation import ampute
from bayesimp.evaluation.chances import sample_rows
from bayesimp.evaluation.contamination import contaminate
from tests.monte_carlo import assert_mean, assert_moments, assert_within_error

ROWS = 20_000


@pytest.fixture(scope="module")
def normal():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 3)), columns=list("xyz"))


@pytest.fixture(scope="module")
def mixed():
    rng, rows = np.random.default_rng(0), 200
    columns = {
        "count": rng.poisson(9, rows),
        "size": rng.lognormal(size=rows).astype("float32"),
        "flag": rng.random(rows) < 0.5,
        "text": rng.choice(["a", "b", "c"], rows),
        "grade": pd.Categorical(rng.choice(["low", "high"], rows), ["low", "high"], ordered=True),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(99, size=rows), "D"),
    }
    return pd.DataFrame(columns, index=np.arange(rows) // 2)


def assert_log_odds(gone, predictors, slopes):
    """The slopes of a logistic regression, fitted by Newton's method."""
    x, coef = np.column_stack([np.ones(len(gone)), predictors]), np.zeros(len(slopes) + 1)
    for _ in range(12):
        chance = expit(x @ coef)
        covariance = np.linalg.inv((x.T * chance * (1 - chance)) @ x)
        coef += covariance @ x.T @ (np.asarray(gone) - chance)
    assert_within_error(coef[1:], slopes, np.sqrt(np.diag(covariance))[1:])


@pytest.mark.parametrize(
    ("options", "slopes"),
    [
        ({}, [0, 0, 0]),
        ({"mechanism": "MAR"}, [0.5**0.5, 0, 0.5**0.5]),
        ({"mechanism": "MAR", "weights": {"x": 3, "z": -4}, "strength": 2}, [1.2, 0, -1.6]),
        ({"mechanism": "MNAR"}, [0, 1, 0]),
        ({"mechanism": "MNAR", "shape": "left"}, [0, -1, 0]),
    ],
)
def test_the_log_odds_follow_the_score(normal, options, slopes):
    gone = ampute(normal, 0.3, columns="y", seed=0, **options).isna()
    assert gone.sum().tolist() == [0, 0.3 * ROWS, 0]
    assert_log_odds(gone["y"], normal, slopes)


@pytest.mark.parametrize(("shape", "slope"), [("tail", 1), ("mid", -1)])
def test_tail_and_mid_follow_the_distance_from_the_centre(normal, shape, slope):
    gone = ampute(normal, mechanism="MAR", weights={"x": 1}, shape=shape, seed=1).isna()
    assert_log_odds(gone["z"], np.c_[normal["x"].abs(), normal["x"], gone["y"]], [slope, 0, 0])


@pytest.mark.parametrize("shape", ["right", "left", "mid", "tail"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_the_share_is_met_on_skewed_data(normal, shape, share):
    skewed = np.exp(3 * normal.head(1000))
    gone = ampute(skewed, share, mechanism="MNAR", shape=shape, strength=4, seed=2).isna()
    assert (gone.sum() == round(1000 * share)).all()


def test_a_share_of_rows(normal):
    gone = ampute(normal, 0.4, mechanism="MAR", per="rows", seed=3).isna()
    assert not gone["x"].any()
    assert_mean(gone.any(axis=1), 0.4)


def test_a_share_for_each_column_counts_its_observed_cells(normal):
    holed = normal.assign(y=normal["y"].mask(normal.index < ROWS // 2))
    gone = ampute(holed, {"y": 0.5, "z": 0.1}, mechanism="MNAR", seed=4).isna()
    assert gone.mean().tolist() == [0, 0.75, 0.1]
    assert gone["y"][: ROWS // 2].all()


@pytest.mark.parametrize(("per", "rows"), [("rows", 0.3), ("cells", 0.3 * 3 / 1.75)])
def test_patterns_occur_whole_and_as_often_as_asked(normal, per, rows):
    design = {"patterns": [["x", "y"], "z"], "frequencies": [3, 1], "mechanism": "MAR"}
    gone = ampute(normal, 0.3, **design, shape=["right", "left"], per=per, seed=5).isna()
    assert gone["x"].equals(gone["y"]) and not (gone["x"] & gone["z"]).any()
    assert gone.sum().to_numpy() == pytest.approx(ROWS * rows * np.array([3, 3, 1]) / 4, abs=1)
    # Each pattern depends on what it leaves observed, and on nothing that it hides.
    assert_mean(normal[gone["x"]][["x", "y"]], 0)
    assert_mean(normal["z"][gone["z"]], 0)
    assert normal["z"][gone["x"]].mean() > 0.2 > -0.2 > normal["x"][gone["z"]].mean()


def test_each_row_has_exactly_its_chance():
    chances, rng = np.array([0.05, 0.9, 0.3, 0.6, 0.45]), np.random.default_rng(0)
    samples = np.array([sample_rows(chances, rng) for _ in range(4000)])
    assert set(samples.sum(axis=1)) == {2, 3}
    assert_mean(samples, chances)


def test_every_type_keeps_its_values(mixed):
    before = mixed.copy()
    result = ampute(mixed, 0.25, mechanism="MNAR", seed=6)
    pd.testing.assert_frame_equal(mixed, before)
    assert result.dtypes.to_dict() == mixed.dtypes.to_dict() | {"count": "Int64", "flag": "boolean"}
    assert result.index.equals(mixed.index) and (result.isna().sum() == 50).all()
    for name, column in result.items():
        assert column.dropna().tolist() == mixed[name][column.notna().to_numpy()].tolist()
    assert result.equals(ampute(mixed, 0.25, mechanism="MNAR", seed=6))
    assert not result.equals(ampute(mixed, 0.25, mechanism="MNAR", seed=7))


def test_categories_score_in_their_own_order(mixed):
    gone = ampute(mixed, {"size": 0.3}, mechanism="MAR", weights={"grade": 1}, strength=30, seed=0)
    assert set(mixed["grade"][gone["size"].isna().to_numpy()]) == {"high"}


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_columnar_tables_keep_their_schema(mixed, convert):
    table = convert(mixed.reset_index(drop=True))
    result = ampute(table, 0.25, seed=0)
    assert result.schema == table.schema
    assert (result.to_pandas().isna().sum() == 50).all()
    assert contaminate(table, seed=0)[0].schema == table.schema


@pytest.mark.parametrize("make", [np.array, np.float32, np.ma.array])
def test_arrays_get_nan_or_a_mask(make):
    array = make(np.arange(40).reshape(20, 2))
    result = np.ma.masked_invalid(ampute(array, 0.5, columns=[1], seed=0))
    assert result.mask.sum(axis=0).tolist() == [0, 10] and (result == array).all()


def test_a_seed_does_not_repeat_the_numbers_that_made_the_data(normal):
    own_stream = ampute(normal, seed=np.random.default_rng(0))
    assert_within_error(
        ampute(normal, seed=0).isna()["x"][own_stream["x"].isna()].mean(), 0.2, 0.4 / 4000**0.5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 20}, "below 1"),
        ({"share": np.nan}, "finite number"),
        ({"prop": 0.2}, "Did you mean 'share'"),
        ({"mechanism": "mar"}, "Did you mean 'MAR'"),
        ({"columns": ["w"]}, "Unknown column 'w'"),
        ({"shape": "tail"}, "need the mechanism"),
        ({"mechanism": "MAR", "columns": list("xyz")}, "Leave one out"),
        ({"mechanism": "MAR", "columns": list("xy"), "weights": {"y": 1}}, "That is MNAR"),
        ({"mechanism": "MNAR", "columns": "x", "weights": {"y": 1}}, "That is MAR"),
        ({"mechanism": "MAR", "weights": {"y": 0}}, "which is MCAR"),
        ({"mechanism": "MNAR", "shape": ["mid"]}, "each of the 3"),
        ({"patterns": ["x", "y", "z"], "share": 0.5}, "hide 33%"),
        ({"patterns": ["x"], "columns": "y"}, "either columns or patterns"),
        ({"frequencies": [1, 2, 3]}, "belongs to patterns"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(normal, options, message):
    with pytest.raises(InputError, match=message):
        ampute(normal.head(30), **options)


def test_outliers_lie_where_they_were_asked_for(normal):
    table = 100 + 10 * normal
    result, replaced = contaminate(table, 0.1, shift={"x": 6, "z": -4}, spread=0.5, seed=0)
    assert replaced.sum(axis=0).tolist() == [2000, 0, 2000]
    assert ((result != table).to_numpy() == replaced).all()
    scores = (result - table.median()) / stats.median_abs_deviation(table, scale="normal")
    assert_moments(scores[replaced[:, 0]][["x", "z"]].to_numpy(), [6, -4], 0.5)


def test_outliers_in_cells_keep_types_and_holes(mixed):
    holed = ampute(mixed, 0.5, columns="count", seed=0)
    result, replaced = contaminate(holed, 0.2, per="cells", seed=1)
    assert replaced.sum(axis=0).tolist() == [20, 40, 0, 0, 0, 0]
    assert result.dtypes.equals(holed.dtypes) and result.isna().equals(holed.isna())
    with pytest.raises(InputError, match="Leave out 'text'"):
        contaminate(mixed, columns=["size", "text"])
