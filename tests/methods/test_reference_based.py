"""Reference-based imputation, against the means that each strategy implies."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesimp as bi

VISITS, PATIENTS = ["v1", "v2", "v3"], 6000
PLACEBO, DRUG = np.array([0.0, 1.0, 2.0]), np.array([2.0, 4.0, 7.0])
COVARIANCE = np.array([[1, 0.6, 0.4], [0.6, 1, 0.6], [0.4, 0.6, 1]])
# Of patients on the drug who drop out after the first visit, at the other two.
MEANS = {
    "mar": DRUG[1:],
    "j2r": PLACEBO[1:],
    "cr": PLACEBO[1:] + COVARIANCE[0, 1:] * (DRUG[0] - PLACEBO[0]),
    "cir": DRUG[0] + PLACEBO[1:] - PLACEBO[0],
    "lmcf": np.repeat(DRUG[0], 2),
}


def trial(patients=PATIENTS, seed=0):
    rng, treated = np.random.default_rng(seed), np.arange(patients) % 2 == 1
    visits = rng.multivariate_normal(np.zeros(3), COVARIANCE, patients) + np.where(
        treated[:, None], DRUG, PLACEBO
    )
    visits[rng.random(patients) < 0.4, 1:] = np.nan
    visits[~np.isnan(visits[:, 2]) & (rng.random(patients) < 0.3), 1] = np.nan
    return pd.DataFrame(visits, columns=VISITS).assign(arm=np.where(treated, "drug", "placebo"))


TRIAL = trial()
DROPOUTS = (TRIAL.arm == "drug") & TRIAL.v3.isna()


def method(strategy="j2r", outcome=VISITS, **options):
    return bi.ReferenceBased(
        outcome=outcome, arm="arm", reference="placebo", strategy=strategy, **options
    )


def mean_of(imp, rows):
    return np.mean([table.loc[rows, VISITS[1:]].mean() for table in imp], axis=0)


@pytest.mark.parametrize(
    "strategy", [pytest.param(s, marks=[pytest.mark.slow] * (s != "j2r")) for s in MEANS]
)
def test_dropouts_get_the_strategys_means_and_gaps_are_missing_at_random(strategy):
    imp = bi.impute(TRIAL, m=4, sweeps=20, seed=1, method=method(strategy))
    np.testing.assert_allclose(mean_of(imp, DROPOUTS), MEANS[strategy], atol=0.1)
    gaps = (TRIAL.arm == "drug") & TRIAL.v2.isna() & TRIAL.v3.notna()
    assert mean_of(imp, gaps)[0] == pytest.approx(DRUG[1], abs=0.12)
    assert imp[0].v3[DROPOUTS].std() == pytest.approx(1, abs=0.08)


@pytest.mark.slow
def test_a_column_gives_each_patient_a_strategy():
    table = TRIAL.assign(plan=np.where(np.arange(PATIENTS) % 4 == 1, "j2r", None))
    imp = bi.impute(table, m=4, sweeps=20, seed=1, method=method("plan"))
    np.testing.assert_allclose(mean_of(imp, DROPOUTS & table.plan.notna()), MEANS["j2r"], atol=0.15)
    np.testing.assert_allclose(mean_of(imp, DROPOUTS & table.plan.isna()), MEANS["mar"], atol=0.15)


def test_long_visits_get_rows_for_those_that_were_missed():
    long = TRIAL.reset_index().melt(["index", "arm"], VISITS, "visit", "score").dropna()
    long["visit"] = long.visit.str[1].astype(int)
    options = {"panel": bi.Panel("index", "visit"), "method": method(outcome="score")}
    wide = bi.impute(long, m=2, sweeps=20, seed=1, **options)[0].pivot(
        index="index", columns="visit", values="score"
    )
    assert wide.shape == (PATIENTS, 3) and wide.notna().all(axis=None)
    np.testing.assert_allclose(wide.loc[DROPOUTS, [2, 3]].mean(), MEANS["j2r"], atol=0.12)


def test_the_jackknife_is_that_of_imputing_again_without_each_patient():
    table = trial(30)

    def effect(rows):
        done = bi.impute(rows, m=2, method=method(variance="jackknife"))[0]
        return done.v3[done.arm == "placebo"].mean() - done.v3[done.arm == "drug"].mean()

    left_out = np.array([effect(table.drop(index=row)) for row in table.index])
    row = (
        bi.impute(table, m=2, method=method(variance="jackknife")).fit("v3 ~ arm").summary().iloc[1]
    )
    assert row.estimate == pytest.approx(effect(table))
    assert row.std_error == pytest.approx(np.sqrt(29 * left_out.var()), rel=0.01)


def test_two_arms_get_a_grid_and_a_tipping_point():
    table = trial(200)
    table[VISITS] += np.random.default_rng(1).normal(0, 2, (200, 3))
    options = {"m": 5, "seed": 1, "sweeps": 20, "method": method("mar")}
    grid = {"drug": [-8, -16], "placebo": [2]}
    result = bi.sensitivity(table, VISITS[1:], grid, "v3 ~ arm", arm="arm", **options)
    shares = table.v3.isna().groupby(table.arm).mean()
    moved = result.table.estimate - result.table.estimate[0.0, 0.0]
    assert moved[-8.0, 2.0] == pytest.approx(8 * shares["drug"] + 2 * shares["placebo"])
    assert -16 < result.tipping_point[0] < 0 and result.plot().axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "jump"}, "jump"),
        ({"outcome": ["v1", "v9"]}, "v9"),
        ({"variance": "boot"}, "jackknife"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bi.InputError, match=message):
        bi.impute(TRIAL, method=method(**options))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_an_added_row_gets_its_visits_label(container):
    long = trial(30).reset_index().melt(["index", "arm"], VISITS, "label", "score").dropna()
    long = long.assign(visit=long.label.str[1].astype(int)).reset_index(drop=True)
    options = {"panel": bi.Panel("index", "visit"), "ignore": "label", "m": 2}
    imp = bi.impute(container(long), method=method("j2r", "score", variance="jackknife"), **options)
    fits = (
        imp.fit("score ~ arm", where=rows).estimates for rows in ("label == 'v3'", "visit == 3")
    )
    np.testing.assert_array_equal(*fits)


def test_a_later_measurement_among_the_covariates_gets_a_warning():
    table = trial(60)
    table["other"] = table.v3 + np.random.default_rng(1).normal(0, 3, 60)
    with pytest.warns(bi.ImputationWarning, match="'other'.*goes missing with dropout"):
        bi.impute(table, m=2, method=method(variance="jackknife"))


@pytest.mark.parametrize("variance", ["rubin", "jackknife"])
def test_a_saved_run_gives_the_same_fit(variance, tmp_path):
    imp = bi.impute(trial(30), m=2, sweeps=20, seed=1, method=method("cir", variance=variance))
    imp.save(tmp_path / "run")
    assert str(bi.load(tmp_path / "run").fit("v3 ~ arm")) == str(imp.fit("v3 ~ arm"))


@pytest.mark.parametrize("variance", ["rubin", "jackknife"])
def test_a_change_from_baseline_is_recomputed_and_changes_nothing(variance):
    table = trial(200).assign(base=np.random.default_rng(1).normal(size=200))
    options = {"m": 2, "sweeps": 20, "seed": 1, "method": method(variance=variance)}
    done = bi.impute(table.assign(change=table.v3 - table.base), **options)[0]
    np.testing.assert_allclose(done.change, done.v3 - done.base, atol=1e-12)
    pd.testing.assert_frame_equal(done[table.columns], bi.impute(table, **options)[0])


def test_a_patient_with_no_visit_carries_the_first_mean_and_is_named():
    table = trial(200)
    table.loc[1, VISITS] = np.nan
    with pytest.warns(bi.ImputationWarning, match="row 2 attended no visit"):
        imp = bi.impute(table, m=2, method=method("lmcf", variance="jackknife"))
    np.testing.assert_allclose(
        imp[0].loc[1, VISITS].astype(float), table.v1[1::2].mean(), atol=0.01
    )
