import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from benchmarks.panels import PANEL, simulate, structure, with_holes
from tests.tables import imputed


@pytest.fixture(scope="module")
def panel():
    """Shuffled, with some units' `z` lost in part and others' in full."""
    rng = np.random.default_rng(0)
    full = simulate(rng, 500).sample(frac=1, random_state=rng)
    data = with_holes(full, rng)
    data["z"] = data["z"].mask((data["unit"] < 50) | (rng.random(len(data)) < 0.2))
    return full, data, bi.impute(data, panel=PANEL, m=20, sweeps=10, seed=1)


@pytest.mark.parametrize("column", ["y", "flag"])
def test_intraclass_correlation_and_autocorrelation_are_recovered(panel, column):
    full, _, imp = panel
    found = np.array([structure(table, column) for table in imp])
    # The complete table is one more draw from what proper imputations are drawn from.
    error = found.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(found))
    assert (error < 0.025).all()
    assert (np.abs(found.mean(axis=0) - structure(full, column)) < 3.5 * error).all()


def test_a_column_that_is_constant_within_units_is_imputed_once_for_each(panel):
    full, _, imp = panel
    known = full["unit"] >= 50
    for table in imp:
        assert (table.groupby("unit")["z"].nunique() == 1).all()
        assert table["z"][known].equals(full["z"][known])
    assert not imp[0]["z"].equals(imp[1]["z"])


def test_lags_respect_gaps_unbalanced_units_and_dates():
    rng = np.random.default_rng(0)
    unit, wave = np.divmod(np.arange(3000), 10)
    x = rng.normal(size=3000)
    months = pd.date_range("2020-01-01", periods=10, freq="MS")
    full = pd.DataFrame(
        {
            "unit": unit,
            "month": months[wave],
            "x": x,
            "y": np.roll(x, 1) + 0.1 * rng.normal(size=3000),
        }
    )
    full = full.sample(frac=0.97, random_state=rng)
    data = full.assign(y=full["y"].mask(rng.random(len(full)) < 0.3))
    imp = bi.impute(
        data,
        panel=bi.Panel("unit", "month", lags=1),
        models={"y": "gaussian"},
        m=10,
        sweeps=3,
        seed=1,
    )
    gone = data.index[data["y"].isna()]
    errors = imputed(imp, data, "y").mean(axis=0) - full["y"][gone].to_numpy()
    has_lag = (gone % 10 > 0) & (gone - 1).isin(data.index)
    assert errors[has_lag].std() < 0.25 and errors[~has_lag].std() > 0.8


def test_plain_clusters_give_the_posterior_of_the_random_intercept_model():
    rng = np.random.default_rng(0)
    unit = np.repeat(range(600), 4)
    y = 2 * rng.normal(size=600)[unit] + rng.normal(size=2400)
    data = pd.DataFrame(
        {"school": unit.astype(str), "y": np.where(np.arange(2400) % 4 < 2, y, np.nan)}
    )
    imp = bi.impute(
        data, panel=bi.Panel("school"), models={"y": "gaussian"}, m=40, sweeps=4, seed=1
    )
    draws, means = (
        imputed(imp, data, "y"),
        np.repeat(data["y"].to_numpy().reshape(-1, 4)[:, :2].mean(axis=1), 2),
    )
    shrinkage = 4 / (4 + 1 / 2)
    assert np.polyfit(means, draws.mean(axis=0), 1)[0] == pytest.approx(shrinkage, abs=0.03)
    assert draws.var(axis=0, ddof=1).mean() == pytest.approx(1 + shrinkage / 2, rel=0.15)


def test_plain_clusters_keep_the_slopes_within_and_between_units():
    rng = np.random.default_rng(0)
    unit = np.repeat(range(400), 6)
    mean, deviation = rng.normal(size=400)[unit], rng.normal(size=2400)
    y = deviation - mean + rng.normal(size=400)[unit] + 0.5 * rng.normal(size=2400)
    full = pd.DataFrame({"x": mean + deviation, "y": y})
    data = full.mask(rng.random(full.shape) < 0.3).assign(school=unit)
    imp = bi.impute(data, panel=bi.Panel("school"), m=10, sweeps=10, seed=1)

    def slopes(table):
        means = table[["x", "y"]].groupby(unit).transform("mean")
        return [
            np.polyfit(part["x"], part["y"], 1)[0] for part in (table[["x", "y"]] - means, means)
        ]

    found = np.array([slopes(table) for table in imp])
    assert (np.abs(found.mean(axis=0) - slopes(full)) < 3.5 * found.std(axis=0, ddof=1)).all()
    assert (found.std(axis=0) < 0.03).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda t: t.assign(wave=t["wave"].replace(1, 0)),
            "Rows 1 and 2 have the same 'unit' and 'wave'",
        ),
        (lambda t: t.assign(unit=t["unit"].mask(t.index == 3)), "'unit' has missing cells"),
        (lambda t: t.assign(wave=t["wave"].astype(str)), "has no order"),
        (lambda t: t.assign(unit=t.index), "several rows"),
    ],
)
def test_a_broken_panel_is_refused(change, words):
    rng = np.random.default_rng(0)
    with pytest.raises(bi.InputError, match=words):
        bi.impute(change(with_holes(simulate(rng, 20), rng)), panel=PANEL)
