"""`compare` against what theory says of simple methods, and the command around it."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesimp as bi
from bayesimp.cli import main
from bayesimp.compilation import compiling
from bayesimp.evaluation.repetitions import compare
from tests.compilation.test_compilation import compilations  # noqa: F401
from tests.monte_carlo import assert_within_error
from tests.tables import airquality, normal_table

KNN = {"methods": ["knn"], "m": 2, "seed": 0}  # it compiles nothing
HALF_OF_Y = {"share": {"y": 0.5}}


@pytest.fixture(scope="module")
def table():
    """In the table itself, y has variance 1 and a correlation of 0.8 with x."""
    scores = np.random.default_rng(0).normal(size=(200, 2))
    x, noise = np.linalg.qr(scores - scores.mean(axis=0))[0].T * 200**0.5
    return pd.DataFrame({"x": x, "y": 0.8 * x + 0.6 * noise})


@pytest.fixture(scope="module")
def at_random(table):
    methods = {"default": "srmi", "blind": {"ignore": ["x"]}}
    amputation = HALF_OF_Y | {"mechanism": "MAR"}
    return compare(table, methods=methods, amputation=amputation, runs=40, sweeps=2, seed=0)


def assert_score(comparison, method, score, expected):
    row = comparison.table.loc[method]
    assert_within_error(row[score], expected, row[f"{score}_error"])


def test_the_default_removes_the_bias_of_complete_cases(at_random):
    assert list(at_random.table.index) == ["before_deletion", "default", "blind", "complete_case"]
    assert_score(at_random, "default", "bias", 0)
    assert_within_error(at_random.table.loc["default", "coverage"], 0.95, (0.95 * 0.05 / 40) ** 0.5)
    # The observed half of x has mean -E[x expit(x)] / 0.5, and the unit is the standard error.
    shift = -0.8 * stats.norm.expect(lambda x: x * stats.logistic.cdf(x)) / 0.5 * 199**0.5
    for method in ("blind", "complete_case"):
        row = at_random.by_term.loc[method, "y"]
        assert_within_error(row["bias"], shift, row["bias_error"])
        assert row["coverage"] < 0.3


def test_cells_are_scored_by_the_mean_of_the_imputations(at_random):
    """The noise of 10 imputations, and of 2 coefficients fitted to 100 rows, adds to that of y."""
    assert_score(at_random, "default", "nrmse", 0.6 * np.sqrt(1 + 1 / 10 + 2 / 100))


def test_complete_cases_lose_what_theory_says_under_mcar(table):
    result = compare(table, "y ~ x", amputation=HALF_OF_Y, runs=60, **KNN)
    assert_score(result, "before_deletion", "rmse", 1)
    assert_score(result, "complete_case", "rmse", 2**0.5)
    assert_score(result, "complete_case", "relative_std_error", 2**0.5)
    assert result.table.loc["before_deletion", ["bias", "relative_std_error"]].tolist() == [0, 1]


def test_mean_imputation_covers_as_little_as_theory_says(table):
    """Its standard error is half of the right one."""
    result = compare(table, methods=["mean"], amputation=HALF_OF_Y, runs=100, m=2, seed=0)
    assert_score(result, "mean", "coverage", 2 * stats.norm.cdf(1.96 / 2) - 1)
    assert_score(result, "mean", "relative_std_error", 0.5**0.5)
    assert_score(result, "mean", "nrmse", 1)


def test_without_resampling_only_the_holes_vary(table):
    result = compare(table, amputation=HALF_OF_Y, runs=60, resample=False, **KNN)
    assert result.table.loc["before_deletion", ["rmse", "coverage"]].tolist() == [0, 1]
    assert_score(result, "complete_case", "rmse", 1)  # 1/100 − 1/200, in units of 1/200


def test_a_repeated_row_does_not_give_its_cells_away():
    rng = np.random.default_rng(0)
    noise = pd.DataFrame({"x": rng.normal(size=200), "coin": rng.permutation(["a", "b"] * 100)})
    noise = noise.assign(coin=noise["coin"].astype("category"))
    nearest = {"methods": [bi.KNN(k=1)], "amputation": {"columns": "coin"}}
    result = compare(noise, runs=30, **KNN | nearest)
    # Beside the runs' error there is this table's own: its 200 neighbours come in pairs.
    error = np.hypot(result.table.loc["knn", "err_c_error"], 0.5 / 200**0.5)
    assert_within_error(result.table.loc["knn", "err_c"], 0.5, error)


def test_a_table_with_holes_keeps_the_rows_that_the_analysis_can_use():
    data = airquality().assign(station=[f"s{i}" for i in range(153)])
    result = compare(data, "Ozone ~ Wind", runs=3, **KNN)
    assert "116 rows, hiding 24% of Ozone, 5% of Solar.R (MCAR)" in repr(result)
    assert list(result.by_term.loc["knn"].index) == ["Intercept", "Wind"]
    assert result.table.equals(compare(data, "Ozone ~ Wind", runs=3, **KNN).table)
    assert "153 rows" in repr(compare(data, runs=2, **KNN))


def test_a_function_may_be_the_analysis(table):
    own = compare(table, lambda imp: imp.estimate("mean", "y"), amputation=HALF_OF_Y, runs=4, **KNN)
    usual = compare(table, amputation=HALF_OF_Y, runs=4, **KNN)
    pd.testing.assert_frame_equal(own.table, usual.table)


def test_a_derived_column_does_not_give_its_inputs_away(table):
    given = {"derived": {"twice": "2 * y"}, "amputation": HALF_OF_Y, "runs": 3} | KNN
    with_it = compare(table.assign(twice=2 * table["y"]), "twice ~ x", **given)
    assert with_it.table.equals(compare(table, "twice ~ x", **given).table)
    assert with_it.table.loc["knn", "nrmse"] > 0.4


def test_a_method_that_fails_costs_the_others_nothing(table):
    methods = {"good": "knn", "bad": {"method": "knn", "screen": True}}
    with pytest.warns(bi.ImputationWarning, match="'bad' failed in 3 of 3 runs.*screen"):
        result = compare(table, methods=methods, runs=3, m=2)
    assert result.table["failed"].tolist() == [0, 0, 3, 0]
    assert result.table["coverage"].isna().tolist() == [False, False, True, False]


def test_a_method_compiles_once_and_not_once_a_run(compilations):  # noqa: F811
    given = {"methods": ["srmi"], "m": 2, "sweeps": 2}
    compare(normal_table(), runs=2, seed=0, **given)
    compilations.clear()
    compare(normal_table(), runs=25, seed=1, **given)
    assert compilations == []


def test_runs_whose_plans_differ_need_few_programs(monkeypatch):
    """Ozone is a count in some samples and a transformed normal in others, with curves or none."""
    programs = []

    def note(*key):
        programs.append(key)
        raise bi.InputError("Stopped before compiling.")

    monkeypatch.setattr(compiling, "_compiled", note)
    with pytest.raises(bi.InputError, match="Stopped before compiling"):
        compare(airquality(), methods=["srmi"], runs=30, m=2, seed=0)
    families = {settings[0].fitters for _, settings, *_ in programs}
    assert len(programs) >= 30 and len(families) <= 3
    assert len(set(programs)) <= 2 * len(families)


def test_the_figure_shows_the_table(at_random):
    panel = at_random.plot().axes[0]
    assert [label.get_text() for label in panel.get_yticklabels()] == list(at_random.table.index)
    points = np.concatenate([bars.lines[0].get_xydata() for bars in panel.containers])
    assert points[points[:, 1].argsort(), 0].tolist() == at_random.table["coverage"].tolist()


def test_labels_stay_text(table):
    result = compare(table, methods={r"<b>$\no$": "knn"}, runs=2, m=2)
    assert "<b>" not in result._repr_html_()
    result.plot().savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["kn"]}, "Did you mean 'knn'"),
        ({"methods": [bi.KNN(k=1), bi.KNN(k=2)]}, "your own labels"),
        ({"methods": ["complete_case"]}, "at least one method"),
        ({"share": 0.3}, "belongs in amputation"),
        ({"amputation": {"columns": "w"}}, "Unknown column 'w'"),
        ({"analysis": "y ~ w"}, "'w'"),
        ({"analysis": lambda imp: 1.0}, "pooled result"),
        ({"sweep": 3}, "Did you mean 'sweeps'"),
        ({"m": 1}, "at least 2"),
        ({"panel": bi.Panel(unit="x")}, "resample=False"),
        ({"screen": True}, "Every run of 'knn' failed"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(bi.InputError, match=message):
        compare(table, **KNN | {"runs": 2} | options)


@pytest.fixture
def command(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("in.csv", index=False)
    quick = ["compare", "in.csv", "--method", "knn", "--runs", "3", "-m", "2", "--seed", "0"]
    return lambda *flags: (main([*quick, *flags]), *capsys.readouterr())


def test_the_command_prints_and_writes_the_same_scores(command, table, tmp_path):
    hiding = ["--column", "y", "--share", "0.5", "--mechanism", "mar", "--shape", "tail"]
    status, out, _ = command("--fit", "y ~ x", *hiding, "-o", "out.csv", "--plot", "out.png")
    amputation = {"columns": "y", "share": 0.5, "mechanism": "MAR", "shape": "tail"}
    expected = compare(table, "y ~ x", amputation=amputation, runs=3, **KNN)
    assert status == 0 and repr(expected) in out
    pd.testing.assert_frame_equal(pd.read_csv("out.csv", index_col=0), expected.table)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "flags", [["-o", "in.csv"], ["--plot", "a.doc"], ["--share", "20"], ["--column", "w"]]
)
def test_the_command_writes_nothing_after_bad_input(command, tmp_path, flags):
    status, _, err = command("-o", "out.csv", *flags)
    assert status == 2 and err.startswith("error: ")
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
