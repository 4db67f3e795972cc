"""Exact relations are found, only where they exist, and kept by whatever a method draws."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.structure.log import Log
from bayesimp.structure.relations.sums import Sums
from tests.finishing import completed_by_donors, finished
from tests.tables import logged, prepared, with_holes


def amounts(rows=600):
    values = np.random.default_rng(0).lognormal(3, 1, (rows, 4))
    return pd.DataFrame(values, columns=list("abcd"))


def test_relations_are_found_where_no_row_is_complete():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 60)) + rng.normal(size=(2000, 1))
    x[:, 7] = x[:, 1] + x[:, 2] + 0.001 * x[:, 50]
    x[:, 20] = 1e9 * x[:, 9] / 3
    x[rng.random(x.shape) < 0.3] = np.nan
    relations = prepared(x).redundancy.of_kind(Sums)[0].equations
    assert {p: set(r.weights) for p, r in relations.items()} == {7: {1, 2, 7, 50}, 20: {9, 20}}


@pytest.mark.parametrize("shape", [(8, 40), (20, 100), (60, 60)])
@pytest.mark.parametrize("kind", ["normal", "rare", "rating", "labels"])
def test_chance_agreement_in_a_small_table_is_no_relation(shape, kind):
    rng = np.random.default_rng(0)
    values = {
        "normal": rng.normal(size=shape),
        "rare": rng.random(shape) < 0.1,
        "rating": rng.integers(1, 4, shape),
        "labels": rng.choice(["a", "b"], shape),
    }[kind]
    frame = pd.DataFrame(values * 1.0 if kind == "rare" else values)
    assert not prepared(with_holes(frame, rng, 0.2, complete=())).redundancy.positions


@pytest.mark.parametrize("column", ["a", "total"])
def test_a_sum_survives_a_typing_error_which_is_named_and_kept(column):
    frame = amounts(200).round(2).assign(total=lambda t: t.a + t.b + t.c)
    frame.loc[7, column] *= 100
    frame.loc[20:, :] = with_holes(frame.loc[20:], np.random.default_rng(0), 0.15, complete=())
    done, log = completed_by_donors(frame)
    (message,) = log.warnings
    assert "a + b + c, except in row 8" in message
    np.testing.assert_allclose((done.a + done.b + done.c).drop(7), done.total.drop(7))


def test_raw_returns_keep_their_sum_through_slipped_digits_but_not_through_a_hidden_part():
    frame, rng = (amounts(80) // 0.1).assign(total=lambda t: t.a + t.b), np.random.default_rng(0)
    errors = rng.normal(0, 300, 80).round() * (np.arange(80) % 5 == 1)
    frame.loc[0, "a"] = np.nan
    assert prepared(frame.assign(total=frame.total + 10 * errors)).redundancy.of_kind(Sums)
    for remainder in (errors, 10 * abs(errors)):
        assert not prepared(frame.assign(total=frame.total + remainder)).redundancy.of_kind(Sums)


@pytest.mark.parametrize("places", [0, 1])
def test_rounded_percentages_sum_to_100(places):
    done = finished((100 * amounts().div(amounts().sum(axis=1), axis=0)).round(places), 0.15)
    assert (np.abs(done.sum(axis=1) - 100) <= 2.001 * 10.0**-places).all()
    assert (done >= 0).all().all()


def test_a_rounded_mean_keeps_its_items_whole():
    items = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (600, 3)), dtype=float)
    done = finished(items.assign(mean=items.mean(axis=1).round(2)), 0.15)
    np.testing.assert_allclose(done["mean"], done[items.columns].mean(axis=1), atol=0.006)
    assert done[items.columns].isin(range(1, 6)).all().all()


def test_a_sum_with_noise_of_its_own_is_modelled():
    rng = np.random.default_rng(1)
    frame = amounts().assign(total=lambda t: t.a + t.b + rng.normal(0, 0.5, 600)).round(1)
    assert not prepared(with_holes(frame, rng, complete=())).redundancy.positions


def test_rates_that_share_a_denominator_and_can_be_zero():
    rng = np.random.default_rng(0)
    people = rng.lognormal(9, 1, 600).round()
    frame = pd.DataFrame({"people": people, "area": rng.lognormal(3, 1, 600)})
    frame["cases"] = 1.0 * rng.poisson(people * rng.gamma(2, 2e-4, 600))
    done = finished(frame.assign(rate=1e5 * frame.cases / people, density=people / frame.area), 0.1)
    assert (done.cases == 0).any()
    np.testing.assert_allclose(done.density, done.people / done.area, rtol=5e-3)
    np.testing.assert_allclose(done.rate * done.people / 1e5, done.cases, atol=1, rtol=5e-3)


@pytest.mark.parametrize("dtype", ["Int64", "float64"])
def test_whole_parts_stay_whole_and_sum_exactly_through_a_subtotal(dtype):
    truth = (amounts() // 10).assign(s=lambda t: t.a + t.b, t=lambda t: t.s + t.c + t.d)
    done = finished(truth.astype(dtype))
    assert done.s.equals(done.a + done.b)
    assert done.t.equals(done.s + done.c + done.d)
    assert ((done >= 0) & (done % 1 == 0)).all().all()


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-10), ("float32", 1e-5)])
def test_shares_stay_positive_and_sum_to_their_constant(dtype, tolerance):
    done = finished((100 * amounts().div(amounts().sum(axis=1), axis=0)).astype(dtype))
    np.testing.assert_allclose(done.sum(axis=1), 100, rtol=tolerance)
    assert (done > 0).all().all()


@pytest.mark.parametrize("dtype", [float, "boolean"])
def test_indicators_of_one_question_keep_exactly_one_set(dtype):
    answers = np.random.default_rng(0).integers(4, size=600)
    done = finished(pd.get_dummies(answers).astype(dtype)).astype(float)
    assert (done.sum(axis=1) == 1).all()
    assert done.isin([0, 1]).all().all()


def test_row_and_column_totals_both_hold():
    def with_totals(t):
        return t.assign(top=t.a + t.b, bottom=t.c + t.d, left=t.a + t.c, right=t.b + t.d)

    done = finished(with_totals(amounts() // 1))
    assert done.equals(with_totals(done))


def test_large_whole_numbers_that_differ_slightly_are_no_duplicates():
    sent = 1.7e12 + amounts().a // 1e-5
    frame = pd.DataFrame({"sent": sent, "received": sent + np.arange(600) % 3})
    assert not prepared(frame.mask(np.eye(600, 2, dtype=bool))).redundancy.of_kind(Sums)


def bodies():
    height, index = np.random.default_rng(0).lognormal([5.1, 3.2], [0.06, 0.15], (600, 2)).T
    frame = pd.DataFrame({"height": height.round(), "weight": (index * height**2 / 1e4).round(1)})
    return frame.assign(bmi=(1e4 * frame.weight / frame.height**2).round(1))


def test_a_rounded_ratio_stays_the_ratio_of_its_factors():
    done = finished(bodies())
    # Half a centimetre of a height, twice, and half the last digit of each of the others.
    rounding = 1 / done.height + 0.05 / done.weight + 0.05 / done.bmi
    assert (np.abs(np.log(1e4 * done.weight / done.height**2 / done.bmi)) <= rounding).all()
    assert (done.height % 1 == 0).all()


def test_a_ratio_with_noise_of_its_own_is_modelled():
    rng = np.random.default_rng(1)
    frame = bodies().assign(bmi=lambda t: t.bmi * rng.lognormal(0, 0.02, len(t)))
    assert not prepared(with_holes(frame, rng, complete=())).redundancy.positions


def test_items_stay_on_their_scale_beside_their_score():
    items = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (600, 4)), dtype=float)
    done = finished(items.assign(score=items.sum(axis=1)))
    assert done.score.equals(done[items.columns].sum(axis=1))
    assert done[items.columns].isin(range(1, 6)).all().all()


def test_dates_agree_with_the_stay_between_them():
    days = (amounts() // 1).apply(pd.to_timedelta, unit="D")
    start = pd.Timestamp("2020-01-01") + days.a
    done = finished(pd.DataFrame({"start": start, "stay": days.b, "end": start + days.b}))
    assert (done.end - done.start == done.stay).all()


def test_bounds_and_derivations_see_the_reconciled_values():
    truth = amounts().clip(upper=90).assign(total=lambda t: t.a + t.b + t.c)
    done = finished(truth, models={"a": bi.Model(bounds=(0, 90))}, derived={"share": "a / total"})
    assert done.a.max() <= 90
    np.testing.assert_allclose(done.total, done.a + done.b + done.c)
    np.testing.assert_allclose(done.share, done.a / done.total)


def test_a_total_that_explains_why_its_parts_are_missing_stays_a_predictor():
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 250))
    truth = pd.DataFrame({"a": a, "b": b, "total": a + b, "y": a + b + 0.3 * noise})
    table, high = truth.copy(), truth.total > 0.5
    table.loc[high, ["a", "b", "y"]] = np.nan
    imp = bi.impute(table, m=20, seed=1)
    for name in ("a", "y"):
        means = np.array([completed[name][high].mean() for completed in imp])
        assert abs(means.mean() - truth[name][high].mean()) < 4 * means.std()
        assert means.std() < 0.25 * truth[name][high].mean()


def test_a_deduced_value_that_breaks_a_column_s_sign_is_named():
    frame = pd.DataFrame(np.random.default_rng(0).gamma(3, size=(80, 2)), columns=["rent", "food"])
    frame["total"] = frame.sum(axis=1)
    frame.loc[4] = [np.nan, 5, 2]
    with pytest.warns(bi.ImputationWarning, match="'rent'.*negative in row 5"):
        assert bi.impute(frame, m=1, method="mean")[0].loc[4, "rent"] == -3


def test_no_category_is_deduced_that_does_not_exist():
    answer = np.random.default_rng(0).integers(3, size=200)
    frame = pd.DataFrame({name: pd.array(answer == i, "boolean") for i, name in enumerate("abc")})
    frame.loc[0] = [True, True, None]  # which would take c = −1
    with pytest.warns(bi.ImputationWarning, match="no values were found.* row 1"):
        assert bi.impute(frame, m=1, method="mean")[0].loc[0].tolist() == [True, True, False]


def _answers(points):
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.choice(points, (300, 4)), columns=list("abcd"), dtype=float)
    return items.mask(rng.random(items.shape) < 0.1)


@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_a_score_made_from_the_observed_answers_does_not_fix_the_missing_ones(summary):
    items = _answers([-1, 0, 1, 2])
    variables = prepared(items.assign(score=items.agg(summary, axis=1)), log := Log(range(5)))
    assert "observed parts" in variables.selection.set_aside[4]
    assert sum(map(len, variables.holes.values())) == items.isna().sum().sum()
    assert log.warnings[0].startswith("In 4, a missing part")


def test_a_true_total_of_the_answers_does():
    items = _answers([-1, 0, 1, 2])
    total = items.fillna(pd.DataFrame(np.arange(1200).reshape(300, 4) % 3, columns=items.columns))
    variables = prepared(items.assign(score=total.sum(axis=1)))
    assert sum(map(len, variables.holes.values())) < items.isna().sum().sum() / 2


def test_amounts_that_their_total_makes_zero_get_a_warning():
    items = _answers(np.arange(50.0))
    warnings = logged(items.assign(total=items.sum(axis=1))).warnings
    assert any("has to be 0" in warning for warning in warnings)


@pytest.mark.parametrize("places", [15, 2])
def test_a_product_of_signed_columns_is_kept(places):
    a, b = np.random.default_rng(2).normal(size=(2, 600))
    done = finished(pd.DataFrame({"a": a, "b": b, "ab": -a * b}).round(places))
    rounding = 10.0**-places * (1 + done.a.abs() + done.b.abs()) + 1e-12
    assert ((done.ab + done.a * done.b).abs() <= rounding).all()
    assert (done.a < 0).mean() == pytest.approx(0.5, abs=0.07)


def test_a_product_of_the_sizes_alone_is_no_signed_product():
    a, b = np.random.default_rng(2).normal(size=(2, 600))
    frame = pd.DataFrame({"a": a, "b": b, "ab": np.abs(a) * b})
    assert not prepared(frame.mask(np.eye(600, 3, dtype=bool))).redundancy.relations
