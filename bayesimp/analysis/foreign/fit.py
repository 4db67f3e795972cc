"""What is read from another library's result, and what is said when that is in doubt."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from bayesimp.errors import InputError


class Fit(NamedTuple):
    terms: list[Any]
    estimate: np.ndarray
    covariance: np.ndarray  # NaN off the diagonal where it is not known
    df: float | np.ndarray  # for all terms, or for each
    model: str  # fits that differ in this don't estimate the same thing
    caveats: tuple[str, ...] = ()
    explained: tuple[float, float, float] | None = None  # R², adjusted R² and the rows
    variance_terms: tuple[Any, ...] = ()


def unreadable(fit: Any, reason: str) -> InputError:
    return InputError(
        f"Can't pool this {type(fit).__name__}: {reason}. Give each table's estimates and "
        "variances to pool_estimates."
    )


def untested(kind: str) -> str:
    return (
        f"Pooling is not tested on {kind}. Check the pooled terms, standard errors and degrees of "
        "freedom against one fit's own summary, or give the numbers to pool_estimates."
    )


def unless_tested(model: Any, library: str, tested: Collection[str]) -> tuple[str, ...]:
    """A subclass from elsewhere counts as untested, since it may mean something else."""
    kind = type(model)
    known = kind.__name__ in tested and kind.__module__.partition(".")[0] == library
    return () if known else (untested(kind.__name__),)


def without_covariances(variances: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(variances), dtype=bool), variances, np.nan)
