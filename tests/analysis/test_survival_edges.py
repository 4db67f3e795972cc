"""Survival analyses where the data are awkward. R's values are from survival 3.5."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.given import given
from tests.tables import with_holes

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")


def cohort(seed=1, rows=500):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    z = 0.3 * x + rng.normal(size=rows)
    death, leaving = rng.exponential(np.exp(-x - 0.5 * z)), rng.exponential(2, rows)
    return pd.DataFrame(
        {"x": x, "z": z, "t": np.minimum(death, leaving), "e": 1 * (death < leaving)}
    )


def labelled(event, other, **kind):
    labels = np.where(cohort().e, event, other)
    return given(cohort().assign(e=pd.Categorical(labels, **kind) if kind else labels))


@pytest.mark.parametrize(
    ("event", "other", "kind"),
    [
        ("died", "survived", {}),
        ("died", "survived", {"ordered": True}),
        ("dead", "not dead", {}),
        ("b", "a", {}),
    ],
)
def test_the_event_is_never_guessed_by_the_alphabet(event, other, kind):
    imp = labelled(event, other, **kind)
    for call in (lambda: imp.fit("Surv(t, e) ~ z"), lambda: imp.survival("t", "e")):
        with pytest.raises(bi.InputError, match=rf"{other}.*Surv\(time, e == '"):
            call()
    assert imp.fit(f"Surv(t, e == '{event}') ~ z").summary().estimate["z"] > 0.4


@pytest.mark.parametrize(
    ("event", "other", "kind"),
    [
        ("yes", "no", {}),
        ("Dead", "Alive", {}),
        ("relapse", "no relapse", {}),
        ("a", "b", {"categories": ["b", "a"]}),
    ],
)
def test_labels_or_an_order_that_say_which_is_the_event_are_believed(event, other, kind):
    assert labelled(event, other, **kind).fit("Surv(t, e) ~ z").summary().estimate["z"] > 0.4


@pytest.mark.parametrize(("rows", "expected"), [(10, [5.5, 1, 8]), (30, [15.5, 10, 21])])
def test_a_median_on_a_flat_stretch_is_its_middle(rows, expected):
    curves = given(pd.DataFrame({"t": np.arange(1.0, rows + 1), "e": 1})).survival("t", "e == 1")
    assert curves.medians().iloc[0].tolist() == expected


def test_a_curve_that_has_reached_zero_has_no_interval():
    curves = given(pd.DataFrame({"t": [1.0, 2, 3], "e": 1})).survival("t", "e == 1")
    assert curves.summary().iloc[-1][["conf_low", "conf_high"]].isna().all()
    assert np.isnan(curves.medians().conf_high.item())
    assert curves.plot().axes


def test_times_apart_by_rounding_error_are_tied():
    table = cohort().assign(t=lambda t: np.ceil(10 * t.t) / 10)
    entry = np.random.default_rng(1).uniform(40, 70, 500).round(1)
    imp = given(table.assign(aged=(entry + table.t).round(1) - entry))
    fits = (imp.fit(f"Surv({time}, e) ~ x").summary().estimate for time in ("t", "aged"))
    np.testing.assert_allclose(*fits, rtol=1e-7)
    np.testing.assert_allclose(*(imp.survival(time, "e").summary() for time in ("t", "aged")))


def test_a_stratified_fit_ignores_a_shift_between_strata():
    imp = given(cohort().assign(g=np.arange(500) % 4, w=lambda t: t.x - 150 * t.g))
    fits = (imp.fit(f"Surv(t, e) ~ {x} + strata(g)").summary().to_numpy()[:, :2] for x in "xw")
    np.testing.assert_allclose(*fits, rtol=1e-9)
    with pytest.raises(bi.InputError, match="'g' follows from the strata"):
        imp.fit("Surv(t, e) ~ x + g + strata(g)")


def test_a_cox_analysis_is_right_with_holes_in_its_outcome_and_a_shift_between_strata():
    rng, truth = np.random.default_rng(0), cohort(rows=6000).assign(g=np.arange(6000) % 3)
    truth["z"] += 15 * truth.g
    table = with_holes(
        with_holes(truth, rng, 0.15, complete=["z", "g"]), rng, 0.3, complete=[*"zgte"]
    )
    formula = "Surv(t, e) ~ x + z + strata(g)"
    found = bi.impute(table, analysis=formula, m=4, sweeps=10, seed=1).fit().summary()
    error = found.estimate - given(truth).fit(formula).summary().estimate
    assert (error.abs() < 2.5 * found.std_error).all() and found.std_error.max() < 0.04
