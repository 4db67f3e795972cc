"""The measures of a simulation study.

Those of cells score one completed table. Those of estimates take one number, or one row of terms,
for each run. They average over the terms, and come with their Monte Carlo error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesimp.errors import InputError
from bayesimp.evaluation.cell_scores import energy_distance, err_c, err_s, mape, mse_cor, nrmse

__all__ = [
    "Measure",
    "absolute_bias",
    "average",
    "bias",
    "coverage",
    "energy_distance",
    "err_c",
    "err_s",
    "mape",
    "miss_rate",
    "mse_cor",
    "nrmse",
    "relative_bias",
    "relative_rmse",
    "relative_std_error",
    "rmse",
    "rmse_ratio",
]


class Measure(NamedTuple):
    """A value and its Monte Carlo standard error. A format such as ".3f" applies to both.

    Attributes:
        value: The measure.
        error: Its standard error.
    """

    value: float
    error: float

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ± {self.error:{spec.lstrip('+')}}"


def _by_run(first: Any, *others: Any) -> list[np.ndarray]:
    """Everything as (runs, terms), in the shape of `first`."""
    try:
        shape = np.shape(first)
        arrays = [np.broadcast_to(np.asarray(given, float), shape) for given in (first, *others)]
    except (TypeError, ValueError):
        shape = ()
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(
            "A measure takes one number, or one row of terms, for each run. A truth or a reference "
            "has that shape too, or the shape of one run."
        )
    return [array.reshape(shape[0], -1) for array in arrays]


def _of_means(statistic: Callable[..., np.ndarray], *quantities: np.ndarray) -> Measure:
    """A function of the means over runs, averaged over the terms.

    The error is the jackknife's over whole runs, because the terms of one run are not independent.
    """
    runs, totals = len(quantities[0]), [quantity.sum(axis=0) for quantity in quantities]
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*(total / runs for total in totals)).mean())
        if runs < 2:
            return Measure(value, np.nan)
        fewer = ((total - one) / (runs - 1) for total, one in zip(totals, quantities, strict=True))
        return Measure(value, float(np.sqrt((runs - 1) * statistic(*fewer).mean(axis=1).var())))


def average(values: Any) -> Measure:
    """The mean of any score over the runs, or of the differences between two methods' scores.

    Args:
        values: One score for each run.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    return _of_means(lambda mean: mean, *_by_run(values))


def bias(estimates: Any, truth: Any) -> Measure:
    """The mean error.

    Args:
        estimates: One number, or one row of terms, for each run.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    return average(np.subtract(*_by_run(estimates, truth)))


def absolute_bias(estimates: Any, truth: Any) -> Measure:
    """The size of each term's bias, so that those of opposite sign do not cancel.

    Args:
        estimates: One number, or one row of terms, for each run.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    return _of_means(np.abs, np.subtract(*_by_run(estimates, truth)))


def relative_bias(estimates: Any, truth: Any) -> Measure:
    """The size of the bias in percent of the truth (He and Raghunathan's RBIAS).

    Args:
        estimates: One number, or one row of terms, for each run.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    found, true = _by_run(estimates, truth)
    return _of_means(lambda error, size: 100 * np.abs(error / size), found - true, true)


def rmse(estimates: Any, truth: Any) -> Measure:
    """The root mean squared error.

    Args:
        estimates: One number, or one row of terms, for each run.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    return _of_means(np.sqrt, np.subtract(*_by_run(estimates, truth)) ** 2)


def relative_rmse(estimates: Any, truth: Any) -> Measure:
    """The root mean squared error as a share of the truth's size.

    Args:
        estimates: One number, or one row of terms, for each run.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    found, true = _by_run(estimates, truth)
    return _of_means(lambda square, size: np.sqrt(square / size), (found - true) ** 2, true**2)


def rmse_ratio(estimates: Any, reference: Any, truth: Any) -> Measure:
    """The RMSE over that of the estimates before deletion (He and Raghunathan's RRMSE).

    Args:
        estimates: One number, or one row of terms, for each run.
        reference: The same before deletion.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    found, before, true = _by_run(estimates, reference, truth)
    return _of_means(lambda a, b: np.sqrt(a / b), (found - true) ** 2, (before - true) ** 2)


def coverage(low: Any, high: Any, truth: Any) -> Measure:
    """The share of intervals that hold the truth.

    Args:
        low: The intervals' lower limits: one, or one row of terms, for each run.
        high: Their upper limits.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    low, high, true = _by_run(low, high, truth)
    unknown = np.isnan(low) | np.isnan(high) | np.isnan(true)
    return average(np.where(unknown, np.nan, (low <= true) & (true <= high)))


def miss_rate(low: Any, high: Any, truth: Any) -> Measure:
    """The share of intervals that do not hold the truth.

    Args:
        low: The intervals' lower limits: one, or one row of terms, for each run.
        high: Their upper limits.
        truth: The true value, or one for each term.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    value, error = coverage(low, high, truth)
    return Measure(1 - value, error)


def relative_std_error(std_errors: Any, reference: Any) -> Measure:
    """The mean standard error over the mean of those before deletion.

    Args:
        std_errors: One, or one row of terms, for each run.
        reference: The same before deletion.

    Returns:
        Its mean over the terms, with the jackknife's error over the runs.
    """
    return _of_means(np.divide, *_by_run(std_errors, reference))
