"""With `analysis`, the pooled estimates are those of the complete table."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesimp as bi
from benchmarks.analyses import STUDIES
from tests.given import given
from tests.plans import plan_of

slow, ROWS = pytest.mark.slow, 3000
OPTIONS = {"m": 5, "sweeps": 20, "seed": 1}


def assert_recovers(imp, full, **fit):
    """The gap to the complete table's fit is what the spread between imputations allows."""
    stated = imp._run.variables.specification.analysis
    pooled, truth = imp.fit(**fit), given(full).fit(stated.formula, stated.family, **fit)
    gap = (pooled.summary().estimate - truth.summary().estimate) / pooled.summary().std_error
    assert gap.abs().max() < 2.5, gap


def hidden(full, rng, *columns):
    """A third of the cells, more of them where the response is large."""
    chance = expit(2.5 * full.y.rank(pct=True) - 2)
    return full.assign(**{c: full[c].mask(rng.random(len(full)) < chance) for c in columns})


def product(rng, x=None):
    x, z = rng.normal(size=ROWS) if x is None else x, rng.normal(size=ROWS)
    return pd.DataFrame({"x": x, "z": z, "y": x / 2 + z / 2 + x * z / 2 + rng.normal(size=ROWS)})


@pytest.fixture(scope="module")
def run():
    full = product(rng := np.random.default_rng(0))
    table = hidden(full, rng, "x")
    return bi.impute(table, analysis="y ~ x * z", **OPTIONS), table, full


def test_an_interaction_is_kept(run):
    assert_recovers(run[0], run[2])


def test_the_coefficients_are_traced_and_judged(run):
    imp = run[0]
    assert "x:z" in imp.diagnostics().loc["(analysis)"].index
    draws = imp.to_arviz().posterior
    found = next(draws[name] for name in draws.data_vars if "analysis" in name and "coef" in name)
    assert float(found.mean(["chain", "draw"]).values.ravel()[-1]) == pytest.approx(0.5, abs=0.06)


def test_a_saved_run_goes_on_as_if_it_had_never_stopped(run, tmp_path):
    short = bi.impute(run[1], analysis="y ~ x * z", **OPTIONS | {"sweeps": 7})
    short.save(tmp_path / "run")
    longer = bi.load(tmp_path / "run").extend(sweeps=20)
    pd.testing.assert_frame_equal(longer.long(), run[0].long())


def test_fit_warns_of_what_the_imputation_left_out(run):
    plain = bi.impute(run[1], m=2, sweeps=1)
    with pytest.warns(bi.ImputationWarning, match=r"analysis='y ~ x \* z'"):
        plain.fit("y ~ x * z")


@slow
def test_new_rows_are_drawn_through_the_analysis(run):
    full = product(rng := np.random.default_rng(5))
    new = run[0].transform(hidden(full, rng, "x"))
    assert new.fit("y ~ x * z").summary().estimate["x:z"] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    "name",
    [n if n == "survival" else pytest.param(n, marks=slow) for n in STUDIES],
)
def test_each_study_is_near_its_complete_sample(name):
    study = STUDIES[name](np.random.default_rng(0))
    imp = bi.impute(study.data, **study.options, **OPTIONS | {"m": 10, "sweeps": 40})
    row = bi.pool_estimates(*zip(*map(study.estimate, imp), strict=True)).summary().iloc[0]
    assert abs(row.estimate - study.estimate(study.full)[0]) < 2.5 * row.std_error


RESPONSES = {
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta / 2)),
    "negative_binomial": lambda rng, eta: rng.poisson(np.exp(eta / 2) * rng.gamma(3, 1 / 3, ROWS)),
    "ordinal": lambda rng, eta: np.digitize(2 * eta + rng.logistic(size=ROWS), [-1, 0.5, 2]),
}


@slow
@pytest.mark.parametrize("family", RESPONSES)
def test_other_families_with_an_incomplete_response(family):
    full = product(rng := np.random.default_rng(1))
    full["y"] = RESPONSES[family](rng, (full.x + full.z + full.x * full.z) / 2)
    table = hidden(full, rng, "x")
    table["y"] = table.y.mask(table.x.notna() & (rng.random(ROWS) < 0.15))
    assert_recovers(bi.impute(table, analysis=bi.Analysis("y ~ x * z", family), **OPTIONS), full)


@slow
def test_nominal_count_and_two_part_predictors():
    rng = np.random.default_rng(2)
    full = product(rng, np.where(rng.random(ROWS) < 0.4, 0.0, rng.lognormal(0, 0.5, ROWS)))
    full = full.assign(g=rng.choice(list("abc"), ROWS), count=rng.poisson(2, ROWS))
    full["y"] += (full.g == "b") * full.z + 0.3 * full["count"] * full.z
    table = hidden(full, rng, "x", "g", "count")
    assert_recovers(bi.impute(table, analysis="y ~ (x + g + count) * z", **OPTIONS), full)


