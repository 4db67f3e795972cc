"""The panel model beside the other options, judged by the values that were hidden."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.panels.tables import PANEL, autoregression, draws, errors_of, holes, long, ordinary
from tests.reuse.samples import assert_same

RUN = {"m": 6, "sweeps": 8, "seed": 1, "panel": PANEL}
# Of the mean of six imputations. The errors around a unit's level have a standard deviation of 1.
WITH_THE_SERIES = 0.65


@pytest.fixture(scope="module")
def full():
    return ordinary(np.random.default_rng(0))


@pytest.fixture(scope="module")
def holed(full):
    return holes(full, "y", 0.25, np.random.default_rng(1))


def typical_error(errors):
    return np.sqrt((errors.mean(axis=0) ** 2).mean())


def test_a_saved_run_goes_on_and_forecasts_new_waves(full, holed, tmp_path):
    imp = bi.impute(holed.query("time < 8"), **RUN)
    imp.save(tmp_path / "run")
    loaded = bi.load(tmp_path / "run")
    assert_same(loaded.extend(sweeps=10), imp.extend(sweeps=10))
    later = full.query("time >= 8")
    new = later.assign(y=later.y.mask(later.unit < 40))
    errors = errors_of(loaded.transform(new), later, new).reshape(6, 40, 2)
    # The other units show each new wave's shock. The errors' own sd is 0.44, and then 0.59.
    rest = (full.y - full.x).to_numpy().reshape(80, 10)
    change = rest[:, 8:] - rest[:, 7:8]
    unforeseeable = change[40:].mean() - change[:40].mean()
    assert errors.mean() == pytest.approx(unforeseeable, abs=0.15) and typical_error(errors) < 0.8
    assert (
        0.35
        < errors[..., 0].std(axis=0, ddof=1).mean()
        < errors[..., 1].std(axis=0, ddof=1).mean()
        < 0.8
    )


def test_bounds_and_a_shift_hold_in_a_series(full, holed):
    model = bi.Model(delta=2.0, bounds=(None, "x + 16"))
    imp = bi.impute(holed, models={"y": model}, **RUN)
    gone = holed.y.isna()
    assert (draws(imp, "y")[:, gone] <= (full.x + 16)[gone].to_numpy()).all()
    far_from_the_bound = (full.y - full.x < 12)[gone].to_numpy()
    errors = errors_of(imp, full, holed)[:, far_from_the_bound]
    assert (
        errors.mean() == pytest.approx(2, abs=0.15) and typical_error(errors - 2) < WITH_THE_SERIES
    )


@pytest.mark.slow
def test_a_robust_run_does_not_follow_outliers(full, holed):
    outliers = 20 * (np.random.default_rng(2).random(len(full)) < 0.08)
    errors = errors_of(
        bi.impute(holed.assign(y=holed.y + outliers), robust=True, **RUN), full, holed
    )
    # Nothing can save a unit in which the outliers are as many as the other values.
    share = pd.Series(outliers > 0).where(holed.y.notna()).groupby(full.unit).transform("mean")
    errors = errors[:, (share < 0.5)[holed.y.isna()].to_numpy()]
    assert abs(errors.mean()) < 0.15 and typical_error(errors) < WITH_THE_SERIES


@pytest.mark.slow
def test_censored_units_find_their_level(full):
    limit = full.y.quantile(0.25)
    censored = full.assign(y=full.y.mask(full.y < limit))
    imp = bi.impute(
        censored, models={"y": bi.Model(interval=(None, limit))}, **RUN | {"sweeps": 30}
    )
    errors = errors_of(imp, full, censored)
    assert (draws(imp, "y")[:, censored.y.isna()] <= limit).all()
    assert abs(errors.mean()) < 0.4


@pytest.mark.slow
def test_a_filter_and_groups_keep_the_series(full):
    rng = np.random.default_rng(1)
    employed = 1.0 * (autoregression(rng, 80, 10, 0.9).ravel() > -1)
    full = full.assign(employed=employed, y=full.y.where(employed == 1), half=full.unit % 2)
    holed = holes(holes(full, "y", 0.2, rng), ["employed"], 0.1, rng)
    imp = bi.impute(holed, models={"y": bi.Model(where="employed == 1")}, by="half", **RUN)
    assert all((table.y.isna() == (table.employed == 0)).all() for table in imp)
    assert np.nanmedian(abs(errors_of(imp, full, holed).mean(axis=0))) < 0.6745 * WITH_THE_SERIES


@pytest.mark.slow
def test_units_of_one_row_or_with_nothing_observed_need_no_care(full):
    full = full[(full.unit > 20) | (full.time == 3)]
    holed = holes(full, "xy", 0.2, np.random.default_rng(1))
    holed.loc[holed.unit > 74, ["x", "y"]] = np.nan
    drawn = draws(bi.impute(holed, **RUN | {"m": 20}), "y")[:, holed.unit > 74].reshape(20, 5, 10)
    assert 2.5 < drawn.mean(axis=2).std() < 4.5  # the units' levels have an sd of 3.3
    truth = np.diff(full.y[full.unit > 20].to_numpy().reshape(-1, 10)).std()
    assert np.diff(drawn).std() == pytest.approx(truth, rel=0.15)


@pytest.mark.slow
def test_units_that_never_move_stay_where_they_are(full):
    still = (full.unit % 4 == 0).to_numpy()
    full = full.assign(y=full.y.mask(still, full.groupby("unit").y.transform("first")))
    holed = holes(full, "y", 0.3, np.random.default_rng(1))
    errors, still = errors_of(bi.impute(holed, **RUN), full, holed), still[holed.y.isna()]
    assert not errors[:, still].any() and typical_error(errors[:, ~still]) < WITH_THE_SERIES


@pytest.mark.slow
def test_a_gap_of_half_a_year_follows_the_unit_s_own_season():
    rng, month = np.random.default_rng(0), np.arange(72)
    season = rng.normal(2, 2, (30, 1)) * np.sin(month * np.pi / 6 + rng.uniform(0, 2, (30, 1)))
    full = long(y=rng.normal(size=(30, 1)) + season + 0.3 * autoregression(rng, 30, 72, 0.5))
    full["time"] = pd.date_range("2000", periods=72, freq="MS")[full.time]
    holed = full.assign(y=full.y.mask(full.index // 6 % 5 == 2))
    assert typical_error(errors_of(bi.impute(holed, **RUN), full, holed)) < 0.45  # the noise is 0.3


@pytest.mark.slow
def test_one_long_unit_is_bridged():
    rng = np.random.default_rng(0)
    full = long(y=rng.normal(size=(1, 20_000)).cumsum(axis=1))
    holed = full.assign(y=full.y.mask(full.time % 4 == 1))
    errors = errors_of(bi.impute(holed, **RUN | {"m": 2, "sweeps": 2}), full, holed)
    assert errors.std() == pytest.approx(1, abs=0.05)  # two draws from a bridge of variance ½


DISCRETE = {
    "counts": lambda z, rng: rng.poisson(np.exp(0.5 + 0.8 * z)),
    "a scale": lambda z, rng: np.digitize(z, [-1, 0, 1]),
    "categories": lambda z, rng: np.array(list("bca"))[np.digitize(z, [-0.5, 0.5])],
    "many categories": lambda z, rng: np.char.add(
        "k", (np.digitize(z, [0]) + rng.integers(8, size=(300, 1)) * 2).astype(str)
    ),
    "two parts": lambda z, rng: (z > 0) * np.exp(z),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", DISCRETE)
def test_a_discrete_column_keeps_its_persistence_through_holes_and_dropout(kind):
    rng = np.random.default_rng(0)
    full = long(y=DISCRETE[kind](autoregression(rng, 300, 8, 0.85), rng))
    holed = holes(full, "y", 0.3, rng)
    holed.loc[(holed.unit % 3 == 0) & (holed.time > 3), "y"] = np.nan

    def persistence(table):
        """Cohen's κ between successive waves; for amounts, of their being above the median."""
        y = table.y.to_numpy() if "categories" in kind else (table.y > full.y.median()).to_numpy()
        y = y.reshape(300, 8)
        chance = (np.unique(y, return_counts=True)[1] ** 2).sum() / y.size**2
        return ((y[:, 1:] == y[:, :-1]).mean() - chance) / (1 - chance)

    found = np.mean([persistence(table) for table in bi.impute(holed, **RUN | {"sweeps": 15})])
    assert found == pytest.approx(persistence(full), abs=0.06)


@pytest.mark.slow
def test_a_running_total_never_falls():
    rng = np.random.default_rng(0)
    holed = holes(long(y=rng.exponential(size=(80, 10)).cumsum(axis=1)), "y", 0.4, rng)
    assert np.diff(draws(bi.impute(holed, **RUN), "y").reshape(6, 80, 10)).min() >= 0
