"""The traces, the rule that stops a run, and the way out to ArviZ."""

import re
import warnings

import numpy as np
import pytest

import bayesimp as bi
from bayesimp.diagnostics.verdict import judge
from bayesimp.runtime import stopping
from benchmarks.workloads import small
from tests.tables import imputed, normal_table, questionnaire, slowly_mixing

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz

TABLE = normal_table()
pytestmark = pytest.mark.filterwarnings("error::bayesimp.ImputationWarning")


@pytest.fixture(scope="module")
def imp():
    return bi.impute(TABLE, m=8, sweeps=15, seed=0)


def arviz_r_hat(traces):
    return [float(arviz.rhat(traces[..., index])) for index in range(traces.shape[2])]


@pytest.mark.parametrize(("chains", "sweeps"), [(2, 4), (5, 10), (20, 66)])
def test_r_hat_equals_that_of_arviz(chains, sweeps):
    noise = np.random.default_rng(0).normal(size=(chains, sweeps))
    chain = np.arange(chains)[:, None]
    kinds = [noise, noise + chain, noise * 3.0**chain, noise.cumsum(axis=1), np.round(2 * noise)]
    traces = np.stack(kinds, axis=2)
    np.testing.assert_allclose(stopping.r_hat(traces), arviz_r_hat(traces), rtol=1e-10)


@pytest.mark.parametrize(("chains", "sweeps", "quantities"), [(2, 15, 4), (5, 15, 20), (20, 6, 10)])
def test_chains_that_agree_seldom_raise_an_alarm(chains, sweeps, quantities):
    runs = np.random.default_rng(0).normal(size=(200, chains, sweeps, quantities))
    # At the intended rate of 1%, ten alarms in 200 runs have a chance of 1 in 25,000.
    assert sum(stopping.disagreeing(traces).any() for traces in runs) < 10


def test_one_disagreeing_quantity_among_many_is_found():
    traces = np.random.default_rng(0).normal(size=(20, 15, 100))
    traces[:10, :, 7] += 3
    assert stopping.disagreeing(traces)[7]
    assert not stopping.settled(traces)


def test_traces_end_at_the_mean_and_spread_of_the_imputations(imp):
    last = imp.to_arviz().posterior.isel(draw=-1)
    for column in ("y1", "y2"):
        values = imputed(imp, TABLE, column)
        np.testing.assert_allclose(last["mean"].sel(column=column), values.mean(axis=1))
        np.testing.assert_allclose(last["spread"].sel(column=column), values.std(axis=1))


def test_to_arviz_holds_every_sweep_and_names_the_terms(imp):
    data = imp.to_arviz()
    assert data.posterior["mean"].dims == ("chain", "draw", "column")
    assert data.posterior["mean"].shape == (8, 10, 2)
    assert data.warmup_posterior["mean"].shape == (8, 5, 2)
    assert list(data.posterior["y1.term"].values) == ["Intercept", "x", "y2"]
    assert data.posterior["y1.sigma"].shape == (8, 10)
    assert "y1.coef[x]" in arviz.summary(data).index


def test_to_arviz_takes_every_kind_of_model_and_label():
    table = questionnaire().rename(columns={"normal": "km/h", "skewed": "km_h", "age": "mean"})
    posterior = bi.impute(table, m=2, sweeps=6, seed=0).to_arviz().posterior
    assert list(posterior["column"].values) == list(table.columns[1:])
    coefficients = [name for name in posterior.data_vars if name.endswith(".coef")]
    assert len(coefficients) == len(table.columns[1:]) + 1
    assert "income.gate.coef" in coefficients
    assert posterior["region.coef"].shape[:3] == (2, 4, 2)


def test_diagnostics_and_the_verdict_report_the_same_r_hat(imp):
    frame, posterior = imp.diagnostics(), imp.to_arviz().posterior
    assert list(frame.columns) == ["r_hat", "ess_bulk"]
    assert list(frame.index) == [(c, s) for c in ("y1", "y2") for s in ("mean", "spread", "sigma")]
    for (column, statistic), row in frame.iterrows():
        own = posterior[f"{column}.sigma"]
        trace = (own if statistic == "sigma" else posterior[statistic].sel(column=column)).values
        assert list(row) == pytest.approx([float(arviz.rhat(trace)), float(arviz.ess(trace))])
    assert f"largest R-hat {frame['r_hat'].max():.2f}" in str(imp.convergence)


