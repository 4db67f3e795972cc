"""Well-known data sets impute with no options."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi


def completed(name):
    table = pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")
    imp = bi.impute(table, seed=1)
    for one in imp:
        assert one.notna().all().all()
        pd.testing.assert_frame_equal(one.mask(table.isna()), table)
    assert not {"not finite", "carried", "not reconciled"} & set(imp.events["event"])
    return imp.long()


def test_nhanes2():
    long = completed("nhanes2")
    assert set(long.hyp) == {"no", "yes"}
    assert (long[["bmi", "chl"]] > 0).all().all()


@pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
@pytest.mark.slow
def test_boys_too_young_to_be_examined_are_imputed_as_before_puberty():
    long = completed("boys")
    assert (long.gen[long.age < 6] == "G1").mean() > 0.9
    np.testing.assert_allclose(long.bmi, 1e4 * long.wgt / long.hgt**2, atol=0.05)
    assert (long.hgt[long.age > 19] > 140).all()
    assert (long[["hgt", "wgt", "bmi", "hc", "tv"]] > 0).all().all()


def test_sleep_stays_the_sum_of_its_two_kinds():
    long = completed("sleep")
    np.testing.assert_allclose(long.Sleep, long.NonD + long.Dream)
    assert (long >= 0).all().all()
