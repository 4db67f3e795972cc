"""Imputed values far beyond the observed range: when they arise, and that they are reported."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.plans import plan_of
from tests.tables import imputed, normal_table, with_holes


@pytest.mark.parametrize("method", ["srmi", pytest.param("irmi", marks=pytest.mark.slow), "emb"])
def test_a_far_draw_is_an_event_and_a_warning_under_every_method(method):
    table = normal_table()
    table.loc[0] = [60.0, np.nan, np.nan]
    options = {"models": {"y1": "gaussian", "y2": "gaussian"}} if method == "srmi" else {}
    with pytest.warns(bi.ImputationWarning, match="far beyond the observed range in row 1:"):
        imp = bi.impute(table, m=2, sweeps=3, seed=0, method=method, **options)
    assert "far beyond the range" in set(imp.events.event)


def test_an_ordinary_run_has_no_such_event():
    imp = bi.impute(normal_table(), m=2, sweeps=3, seed=0)
    assert "far beyond the range" not in set(imp.events.event)


def test_one_extreme_predictor_gives_no_wild_value():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    table = with_holes(pd.DataFrame({"x": x, "y": np.exp(x + 0.7 * rng.normal(size=200))}), rng)
    table.loc[0] = [15.0, np.nan]
    imp = bi.impute(table, m=20, sweeps=2, seed=0)
    assert imp.plan["transform"]["y"] == "log"
    assert imputed(imp, table, "y").max() < 2 * table.y.max()


def test_a_missing_tail_on_the_log_scale_is_not_fenced_off():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = np.exp(x + 0.3 * rng.normal(size=500))
    choice = plan_of(pd.DataFrame({"x": x, "y": np.where(x < 0.3, y, np.nan)})).steps[0].choice
    assert choice.transform.power == 0 and choice.upper > y.max()


def test_predictors_that_combine_as_in_no_observed_row_give_no_wild_value():
    rng = np.random.default_rng(0)
    x, gap = rng.normal(size=(2, 200))
    table = pd.DataFrame({"x": x, "twin": x + 0.05 * gap, "y": gap + 0.5 * rng.normal(size=200)})
    table.loc[0] = [-2.0, 2.0, np.nan]  # the line would put y at 80
    values = imputed(bi.impute(table, m=10, sweeps=2, seed=0), table, "y")
    assert table.y.max() - 2 < values.min() and values.max() < 2 * table.y.max() + 2
