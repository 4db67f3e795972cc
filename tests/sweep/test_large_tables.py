"""The short cuts that only long tables take."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.numerics.ranks import sorted_rows
from bayesimp.numerics.regression import Regression
from bayesimp.plan.design.layout import Role
from bayesimp.sweep.dense import DenseDesign
from bayesimp.sweep.packing import pack
from tests.plans import plan_of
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


@pytest.mark.parametrize("noise", [5.0, 1e-3])
def test_a_design_in_single_precision_gives_least_squares(noise):
    """With little noise, single precision is too coarse for the products."""
    rng, rows = np.random.default_rng(0), 270_000
    scores = np.digitize(rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 15)), [1, 2])
    y, gone = scores.sum(axis=1) + rng.normal(0, noise, rows), rng.random(rows) < 0.3
    data = pd.DataFrame(scores).add_prefix("x").assign(y=np.where(gone, np.nan, y))
    program, table = pack(plan_of(data, models={"y": "gaussian"}))

    @jax.jit
    def after_a_visit(table, drawn):
        step, cells = table.step(0), np.zeros(len(table.cell_index))
        design = DenseDesign.of(program, table, cells).gathered(table, step, np.True_)
        design = design.stored(program, table, step, drawn).gathered(table, step, np.True_)
        return design, design.fitted_moments(table, step)

    with jax.enable_x64():
        found = after_a_visit(table, np.resize(y[gone], table.values.shape[1]))
    design, moments = jax.device_get(found)
    assert design.x.dtype == np.float32 and design.well_conditioned[-1] == (noise > 1)
    x = design.x.astype(float)
    assert_allclose(design.gram, x.T @ x, atol=1e-12 * rows, rtol=0)
    used = slice(0, table.steps.target[0])
    coef = np.linalg.solve(moments.xx[used, used], moments.xy[used])
    predicted = (x[:rows, used] @ coef) * table.steps.scale.scale[0] + table.steps.scale.centre[0]
    exact = sm.OLS(y[~gone], sm.add_constant(scores[~gone])).fit()
    error = predicted[~gone] - exact.fittedvalues
    assert np.linalg.norm(error) < 0.05 * noise  # in standard errors, in the worst direction


@pytest.mark.parametrize("double", [True, False])
@pytest.mark.parametrize("most", [40, 2**20, 2**31])
def test_a_long_sort_is_stable_and_lowers_for_cuda(double, most):
    keys = np.random.default_rng(0).integers(most, size=20_000).astype(np.int32)
    with jax.enable_x64(double):
        ranked, rows = jax.jit(sorted_rows)(keys)
        on_a_gpu = jax.jit(sorted_rows).trace(keys).lower(lowering_platforms=("cuda",)).as_text()
    assert (rows == np.argsort(keys, kind="stable")).all() and (ranked == np.sort(keys)).all()
    assert "stablehlo.sort" in on_a_gpu and "stablehlo.while" not in on_a_gpu


@pytest.mark.parametrize(
    ("rows", "largest", "winsorised"),
    [(5000, 5.3, True), (300_000, 5.3, False), (300_000, 7, True)],
)
def test_a_value_is_far_out_only_if_so_many_normal_ones_would_not_reach_it(
    rows, largest, winsorised
):
    x, y = np.random.default_rng(0).normal(size=(2, rows))
    x[0], y[1:100] = largest, np.nan
    plan = plan_of(pd.DataFrame({"x": x, "y": x + y}))
    own = plan.layout.role[plan.layout.source == 0]
    assert (Role.TRANSFORMED in own) == winsorised
