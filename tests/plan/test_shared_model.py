"""One model, given once for all the columns."""

import pytest

import bayesimp as bi
from bayesimp.plan.choice.shared_model import shared_out
from bayesimp.table.table import as_table
from tests.tables import imputed, normal_table, questionnaire

TABLE = questionnaire(rows=300)
CATEGORIES = {"grade", "region", "smoker"}


def left_out(model, **options):
    return set(TABLE) - set(shared_out(model, as_table(TABLE), options))


@pytest.mark.parametrize(
    ("model", "unable"),
    [
        (bi.Model(draw="pmm"), {"region"}),
        (bi.Model("gaussian"), CATEGORIES),
        (bi.Model(draw="residual"), CATEGORIES),
        (bi.Model(posterior="bootstrap"), set()),
        (bi.Model(formula="x + age"), {"x", "age"}),
        (bi.Model("poisson"), set(TABLE) - {"age", "visits", "rating", "joined"}),
        (bi.Model(bounds=(0, None)), {*CATEGORIES, "x", "normal", "two_humps", "debt"}),
    ],
)
def test_it_goes_to_the_columns_that_can_take_it(model, unable):
    assert left_out(model) - {"joined"} == unable - {"joined"}


def test_it_leaves_alone_the_columns_with_another_role():
    assert left_out(bi.Model(posterior="bootstrap"), ignore="age") == {"age"}


def test_matching_for_all_gives_only_observed_values():
    table = normal_table().assign(rownames=range(1, 201))
    imp = bi.impute(table, m=2, sweeps=2, seed=0, models=bi.Model(draw="pmm"))
    assert list(imp.plan.draw.dropna()) == ["pmm", "pmm"]
    assert "identifier" in imp.plan.reason["rownames"]
    assert set(imputed(imp, table, "y1").ravel()) <= set(table.y1)


@pytest.mark.parametrize(
    ("model", "message"),
    [(bi.Model("logistic"), "No incomplete column"), (bi.Model(where="x > 0"), "one column")],
)
def test_refusals(model, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(normal_table(), models=model)
