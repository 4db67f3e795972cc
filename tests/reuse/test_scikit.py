import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from bayesimp.scikit import Imputer
from tests.monte_carlo import assert_mean
from tests.reuse.samples import normal_rows
from tests.tables import imputed, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
OPTIONS = {"m": 5, "sweeps": 10, "random_state": 0}


def test_check_estimator():
    estimator_checks.check_estimator(Imputer(**OPTIONS), on_skip=None)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
    ],
)
def test_names_and_output(check):
    getattr(estimator_checks, check)("Imputer", Imputer(**OPTIONS))


def test_it_averages_the_draws_or_gives_the_first(normal):
    new = with_holes(normal_rows(1, 30), np.random.default_rng(1))
    imputer = Imputer(**OPTIONS).fit(normal[0])
    drawn = imputer.imputations_.transform(new)
    found = imputer.transform(new)["y1"][new["y1"].isna()]
    np.testing.assert_allclose(found, imputed(drawn, new, "y1").mean(axis=0))
    pd.testing.assert_frame_equal(imputer.set_params(average=False).transform(new), drawn[0])


def test_a_pipeline_predicts_and_learns_nothing_from_test_rows():
    table = normal_rows(0, 150)
    steps = Imputer(**OPTIONS), StandardScaler(), LinearRegression()
    pipeline = make_pipeline(*steps).set_output(transform="pandas").fit(table, table.sum(axis=1))
    truth = normal_rows(1, 100).set_axis(range(500, 600))
    new = truth.assign(y1=np.nan)
    predicted = pipeline.predict(new)
    assert pipeline[:-1].transform(new).index.equals(new.index)
    # The variance of y1 given the rest, and a fifth of it from averaging five draws.
    variance = 100 * (0.36 + 1 / (1 + 2 / 0.36))
    assert_mean((predicted - truth.sum(axis=1)) ** 2, 1.2 * variance)
    pipeline.predict(new * 100)
    np.testing.assert_array_equal(pipeline.predict(new), predicted)


def test_a_derived_column_is_added_and_named():
    table = normal_rows(0, 20)
    imputer = Imputer(derived={"square": "x**2"}, **OPTIONS).set_output(transform="pandas")
    pd.testing.assert_frame_equal(
        imputer.fit_transform(table), table.assign(square=table["x"] ** 2)
    )
