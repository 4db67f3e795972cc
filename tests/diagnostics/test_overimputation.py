"""Overimputation finds the rates that it expects under a right model, and others otherwise."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.methods.base import Method
from bayesimp.runtime.job import Result
from tests.monte_carlo import assert_within_error
from tests.tables import normal_table, with_holes


@dataclass(frozen=True)
class Oracle(Method):
    """Draws from the laws of `known_table`, which `narrowing` makes overconfident."""

    narrowing: float = 1.0
    jobs: list = field(default_factory=list)

    name = "oracle"
    options = frozenset({"models"})

    def run(self, job):
        self.jobs.append(job)
        rng, table, cells = np.random.default_rng(job.seed), job.variables.table, {}
        for position, rows in job.variables.holes.items():
            x, column = table.column(0).values[rows], table.column(position)
            values = draw(rng, np.tile(x, (job.m, 1)), self.narrowing)[column.label]
            coded = column.categorical
            cells[position] = np.vectorize(column.levels.index)(values) if coded else values
        return Result({position: np.array(values, float) for position, values in cells.items()})


def draw(rng, x, narrowing=1.0):
    return {
        "normal": x + narrowing * rng.normal(size=x.shape),
        "count": rng.poisson(np.exp(0.5 + 0.7 * x)),
        "answer": np.where(x + narrowing * rng.logistic(size=x.shape) > 0, "yes", "no"),
    }


def known_table(rows=6000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    table = pd.DataFrame({"x": x, **draw(rng, x)}, index=np.arange(rows) + 100)
    return with_holes(table, rng)


def run(table=None, narrowing=1.0, **options):
    table = known_table() if table is None else table
    return bi.impute(table, m=2, seed=1, method=Oracle(narrowing), **options)


@pytest.mark.parametrize(("m", "level"), [(2, 1 / 3), (5, 2 / 3), (19, 0.9), (39, 0.9)])
def test_a_right_model_meets_its_expectation_at_any_m_and_despite_ties(m, level):
    summary = run().overimpute(share=0.2, m=m).summary()
    assert summary["measure"].tolist() == ["interval", "interval", "match"]
    assert summary["expected"].iloc[:2].tolist() == pytest.approx([level, level])
    assert_within_error(summary["found"], summary["expected"], summary["std_error"])


def test_an_overconfident_model_is_caught_in_numbers_and_in_categories():
    summary = run(narrowing=0.4).overimpute(["normal", "answer"], share=0.2).summary()
    assert ((summary["expected"] - summary["found"]) / summary["std_error"] > 4.5).all()


def test_skill_is_that_of_the_closed_form_even_from_three_draws():
    # A normal law's expected CRPS is proportional to its σ: 1 given x, and √2 without.
    tables = np.array_split(np.arange(24_000), 12)
    table = known_table(24_000)[["x", "normal"]]
    skills = [
        run(table.iloc[rows]).overimpute(share=0.5, m=3, seed=seed).summary()["skill"].item()
        for seed, rows in enumerate(tables)
    ]
    assert_within_error(np.mean(skills), 1 - 0.5**0.5, np.std(skills, ddof=1) / np.sqrt(12))


def test_hidden_cells_are_observed_ones_that_the_method_never_sees():
    table = known_table(150)
    imp = run(table, models={"normal": bi.Model(delta=2.0)})
    before = imp[0]
    cells = imp.overimpute(["normal", "answer"]).cells
    assert not cells.duplicated(["column", "row"]).any()
    assert cells["observed"].tolist() == [
        table.at[r, c] for c, r in cells[["column", "row"]].values
    ]
    reruns = imp._run.method.jobs[1:]
    unseen = sum(job.variables.column(1).missing for job in reruns)
    assert (unseen[cells.loc[cells["column"] == "normal", "row"].to_numpy() - 100] == 1).all()
    assert {job.variables.specification.model(1).delta for job in reruns} == {0.0}
    pd.testing.assert_frame_equal(imp[0], before)
    pd.testing.assert_frame_equal(imp.overimpute(["normal", "answer"]).cells, cells)


def test_the_last_cell_of_a_category_is_not_hidden():
    table = known_table(40)[["x", "answer"]]
    table.loc[100, "answer"] = "perhaps"
    assert "perhaps" not in set(run(table).overimpute(share=0.5).cells["observed"])


def test_the_default_method_is_calibrated_on_normal_data_with_or_without_gaps():
    table = normal_table()
    for data, columns in ((table, ["y1", "y2"]), (table.dropna(), ["x", "y1", "y2"])):
        summary = bi.impute(data, m=4, sweeps=6, seed=1).overimpute(share=0.25, m=9).summary()
        assert summary.index.tolist() == columns
        assert_within_error(summary["found"], 0.8, summary["std_error"])


def test_the_picture_draws_the_cells():
    imp = run(known_table(150))
    result = imp.overimpute(["normal", "answer"])
    intervals, matches = imp.plot.overimputation(result).axes
    cells = result.cells.set_index("column")
    numbers = cells.loc["normal"]
    for lines, hit in zip(intervals.collections[::2], (1, 0), strict=True):
        chosen = numbers.loc[numbers["hit"] == hit, ["observed", "low", "observed", "high"]]
        np.testing.assert_allclose(np.reshape(lines.get_segments(), (-1, 4)), chosen.astype(float))
    found = cells.loc["answer"].groupby("observed")["hit"].mean()
    assert [bar.get_width() for bar in matches.containers[1]] == pytest.approx(found.tolist())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 0.9}, "share must be"),
        ({"level": 90}, "level must be"),
        ({"m": 1}, "at least 2"),
        ({"columns": ["norml"]}, "Did you mean 'normal'"),
        ({"columns": []}, "columns is empty"),
        ({"columns": "count"}, "No cell of 'count' can be hidden"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bi.InputError, match=message):
        run(known_table(60), ignore=["count"]).overimpute(**options)
