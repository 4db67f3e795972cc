"""From an indexed frame or a file to the pooled table and the pictures."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi
from bayesimp.cli import main
from tests.panels.tables import PANEL, autoregression, holes, long


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x = autoregression(rng, 40, 8, 0.7)
    return holes(long(x=x, y=x + autoregression(rng, 40, 8, 0.7)), "y", 0.25, rng)


@pytest.fixture(scope="module")
def indexed(table):
    return table.set_index(["unit", "time"])


@pytest.fixture(scope="module")
def imp(indexed):
    return bi.impute(indexed, m=3, seed=1, panel=PANEL)


def test_an_index_may_hold_the_unit_and_the_time(imp, indexed):
    again = bi.impute(indexed.assign(**indexed.index.to_frame()), m=3, seed=1, panel=PANEL)
    assert imp[0].index.equals(indexed.index)
    assert imp[0].equals(again[0][["x", "y"]])
    assert list(imp.long()) == [".imp", ".id", "unit", "time", "x", "y"]


def test_an_index_that_looks_like_a_panel_is_noticed(indexed):
    with pytest.warns(bi.ImputationWarning, match=r"Panel\('unit', 'time'\)"):
        bi.impute(indexed, m=2, method="hot_deck")


def test_the_index_survives_saving_and_new_rows(imp, indexed, tmp_path):
    imp.save(tmp_path / "run")
    loaded = bi.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded[1], imp[1])
    new = indexed.rename(lambda unit: unit + 100, level="unit")
    filled = loaded.transform(new)[0]
    assert filled.index.equals(new.index)
    assert list(filled) == ["x", "y"]
    assert filled.notna().all(axis=None)


def test_lags_are_recomputed_from_each_imputation(imp):
    def by_hand(table):
        units = table.groupby("unit")
        table = table.assign(change=units.y.diff(), before=units.x.shift()).reset_index().dropna()
        return smf.ols("change ~ x + before + C(unit) + C(time)", table).fit()

    right = bi.pool(map(by_hand, imp)).summary().loc[["x", "before"]]
    with warnings.catch_warnings(action="error"):
        got = imp.fit("diff(y) ~ x + lag(x) | unit + time").summary()
        imp.fit("y ~ x | unit + time", cluster=["time", "unit"])
    np.testing.assert_allclose(got.to_numpy(float), right.to_numpy(float), rtol=1e-6)


def test_a_series_shows_what_was_observed_and_each_imputation(imp, indexed):
    unit = indexed.y.isna().groupby("unit").sum().idxmax()
    (axes,) = imp.plot.series("y", units=[unit]).axes
    imputed, observed = (line.get_ydata() for line in axes.lines)
    np.testing.assert_array_equal(observed, indexed.y[unit])
    assert [*imputed] == [cell for one in imp for cell in one.y[unit][np.isnan(observed)]]
    chosen = [axes.get_label() for axes in imp.plot.series("y").axes]
    assert len(set(chosen)) == 9
    assert indexed.y.isna().groupby("unit").any()[[*map(int, chosen)]].all()
    with pytest.raises(bi.InputError, match="Unknown unit 400"):
        imp.plot.series("y", units=[400])
    with pytest.raises(bi.InputError, match="needs a unit and a time"):
        bi.impute(indexed.dropna()).plot.series("y")


@pytest.mark.slow
def test_the_command_adds_waves_and_absorbs_effects(table, tmp_path, capsys):
    table[["unit", "time", "y"]].dropna().to_csv(source := tmp_path / "in.csv", index=False)
    command = ["impute", str(source), "-o", str(tmp_path / "out.csv"), "-m", "3", "--seed", "1"]
    for flags, message in (
        ("--time time", "Add --unit"),
        ("--unit unit --add-waves", "Add --time"),
    ):
        assert main([*command, *flags.split()]) == 2
        assert message in capsys.readouterr().err
    flags = ["--unit", "unit", "--time", "time", "--add-waves", "--fit", "y ~ lag(y) | time"]
    assert main([*command, *flags]) == 0
    assert "lag(y)" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "out.csv")
    assert written.y.notna().all()
    assert written.groupby([".imp", "unit"]).time.diff().max() == 1


def test_the_report_shows_the_units_over_time(imp, indexed, tmp_path):
    imp.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    for text in ("40 units in 8 waves", "Holes and dropout by wave", "Some series of y"):
        assert text in page
    assert f">{indexed.y.xs(7, level='time').isna().mean():.1%}<" in page
    assert "in its own unit" in page
    assert "robust=True" not in page
