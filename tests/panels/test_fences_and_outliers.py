from pathlib import Path

import numpy as np
import pytest

import bayesimp as bi
from bayesimp.analysis.series_outliers import departures
from bayesimp.diagnostics.overimputation import _shuffled_in_runs
from bayesimp.plan.panels.series_fence import series_fence
from bayesimp.structure.panel_index import index_panel
from bayesimp.table.table import as_table
from tests.panels.tables import PANEL, draws, long

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"


def series(y):
    table = as_table(long(y=y))
    return table.column(2).values, index_panel(table, PANEL)


@pytest.mark.parametrize("direction", [1, -1], ids=["forecast", "backcast"])
@pytest.mark.parametrize("units", [1, 40])
def test_the_fence_leaves_room_for_a_unit_s_own_growth(direction, units):
    rng = np.random.default_rng(0)
    rates = np.linspace(0.15, 0, units)[:, None]
    y = np.exp(np.cumsum(rates + rng.normal(0, 0.03, (units, 40)), axis=1))
    fence = series_fence(*series(np.where(np.arange(40) < 20, y, np.nan)[:, ::direction]))
    assert 10 * y[:, :20].max() < y.max() < fence < 3 * y.max()


def test_the_fence_of_a_series_that_does_not_persist_is_a_flat_table_s():
    rng = np.random.default_rng(0)
    y = np.where(rng.random((200, 3)) < 0.2, np.nan, rng.exponential(size=(200, 3)))
    assert series_fence(*series(y)) == pytest.approx(2 * np.nanmax(y), rel=0.5)


@pytest.mark.slow
def test_hours_of_training_stay_near_those_that_were_seen():
    data = bi.read_table(EXAMPLES / "job_training.csv")[["firm", "year", "grant", "hours"]]
    imp = bi.impute(data, m=20, seed=1, panel=bi.Panel("firm", "year"))
    assert draws(imp, "hours").max() <= 2 * data.hours.max()


@pytest.mark.slow
def test_new_waves_move_the_fence():
    rng = np.random.default_rng(0)
    y = np.exp(rng.normal(size=(30, 1)) + np.cumsum(rng.normal(0.2, 0.05, (30, 24)), axis=1))
    table = long(y=y)
    table.loc[(table.time % 4 == 2) & (table.unit % 2 == y[:, -1].argmax() % 2), "y"] = np.nan
    imp = bi.impute(table[table.time < 12], m=3, seed=1, panel=PANEL)
    later = draws(imp.transform(table[table.time >= 12]), "y")
    assert np.abs(np.log(later / y[:, 12:].ravel())).max() < 0.3


def test_a_typing_error_is_an_outlier_and_a_large_unit_or_a_common_shock_is_none():
    rng = np.random.default_rng(0)
    steps = rng.normal(0.02, 0.05, (60, 15))
    y = np.exp(rng.normal(0, 3, (60, 1)) + steps.cumsum(axis=1) - (np.arange(15) == 7))
    y[5, 4] *= 10
    y[9, 10:] *= 3  # a step that lasts
    y[20, 3:9] = np.nan
    assert np.flatnonzero(np.abs(departures(*series(y))) > 4).tolist() == [5 * 15 + 4]


def test_overimputation_hides_single_cells_runs_and_dropouts():
    _, panel = series(np.zeros((100, 12)))
    order = _shuffled_in_runs(panel, np.arange(1200), 120, np.random.default_rng(0))
    assert sorted(order) == list(range(1200))
    hidden = np.isin(np.arange(1200), order[:120]).reshape(100, 12)
    inner = hidden[:, 1:-1]
    assert (inner & ~hidden[:, :-2] & ~hidden[:, 2:]).sum() > 10
    assert (inner & hidden[:, :-2] & hidden[:, 2:]).sum() > 10
    assert hidden[:, -4:].all(axis=1).sum() > 1
