"""Bad arguments get an InputError that names the cause, before anything is compiled."""

import jax
import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.tables import normal_table

TABLE = normal_table(rows=60).assign(colour=["red", "green", "blue", None] * 15)


@pytest.fixture
def no_compiling(monkeypatch):
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *_: pytest.fail("it compiled"))


def model(column, *family, **settings):
    return {"models": {column: bi.Model(*family, **settings)}}


@pytest.mark.usefixtures("no_compiling")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"m": m}, "m must be a whole number of at least 1") for m in (0, 2.5, "5", True, None)],
        *[({"sweeps": sweeps}, "sweeps must be") for sweeps in (0, 1.5, "many", None)],
        *[({"seed": seed}, "seed must be a whole number") for seed in (-1, 0.5, "a")],
        ({"progress": "yes"}, "progress must be True, False or 'auto'"),
        ({"ignore": ["color"]}, "'color' in ignore. Did you mean 'colour'"),
        ({"ignore": "y1", "models": {"y1": "gaussian"}}, "'y1' is in both"),
        ({"models": "gaussian"}, "models maps column names"),
        ({"models": {"Y1": "gaussian"}}, "'Y1' in models. Did you mean 'y1'"),
        ({"models": {"y1": "gausian"}}, "'y1'. Did you mean 'gaussian'"),
        ({"models": {"y1": 3}}, "'y1'.*family's name, a bi.Model"),
        ({"models": {"y1": "pmm"}}, r"bi.Model\(draw='pmm'\)"),
        ({"models": {"y1": "norm"}}, "mice's name. For 'y1', write 'gaussian'"),
        *[({"method": method}, "goes in `models`") for method in ("pmm", {"y1": "pmm"})],
        (model("y1", where="colour = 'red'"), "Compare with =="),
        (model("y1", formula="x + (1|colour)"), "random effects belong in `analysis`"),
        (model("y1", formula="offset(x)"), r"offset\(\) stands by itself, in `analysis`"),
        (model("y1", draw="pnm"), "Unknown draw 'pnm'.*'y1'"),
        (model("y1", estimator="best"), "Unknown estimator 'best'.*'y1'"),
        (model("y1", posterior="guess"), "Unknown posterior 'guess'.*'y1'"),
        (model("y1", transform="log"), "log transform can't take the value -.*'y1'"),
        (model("y1", "poisson"), "'y1'.*whole numbers.*Choose from 'gaussian'"),
        (model("y1", "logistic"), "'y1', which has .* distinct values"),
        (model("y1", "two_part"), "'y1', which has no repeated value"),
        (model("colour", "gaussian"), "'colour', which holds categories. Choose from 'softmax'"),
        (model("colour", "logistic"), "'colour', which has 3 distinct values"),
        (model("colour", draw="pmm"), "'pmm' does not go with.*'colour'. Choose from 'predictive'"),
        (model("colour", "ordinal", draw="residual"), "'residual' does not go with.*'colour'"),
        (model("colour", posterior="exact"), "'exact' does not go with.*Choose from 'laplace'"),
        (model("colour", transform="log"), "Drop it for 'colour'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(TABLE, **options)


@pytest.mark.usefixtures("no_compiling")
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "Can't impute a NoneType"),
        (TABLE.iloc[:0], "no rows"),
        (TABLE[[]], "no columns"),
        (TABLE[["x", "y1", "x"]], "More than one column is named 'x'"),
        (pd.DataFrame({"a": [1, np.nan, np.inf]}), "'a' has an infinite value in row 3"),
    ],
)
def test_bad_tables(data, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(data)


@pytest.mark.parametrize(
    ("m", "formula", "family", "message"),
    [
        (1, "y1 ~ x", "gaussian", "at least 2 imputations.*Raise m"),
        (2, "y1 ~ x", "logit", "Unknown family 'logit'.*'logistic'"),
        (2, "y1 ~ x", "logistic", "'y1' has other values"),
        (2, "y1 ~ x", "poisson", "'y1' has negative values"),
    ],
)
def test_bad_regressions(m, formula, family, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(TABLE.dropna(), m=m).fit(formula, family)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [1]), "at least 2 imputations"),
        (([], []), "at least 2 imputations"),
        (([1, 2], [1, 1, 1]), "shape"),
        ((["a", "b"], [1, 1]), "arrays of numbers"),
        (([1, np.nan], [1, 1]), "imputation 2"),
        (([1, 2], [-1, 1]), "negative in imputation 1"),
        *[(([1, 2], [1, 1], df), "df_complete must be") for df in (0, np.nan, None, "many")],
        ((pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"b": [1, 1]})), "'a', 'b'"),
    ],
)
def test_bad_numbers_to_pool(arguments, message):
    with pytest.raises(bi.InputError, match=message):
        bi.pool_estimates(*arguments)


@pytest.mark.parametrize(
    ("fits", "message"), [(3, "list of fitted models"), ([], "no fits"), ([1, 2], "pool_estimates")]
)
def test_bad_fits_to_pool(fits, message):
    with pytest.raises(bi.InputError, match=message):
        bi.pool(fits)


@pytest.mark.parametrize("level", [95, 0, "95%"])
def test_bad_confidence_levels(level):
    with pytest.raises(bi.InputError, match="level must lie between 0 and 1"):
        bi.pool_estimates([1, 2], [1, 1]).summary(level)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), ("auto", False)])
def test_a_bar_is_shown_outside_a_terminal_only_when_asked_for(capsys, progress, shown):
    bi.impute(normal_table(), m=2, sweeps=2, progress=progress)
    captured = capsys.readouterr()
    assert ("Imputing" in captured.err) is shown
    assert captured.out == ""