@pytest.mark.parametrize("sweeps", [1, 2, 5])
def test_a_short_run_gets_no_verdict(sweeps):
    imp = bi.impute(TABLE, m=3, sweeps=sweeps, seed=0)
    assert imp.sweeps == sweeps
    assert imp.convergence.converged is None
    assert imp.diagnostics().isna().all(axis=None)
    assert imp.to_arviz().posterior["mean"].shape[0] == 3


def test_a_complete_table_has_nothing_to_diagnose():
    imp = bi.impute(TABLE.dropna(), m=2)
    assert (imp.sweeps, imp.convergence.converged) == (0, True)
    assert imp.diagnostics().empty
    with pytest.raises(bi.InputError, match="Nothing was sampled"):
        imp.to_arviz()


def test_chains_start_dispersed():
    imp = bi.impute(slowly_mixing(), m=40, sweeps=90, seed=0)
    data = imp.to_arviz()
    first, last = data.warmup_posterior["mean"][:, 0], data.posterior["mean"][:, -1]
    assert (first.std("chain") > 2 * last.std("chain")).all()


@pytest.mark.parametrize("seed", range(3))
def test_auto_stops_within_15_sweeps_on_the_small_workload(seed):
    imp = bi.impute(small(np.random.default_rng(seed)), seed=seed)
    assert imp.sweeps <= 15
    assert imp.convergence.converged


@pytest.mark.parametrize("seed", range(3))
def test_auto_runs_longer_on_a_slowly_mixing_table(seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not converged")
        assert bi.impute(slowly_mixing(seed), seed=seed).sweeps > 15


def test_auto_equals_a_fixed_run_of_the_same_length():
    auto = bi.impute(slowly_mixing(correlation=0.9), seed=0)
    fixed = bi.impute(slowly_mixing(correlation=0.9), seed=0, sweeps=auto.sweeps)
    assert auto.long().equals(fixed.long())


def test_a_stuck_run_stops_early_and_names_the_columns_that_hold_each_other():
    table = slowly_mixing(rows=500, share=0.48).join(normal_table(seed=1, rows=500))
    # Without the slow pair among their predictors, these two have no reason to be slow.
    models = {"y1": bi.Model(formula="x + y2"), "y2": bi.Model(formula="x + y1")}
    with pytest.warns(bi.ImputationWarning, match="Not converged") as caught:
        imp = bi.impute(table, seed=0, models=models)
    assert imp.sweeps < 100
    assert set() < set(imp.convergence.unsettled) <= {"first", "second"}
    assert "hold each other in place: 'first', 'second'. List one" in str(caught[0].message)


@pytest.mark.parametrize("chains", [5, 20])
@pytest.mark.parametrize(("correlation", "stuck"), [(0.0, False), (0.7, False), (0.99, True)])
def test_only_chains_that_hardly_move_are_stuck(chains, correlation, stuck):
    rng = np.random.default_rng(0)
    traces = [5 * rng.normal(size=(chains, 100))]
    for _ in range(30):
        noise = np.sqrt(1 - correlation**2) * rng.normal(size=(chains, 100))
        traces.append(correlation * traces[-1] + noise)
    share = stopping.stuck(np.stack(traces[1:], axis=1)).mean()
    assert share > 0.8 if stuck else share == 0


def test_a_fixed_number_of_sweeps_warns_too():
    with pytest.warns(bi.ImputationWarning, match="Not converged: after 6 sweeps"):
        imp = bi.impute(slowly_mixing(rows=500, share=0.48), seed=0, sweeps=6)
    with pytest.warns(bi.ImputationWarning, match="Not converged: after 7 sweeps"):
        imp.extend(sweeps=7)


@pytest.mark.parametrize(("correlation", "advised"), [(0.85, True), (0.999, False)])
def test_more_sweeps_are_advised_only_where_they_would_help(correlation, advised):
    noise = np.random.default_rng(0).normal(size=(20, 400, 1))
    for sweep in range(1, 400):
        noise[:, sweep] = (
            correlation * noise[:, sweep - 1] + (1 - correlation**2) ** 0.5 * noise[:, sweep]
        )
    found = re.search(r"Ask for about (\d+) sweeps", judge({"y": noise[:, :40]}, 40).message)
    assert bool(found) == advised
    assert not found or judge({"y": noise[:, : int(found[1])]}, int(found[1])).converged
