"""Tables that crash other imputers or come back wrong, under the default, robust and IRMI.

Nearly all have at most three modelled numbers, so that they share compiled programs.
"""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from tests.tables import imputed, logged, normal_table, with_holes

WAYS = {"default": {}, "robust": {"robust": True}, "irmi": {"method": "irmi"}}
ROWS = 200


@pytest.fixture(
    params=["default", *(pytest.param(way, marks=pytest.mark.slow) for way in ("robust", "irmi"))]
)
def impute(request):
    """Checks too that what was observed is kept, and that only `unfilled` has holes left."""

    def run(table, unfilled=(), **options):
        imp = bi.impute(table, **{"m": 5, "sweeps": 10, "seed": 1} | WAYS[request.param] | options)
        for completed in imp:
            assert list(completed.columns[completed.isna().any()]) == list(unfilled)
            pd.testing.assert_frame_equal(completed.mask(table.isna()), table, check_exact=True)
        assert "not finite" not in set(imp.events["event"])
        return imp

    return run


def events(imp):
    return set(zip(imp.events["column"], imp.events["event"], strict=True))


def complete_table(columns=3, rows=ROWS):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, columns))
    return pd.DataFrame(values, columns=["x", *(f"y{j}" for j in range(1, columns))]), rng


def test_duplicates_stay_duplicates(impute):
    truth, rng = complete_table()
    truth = truth.assign(copy=truth.y1, fahrenheit=1.8 * truth.y1 + 32)
    table = with_holes(truth, rng, 0.4)
    imp = impute(table)
    known = table[["y1", "copy", "fahrenheit"]].notna().any(axis=1)
    for completed in imp:
        np.testing.assert_allclose(completed["copy"], completed.y1, atol=1e-12)
        np.testing.assert_allclose(completed.fahrenheit, 1.8 * completed.y1 + 32)
        np.testing.assert_allclose(completed.y1[known], truth.y1[known], atol=1e-12)
    assert {("copy", "exact relation"), ("y1", "deduced")} <= events(imp)


def test_a_total_stays_the_sum_of_its_parts(impute):
    truth, rng = complete_table()
    table = with_holes(truth.assign(total=truth.y1 + truth.y2), rng, 0.3)
    imp = impute(table)
    long = imp.long()
    np.testing.assert_allclose(long.total, long.y1 + long.y2, atol=1e-10)
    assert ("total", "reconciled") in events(imp)
    assert imp.plan.reason["total"].startswith("equals y1 + y2,")


@pytest.mark.parametrize("noise", [1e-2, 1e-6])
def test_nearly_collinear_columns_stay_so_and_keep_their_spread(impute, noise):
    truth, rng = complete_table(2)
    table = truth.assign(near=truth.y1 + noise * rng.normal(size=ROWS))
    table.loc[:59, ["y1", "near"]] = np.nan
    table.loc[60:69, "y1"] = table.loc[70:79, "near"] = np.nan
    imp = impute(table, m=10, sweeps=20)
    long = imp.long()
    assert (long.near - long.y1).std() < 2 * noise
    # Where both are missing, the draws scatter about the regression on the other columns.
    both = long[long[".id"] <= 60]
    residuals = (both.y1 - both.x / 2).groupby(both[".imp"])
    sigma, seen = np.sqrt(3 / 2), ROWS - 60
    assert residuals.mean().abs().max() < 4 * sigma * np.sqrt(1 / 60 + 2 / seen)
    if imp.plan.posterior["y1"] != "none":  # IRMI only adds the noise of one given the other
        assert abs(residuals.std().mean() / sigma - 1) < 4 * np.sqrt(1 / (2 * seen) + 1 / 1200)


def test_more_columns_than_rows(impute):
    truth, _ = complete_table(columns=7, rows=6)
    table = truth.mask(np.eye(6, 7, dtype=bool))
    imp = impute(table, models=dict.fromkeys(table.columns[:6], "gaussian"))
    assert ("y1", "few rows") in events(imp)
    assert imp.long()[table.columns].abs().max().max() < 20 * truth.std().max()


def test_three_observed_values(impute):
    table, _ = complete_table()
    table.loc[3:, "y1"] = np.nan
    imp = impute(table)
    assert ("y1", "few rows") in events(imp)
    assert imputed(imp, table, "y1").std() > 0


def test_one_missing_cell(impute):
    table, _ = complete_table()
    table.loc[5, "y1"] = np.nan
    assert len(np.unique(imputed(impute(table), table, "y1"))) == 5


def test_an_empty_row_and_no_complete_column(impute):
    truth, rng = complete_table()
    table = with_holes(truth, rng, complete=())
    table.loc[0] = np.nan
    long = impute(table).long()
    assert (long[long[".id"] == 1][table.columns].nunique() == 5).all()


def test_a_single_column(impute):
    table = normal_table()[["y1"]]
    cells, seen = imputed(impute(table), table, "y1"), table.y1.dropna()
    assert abs(cells.std() / seen.std() - 1) < 4 * np.sqrt((1 / cells.size + 1 / len(seen)) / 2)


def test_nothing_missing(impute):
    imp = impute(complete_table()[0])
    assert (len(imp), imp.sweeps, len(imp.events)) == (5, 0, 0)


