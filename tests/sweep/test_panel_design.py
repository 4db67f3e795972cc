import jax
import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.plan.design.layout import Role
from bayesimp.sweep.packing import pack
from bayesimp.sweep.panel.panel_design import PanelDesign
from tests.plans import plan_of

ROWS = 170


def design_by_pandas(table, layout):
    def ordinary(regressor):
        if regressor.role is Role.INTERCEPT:
            return pd.Series(1.0, table.index)
        return (table[regressor.name] - regressor.centre) / regressor.scale

    def column(regressor):
        if regressor.role < Role.MEAN:
            return ordinary(regressor)
        base = ordinary(layout.regressors[regressor.base])
        mean = base.groupby(table["unit"]).transform("mean")
        if regressor.role is Role.MEAN:
            return mean
        by_wave = base.set_axis(pd.MultiIndex.from_frame(table[["unit", "wave"]]))
        shifted = by_wave.reindex(zip(table["unit"], table["wave"] + regressor.shift, strict=True))
        shifted = shifted.set_axis(table.index)
        if regressor.role is Role.EDGE:
            return shifted.isna()
        return shifted.fillna(base if regressor.role is Role.HELD_SHIFT else mean)

    return np.column_stack([column(regressor) for regressor in layout.regressors]).astype(float)


@pytest.mark.parametrize(
    "time", [("wave", 2, 1), ("wave", 0, 0), ()], ids=["lags and leads", "trend", "clusters"]
)
def test_the_design_follows_a_column_that_changes(time):
    rng = np.random.default_rng(0)
    unit, wave = np.divmod(np.arange(200), 5)
    full = pd.DataFrame({"unit": unit, "wave": wave, "a": rng.normal(size=200)})
    full = full.assign(b=rng.normal(size=200).cumsum()).sample(
        ROWS, random_state=rng, ignore_index=True
    )
    gone = rng.random(ROWS) < 0.3
    options = {"panel": bi.Panel("unit", *time), "models": {"a": "gaussian"}}
    plan = plan_of(full.assign(a=full["a"].mask(gone)), **options)
    program, table = pack(plan)
    expected = design_by_pandas(full, plan.layout)
    width, height = len(table.regressors.source), table.values.shape[1]
    coef, cells = rng.normal(size=width), np.zeros(len(table.cell_index))

    @jax.jit
    def after_a_visit(table, drawn):
        step = table.step(0)
        design = PanelDesign.of(program, table, cells).stored(program, table, step, drawn)
        return design.matrix(table), design.times(table, coef)

    with jax.enable_x64(True):
        found = after_a_visit(table, np.resize(full["a"][gone], height))
    x, product = map(np.array, found)
    expected = np.pad(expected, ((0, height - ROWS), (0, width - expected.shape[1])))
    np.testing.assert_allclose(x, expected, atol=1e-12)
    np.testing.assert_allclose(product[:ROWS], (expected @ coef)[:ROWS], atol=1e-10)
    if time[1:2] == (2,):  # noise lacks its lags where its mean is, a random walk where it stands
        roles = {r.name: r.role for r in plan.layout.regressors}
        assert (roles["lag1(b)"], roles["no lag1"]) == (Role.HELD_SHIFT, Role.EDGE)
