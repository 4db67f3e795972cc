"""What every run promises, whatever its method and models.

To cover a new family or draw, add it to `DRAWS_OF`. To cover a new method or option, add a case.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesimp as bi
from bayesimp.draws import DRAWS
from bayesimp.families import FAMILIES
from bayesimp.methods import METHODS
from tests.small_tables import few_kinds
from tests.tables import normal_table, questionnaire, with_holes

_ANY = ("predictive", "mean")
_ORDERED = (*_ANY, "pmm", "local_pmm", "midastouch")
_CONTINUOUS = (*_ORDERED, "residual", "local_residual", "g_and_h")
DRAWS_OF = {
    "gaussian": _CONTINUOUS,
    "student_t": _CONTINUOUS,
    "two_part": _CONTINUOUS,
    "logistic": _ORDERED,
    "ordinal": _ORDERED,
    "poisson": _ORDERED,
    "negative_binomial": _ORDERED,
    "softmax": _ANY,
}
MODELS = {
    f"{family} {draw}": bi.Model(family, draw=draw)
    for family, draws in DRAWS_OF.items()
    for draw in draws
}

_GRADES = pd.CategoricalDtype([3, 2, 9, 1, 0], ordered=True)
# Each family's values from a normal variable, and the dtypes that its columns take in turn.
_VALUES = {
    "gaussian": (lambda z: 1e6 + z / 3, ["float64", "Float64"]),
    "student_t": (np.sinh, ["float32", "float64", "Float32"]),
    "two_part": (lambda z: np.exp(z) * (z > -0.5), ["float64", "float32"]),
    "logistic": (lambda z: z > 0, ["boolean", object, "Int8"]),
    "ordinal": (lambda z: np.digitize(z, [-1, 0, 1]), [_GRADES, "float64", "UInt8"]),
    "poisson": (lambda z: np.round(np.exp(1 + z / 3)), ["Int64", "Int16", "float64"]),
    "negative_binomial": (lambda z: np.floor(np.exp(1 + z / 2)), ["UInt16", "Int32"]),
    "softmax": (lambda z: np.array(["é", "", "NA"])[np.digitize(z, [-1, 1])], ["string", object]),
}


def every_family_and_draw(rows=250):
    rng = np.random.default_rng(0)
    columns = {"x": rng.normal(size=rows)}
    for family, draws in DRAWS_OF.items():
        make, dtypes = _VALUES[family]
        for draw, dtype in zip(draws, cycle(dtypes)):
            values = make(0.5 * columns["x"] + rng.normal(size=rows))
            columns[f"{family} {draw}"] = pd.Series(values).astype(dtype)
    table = with_holes(pd.DataFrame(columns), rng, 0.08)
    table.index = pd.Index(rng.integers(50, size=rows), name="repeats")
    return table[rng.permutation(table.columns)]


def awkward_labels():
    table = normal_table().set_axis([3, ("a", 1), "a/b"], axis=1)
    table["notes"] = [[row] if row % 2 else None for row in range(len(table))]
    table["constant"] = pd.array([7, None] * (len(table) // 2), "Int8")
    table.index = pd.MultiIndex.from_product([["b", "a"], range(len(table) // 2)])
    return table


def short_questionnaire():
    return questionnaire(rows=250).astype({"visits": "UInt8", "skewed": "float32"})


@dataclass(frozen=True)
class Case:
    table: Callable[[], pd.DataFrame]
    options: dict = field(default_factory=dict)
    random: bool = True  # False for a method that gives the same table whatever the seed

    def run(self, table=None, m=6, seed=1):
        table = self.table() if table is None else table
        return bi.impute(table, **{"m": m, "seed": seed, "sweeps": 3} | self.options)


CASES = {
    "every family and draw": Case(every_family_and_draw, {"models": MODELS}),
    "defaults": Case(questionnaire),
    "awkward labels": Case(awkward_labels, {"ignore": ["notes"]}),
    "robust": Case(few_kinds, {"robust": True}),
    **{
        name: Case(few_kinds, {"method": name})
        for name in ("iveware", "irmi", "imi", "impute_robust", "raoul")
    },
    "conditional_mean": Case(few_kinds, {"method": "conditional_mean"}, random=False),
    "emb": Case(short_questionnaire, {"method": "emb", "sweeps": "auto"}),
    "da": Case(short_questionnaire, {"method": "da"}),
    "reference_based": Case(
        lambda: normal_table().assign(arm=["drug", "placebo"] * 100),
        {"method": bi.ReferenceBased(outcome=["y1", "y2"], arm="arm", reference="placebo")},
    ),
    "hot_deck": Case(short_questionnaire, {"method": "hot_deck"}),
    "knn": Case(short_questionnaire, {"method": "knn"}, random=False),
    "mean": Case(short_questionnaire, {"method": "mean"}, random=False),
}


SLOW = {"every family and draw", "iveware", "impute_robust"}


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES],
)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def table(case):
    return case.table()


@pytest.fixture(scope="module")
def imp(case, table):
    return case.run(table)


def assert_same_tables(first, second):
    for one, other in zip(first, second, strict=True):
        assert_frame_equal(one, other, check_exact=True)


def test_no_family_or_draw_is_left_out():
    assert set(DRAWS_OF) == set(FAMILIES)
    assert {model.draw for model in MODELS.values()} == set(DRAWS)


def test_no_method_is_left_out():
    methods = (case.options.get("method", "srmi") for case in CASES.values())
    assert {getattr(method, "name", method) for method in methods} == set(METHODS)


def test_the_input_is_unchanged(case, table, imp):
    assert len(list(imp)) == len(imp) == 6
    assert_frame_equal(table, case.table(), check_exact=True)


def test_observed_cells_index_columns_and_dtypes_come_back_exactly(table, imp):
    for completed in imp:
        assert completed.dtypes.equals(table.dtypes)
        assert_frame_equal(completed.mask(table.isna().to_numpy()).isna(), table.isna())
        for label in table:
            seen = table[label].notna().to_numpy()
            assert completed[label][seen].equals(table[label][seen]), label


def test_every_cell_is_filled_unless_ignored(case, table, imp):
    ignored = list(case.options.get("ignore", []))
    for completed in imp:
        filled = completed.drop(columns=ignored)
        assert filled.notna().all(axis=None)
        assert np.isfinite(filled.select_dtypes("number").to_numpy(float)).all()
        assert_frame_equal(completed[ignored], table[ignored])
    assert "not finite" not in set(imp.events["event"])


def test_the_plan_holds_the_models_that_were_asked_for(case, table, imp):
    assert imp.plan["missing"].to_dict() == table.isna().sum().to_dict()
    for label, model in case.options.get("models", {}).items():
        assert list(imp.plan.loc[label, ["family", "draw"]]) == [model.family, model.draw]


def test_matching_and_categories_give_only_observed_values(table, imp):
    plan, stacked = imp.plan, pd.concat(imp)
    closed = plan["draw"].isin(["pmm", "midastouch"]) | (plan["transform"] == "indicators")
    closed |= plan["family"].isin(["logistic", "softmax", "ordinal", "donors"])
    for label in plan.index[closed]:
        assert set(stacked[label]) == set(table[label].dropna()), label


def test_the_same_seed_gives_the_same_tables(case, imp):
    assert_same_tables(imp, case.run())


def test_chains_and_seeds_differ_in_every_sampled_column(case, imp):
    plan = imp.plan
    noisy = plan.index[plan["draw"].notna() & (plan["draw"] != "mean")] if case.random else []
    first, *others = [*imp, case.run(m=1, seed=2)[0]]
    for other in others:
        assert first.equals(other) != case.random
        assert not [label for label in noisy if first[label].equals(other[label])]


def test_a_chain_does_not_depend_on_m(case, imp):
    assert_same_tables(imp[:2], case.run(m=2))
    assert_same_tables(imp, case.run(m=11)[:6])


def test_editing_the_input_or_a_result_changes_no_later_result(case, imp):
    table = case.table()
    again = case.run(table, m=1)
    for edited in (table, again[0]):
        edited.iloc[:, 0] = edited.iloc[::-1, 0].values
    assert_same_tables(imp[:1], again)


def test_the_long_form_stacks_the_same_tables(table, imp):
    long = imp.long(include_original=True)
    assert list(long.columns[:2]) == [".imp", ".id"]
    assert list(long[".imp"]) == list(np.repeat(range(7), len(table)))
    assert list(long[".id"]) == list(range(1, len(table) + 1)) * 7
    stacked = pd.concat([table, *imp], ignore_index=True)
    assert_frame_equal(long.iloc[:, 2:], stacked, check_exact=True, check_column_type=False)


def test_a_run_without_a_seed_records_one_that_repeats_it():
    first, second = (bi.impute(normal_table(), m=2, sweeps=2) for _ in range(2))
    assert first.seed != second.seed
    assert_same_tables(first, bi.impute(normal_table(), m=2, sweeps=2, seed=first.seed))
