"""A shift reaches the rows that it names, in full."""

import numpy as np
import pytest

import bayesimp as bi
from tests.tables import imputed, normal_table

TABLE = normal_table(columns=2).assign(arm=[0.0, 1.0] * 100)
TREATED = TABLE.arm[TABLE.y1.isna()].to_numpy()


def moved(delta, draw):
    runs = (
        bi.impute(
            TABLE, m=3, sweeps=1, seed=1, models={"y1": bi.Model("gaussian", draw=draw, delta=one)}
        )
        for one in (delta, "0 * arm")
    )
    return np.subtract(*(imputed(run, TABLE, "y1") for run in runs))


@pytest.mark.parametrize("draw", ["pmm", pytest.param("predictive", marks=pytest.mark.slow)])
def test_an_expression_moves_one_arm_far_beyond_the_donors(draw):
    np.testing.assert_allclose(moved("20 * (arm == 1)", draw), [20 * TREATED] * 3, atol=1e-8)


def test_a_shift_that_reads_an_incomplete_column_is_refused():
    with pytest.raises(bi.InputError, match="known before imputing"):
        bi.impute(normal_table(), models={"y1": bi.Model(delta="y2")})
