"""Small panels on which a flat model with random intercepts is wrong."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi
from tests.panels.tables import PANEL, autoregression, draws, holes, long

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.slow
@pytest.mark.parametrize(
    "panel",
    [PANEL, bi.Panel("unit", "time", lags=1, leads=1)],
    ids=["plain", "shifts"],
)
def test_dropout_on_the_last_value_leaves_the_trend(panel):
    rng = np.random.default_rng(0)
    y = autoregression(rng, 2000, 7, 0.8) + rng.normal(0, 0.5, (2000, 1))
    stays = np.cumprod(rng.logistic(size=y.shape) > 1.5 * y - 2.3, axis=1)
    seen = np.c_[np.ones(2000), stays[:, :-1]] > 0
    imp = bi.impute(long(y=np.where(seen, y, np.nan)), m=10, seed=1, panel=panel)
    assert draws(imp, "y")[:, 6::7].mean() == pytest.approx(y[:, -1].mean(), abs=0.1)


def test_a_shock_common_to_a_year_stays_out_of_the_slope():
    rng = np.random.default_rng(0)
    level, shock = rng.normal(size=(40, 1)), rng.normal(size=25)
    x = level + shock + rng.normal(size=(40, 25))
    full = long(x=x, y=0.5 * x + level + 1.5 * shock + rng.normal(0, 0.5, x.shape))

    def slope(table):
        return smf.ols("y ~ x + C(unit) + C(time)", table).fit().params["x"]

    got = np.mean(
        [slope(t) for t in bi.impute(holes(full, "y", 0.3, rng), m=10, seed=1, panel=PANEL)]
    )
    assert abs(got - slope(full)) < 0.06, (got, slope(full))


def test_a_recession_year_keeps_its_unemployment():
    full = pd.read_csv(DATA / "states.csv")
    gone = np.random.default_rng(1).random(len(full)) < np.where(full.year == 1975, 0.7, 0.1)
    imp = bi.impute(
        full.assign(unemp=full.unemp.mask(gone)), m=10, seed=1, panel=bi.Panel("state", "year")
    )
    got, true = (
        draws(imp, "unemp")[:, full.year == 1975].mean(),
        full.unemp[full.year == 1975].mean(),
    )
    assert abs(got - true) < 0.6, (got, true)


def test_a_series_goes_on_at_its_own_growth():
    rng, t = np.random.default_rng(0), np.arange(11)
    log = (
        rng.normal(5, 0.8, (60, 1))
        + rng.normal(0.03, 0.05, (60, 1)) * (t - 5)
        + rng.normal(0, 0.02, (60, 11))
    )
    kind = np.arange(60)[:, None] % 3
    gone = ((kind == 0) & (t < 4)) | ((kind == 1) & (t > 6))
    imp = bi.impute(long(output=np.where(gone, np.nan, np.exp(log))), m=10, seed=1, panel=PANEL)
    error = (np.log(draws(imp, "output")).mean(axis=0) - log.ravel())[gone.ravel()].std()
    assert error < 0.06, error  # a line through each unit's own years gives 0.033


@pytest.mark.slow
def test_real_backcasts_are_plausible_and_as_smooth_as_the_record():
    table = pd.read_csv(DATA / "countries.csv")
    imp = bi.impute(table, m=5, seed=1, panel=bi.Panel("country", "year"))

    def growth(t):
        return np.log(t.gdp).groupby(t.country).diff()

    seen = growth(table)
    rough = np.mean([growth(t)[seen.isna()].std() for t in imp]) / seen.std()
    albania = np.median(
        [(t.gdp / t.population)[(t.country == "Albania") & (t.year == 1960)].item() for t in imp]
    )
    assert rough < 2 and 150 < albania < 3000, (rough, albania)  # 1,056 a head was observed in 1980


@pytest.mark.slow
def test_each_visit_keeps_its_own_spread():
    rng, sd = np.random.default_rng(0), np.array([1, 1.5, 2, 2.5, 3])
    arm = np.arange(400)[:, None] % 2
    noise = sd * autoregression(rng, 400, 5, 0.7)
    full = long(arm=arm, y=noise + arm * [0, 0.5, 2, 1, 0.5])
    holed = holes(full, "y", 0.3, rng)
    imp = bi.impute(holed, m=10, seed=1, panel=PANEL, analysis="y ~ arm * C(time) + (1 | unit)")

    def spread(t):
        return (t.y - full.y + noise.ravel())[holed.y.isna()].groupby(t.time).std()

    ratio = np.mean([spread(t) for t in imp], axis=0) / spread(full).to_numpy()
    assert (abs(np.log(ratio)) < 0.3).all(), ratio


@pytest.mark.slow
def test_uneven_visits_use_the_time_between_them():
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 5, (300, 6)), axis=1)
    covariance = 0.5 + np.exp(-abs(time[:, :, None] - time[:, None]))
    y = (np.linalg.cholesky(covariance) @ rng.normal(size=(300, 6, 1)))[..., 0]
    gone = np.arange(6) == rng.integers(6, size=(300, 1))
    imp = bi.impute(long(time=time, y=np.where(gone, np.nan, y)), m=10, seed=1, panel=PANEL)
    ideal = (2 / np.einsum("utt->ut", np.linalg.inv(covariance))[gone]).mean() ** 0.5
    got = (draws(imp, "y") - y.ravel())[:, gone.ravel()].std()
    assert 0.85 < got / ideal < 1.15, (got, ideal)


@pytest.mark.slow
def test_a_long_gap_follows_the_other_regions():
    rng, hour = np.random.default_rng(0), np.arange(24 * 21)
    load = (
        rng.normal(100, 10, (6, 1))
        + 15 * np.sin(hour * np.pi / 12)
        + rng.normal(0, 2, (6, len(hour)))
    )
    begin = 48 + 70 * np.arange(6)[:, None]
    gone = (hour >= begin) & (hour < begin + 48)
    table = long(load=np.where(gone, np.nan, load))
    table["time"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(table.time, unit="h")
    error = (draws(bi.impute(table, m=5, seed=1, panel=PANEL), "load").mean(axis=0) - load.ravel())[
        gone.ravel()
    ].std()
    assert error < 4, error  # the noise is 2


def test_a_law_once_passed_stays():
    rng = np.random.default_rng(0)
    law = 1.0 * (np.arange(12) >= rng.integers(1, 16, (200, 1)))
    table = long(law=law, y=law + rng.normal(size=law.shape))
    drawn = draws(bi.impute(holes(table, ["law"], 0.25, rng), m=10, seed=1, panel=PANEL), "law")
    repeals = (np.diff(drawn.reshape(10, 200, 12)) < 0).sum()
    assert repeals == 0, repeals


@pytest.mark.slow
def test_a_random_slope_converges():
    table = pd.read_csv(DATA / "pbcseq.csv").assign(
        time=lambda t: (t.day / 365.25).round(), unit=lambda t: t.id, lb=lambda t: np.log(t.bili)
    )
    table = (
        table.query("time <= 6")
        .drop_duplicates(["unit", "time"])
        .set_index(["unit", "time"])[["lb", "albumin"]]
    )
    table = table.reindex(
        pd.MultiIndex.from_product(table.index.remove_unused_levels().levels)
    ).reset_index()
    imp = bi.impute(table, m=5, seed=1, panel=PANEL, analysis="lb ~ time + (1 + time | unit)")
    assert imp.convergence.converged, imp.convergence.message


def test_groups_do_not_split_a_unit_s_constant():
    rng = np.random.default_rng(0)
    sex = np.where(np.arange(40) < 6, np.nan, np.arange(40) % 2)[:, None]
    table = long(sex=sex, late=np.arange(8) > 3, y=rng.normal(size=(40, 8)))
    imp = bi.impute(table, m=3, seed=1, panel=PANEL, by="late")
    assert all(t.groupby("unit").sex.nunique().max() == 1 for t in imp)


def test_pupils_in_classes_in_schools():
    rng, school, room = np.random.default_rng(0), np.arange(1920) // 32, np.arange(1920) // 8
    budget, tenure = rng.normal(size=60)[school], rng.normal(size=240)[room]
    score = (
        0.5 * (budget + tenure)
        + rng.normal(0, 0.7, 60)[school]
        + rng.normal(0, 0.7, 240)[room]
        + rng.normal(size=1920)
    )
    full = pd.DataFrame(
        {"school": school, "room": room % 4, "budget": budget, "tenure": tenure, "score": score}
    )
    holed = holes(full, ["score"], 0.4, rng).assign(
        budget=full.budget.mask(school % 5 == 0), tenure=full.tenure.mask(room % 5 == 0)
    )
    imp = bi.impute(holed, m=10, seed=1, panel=bi.Panel(["school", "room"]))
    assert all(
        t.groupby("school").budget.nunique().max() == t.groupby(room).tenure.nunique().max() == 1
        for t in imp
    )

    def between(t):
        return (
            t.score.groupby(room).transform("mean") - t.score.groupby(school).transform("mean")
        ).var()

    assert 0.85 < np.mean([between(t) for t in imp]) / between(full) < 1.15
