"""What a hurried user would miss: identifiers, stray text, refusals and clusters."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.tables import logged, prepared

ROWS = 240
COUNT = np.arange(1, ROWS + 1)
SHUFFLED = np.random.default_rng(0).permutation(COUNT)


def table(**columns):
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(ROWS, 2)), columns=["x", "y"])
    return frame.assign(y=frame.y.mask(COUNT % 7 == 0), **columns)


def warned(frame, **options):
    return " ".join(logged(frame, **options).warnings)


@pytest.mark.parametrize(
    ("name", "values", "used"),
    [
        ("rownames", COUNT / 10, False),
        ("Unnamed: 0", SHUFFLED - 1, False),
        ("PID", 1000 + 7 * SHUFFLED, False),
        ("subject", SHUFFLED, False),
        ("person_id", COUNT // 3, False),
        ("k", COUNT, False),
        ("week", COUNT, True),
        ("rank", SHUFFLED, True),
        ("lipid", 7 * SHUFFLED, True),
        ("PID", COUNT % 7, True),
    ],
)
def test_row_numbers_and_identifiers_predict_nothing(name, values, used):
    assert (2 in prepared(table(**{name: values})).positions) == used


@pytest.mark.parametrize("models", [{"k": "gaussian"}, {"y": bi.Model(formula="x + k")}])
def test_a_row_number_is_used_when_asked_for(models):
    assert "'k' only numbers the rows" in warned(table(k=COUNT))
    assert 2 in prepared(table(k=COUNT), models=models).positions


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("   ", "Blank text"),
        ("", "Blank text"),
        ("No ", "padded"),
        ("Don't know", "may be filled with"),
        ("(9) REFUSED", "may be filled with"),
        ("DK/NA", "may be filled with"),
        ("Refused treatment", None),
        ("None", None),
    ],
)
def test_text_that_is_no_answer_is_named(text, said):
    message = warned(table(smokes=np.array(["Yes", "No", text, None])[COUNT % 4]))
    assert said in message and "'smokes'" in message if said else not message


def test_the_advice_on_refusals_works():
    frame = table(smokes=np.array(["Yes", "No", "Refused", None])[COUNT % 4])
    assert "data.mask(data.isin(['Refused']))" in warned(frame)
    assert not warned(frame.mask(frame.isin(["Refused"])))


def test_a_cluster_is_told_by_its_name_its_waves_or_its_likeness():
    unit = (COUNT - 1) // 8
    assert "bi.Panel('school')" in warned(table(school=SHUFFLED % 30))
    assert "bi.Panel('g', 'year')" in warned(table(g=unit, year=2000 + COUNT % 8))
    alike = table(g=unit).assign(y=lambda t: t.y + np.random.default_rng(2).normal(0, 2, 30)[unit])
    assert "bi.Panel('g')" in warned(alike)
    assert not warned(alike, panel=bi.Panel("g"))


def test_a_table_sorted_by_a_score_has_no_clusters():
    assert not warned(table(score=COUNT // 8).assign(y=lambda t: t.y + t.score / 5))


def test_comments_with_a_placeholder_are_free_text():
    comments = [f"comment {row}" if row % 5 == 0 else "none" for row in range(400)]
    table = pd.DataFrame({"comment": [None, *comments[1:]], "y": np.arange(400) % 7 / 3})
    assert "free text" in prepared(table).selection.set_aside[0]


@pytest.mark.parametrize(("days", "used"), [(4, True), (90, False)])
def test_many_dates_held_as_text_are_no_categories(days, used):
    frame = table(seen=(np.datetime64("2020-01-01") + SHUFFLED % days).astype(str))
    assert (2 in prepared(frame).positions) == used
    assert ("pd.to_datetime" in warned(frame)) != used
