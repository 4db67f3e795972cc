import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesimp as bi
from tests.monte_carlo import assert_mean, assert_moments, assert_within_error
from tests.reuse.samples import assert_same, firms, normal_rows, survey
from tests.tables import imputed, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
GAUSSIAN = dict.fromkeys(["x", "y1", "y2"], "gaussian")


def copies(rows=100, **values):
    return pd.DataFrame({name: [value] * rows for name, value in values.items()})


def last_draw(run, table, column, chain):
    """A chain's last intercept, slopes and σ in the table's own units."""
    draws = next(d for d in run._run.result.parameters if d.name == column)
    others, coef = list(draws.terms[1:]), draws.coef[chain, -1, 0]
    spread, centre = table.std(ddof=0), table.mean()
    slopes = coef[1:] * spread[column] / spread[others]
    intercept = centre[column] + coef[0] * spread[column] - slopes @ centre[others]
    return intercept, slopes, draws.aux[chain, -1, 0] * spread[column]


def test_each_table_follows_its_own_chains_last_parameters(normal):
    table, run = normal
    # Far out, where the chains' lines lie many standard errors apart.
    new = copies(x=30.0, y1=np.nan, y2=-60.0)
    for chain, cells in enumerate(imputed(run.transform(new), new, "y1")):
        intercept, slopes, sigma = last_draw(run, table, "y1", chain)
        assert_moments(cells, intercept + slopes @ new.iloc[0][slopes.index], sigma)


def test_cells_missing_together_follow_the_two_regressions(normal):
    table, run = normal
    new = copies(x=4.0, y1=np.nan, y2=np.nan)
    for chain, completed in enumerate(run.transform(new)):
        (a, b, _), (c, d, _) = (last_draw(run, table, name, chain) for name in ("y1", "y2"))
        system = [[1, -b["y2"]], [-d["y1"], 1]]
        assert_mean(
            completed[["y1", "y2"]], np.linalg.solve(system, [a + 4 * b["x"], c + 4 * d["x"]])
        )


def test_near_copies_missing_together_do_not_drift():
    rng = np.random.default_rng(1)
    x, shared, own = rng.normal(size=(3, 150))
    table = pd.DataFrame({"x": x, "y1": x + shared, "y2": x + shared + 0.15 * own})
    run = bi.impute(with_holes(table, rng, 0.02), m=5, sweeps=10, seed=1, models=GAUSSIAN)
    drawn = run.transform(copies(x=3.0, y1=np.nan, y2=np.nan))
    # Chains share the sample's line. Each has the error of its own draw, and as much again in
    # drift.
    line = np.polyval(np.polyfit(x, table["y1"], 1), 3)
    assert_within_error([t["y1"].mean() for t in drawn], line, np.sqrt(2 * 10 / 150 + 1 / 100))
    assert_moments(drawn[0]["y1"] - drawn[0]["y1"].mean(), 0, 1, reference_draws=150)


def test_a_column_that_was_complete_follows_its_regression_in_the_training_rows(normal):
    _, run = normal
    new = copies(x=np.nan, y1=70.0, y2=1.0)
    drawn = run.transform(new)
    for training, cells in zip(run, imputed(drawn, new, "x"), strict=True):
        design, point = np.c_[np.ones(150), training[["y1", "y2"]]], np.array([1, 70, 1])
        coef, (squares,), *_ = np.linalg.lstsq(design, training["x"])
        variance, leverage = squares / 147, point @ np.linalg.inv(design.T @ design) @ point
        assert_within_error(cells.mean(), coef @ point, np.sqrt(variance * (leverage + 1 / 100)))
        assert_within_error(cells.var(), variance, variance * np.sqrt(2 / 100 + 2 / 147))
    assert list(drawn.events["event"]) == ["fitted for new rows"]


def test_nothing_is_learned_from_other_new_rows(normal):
    table = normal[0]
    run = bi.impute(table, m=5, sweeps=10, seed=3, models={"y1": bi.Model(draw="pmm")})
    new = normal_rows(1, 60)
    new.loc[:9, "y1"] = new.loc[5:14, "x"] = None
    other = new.copy()
    other.iloc[15:] = other.iloc[15:] * -3 + 7
    first, second = run.transform(new, seed=1), run.transform(other, seed=1)
    assert_same([t.iloc[:15] for t in first], [t.iloc[:15] for t in second])
    assert np.isin(imputed(first, new, "y1"), table["y1"].dropna()).all()


