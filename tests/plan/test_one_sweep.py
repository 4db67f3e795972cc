"""One incomplete column, or a monotone pattern, is drawn from its posterior in one sweep."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.tables import imputed, normal_table

NORMAL = dict.fromkeys(("y1", "y2", "y3"), "gaussian")


def dropouts(rows=400):
    """A random walk, which people leave the more often the higher it last stood."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(rows, 4)) * [1, 0.3, 0.3, 0.3]
    full = pd.DataFrame(steps.cumsum(axis=1), columns=["x", *NORMAL])
    leaves = rng.random((rows, 3)) < 0.5 / (1 + np.exp(-2 * full.to_numpy()[:, :3]))
    return full.mask(np.c_[np.zeros(rows, bool), leaves.cumsum(axis=1) > 0])


def test_a_monotone_pattern_has_the_closed_form_posterior_after_one_sweep():
    data, m = dropouts(), 400
    imp = bi.impute(data, m=m, seed=1, models=NORMAL)
    assert imp.sweeps == 1 and imp.convergence.converged is True
    # Each regression's exact posterior in turn, as in Rubin (1987), section 5.4.
    rng, draws = np.random.default_rng(1), 4000
    tables = np.tile(np.c_[np.ones(len(data)), data], (draws, 1, 1))
    for column in (2, 3, 4):
        seen = ~np.isnan(tables[0, :, column])
        x, y = tables[0, seen, :column], tables[0, seen, column]
        coef, (squares,), *_ = np.linalg.lstsq(x, y)
        sigma = np.sqrt(squares / rng.chisquare(len(y) - column, (draws, 1)))
        coefs = coef + sigma * rng.multivariate_normal(0 * coef, np.linalg.inv(x.T @ x), draws)
        mean = np.einsum("dri,di->dr", tables[:, ~seen, :column], coefs)
        tables[:, ~seen, column] = mean + sigma * rng.normal(size=mean.shape)
    for statistic in (np.mean, np.std):
        found = statistic(imputed(imp, data, "y3"), axis=1)
        exact = statistic(tables[:, data["y3"].isna(), 4], axis=1)
        assert abs(found.mean() - exact.mean()) < 4 * exact.std() / np.sqrt(m)
        assert found.std() == pytest.approx(exact.std(), rel=4 / np.sqrt(2 * m))


def test_new_rows_of_another_pattern_use_the_later_columns():
    imp = bi.impute(dropouts(), m=20, seed=1, models=NORMAL)
    new = pd.DataFrame({"x": [0.0] * 50, "y1": np.nan, "y2": 1.0, "y3": 1.0})
    assert imputed(imp.transform(new), new, "y1").mean() == pytest.approx(0.5, abs=0.15)


def test_a_prior_is_not_overrated_in_the_only_visit():
    """It is set against σ, of which a first visit has no estimate."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 12))
    truth = x.sum(axis=1)
    data = pd.DataFrame(x).add_prefix("x").assign(y=truth + 0.01 * rng.normal(size=30))
    data.loc[:11, "y"] = np.nan
    once, long = (
        imputed(bi.impute(data, m=50, sweeps=n, seed=1, models={"y": "gaussian"}), data, "y")
        for n in (1, 20)
    )
    assert (once - truth[:12]).std() == pytest.approx((long - truth[:12]).std(), rel=0.3)


@pytest.mark.filterwarnings("ignore:Not converged")
@pytest.mark.parametrize(
    ("data", "options", "direct"),
    [
        (normal_table(columns=2), {}, True),
        (normal_table(columns=3), {}, False),
        (dropouts(), {"models": NORMAL | {"y1": bi.Model("gaussian", "x + y2")}}, False),
        (normal_table(columns=2), {"models": {"y1": "student_t"}}, False),
    ],
)
def test_only_draws_that_depend_on_no_start_stop_at_once(data, options, direct):
    imp = bi.impute(data, m=5, seed=1, **options)
    assert (imp.sweeps == 1) == direct
    assert ("one sweep" in str(imp.convergence)) == direct


def test_a_direct_run_can_be_saved_checked_and_extended(tmp_path):
    imp = bi.impute(dropouts(), m=4, seed=1, models=NORMAL)
    imp.save(tmp_path / "run.bayesimp")
    loaded = bi.load(tmp_path / "run.bayesimp")
    assert loaded.convergence == imp.convergence
    assert loaded.extend(sweeps="auto").long().equals(imp.long())
    assert loaded.extend(m=6)[3].equals(imp[3])
    assert loaded.extend(sweeps=10).diagnostics()["r_hat"].notna().all()
    assert imp.diagnostics()["r_hat"].isna().all()
    assert imp.to_arviz().posterior["mean"].shape == (4, 1, 3)
    imp.report(tmp_path / "page.html")
    assert "drawn directly" in (tmp_path / "page.html").read_text()