@slow
def test_a_ratio_with_bounds_where_and_derived():
    rng = np.random.default_rng(3)
    full = pd.DataFrame({"kg": rng.normal(75, 10, ROWS), "m": rng.normal(1.7, 0.1, ROWS)})
    full = full.assign(bmi=full.kg / full.m**2, smokes=rng.integers(2, size=ROWS))
    full["packs"] = rng.lognormal(size=ROWS) * full.smokes.where(full.smokes == 1)
    full["y"] = 0.03 * (full.bmi - 25) ** 2 + rng.normal(size=ROWS)
    table = hidden(full, rng, "kg", "m", "packs").assign(bmi=lambda t: t.kg / t.m**2)
    imp = bi.impute(
        table,
        analysis="y ~ bmi + I(bmi**2)",
        derived={"bmi": "kg / m**2"},
        models={"kg": bi.Model(bounds=(30, 125)), "packs": bi.Model(where="smokes == 1")},
        **OPTIONS | {"sweeps": 40},
    )
    assert_recovers(imp, full.drop(columns="packs"))
    long = imp.long()
    assert long.kg.between(30, 125).all() and np.allclose(long.bmi, long.kg / long.m**2)
    assert (long.packs.isna() == (long.smokes == 0)).all()


@slow
def test_a_spline_within_groups():
    full = product(rng := np.random.default_rng(4)).assign(g=rng.choice(list("ab"), ROWS))
    full["y"] = np.sin(1.5 * full.x) + full.z + 0.5 * rng.normal(size=ROWS)
    imp = bi.impute(hidden(full, rng, "x"), analysis="y ~ ns(x, df=5) + z", by="g", **OPTIONS)
    errors = [(t.y - np.sin(1.5 * t.x) - t.z).std() for t in imp]
    assert np.mean(errors) == pytest.approx(0.5, abs=0.04)


@slow
def test_outliers_in_the_response_do_not_reach_the_imputations():
    full = product(rng := np.random.default_rng(5))
    table, wild = hidden(full, rng, "x"), rng.random(ROWS) < 0.05
    table["y"] += 30 * wild
    imp = bi.impute(table, analysis="y ~ x * z", robust=True, **OPTIONS)
    assert imp.long().x.abs().max() < 5.5
    assert_recovers(imp, full.assign(y=table.y), robust=True)


@slow
def test_a_logistic_mixed_model_with_a_column_of_the_clusters():
    rng, school = np.random.default_rng(6), np.repeat(np.arange(150), 20)
    x, size = rng.normal(size=ROWS), rng.normal(size=150)[school]
    eta = size + rng.normal(0, 0.7, 150)[school] + rng.normal(1, 0.7, 150)[school] * x
    full = pd.DataFrame(
        {"school": school, "x": x, "size": size, "y": 1 * (rng.random(ROWS) < expit(eta))}
    )
    table = hidden(full, rng, "x").assign(size=full["size"].mask(school % 4 == 0))
    imp = bi.impute(table, analysis="y ~ x + size + (1 + x | school)", **OPTIONS)
    assert_recovers(imp, full)
    assert (imp[0].groupby("school")["size"].nunique() == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analysis": "y ~ x + (1 | g)", "robust": True}, "no robust fit"),
        ({"analysis": "y ~ x * z", "panel": bi.Panel("g")}, r"Add \(1 \| g\)"),
        ({"analysis": "y ~ x * z", "models": {"x": bi.Model(draw="pmm")}}, "Drop its draw"),
        ({"analysis": "y ~ x * w"}, "'w'"),
        ({"analysis": 3}, "is a formula"),
    ],
)
def test_what_cannot_be_made_valid_is_refused(run, options, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(run[1].assign(g=np.arange(ROWS) // 30), **options)


def test_the_response_is_modelled_on_a_skewed_predictor_as_the_analysis_takes_it():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=500)
    y = np.exp(0.05 * x + rng.normal(size=500))
    y[::4] = np.nan
    plan = plan_of(pd.DataFrame({"x": x, "y": y}), analysis="log(y) ~ x")
    used = {plan.layout.regressors[place].name for place in np.flatnonzero(plan.steps[0].active)}
    assert "x" in used and "log(x)" not in used


@pytest.mark.parametrize("kind", ["skewed", "graded", "with a near copy"])
def test_a_main_effect_is_reweighted_only_where_that_can_help(kind):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=600)
    x = np.minimum(np.round(3 * x), 15) if kind == "graded" else x
    table = pd.DataFrame({"x": x, "y": x + rng.normal(size=600)})
    table.loc[:149, "x"] = np.nan
    if kind == "with a near copy":
        table["copy"] = np.log(x) + 0.1 * rng.normal(size=600)
        table.loc[50:199, "copy"] = np.nan
    plan = plan_of(table, analysis="y ~ x")
    assert any(step.choice.compatible for step in plan.steps) == (kind == "skewed")