def test_a_call_repeats_and_single_rows_do_not_share_their_noise(normal):
    run = normal[1]
    rows = [copies(1, x=1e-9 * n, y1=np.nan, y2=-5.0) for n in range(12)]
    assert_same(run.transform(rows[0]), run.transform(rows[0]))
    assert np.std([run.transform(row)[0].loc[0, "y1"] for row in rows]) > 2


@pytest.mark.slow
def test_constraints_and_relations_hold_in_new_rows(surveyed):
    _, run = surveyed
    new = survey(1, 50).iloc[:, ::-1].assign(extra=np.nan)
    for completed in run.transform(new):
        assert list(completed) == [*new, "share"]
        assert (completed.dtypes[new.columns] == new.dtypes).all()
        pd.testing.assert_frame_equal(completed[new.columns].mask(new.isna()), new)
        assert completed.drop(columns="extra").notna().all(axis=None)
        assert completed["years"].between(0, completed["age"] - 16).all()
        assert (completed["cigarettes"][~completed["smoker"]] == 0).all()
        np.testing.assert_allclose(completed["share"], completed["years"] / completed["age"])
        np.testing.assert_allclose(completed["spent"], completed["rent"] + completed["food"])
        # Dates are counted from the training table's origin.
        days = (completed["joined"] - pd.Timestamp("2020-01-01")).dt.days - 40 * completed["age"]
        assert days.between(-200, 300).all()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.slow
def test_one_row_with_nothing_to_show_its_types(surveyed, frame):
    table, run = surveyed
    row = frame({name: [30 if name == "age" else None] for name in table if name != "note"})
    drawn = run.transform(row)
    assert type(drawn[0]) is frame
    for completed in drawn:
        assert completed["region"][0] in ("north", "south", "west")
        assert completed["smoker"][0] in (True, False)
        assert 1000 < (completed["joined"][0] - pd.Timestamp("2020-01-01")).days < 1500


def test_levels_keep_their_training_meaning_and_an_unseen_one_is_unknown():
    rng = np.random.default_rng(2)
    kind = rng.choice(["a", "b", "c"], 150, p=[0.5, 0.3, 0.2])
    y = pd.Series(kind).map({"a": 0.0, "b": 2.0, "c": 4.0}) + rng.normal(size=150)
    table = pd.DataFrame({"x": rng.normal(size=150), "kind": kind, "y": y})
    run = bi.impute(with_holes(table, rng, 0.05), m=10, sweeps=10, seed=1)
    new = copies(x=0.0, kind="c", y=np.nan)
    assert abs(imputed(run.transform(new), new, "y").mean() - 4) < 4.5 / np.sqrt(30)
    with pytest.warns(bi.ImputationWarning, match="'z' in rows 1, .* did not occur in training"):
        drawn = run.transform(new.assign(kind=pd.Categorical(["z"] * 100)))
    assert all((completed["kind"] == "z").all() for completed in drawn)
    assert "unseen level" in set(drawn.events["event"])
    assert_mean(imputed(drawn, new, "y").mean(axis=1), y.mean())
    subset = pd.DataFrame({"x": 0.0, "kind": pd.Categorical(["a", None]), "y": [0.0, 9.0]})
    assert (run.transform(subset).long()["kind"] == "c").sum() >= 8


@pytest.mark.slow
def test_groups_use_their_own_models():
    rng = np.random.default_rng(3)
    x, slope = rng.normal(size=150), np.repeat([5.0, -5.0, 10.0], 50)
    table = pd.DataFrame(
        {"g": np.repeat([*"abc"], 50), "x": x, "y": slope * x + rng.normal(size=150)}
    )
    table.loc[[*range(8), *range(50, 58)], "y"] = None  # group c is complete
    run = bi.impute(table, m=5, sweeps=10, seed=1, by="g", models={"y": "gaussian"})
    drawn = run.transform(pd.DataFrame({"g": [*"cbaz"], "x": 2.0, "y": np.nan}))
    for completed in drawn:
        assert_within_error(completed["y"][:3], [20, -10, 10], 1.1)
    assert {"pooled model", "fitted for new rows"} <= set(drawn.events["event"])
    larger = bi.impute(table, m=6, sweeps=15, seed=1, by="g", models={"y": "gaussian"})
    assert_same(run.extend(m=6, sweeps=15), larger)


