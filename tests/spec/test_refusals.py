"""Bad input is refused before anything is compiled, with its cause and a remedy."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesimp as bi
from bayesimp.files.wording import naming_flags
from bayesimp.plan import limits
from bayesimp.runtime import sampling
from tests.tables import normal_table

TABLE = normal_table()


@pytest.fixture(autouse=True)
def nothing_is_compiled(monkeypatch):
    monkeypatch.setattr(sampling, "Chains", lambda *_: pytest.fail("reached the compiler"))


def towns(levels, columns=1):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({j: rng.permutation(3 * levels) // 3 for j in range(columns)})
    return frame.astype("category").add_prefix("town").mask(np.eye(3 * levels, columns) > 0)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.assign(x=TABLE.x.mask(TABLE.index == 4, -np.inf)), "'x' has an infinite .* row 5"),
        (TABLE.set_axis(["a", "b", "a"], axis=1), "More than one column is named 'a'"),
        (pa.table([[1], [2]], names=["a", "a"]), "More than one column is named 'a'"),
        (TABLE.head(0), "no rows"),
        (pl.DataFrame(schema={"a": pl.Int8}), "no rows"),
        (TABLE[[]], "no columns"),
        (TABLE.x, "to_frame"),
        ("survey.csv", "read_table"),
        ([[1, 2]], "Pass a pandas or Polars frame"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        (np.zeros(3), "reshape"),
        (towns(1001), "'town0' has 1,001 categories.* Merge"),
        (towns(900, 6), "5,394 predictors.* limit is 5,000.* 'town0'"),
    ],
)
def test_a_table_that_cannot_be_imputed(data, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robsut": True}, "Unknown option 'robsut'. Did you mean 'robust'"),
        ({"maxit": 5}, "Did you mean 'sweeps'"),
        ({"method": "irmy"}, "Did you mean 'irmi'"),
        ({"ignore": ["Y1"]}, "Unknown column 'Y1' in ignore. Did you mean 'y1'"),
        ({"models": {"y11": "gaussian"}}, "Did you mean 'y1'"),
        ({"models": {"y1": "gausian"}}, "Did you mean 'gaussian'"),
        ({"models": {"y1": "poisson"}}, "can't hold 'y1', which is not made of whole numbers"),
        ({"models": {"y1": "logistic"}}, r"can't hold 'y1', which has \d+ distinct values"),
        ({"models": {"y1": bi.Model(formula="*".join("x" * 30))}}, "too many terms"),
        ({"models": {"y1": bi.Model(formula="x + " * 10_000 + "x")}}, "characters. Shorten"),
        ({"m": 10**12}, "GB of memory.* Lower m"),
    ],
)
def test_an_option_that_cannot_be_honoured(options, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(TABLE, **options)


def test_a_design_beyond_the_machine_names_the_widest_columns(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 10**7)
    with pytest.raises(bi.InputError, match=r"GB of memory.* merge rare categories of 'town0'"):
        bi.impute(towns(900))


def test_the_command_names_its_flags():
    with naming_flags(), pytest.raises(bi.InputError, match="list it in --ignore"):
        bi.impute(towns(1001))


def test_impute_keeps_its_signature():
    assert inspect.signature(bi.impute).parameters["m"].default == 20


@pytest.mark.parametrize("as_text", [True, False])
def test_a_stray_word_among_numbers_is_reported_with_its_row(as_text):
    weights = pd.Series(np.arange(60.5, 100), dtype=object)
    weights[6] = "refused"
    with pytest.warns(bi.ImputationWarning, match="'weight' .* row 7 has 'refused'"):
        imp = bi.impute(pd.DataFrame({"weight": weights.astype(str) if as_text else weights}))
    assert "numbers as text" in set(imp.events["event"])


def test_numbers_stored_as_text_are_reported():
    with pytest.warns(bi.ImputationWarning, match="stored as text"):
        bi.impute(pd.DataFrame({"weight": np.arange(60.5, 100).astype(str)}))


def test_codes_and_declared_categories_are_not_taken_for_numbers():
    table = pd.DataFrame(
        {
            "code": [f"{i % 20:03}" for i in range(80)],
            "children": ["0", "1", "2", "3+"] * 20,
            "declared": pd.Categorical([*map(str, range(19)), "other"] * 4),
        }
    )
    assert bi.impute(table).events.empty
