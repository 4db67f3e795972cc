"""Where a model may go beyond its donors, and which columns are drawn together."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.plans import plan_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")


def step_of(plan, label):
    return [step for step in plan.steps if plan.columns[step.source].label == label][-1]


def delays():
    """A flight arrives about as late as it left. The two latest have lost their departures."""
    rng = np.random.default_rng(0)
    left = np.r_[400, 450, np.minimum(rng.lognormal(2, 1.3, 998), 200) - 10]
    truth = pd.DataFrame({"left": left, "came": left + rng.normal(0, 10, 1000)})
    return truth, truth.assign(left=truth.left.mask((rng.random(1000) < 0.3) | (left > 300)))


def test_a_tight_relation_survives_in_a_long_tail():
    truth, table = delays()
    drawn = np.array([one.left[:2] for one in bi.impute(table, m=10, seed=1)])
    np.testing.assert_allclose(drawn.mean(axis=0), truth.left[:2], rtol=0.12)


def test_a_relation_that_fails_in_the_tail_is_not_extended():
    table = delays()[1]
    table["left"] = table.left.clip(upper=60) + np.random.default_rng(1).normal(0, 3, 1000)
    assert max(one.left.max() for one in bi.impute(table, m=10, seed=1)) < 1.5 * table.left.max()


def test_one_extrapolation_is_no_evidence_for_the_next():
    """Tiny countries lack their births, and a rate that only births and size together predict."""
    rng = np.random.default_rng(0)
    size, rate = np.r_[rng.normal(-3, 1, 20), rng.normal(8, 1.5, 200)], rng.normal(size=220)
    births = size + 0.2 * rate + rng.normal(0, 0.01, 220)
    table = pd.DataFrame({"size": size, "births": births, "rate": rate})
    table.loc[:19, ["births", "rate"]] = np.nan
    plan = plan_of(table)
    assert step_of(plan, "births").choice.extrapolates
    assert not step_of(plan, "rate").choice.extrapolates


def test_collinear_predictors_enter_an_interaction_together():
    rng = np.random.default_rng(0)
    x, distance, detour = rng.normal(size=(3, 1000))
    y = x + x * detour + rng.normal(size=1000)
    table = pd.DataFrame({"x": x, "distance": distance, "time": distance + 0.1 * detour, "y": y})
    plan = plan_of(table.assign(y=table.y.mask(rng.random(1000) < 0.3)))
    names = np.array([regressor.name for regressor in plan.layout.regressors])
    assert {"x:distance", "x:time"} <= set(names[step_of(plan, "y").active])


def test_a_battery_that_is_skipped_as_a_whole_is_one_block():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(800, 1)) + 0.3 * rng.normal(size=(800, 7)))
    items[:100] = np.nan
    items = items.mask(rng.random(items.shape) < 0.01).assign(age=rng.normal(size=800))
    assert {len(step.block) for step in plan_of(items).steps} == set(range(8))


def test_a_row_that_has_the_first_of_a_block_joins_in_after_it():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(800, 1)) + 0.3 * rng.normal(size=(800, 7)))
    items[:100] = np.nan
    items.iloc[100:110, 1:] = np.nan
    items = items.mask(rng.random(items.shape) < 0.002).assign(age=rng.normal(size=800))
    plan = plan_of(items)
    second = next(step for step in plan.steps if len(step.block) == 6)
    assert set(range(110)) <= set(plan.recipients(second))
