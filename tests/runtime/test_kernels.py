"""Small tables run as kernels: they draw what the fused sweep does, and serve other tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesimp as bi
from bayesimp.compilation import compiling
from bayesimp.runtime import batches
from tests.tables import normal_table, with_holes


def mixed(seed=0, rows=300):
    rng = np.random.default_rng(seed)
    x, *noise = rng.normal(size=(7, rows))
    table = pd.DataFrame(
        {
            "x": x,
            "curved": x**2 + 0.5 * noise[0],
            "flag": 1.0 * (x + noise[1] > 0),
            "amount": np.exp(noise[2] + x / 2) * (noise[3] > 0),
            "capped": x + 3 + 0.1 * np.abs(noise[4]),
            "kind": pd.Categorical(np.digitize(x + noise[5], [-1, 1]).astype(str)),
        }
    )
    return with_holes(table, rng)


STATED = {
    "capped": bi.Model("gaussian", bounds=("x + 3 - curved * 0", "x + 3.4 + abs(x)")),
    "curved": bi.Model(delta=0.1),
    "flag": bi.Model("logistic", "x * curved"),
    "kind": bi.Model("softmax", where="flag == flag or x > -9"),
}


OPTIONS = {"stated": {"models": STATED}, "robust": {"robust": True}}
OPTIONS |= {method: {"method": method} for method in ("irmi", "iveware", "impute_robust")}


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, id="default"),
        *(pytest.param(one, id=name, marks=pytest.mark.slow) for name, one in OPTIONS.items()),
    ],
)
def test_the_fused_sweep_draws_the_same(monkeypatch, options):
    def run():
        return bi.impute(mixed(), m=3, sweeps=3, seed=1, **options)

    by_kernels = run()
    monkeypatch.setattr(batches, "_has_one_cpu_device", lambda: False)
    at_once = run()
    pd.testing.assert_frame_equal(by_kernels.long(), at_once.long(), rtol=1e-7)
    assert by_kernels.events.equals(at_once.events)
    for label, trace in at_once._run.traces.items():
        assert_allclose(by_kernels._run.traces[label], trace, rtol=1e-6, atol=1e-9)


def test_a_table_of_another_size_and_other_columns_compiles_nothing():
    bi.impute(mixed(), m=2, sweeps=2, seed=0)
    before = compiling._compiled.cache_info().misses
    other = normal_table(rows=90, columns=12)
    other["y1"] = (other["y1"] > 0).where(other["y1"].notna()).astype(float)
    imp = bi.impute(other, m=7, sweeps=2, seed=0)
    assert not imp.long().isna().any(axis=None)
    assert compiling._compiled.cache_info().misses == before


def test_stored_coefficients_apply_to_columns_that_are_visited_later():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=["x", "y"])
    table["near"] = table.y + 0.01 * rng.normal(size=200)
    table.loc[:69, "y"] = table.loc[10:79, "near"] = np.nan
    long = bi.impute(table, method="imi", m=2, seed=0).long()
    assert (long.near - long.y).abs().max() < 0.06
