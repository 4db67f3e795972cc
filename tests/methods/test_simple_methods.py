"""Hot decks and means, against their known moments and hand computations."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.methods.hot_deck import HotDeck
from bayesimp.methods.mean import Mean
from tests.monte_carlo import assert_moments

DONORS = {"a": [0.5, 1.5, 7.25], "b": [20.5, 21.0, 24.0, 30.0, 41.5], "c": [-3.5]}


def classes(holes=12):
    rows = [(name, y) for name, values in DONORS.items() for y in [*values, *[np.nan] * holes]]
    table = pd.DataFrame(rows, columns=["group", "y"])
    return table.sample(frac=1, random_state=0, ignore_index=True)


# The share of the donors' variance that lies between one imputation's pool and another's.
@pytest.mark.parametrize(
    ("bootstrap", "between"),
    [("none", lambda r: 0), ("approximate", lambda r: 1 / r), ("bayesian", lambda r: 1 / (r + 1))],
)
def test_a_hot_deck_has_its_known_variance_within_each_class(bootstrap, between):
    table = classes()
    imp = bi.impute(table, m=3000, seed=1, by="group", method=HotDeck(bootstrap=bootstrap))
    group = table["group"][table["y"].isna()].to_numpy()
    for name, donors in DONORS.items():
        drawn, share = imp._run.cells[1][:, group == name], between(len(donors))
        assert set(drawn.ravel()) == set(donors)
        if len(donors) > 1:
            sd = np.std(donors) * np.sqrt(share + (1 - share) / 12)
            assert_moments(drawn.mean(axis=1), np.mean(donors), sd)


@pytest.mark.parametrize("method", ["hot_deck", "mean"])
def test_a_class_with_no_donor_uses_the_whole_column_and_says_so(method):
    table = pd.concat([classes(), pd.DataFrame({"group": ["d"], "y": np.nan})], ignore_index=True)
    with pytest.warns(bi.ImputationWarning, match="no donor in their class"):
        drawn = bi.impute(table, m=300, seed=1, by="group", method=method)._run.cells[1][:, -1]
    expected = set(table["y"].dropna()) if method == "hot_deck" else {table["y"].mean()}
    assert set(drawn) == expected


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [
        ("mean", [3.25, 3, "b", "low"]),
        ("median", [2.0, 1, "b", "fair"]),
        ("mode", [0.5, 1, "b", "low"]),
    ],
)
def test_each_statistic_by_hand(statistic, expected):
    grades = ["low", "low", "fair", "good", "high"]
    columns = {
        "real": [0.5, 0.5, 3.5, 8.5, None, None],
        "whole": pd.array([1, 1, 2, 9, None, None], "Int8"),
        "label": ["a", "b", "b", "c", "b", None],
        "grade": pd.Categorical([*grades, None], grades[1:], ordered=True),
    }
    imp = bi.impute(pd.DataFrame(columns), m=1, method=Mean(statistic=statistic))
    assert imp[0].iloc[-1].tolist() == expected


def test_means_within_the_classes_of_two_columns():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(3, size=(200, 2)), columns=["a", "b"])
    table["y"] = np.where(rng.random(200) < 0.2, np.nan, rng.normal(size=200))
    expected = table["y"].fillna(table.groupby(["a", "b"])["y"].transform("mean"))
    np.testing.assert_allclose(
        bi.impute(table, m=1, method="mean", by=["a", "b"])[0]["y"], expected
    )


def test_unknown_options_are_refused():
    with pytest.raises(bi.InputError, match="Did you mean 'bayesian'"):
        HotDeck(bootstrap="bayes")
    with pytest.raises(bi.InputError, match="Did you mean 'median'"):
        Mean(statistic="medain")