def test_constant_and_empty_columns(impute):
    table = normal_table().assign(seven=[7.5, None] * 100, word=["a", None] * 100, void=np.nan)
    with pytest.warns(bi.ImputationWarning, match="Nothing is observed in 'void'"):
        imp = impute(table, unfilled=["void"])
    assert (set(imp[0].seven), set(imp[0].word)) == ({7.5}, {"a"})
    assert {("seven", "constant"), ("word", "constant"), ("void", "empty")} <= events(imp)


def test_units_change_nothing_else(impute):
    table, units = normal_table(), [2.54, 1e12, 1e-9]
    plain, scaled = (impute(t).long()[table.columns] for t in (table, table * units))
    np.testing.assert_allclose(scaled / units, plain, atol=1e-6)


def test_identifiers_and_free_text_are_carried(impute):
    table = normal_table()
    notes = [f"said {row} things" if row % 9 else None for row in range(ROWS)]
    with pytest.warns(bi.ImputationWarning, match="stay missing in 'notes'"):
        imp = impute(table.assign(person_id=range(ROWS), notes=notes), unfilled=["notes"])
    assert {("person_id", "carried"), ("notes", "carried")} <= events(imp)
    pd.testing.assert_frame_equal(imp[0][table.columns], impute(table)[0])


def test_columns_never_observed_together_are_named(impute):
    table, _ = complete_table()
    table.loc[:99, "y1"] = table.loc[100:, "y2"] = np.nan
    with pytest.warns(bi.ImputationWarning, match=r"never observed together: \('y1', 'y2'\)"):
        assert ("y1", "never together") in events(impute(table))


def test_a_question_that_some_were_never_asked_is_named_unless_it_is_declared():
    table, rng = complete_table()
    table["smoker"] = rng.choice(["yes", "no"], len(table))
    table["y1"] = table["y1"].where(table["smoker"] == "yes")
    table["y2"] = table["y2"].mask(rng.random(len(table)) < 0.9)
    message = f"'y1' is missing in all the {table['y1'].isna().sum()} rows where 'smoker' is 'no'"
    (warning,) = logged(table).warnings
    assert warning.startswith(message) and "y2" not in warning
    declared = {"y1": bi.Model(where="smoker == 'yes'")}
    assert not logged(table, models=declared).warnings


def categorical_table():
    """Variations on it keep its families, and so its compiled programs."""
    table, rng = complete_table(2)
    table["site"] = np.array(["north", "south", "west"])[np.arange(ROWS) % 3]
    table["ill"] = np.where(table.x + rng.logistic(size=ROWS) > 0, "yes", "no")
    return table, rng


def test_a_separated_group_stays_nearly_pure(impute):
    table, rng = categorical_table()
    west = table.site == "west"
    table.loc[west, "ill"] = "no"
    table = with_holes(table, rng, 0.25)
    for completed in impute(table, m=20):
        assert (completed.ill[west & table.site.notna()] == "no").mean() > 0.9


@pytest.mark.slow
def test_separation_by_a_number(impute):
    table, rng = categorical_table()
    table["ill"] = np.where(table.x > 0, "yes", "no")
    for completed in impute(with_holes(table, rng)):
        assert (completed.ill == table.ill)[table.x.abs() > 0.7].mean() > 0.97


def test_a_level_with_one_row_and_one_that_never_occurs(impute):
    table, rng = categorical_table()
    table = with_holes(table.replace({"site": {"west": "south"}}), rng)
    table.loc[0, "site"] = "west"
    table["site"] = pd.Categorical(table.site, ["east", "west", "south", "north"])
    cells = imputed(impute(table), table, "site")
    assert "east" not in cells
    assert (cells == "west").mean() < 0.1


def test_a_level_seen_only_where_the_target_is_missing(impute):
    truth, rng = categorical_table()
    table = with_holes(truth, rng)
    table.loc[truth.site == "west", ["y1", "ill"]] = np.nan
    imp = impute(table)
    assert {("y1", "thin predictor"), ("ill", "thin predictor")} <= events(imp)
    assert np.abs(imputed(imp, table, "y1")).max() < 8 * truth.y1.std()


def test_renaming_levels_changes_nothing_else(impute):
    table = with_holes(*categorical_table())
    names = {"north": "z", "south": "южный", "west": "a", "yes": "0 ill", "no": "well"}
    renamed = impute(table.replace(names)).long()
    pd.testing.assert_frame_equal(renamed, impute(table).long().replace(names), check_exact=True)


def test_recoded_categories_stay_matched(impute):
    truth, rng = categorical_table()
    codes = {"north": 30.0, "south": 10.0, "west": 20.0}
    truth = truth.assign(code=truth.site.map(codes), loud=truth.site.str.upper())
    imp = impute(with_holes(truth, rng, 0.35))
    long = imp.long()
    assert long.code.equals(long.site.map(codes))
    assert long.loud.equals(long.site.str.upper())
    assert {("code", "exact relation"), ("loud", "exact relation")} <= events(imp)


@pytest.mark.slow
def test_two_hundred_levels(impute):
    rng = np.random.default_rng(0)
    level = np.arange(1000) % 200
    table = pd.DataFrame({"x": level / 20 + rng.normal(size=1000), "town": level.astype(str)})
    table.loc[rng.choice(1000, 100, replace=False), "town"] = None
    cells = imputed(impute(table, m=2, sweeps=2), table, "town").astype(int)
    assert np.corrcoef(cells[0], level[table.town.isna()])[0, 1] > 4 / np.sqrt(100)
