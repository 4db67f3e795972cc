import warnings

import pytest

import bayesimp as bi
from tests.reuse.samples import SURVEY_OPTIONS, normal_rows, survey


@pytest.fixture(scope="package")
def normal():
    table = normal_rows(0, 150)
    table.loc[:29, "y1"] = table.loc[20:49, "y2"] = None
    return table, bi.impute(table, m=5, sweeps=10, seed=3, models=dict.fromkeys(table, "gaussian"))


@pytest.fixture(scope="package")
def surveyed():
    table = survey(0, 200)
    with warnings.catch_warnings(action="ignore", category=bi.ImputationWarning):
        return table, bi.impute(table, m=3, sweeps=10, seed=5, **SURVEY_OPTIONS)
