"""Bands, re-expressions, indicators and baselines follow their source, and confine it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import bayesimp as bi
from bayesimp.structure.relations.recodings import Recoding
from tests.finishing import completed_by_donors, finished
from tests.plans import plan_of
from tests.tables import prepared, with_holes

ROWS = 800


def band(age):
    return pd.cut(age, [17, 29, 44, 64, 89], labels=["young", "mid", "late", "old"]).astype(object)


def people(seed=0, rows=ROWS):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 90, rows).astype(float),
            "wage": rng.lognormal(2, 0.6, rows),
            "job": rng.choice(list("abcd"), rows, p=[0.1, 0.2, 0.3, 0.4]),
            "z": rng.normal(size=rows),
        }
    )


GROUPINGS = {
    "band": lambda t: band(t.age),
    "decade": lambda t: t.age // 10,
    "cut": lambda t: 1.0 * (t.wage > 10),
    "cut of a category": lambda t: t.job.isin(["a", "c"]).map({True: "yes", False: "no"}),
}
CURVES = {
    "log": lambda t: np.log(t.wage),
    "rounded log": lambda t: np.log10(t.wage + 1).round(3),
    "square": lambda t: t.age**2 / 100,
    "centred square": lambda t: (t.z - 0.3) ** 2,
    "power": lambda t: t.wage**0.3,
    "other units": lambda t: (2.2046 * t.wage).round(2),
    "normal probability": lambda t: ndtr(t.z),
}


@pytest.mark.parametrize("function", GROUPINGS.values(), ids=GROUPINGS)
def test_a_grouping_agrees_with_its_source_in_every_row(function):
    done = finished(people().assign(own=function), 0.2)
    assert (done.own == function(done)).all()


@pytest.mark.parametrize("function", CURVES.values(), ids=CURVES)
def test_a_reexpression_agrees_with_its_source_in_every_row(function):
    done = finished(people().assign(own=function), 0.2)
    np.testing.assert_allclose(done.own, function(done), atol=6e-3)


def test_a_band_of_a_total_confines_the_parts():
    truth = people().assign(total=lambda t: t.age + t.wage, high=lambda t: 1.0 * (t.total > 60))
    done = finished(truth, 0.1)
    np.testing.assert_allclose(done.total, done.age + done.wage)
    assert (done.high == (done.total > 60)).all()


def test_a_logarithm_of_zero_stays_missing_and_says_so():
    frame = people().assign(wage=lambda t: t.wage * (t.z > -1))
    frame["own"] = np.log(frame.wage.where(frame.wage > 0))
    frame.loc[:99, ["wage", "own"]] = np.nan
    done, log = completed_by_donors(frame)
    assert (done.own.isna() == (done.wage == 0)).all()
    assert "has no value in rows" in log.warnings[0]


@pytest.mark.parametrize("rows", [25, 50, 400])
def test_a_close_association_is_not_enforced(rows):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=rows)
        noisy = x + rng.normal(0, 0.15, (3, rows))
        frame = pd.DataFrame({"x": x, "y": np.exp(noisy[0]), "ill": 1.0 * (noisy[1] > 0)})
        frame["grade"] = np.digitize(noisy[2], [-1, 0, 1]) * 1.0
        assert not prepared(with_holes(frame, rng, 0.1, complete=())).redundancy.positions


def test_series_that_both_grow_and_clusters_that_lie_apart_are_no_functions():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.gamma(2, size=(300, 2)).cumsum(axis=0), columns=["cases", "tests"])
    frame["large"] = rng.integers(2, size=300) * 1.0
    frame["length"] = 20 * frame.large + rng.normal(size=300)
    assert not prepared(with_holes(frame, rng, 0.1, complete=())).redundancy.positions


def test_a_group_that_hides_its_source_is_not_recomputed_away():
    frame = people().assign(own=lambda t: band(t.age))
    frame.loc[frame.own == "old", "age"] = np.nan
    frame.loc[:50, ["age", "own"]] = np.nan
    assert (completed_by_donors(frame)[0].own[:51] == "old").any()


def test_indicators_that_show_a_missing_level_do_not_recode_the_other_two():
    job = people().job.replace("d", "c")
    frame = pd.DataFrame(
        {"job": job.mask(job == "c"), "a": 1.0 * (job == "a"), "b": 1.0 * (job == "b")}
    )
    frame.loc[:99, "a"] = np.nan
    assert not prepared(frame).redundancy.of_kind(Recoding)


def test_a_level_that_is_easy_to_deduce_is_not_made_more_common():
    frame = people().assign(own=lambda t: 1.0 * (t.job == "d"))
    frame.loc[:399, "job"] = np.nan
    frame.loc[:49, "own"] = np.nan
    assert prepared(frame).column(2).missing[:400].all()


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("together", [False, True])
def test_indicators_are_imputed_as_one_factor(reference, together):
    truth = pd.get_dummies(people(), columns=["job"], drop_first=reference, dtype=float)
    names, rng = list(truth.columns[3:]), np.random.default_rng(0)
    hidden = rng.random((ROWS, 1 if together else len(names))) < 0.2
    frame = truth.copy()
    frame[names] = truth[names].mask(np.broadcast_to(hidden, (ROWS, len(names))))
    done, _ = completed_by_donors(frame)
    assert list(prepared(frame).holes) == [3]
    assert set(done[names].sum(axis=1)) == ({0, 1} if reference else {1})
    np.testing.assert_allclose(done[names].mean(), truth[names].mean(), atol=0.03)


@pytest.mark.parametrize("labelled", [False, True])
def test_a_baseline_and_the_first_wave_are_filled_alike(labelled):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(range(100), 3), "wave": np.tile(range(3), 100)})
    frame["y"] = rng.choice(list("abc"), 300) if labelled else rng.normal(size=300)
    frame["base"] = frame.groupby("id").y.transform("first").mask(frame.id % 4 == 0)
    frame["y"] = frame.y.mask(rng.random(300) < 0.3)
    done, _ = completed_by_donors(frame, panel=bi.Panel("id", "wave"))
    first = done[done.wave == 0]
    assert (first.y == first.base).all()
    steps = plan_of(frame, panel=bi.Panel("id", "wave")).steps
    learned = [step.fitted for step in steps if not step.once_a_unit]
    assert set(frame.wave[np.any(learned, axis=0)]) == {1, 2}


@pytest.mark.parametrize(
    "formula", ["age + 2 * wage", "wage * exp(z)", "sqrt(age + wage)", "floor(wage / 5)", "z > 0"]
)
def test_an_observed_derived_value_confines_its_inputs(formula):
    truth = people().drop(columns="job")
    done = finished(truth.assign(own=1.0 * truth.eval(formula)), 0.2, derived={"own": formula})
    np.testing.assert_allclose(done.own, 1.0 * done.eval(formula), atol=1e-6)


def test_a_derived_value_that_no_input_can_give_is_named():
    frame = people().assign(own=lambda t: np.sqrt(t.wage))
    frame.loc[3, ["wage", "own"]] = np.nan, -2.0
    done, log = completed_by_donors(frame, derived={"own": "sqrt(wage)"})
    assert done.wage[3] > 0
    assert "row 4, and will not match" in log.warnings[0]


def test_other_models_keep_a_dependent_column_as_a_predictor_but_its_source_does_not():
    frame = people().assign(own=lambda t: band(t.age), log=lambda t: np.log(t.wage))
    plan = plan_of(with_holes(frame, np.random.default_rng(0), 0.2, complete=()))
    used = {
        plan.columns[step.source].label: {
            plan.layout.regressors[s].name for s in np.flatnonzero(step.active)
        }
        for step in plan.steps
    }
    assert set(used) == {"age", "wage", "job", "z"}
    assert sum(name.startswith("own[") for name in used["z"]) == 3
    assert "log" in used["age"] - used["wage"]
    assert not any(name.startswith("own[") for name in used["age"])


@pytest.mark.parametrize(
    ("formula", "kept"),
    [("wage", False), ("log(wage)", False), ("I(age**2)", True), ("`age`", True)],
)
def test_a_formula_keeps_only_the_columns_that_it_names(formula, kept):
    frame = people().assign(years=lambda t: t.age)[["years", "wage", "z", "age"]]
    frame.loc[0, "z"] = np.nan
    assert (3 in prepared(frame, models={"z": bi.Model(formula=formula)}).positions) == kept


def survey(seed, rows):
    truth, rng = people(seed, rows), np.random.default_rng(seed + 1)
    truth["z"] += 2.0 * (truth.age > 64)
    truth = pd.get_dummies(truth, columns=["job"], drop_first=True, dtype=float)
    truth = truth.assign(band=band(truth.age), log=np.log(truth.wage))
    frame = with_holes(truth, rng, 0.1, complete=())
    frame.loc[rng.random(rows) < 0.2, ["age", "band"]] = np.nan
    frame.loc[rng.random(rows) < 0.2, ["wage", "log", "job_b", "job_c", "job_d"]] = np.nan
    return truth, frame


@pytest.mark.slow
def test_relations_hold_in_a_run_and_through_save_extend_and_transform(tmp_path):
    (truth, frame), (_, new) = survey(0, ROWS), survey(5, 60)
    imp = bi.impute(frame, m=5, seed=1)
    assert imp.convergence.converged
    assert imp.sweeps <= 30
    imp.save(tmp_path / "run.bayesimp")
    loaded = bi.load(tmp_path / "run.bayesimp")
    for run, given in ((imp, frame), (loaded.extend(m=6), frame), (loaded.transform(new), new)):
        for done in run:
            assert done.mask(given.isna()).equals(given)
            assert (done.band == band(done.age)).all()
            assert done.filter(like="job_").sum(axis=1).isin([0, 1]).all()
            np.testing.assert_allclose(done.log, np.log(done.wage))
    # The step in z at 65 reaches the imputed z only by way of the band.
    old = frame.z.isna() & (frame.band == "old")
    assert np.mean([done.z[old] for done in imp]) == pytest.approx(truth.z[old].mean(), abs=0.6)


@pytest.mark.parametrize("groups", [4, 200])
def test_one_unseen_level_leaves_the_rest_of_a_recoding(groups):
    towns = max(30, groups)
    town = np.random.default_rng(0).integers(0, towns, 20 * towns)
    truth = pd.DataFrame(
        {"town": [f"t{i}" for i in town], "region": [f"r{i % groups}" for i in town]}
    )
    frame = with_holes(truth, np.random.default_rng(1), 0.2, complete=())
    done, log = completed_by_donors(frame.assign(region=frame.region.mask(town == 0)))
    assert (done.groupby("town").region.nunique() == 1).all()
    assert (done.region == truth.region)[frame.town.notna() & (town > 0)].all()
    assert "group never seen" in [event.event for event in log.events]


@pytest.mark.parametrize(("hidden", "where"), [("band", "old"), ("band", "mid"), ("age", "old")])
def test_one_unseen_band_leaves_the_others_exact(hidden, where):
    truth = people().assign(band=lambda t: band(t.age))
    frame = with_holes(truth, np.random.default_rng(1), 0.2, complete=("age",))
    frame[hidden] = frame[hidden].mask(truth.band == where)
    done, _ = completed_by_donors(frame)
    assert (done.band == truth.band)[truth.band != where].all()
    assert done.band.notna().all()
