"""Cells that are known to lie between limits."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.tables import REFERENCE, logged

FULL = pd.read_csv(REFERENCE / "censored_data.csv")
SURVREG = pd.read_csv(REFERENCE / "censored_survreg.csv", index_col=0)
EDGES = np.array([np.nan, 0.5, 1, 2, 4, np.nan])


def censored(kind):
    if kind == "below":
        return FULL.assign(c=FULL.c.mask(FULL.c < 0.6)), (None, 0.6)
    if kind == "above":
        return FULL.assign(c=FULL.c.mask(FULL.c > 2)), (2, None)
    bracket = np.digitize(FULL.c, EDGES[1:-1])
    return FULL.assign(c=np.nan, low=EDGES[bracket], high=EDGES[bracket + 1]), ("low", "high")


@pytest.mark.parametrize(
    "kind", ["below", *(pytest.param(k, marks=pytest.mark.slow) for k in ("above", "brackets"))]
)
def test_the_pooled_fit_is_that_of_survreg(kind):
    table, interval = censored(kind)
    imp = bi.impute(table, m=60, seed=1, models={"c": bi.Model(interval=interval)})
    summary, r = imp.fit("np.log(c) ~ x").summary(), SURVREG.loc[kind].to_numpy()
    assert (np.abs(summary.estimate - r[:2]) < 0.25 * r[2:]).all()
    np.testing.assert_allclose(summary.std_error, r[2:], rtol=0.06)
    low, high = (table[end] if isinstance(end, str) else end or np.nan for end in interval)
    assert not (table.c.isna() & ((imp[0].c < low) | (imp[0].c > high))).any()


def test_limits_are_read_from_the_cells(tmp_path):
    (path := tmp_path / "assay.csv").write_text("x,c\n1,<0.6\n2,>100\n3,10-20\n4,1.5\n5,\n")
    table = bi.read_table(path, censored=["c"])
    expected = [[np.nan, np.nan, 0.6], [np.nan, 100, np.nan], [np.nan, 10, 20]]
    np.testing.assert_array_equal(table.iloc[:3, 1:].astype(float), expected)
    assert table.c[3] == 1.5 and table.iloc[4, 1:].isna().all()
    assert "interval=('c_low', 'c_high')" in " ".join(logged(table).warnings)
    with pytest.raises(bi.InputError, match="censored"):
        bi.read_table(path, numeric=["c"])


@pytest.mark.slow
def test_a_censored_predictor_from_a_file(tmp_path):
    FULL.assign(c=FULL.c.astype(str).mask(FULL.c < 0.6, "<0.6")).to_csv(
        tmp_path / "a.csv", index=False
    )
    table = bi.read_table(tmp_path / "a.csv", censored=["c"])
    formula = "x ~ np.log(c) + I(np.log(c)**2)"
    models = {"c": bi.Model(interval=("c_low", "c_high"))}
    summary = bi.impute(table, m=10, seed=1, analysis=formula, models=models).fit().summary()
    truth = np.polyfit(np.log(FULL.c), FULL.x, 2)[::-1]
    assert (np.abs(summary.estimate - truth) < 2 * summary.std_error).all()


@pytest.mark.slow
def test_top_coded_counts_stay_whole_and_keep_their_long_tail():
    counts = np.floor(3 * FULL.c)
    table = FULL.assign(c=counts.mask(counts > 8))
    imp = bi.impute(table, m=10, seed=1, models={"c": bi.Model(interval=(9, None))})
    assert (imp.long().c % 1 == 0).all()
    row = imp.estimate("mean", "c").summary().iloc[0]
    assert row.conf_low < counts.mean() < row.conf_high
