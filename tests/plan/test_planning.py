"""What the user's options mean once labels, levels and times have become numbers."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesimp as bi
from bayesimp.plan.groups import split_into_parts
from bayesimp.plan.planner import Planner
from bayesimp.spec.preset import Preset
from bayesimp.structure.log import Log
from bayesimp.structure.rules import check_known_rows
from tests.plans import plan_of
from tests.tables import normal_table, prepared

TABLE = normal_table(columns=4)
GRADES = ["low", "mid", "high", "top"]


def step_of(column, frame, **options):
    plan = plan_of(frame, **options)
    return plan, next(s for s in plan.steps if plan.columns[s.source].label == column)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        (". + ratio", {"x", "y2", "ratio"}),
        (".^2", {"x", "y2", "x:y2"}),
        ("y1 ~ . * x", {"x", "y2", "y2:x"}),
        (". - x", {"y2"}),
    ],
)
def test_a_dot_stands_for_the_columns_that_may_predict(formula, terms):
    frame = TABLE.assign(note=np.arange(200) % 7, later=TABLE["y3"].where(TABLE["y1"] > 0))
    models = {"y1": bi.Model(formula=formula), "later": bi.Model(where="y1 > 0")}
    plan, step = step_of(
        "y1", frame, models=models, ignore=["note", "y3"], derived={"ratio": "x / y2"}
    )
    assert {plan.layout.regressors[i].name for i in np.flatnonzero(step.active)[1:]} == terms


def test_a_misspelt_name_beside_a_dot_is_refused():
    with pytest.raises(bi.InputError, match="Unknown column 'y22'"):
        step_of("y1", TABLE, models={"y1": bi.Model(formula=". + y22")})


@pytest.mark.parametrize("commonest", ["no", "yes"])
def test_a_shift_favours_the_later_level_beside_a_filter_s_fill(commonest):
    answer = np.where((np.arange(200) % 4 > 0) == (commonest == "yes"), "yes", "no")
    frame = TABLE.assign(answer=pd.Series(answer).where((TABLE["x"] > 0) & TABLE["y1"].notna()))
    model = bi.Model(where="x > 0", fill="n/a", delta=2)
    plan, step = step_of("answer", frame, models={"answer": model})
    assert plan.columns[step.source].levels[int(step.support[int(step.choice.delta > 0)])] == "yes"


def test_an_ordinal_model_of_unordered_categories_takes_their_listed_order(tmp_path):
    grade = pd.cut(TABLE["y1"], [-9, -1.5, 0.5, 1.6, 9], labels=GRADES)  # "mid" is the commonest
    options = {"m": 2, "sweeps": 2, "seed": 1, "models": {"grade": "ordinal"}}
    ordered = bi.impute(TABLE[["x"]].assign(grade=grade), **options)
    with pytest.warns(bi.ImputationWarning, match="the order 'low', 'mid', 'high', 'top'"):
        imp = bi.impute(TABLE[["x"]].assign(grade=grade.cat.as_unordered()), **options)
    imp.save(tmp_path / "saved")
    expected = ordered.long().assign(grade=lambda long: long["grade"].cat.as_unordered())
    assert_frame_equal(imp.long(), expected)
    assert_frame_equal(bi.load(tmp_path / "saved").long(), expected)


@pytest.mark.parametrize("fill", GRADES)
@pytest.mark.parametrize("test", [">= 'mid'", "< 'high'", "== 'top'"])
def test_a_fill_that_no_row_has_keeps_its_declared_rank(fill, test):
    others = [grade for grade in GRADES if grade != fill]
    grade = pd.Series(pd.Categorical(np.resize(others, 200), GRADES, True)).where(TABLE["x"] > 0)
    variables = prepared(
        TABLE.assign(grade=grade),
        models={"grade": bi.Model(where="x > 0", fill=fill)},
        derived={"met": f"grade {test}"},
    )
    met = variables.evaluate(variables.constraints.meanings[5], variables.lookup({}))
    assert met.tolist() == grade.fillna(fill).to_frame("grade").eval(f"grade {test}").tolist()


def hourly(first):
    return pd.Series(pd.Timestamp(first) + pd.to_timedelta(np.arange(200), "h"))


def test_an_instant_is_the_same_in_every_column_and_bound():
    start = hourly("2021-03-04 05:00")
    end = start.mask(start.index < 7, start + pd.Timedelta(hours=9)).mask(start.index == 50)
    variables = prepared(
        TABLE.assign(start=start, end=end),
        log := Log(range(7)),
        models={"end": bi.Model(bounds=("start", start.max()))},
        derived={"same": "end == start"},
    )
    check_known_rows(variables, log)
    assert not log.warnings
    same = variables.evaluate(variables.constraints.meanings[6], variables.lookup({}))
    assert (same == 1).tolist() == (end == start).tolist()


@pytest.mark.parametrize(
    ("times", "given"),
    [
        (hourly("2021-03-04 05:00"), pd.Timestamp("2021-03-04 18:00")),
        (hourly("2021-03-04") - pd.Timestamp("2021-03-04"), np.timedelta64(13, "h")),
        (pd.period_range("2000-01", periods=200, freq="M"), pd.Timestamp("2001-02-01")),
        (pd.period_range("2000-01", periods=200, freq="M"), pd.Period("2001-02", "M")),
    ],
)
def test_a_time_as_a_bound_or_a_fill_is_counted_in_the_column_s_steps(times, given):
    model = bi.Model(bounds=(given, None), where="x > -9", fill=given)
    constraints = prepared(TABLE.assign(time=times), models={"time": model}).constraints
    assert constraints.lower[4].evaluate(np, None) == constraints.fills[4] == 13


def test_an_infinite_bound_leaves_the_logit_between_0_and_1():
    frame = TABLE.assign(y1=1 / (1 + np.exp(TABLE["y1"])))
    _, step = step_of("y1", frame, models={"y1": bi.Model(transform="logit", bounds=(0, np.inf))})
    assert step.choice.transform.forward(np, np.array([0.75])) == pytest.approx(np.log(3))


def test_small_groups_whose_names_read_alike_are_all_filled():
    group = pd.Series([1] * 4 + ["1"] * 4 + ["rest"] * 192)
    frame = TABLE.assign(group=group, y1=TABLE["y1"].mask(TABLE.index.isin([0, 4])))
    (pooled, _), _ = split_into_parts(Planner(prepared(frame, by="group"), Preset()))
    assert pooled.kept.tolist() == (group != "rest").tolist()