@pytest.mark.slow
def test_a_panel_uses_each_units_intercept():
    table = firms(0, 30, 6)
    old, new = (table["year"] < 2005) & (table["firm"] != "f0"), table.copy()
    training = with_holes(table[old], np.random.default_rng(0), complete=("firm", "year", "x"))
    run = bi.impute(training, m=5, sweeps=10, seed=1, panel=bi.Panel("firm", "year", lags=1))
    new.loc[new["year"] == 2005, "y"] = None  # of f0 too, which training never saw
    new, truth = new[~old], table.loc[table["year"] == 2005, "y"]
    for cells in imputed(run.transform(new), new, "y"):
        # Two errors of 0.5 and the intercept's, where a forgotten unit would be off by 7.
        assert_within_error(cells, truth, 0.9)
    longer = bi.impute(training, m=5, sweeps=15, seed=1, panel=bi.Panel("firm", "year", lags=1))
    assert_same(run.extend(sweeps=15), longer)
    with pytest.raises(bi.InputError, match="occur twice"):
        run.transform(training)
    with pytest.raises(bi.InputError, match="between the waves"):
        run.transform(new.assign(year=new["year"] + 0.5))


def test_a_fixed_point_method_gives_its_regression_line(normal):
    table = normal[0].dropna(subset="y2")
    run = bi.impute(table, m=2, method=bi.IRMI(estimator="ml", noise=0))
    known, new = table.dropna(), normal_rows(2, 5).assign(y1=np.nan)
    coef = np.linalg.lstsq(np.c_[np.ones(len(known)), known[["x", "y2"]]], known["y1"])[0]
    expected = coef[0] + new[["x", "y2"]] @ coef[1:]
    np.testing.assert_allclose(run.transform(new)[1]["y1"], expected, rtol=1e-4)


def test_knn_takes_its_neighbours_from_the_training_rows():
    table = pd.DataFrame({"x": [0.0, 1, 2, 9, 5.5], "y": [13.0, 11, 17, 40, np.nan]})
    new = pd.DataFrame({"x": [1.2, 1.21, 500.0], "y": [np.nan, 99.0, np.nan]})
    assert list(bi.impute(table, m=1, method=bi.KNN(k=1)).transform(new)[0]["y"]) == [11, 99, 40]


def test_means_and_hot_decks_use_the_training_rows_of_the_class():
    table = pd.DataFrame({"g": [*"aaabbb"], "y": [1.0, 2, 6, 10, 30, np.nan]})
    new = pd.DataFrame({"g": [*"baza"], "y": [np.nan, np.nan, np.nan, 1000.0]})
    means = bi.impute(table, m=1, method="mean", by="g").transform(new)
    assert list(means[0]["y"]) == [20, 3, 9.8, 1000]
    decks = imputed(
        bi.impute(table, m=200, method="hot_deck", by="g", seed=1).transform(new), new, "y"
    )
    assert [set(cells) for cells in decks.T] == [{10, 30}, {1, 2, 6}, {1, 2, 6, 10, 30}]


def test_raoul_keeps_no_model(normal):
    with pytest.raises(bi.InputError, match="keeps no model"):
        bi.impute(normal[0].dropna(), method="raoul").transform(normal[0])


def test_a_value_outside_a_transform_does_not_derail_its_row(normal):
    table = normal[0].assign(y1=lambda t: np.exp(t["y1"] / 10))
    run = bi.impute(table, m=5, sweeps=10, seed=1, models={"y1": bi.Model(transform="log")})
    with pytest.warns(bi.ImputationWarning, match="transform can't take"):
        drawn = run.transform(copies(5, x=0.0, y1=0.0, y2=np.nan)).long()
    assert (drawn["y1"] == 0).all() and drawn["y2"].between(-25, 10).all()


def test_whole_numbers_widen_to_hold_the_imputations(normal):
    new = pl.DataFrame({"x": [0, 1], "y1": [None, 55], "y2": [-5, -3]})
    completed = normal[1].transform(new)[0]
    assert completed.dtypes == [pl.Int64, pl.Float64, pl.Int64] and completed["y1"][0] % 1


def test_refusals(normal):
    table, run = normal
    with pytest.raises(bi.InputError, match="lack 'y2'"):
        run.transform(table.drop(columns="y2"))
    with pytest.raises(bi.InputError, match=r"'x' held values such as .* holds 'high'"):
        run.transform(table.assign(x="high"))
    with pytest.raises(bi.InputError, match="run that they came from"):
        run.transform(table.dropna()).transform(table)
