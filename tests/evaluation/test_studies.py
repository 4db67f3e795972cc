"""The studies' harness, on methods that compile nothing."""

from scipy import stats

from benchmarks.studies import templ_2011
from benchmarks.studies.harness import Store, stacked
from tests.monte_carlo import assert_within_error

STUDY = templ_2011.TABLE_1


def test_a_stopped_study_goes_on_to_the_same_result(tmp_path):
    whole, path = Store(None), tmp_path / "runs.jsonl"
    whole.fill(STUDY, "MCAR", "mean", 5)
    Store(path).fill(STUDY, "MCAR", "mean", 2)
    Store(path).fill(STUDY, "MCAR", "mean", 5)
    assert Store(path).found == whole.found
    assert "(5) |" in whole.table(STUDY, "Coverage", ["MCAR", "MAR"], ["mean"])


def test_mean_imputation_in_table_1_covers_as_theory_says():
    """With 30% missing, its standard error is 0.7 of the right one."""
    coverage, error = STUDY.scores["Coverage"](
        stacked([*STUDY.results("MCAR", "mean", range(150))])
    )
    assert_within_error(coverage, 2 * stats.norm.cdf(0.7 * 1.96) - 1, error)
