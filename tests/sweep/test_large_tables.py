"""The short cuts that only long tables take."""

import jax
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.numerics.regression import Regression
from tests.tables import normal_table


def test_kept_cross_products_give_least_squares_on_a_long_mixed_table():
    rng = np.random.default_rng(0)
    data = normal_table(rows=40_000, columns=5)
    data["group"] = pd.cut(
        data["y1"] + rng.normal(size=len(data)), [-np.inf, -1, 1, np.inf], labels=[*"abc"]
    )
    data["y4"] = data["y4"].mask(rng.random(len(data)) < 0.4)  # visited last, in many blocks
    expected = bi.Model("gaussian", posterior="none", draw="mean")
    models = dict.fromkeys(["y1", "y2", "y3", "y4"], expected)
    for sweeps in (1, 11):  # the second begins a new call from stored cells
        table = bi.impute(data, m=1, sweeps=sweeps, seed=1, models=models)[0]
        gone = data["y4"].isna()
        fit = smf.ols("y4 ~ x + y1 + y2 + y3 + group", table[~gone]).fit()
        assert_allclose(table["y4"][gone], fit.predict(table[gone]), atol=1e-5)


def test_many_weighted_cross_products_at_once():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(5120, 7)), rng.random((6, 5120))
    with jax.enable_x64():
        data = Regression(x, x[:, 0], np.ones(len(x)), None, None, None)
        found = jax.jit(lambda w: data.transposed(np.float32).grams(w))(weights)
    assert_allclose(found, np.einsum("kr,ri,rj->kij", weights, x, x), atol=0.05)
