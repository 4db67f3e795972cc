"""One typical value in all of a column's holes: a baseline for comparisons."""

from dataclasses import dataclass

import numpy as np

from bayesimp.errors import require_choice
from bayesimp.methods.base import Method
from bayesimp.methods.donor_classes import donor_classes, donors_named
from bayesimp.runtime.job import Description, Ending, Job, Result
from bayesimp.table.column import Column, Kind


@dataclass(frozen=True, kw_only=True)
class Mean(Method):
    """One deterministic imputation, within the classes of `by`. It shrinks every variance.

    Attributes:
        statistic: "mean", "median" or "mode". Categories get their mode, but ordered ones their
            median if that is asked for.

    Notes:
        In an integer dtype the mean is rounded, and the median is the lower one.
    """

    statistic: str = "mean"

    name = "mean"
    options = frozenset({"by"})

    def __post_init__(self) -> None:
        require_choice("statistic", self.statistic, ("mean", "median", "mode"), "Mean")

    @property
    def proper(self) -> bool:
        return False

    def run(self, job: Job) -> Result:
        cells, described = {}, {}
        for position, classes in donor_classes(job.variables, job.log):
            column = job.variables.column(position)
            ranked = column.kind is Kind.ORDERED and self.statistic == "median"
            statistic = "mode" if column.categorical and not ranked else self.statistic
            groups = np.split(classes.values, classes.starts[1:])
            typical = np.array([_typical(values, statistic, column) for values in groups])
            cells[position] = np.tile(typical[classes.of_hole], (job.m, 1))
            reason = f"the {statistic} of {donors_named(job.variables)}"
            described[position] = Description(
                "constant", statistic, "none", "mean", "identity", reason
            )
        return Result(cells, described, ending=Ending(True, (), "A mean has nothing to converge."))


def _typical(values: np.ndarray, statistic: str, column: Column) -> float:
    if statistic == "mode":
        distinct, counts = np.unique(values, return_counts=True)
        return distinct[counts.argmax()]
    if statistic == "median":
        return np.quantile(values, 0.5, method="lower" if column.whole else "linear")
    return np.round(values.mean()) if column.whole else values.mean()
