"""The curves, interactions and blocks that the default finds, and what it imputes with them."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesimp as bi
from bayesimp.methods.starts import dispersed_cells
from bayesimp.numerics.row_lists import padded
from bayesimp.plan.design.layout import SELECTED, Role
from bayesimp.runtime.chains import blank_states
from bayesimp.sweep import loop
from bayesimp.sweep.arrays import Chain
from bayesimp.sweep.dense import DenseDesign
from bayesimp.sweep.packing import pack
from tests.plans import plan_of
from tests.reuse.samples import curved
from tests.tables import imputed, normal_table, with_holes


def added_terms(plan, label):
    step = next(s for s in plan.steps if plan.columns[s.source].label == label and not s.block)
    used = step.active & plan.layout.has_role(*SELECTED)
    return {plan.layout.regressors[regressor].term for regressor in np.flatnonzero(used)}


def blocks(plan):
    return {
        frozenset(plan.columns[s].label for s in step.block) for step in plan.steps if step.block
    }


def three_predictors(rows=1000):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("abc")), rng


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, eta: eta + rng.normal(size=len(eta)),
        lambda rng, eta: 1 * (rng.random(len(eta)) < expit(eta)),
        lambda rng, eta: np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0, 1]),
        lambda rng, eta: rng.poisson(np.exp(1 + eta / 3)),
        lambda rng, eta: np.array(list("xyz"))[
            (np.outer(eta, [0, 1, -1]) + rng.gumbel(size=(len(eta), 3))).argmax(axis=1)
        ],
    ],
    ids=["normal", "binary", "ordinal", "count", "nominal"],
)
def test_a_curve_and_an_interaction_are_found_for_every_kind_of_column(draw):
    table, rng = three_predictors()
    table["y"] = draw(rng, (1.5 * np.sin(2 * table.a) + table.b * table.c).to_numpy())
    plan = plan_of(with_holes(table, rng, complete="abc"))
    assert added_terms(plan, "y") >= {"spline(a)", "b:c"}
    assert "spline(a)" in plan.steps[-1].choice.reason


def test_a_linear_table_gets_no_wider():
    plan = plan_of(normal_table(rows=3000, columns=30))
    assert len(plan.layout) == 31 and not blocks(plan)
    assert {step.draw for step in plan.steps} == {"predictive"}


@pytest.mark.parametrize("model", [bi.Model("gaussian"), bi.Model(formula="a + b + c")])
def test_a_named_family_or_a_formula_gets_no_terms_that_were_not_asked_for(model):
    table, rng = three_predictors()
    table["y"] = table.b * table.c + rng.normal(size=1000)
    assert not added_terms(
        plan_of(with_holes(table, rng, complete="abc"), models={"y": model}), "y"
    )


def test_under_a_log_link_a_skewed_predictor_enters_only_by_its_logarithm():
    rng = np.random.default_rng(0)
    income = np.exp(1.5 * rng.normal(size=1000))
    table = pd.DataFrame({"x": income, "y": rng.poisson(2 * income**0.3)})
    plan = plan_of(with_holes(table, rng))
    assert plan.steps[0].choice.family == "negative_binomial"
    assert not (plan.steps[0].active & (plan.layout.role == Role.LINEAR)).any()
    assert (plan.steps[0].active & (plan.layout.role == Role.TRANSFORMED)).any()


def test_a_threshold_that_holds_two_columns_makes_them_a_block():
    table, rng = three_predictors()
    table["days"] = 100 + 20 * table.a + 30 * rng.normal(size=1000)
    table["late"] = 1.0 * (table.days + 3 * rng.normal(size=1000) > 110)
    table.loc[:299, ["days", "late"]] = np.nan
    table.loc[300, "days"] = table.loc[301, "late"] = np.nan  # so that it is not monotone
    assert blocks(plan_of(table)) == {frozenset({"days", "late"}), frozenset({"late"})}


@pytest.fixture(scope="module")
def run():
    truth, table = curved(0, 900)
    return truth, table, bi.impute(table, m=10, seed=1)


def test_the_imputations_keep_the_curve_and_the_interaction(run):
    _, table, imp = run
    rows = table.y.isna().to_numpy()
    mean = (np.sin(2 * table.x) + table.x * table.treated)[rows].to_numpy()
    # The errors' standard deviation is 0.3, and a linear model's would be 0.9.
    assert 0.27 < (imputed(imp, table, "y") - mean).std() < 0.37


def test_near_copies_that_are_missing_together_mix_at_once(run):
    truth, table, imp = run
    assert imp.convergence.converged and imp.sweeps <= 20
    both = (table.weight.isna() & table.reported.isna()).to_numpy()
    weight, reported = (np.array([t[c][both] for t in imp]) for c in ("weight", "reported"))
    assert (weight - reported).std() == pytest.approx(0.05, rel=0.15)
    # Given x, the weight has mean x and standard deviation 1.
    errors = weight - truth.x[both].to_numpy()
    assert abs(errors.mean()) < 4 / np.sqrt(900 - both.sum())
    assert errors.std() == pytest.approx(1, abs=0.1)


def test_new_rows_get_the_curve_too(run):
    truth, _ = curved(1, 300)
    new = truth.assign(y=np.nan)
    mean = (np.sin(2 * new.x) + new.x * new.treated).to_numpy()
    assert (imputed(run[2].transform(new), new, "y") - mean).std() < 0.4


@pytest.mark.parametrize(
    "options",
    [pytest.param({}, marks=pytest.mark.slow), {"derived": {"ratio": "y / (1 + weight**2)"}}],
)
def test_the_kept_design_and_its_cross_products_follow_every_visit(options):
    plan = plan_of(
        curved(0, 400)[1].mask(lambda t: np.arange(400)[:, None] % 9 == range(5)), **options
    )
    assert blocks(plan) and (plan.layout.role == Role.PRODUCT).any()
    program, table = pack(plan)
    cells = padded(dispersed_cells(plan, np.random.default_rng(0)), len(table.cell_index))

    def both(table, chain):
        turns, carry = (0, 2 * len(plan.steps)), loop.begin(program, 2, table, chain)
        kept = loop.visits(program, table, jax.random.key(0), 0, turns, carry)[0].design
        return kept, DenseDesign.of(program, table, kept.cells)

    with jax.enable_x64():
        kept, afresh = jax.device_get(
            jax.jit(both)(table, Chain(cells, blank_states(program, table)))
        )
    assert not np.allclose(kept.cells, cells)
    np.testing.assert_allclose(kept.x, afresh.x, atol=1e-9)
    np.testing.assert_allclose(kept.gram, afresh.gram, atol=1e-6)


def test_donors_follow_a_spread_that_the_mean_does_not_show():
    table, rng = three_predictors()
    table["y"] = table.a + np.where(table.b > 0, 2.0, 0.5) * rng.normal(size=1000)
    table = with_holes(table, rng, 0.3, complete="abc")
    imp, rows = bi.impute(table, m=10, sweeps=2, seed=0), table[table.y.isna()]
    errors = imputed(imp, table, "y") - rows.a.to_numpy()
    assert imp.plan.draw["y"] == "local_pmm"
    assert errors[:, rows.b > 0.5].std() == pytest.approx(2.0, rel=0.15)
    assert errors[:, rows.b < -0.5].std() == pytest.approx(0.5, rel=0.25)


def test_donors_lend_residuals_where_the_recipients_lie_beyond_them():
    table, rng = three_predictors()
    table["y"] = 2 * table.a + rng.exponential(size=1000) - 1
    table.loc[table.a > 0.3, "y"] = np.nan
    imp, far = bi.impute(table, m=10, sweeps=2, seed=0), table.a[table.y.isna()] > 1.5
    errors = imputed(imp, table, "y") - 2 * table.a[table.y.isna()].to_numpy()
    assert imp.plan.draw["y"] == "local_pmm"
    assert abs(errors[:, far].mean()) < 0.5  # matching alone would fall short by over 3


def test_three_near_copies_make_one_block():
    table, rng = three_predictors()
    copies = (table.a + rng.normal(size=1000)).to_numpy()[:, None] + 0.1 * rng.normal(
        size=(1000, 3)
    )
    table[["first", "second", "third"]] = np.where(np.arange(1000)[:, None] < 200, np.nan, copies)
    assert frozenset({"first", "second", "third"}) in blocks(plan_of(table))
