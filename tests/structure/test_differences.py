"""A difference that is real is drawn, and keeps its distribution and its sign."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.structure.relations.differences import Differences
from tests.finishing import completed_by_donors, finished
from tests.reuse.samples import assert_same
from tests.tables import prepared, with_holes


def litters(rows=400, seed=0):
    """Treatment lowers the chance of losing one of a litter from 0.5 to 0.1."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"born": rng.poisson(10, rows) + 2.0, "treat": rng.integers(0, 2, rows)})
    return table.assign(alive=table.born - (rng.random(rows) < np.where(table.treat, 0.1, 0.5)))


def stays(rows=600):
    rng = np.random.default_rng(0)
    came = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, rows), "D")
    operated = came + pd.to_timedelta(1 * (rng.random(rows) < 0.3), "D")
    left = operated + pd.to_timedelta(rng.geometric(0.15, rows) - 1, "D")
    return pd.DataFrame({"came": came, "operated": operated, "left": left})


def holed(table, columns, share=0.4, seed=1):
    complete = [column for column in table if column not in columns]
    return with_holes(table, np.random.default_rng(seed), share, complete=complete)


@pytest.fixture(scope="module")
def imputed_litters():
    return bi.impute(holed(litters(), ["alive"]), m=10, seed=1, derived={"lost": "born - alive"})


def test_a_difference_of_one_is_no_rounding(imputed_litters):
    effect = imputed_litters.fit("lost ~ treat").summary().loc["treat"]
    assert abs(effect.estimate + 0.4) < 3 * effect.std_error < 0.2
    assert all(
        (t.lost == t.born - t.alive).all() and t.lost.isin([0, 1]).all() for t in imputed_litters
    )
    assert "what is drawn is born − alive" in imputed_litters.plan.reason["alive"]


def test_new_rows_and_a_saved_run_keep_the_difference(imputed_litters, tmp_path):
    new = holed(litters(60, 5), ["alive", "born"])
    drawn = imputed_litters.transform(new)
    assert all((t.born - t.alive).isin([0, 1]).all() for t in drawn)
    imputed_litters.save(tmp_path / "run.bayesimp")
    assert_same(bi.load(tmp_path / "run.bayesimp").transform(new), drawn)


@pytest.mark.parametrize("columns", [["born"], ["born", "alive"]])
def test_a_difference_does_not_come_to_depend_on_the_column_that_it_fills(columns):
    """Adding it to the observed column at random would give a slope of 0.006 or more."""
    imp = bi.impute(holed(litters(40_000), columns), m=2, sweeps=6, seed=1)
    slope = imp.fit("I(born - alive) ~ born + treat").summary().estimate["born"]
    assert abs(slope) < 0.003


def test_dates_keep_their_order_and_the_days_between_them():
    truth = stays()
    done = finished(truth, 0.3)
    wait, stay = (done.operated - done.came).dt.days, (done.left - done.operated).dt.days
    assert wait.isin([0, 1]).all() and stay.min() == 0
    assert wait.mean() == pytest.approx(0.3, abs=0.06)
    assert stay.mean() == pytest.approx((truth.left - truth.operated).dt.days.mean(), rel=0.12)


def test_a_date_between_two_complete_ones_lies_between_them():
    done, _ = completed_by_donors(holed(stays(), ["operated"]))
    assert done.operated.between(done.came, done.left).all()


def test_dates_that_are_far_apart_keep_only_their_order():
    rng = np.random.default_rng(0)
    truth = stays().drop(columns="operated")
    done = finished(
        truth.assign(left=truth.came + pd.to_timedelta(rng.integers(900, size=600), "D"))
    )
    assert (done.left >= done.came).all()


def test_an_age_is_its_year_less_the_birth_year_or_one_less():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(
        {"year": rng.integers(1990, 2020, 900), "born": rng.integers(1920, 1970, 900)}
    )
    done = finished(truth.assign(age=truth.year - truth.born - (rng.random(900) < 0.25)) * 1.0)
    early = done.year - done.born - done.age
    assert early.isin([0, 1]).all()
    assert early.mean() == pytest.approx(0.25, abs=0.05)


def test_a_square_follows_a_column_that_is_drawn_by_its_difference():
    done = finished(litters().assign(square=lambda t: t.alive**2))
    assert (done.square == done.alive**2).all() and (done.born - done.alive).isin([0, 1]).all()


def test_a_sign_that_changes_in_a_few_rows_may_change_in_imputations():
    truth = litters(2000)
    truth.loc[:79, "alive"] = truth.born + 1
    done = finished(truth)
    assert (done.alive > done.born)[80:].mean() == pytest.approx(0.02, abs=0.012)


def test_a_column_with_a_model_of_its_own_is_neither_deduced_nor_replaced():
    variables = prepared(holed(litters(), ["alive"]), models={"alive": "gaussian"})
    assert not variables.redundancy.relations


def test_scores_that_merely_agree_well_keep_their_own_models():
    rng = np.random.default_rng(0)
    scores = np.clip(5 + 2 * rng.normal(size=(600, 1)) + rng.normal(size=(600, 3)), 0, 10).round()
    assert not prepared(holed(pd.DataFrame(scores), [0, 1])).redundancy.of_kind(Differences)
