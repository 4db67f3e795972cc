"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError, listing


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """One analysis of each of m completed tables, combined."""

    terms: tuple[Any, ...]
    estimates: np.ndarray  # (m, terms)
    covariances: np.ndarray  # (m, terms, terms); NaN off the diagonal where it is not known
    df_complete: float

    def __post_init__(self) -> None:
        if self.m < 2:
            raise InputError(f"Pooling needs at least 2 imputations, not {self.m}. Raise m.")
        if not (isinstance(self.df_complete, Real) and self.df_complete > 0):
            raise InputError(f"df_complete must be a positive number, not {self.df_complete!r}.")
        variances = self._variances
        bad = ~(np.isfinite(self.estimates) & np.isfinite(variances) & (variances >= 0))
        if bad.any():
            terms = listing(term for term, b in zip(self.terms, bad.any(axis=0), strict=True) if b)
            raise InputError(
                f"The estimate or variance of {terms} is missing, infinite or negative in "
                f"imputation {bad.any(axis=1).argmax() + 1}. Check that fit, or drop the term."
            )

    @property
    def m(self) -> int:
        return len(self.estimates)

    @property
    def _variances(self) -> np.ndarray:
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    def _by_term(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=pd.Index(self.terms, name="term", tupleize_cols=False))

    @property
    def within(self) -> pd.Series:
        """Ū, the mean of the complete-data variances."""
        return self._by_term(self._variances.mean(axis=0))

    @property
    def between(self) -> pd.Series:
        """B, the variance of the estimates across imputations."""
        # Measured from the first, so that equal estimates give exactly 0.
        return self._by_term((self.estimates - self.estimates[0]).var(axis=0, ddof=1))

    @property
    def total(self) -> pd.Series:
        """T = Ū + (1 + 1/m) B."""
        return self.within + (1 + 1 / self.m) * self.between

    @property
    def relative_efficiency(self) -> pd.Series:
        """The variance with endless imputations, as a share of that with m."""
        return (1 / (1 + self.summary()["fmi"] / self.m)).rename(None)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each term, with a confidence interval at `level`."""
        from scipy.special import stdtr, stdtrit

        if not (isinstance(level, Real) and 0 < level < 1):
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        estimate, within = self.estimates.mean(axis=0), self.within.to_numpy()
        added = (1 + 1 / self.m) * self.between.to_numpy()
        error = np.sqrt(within + added)
        with np.errstate(divide="ignore", invalid="ignore"):
            riv = np.where(added > 0, added / within, 0.0)
            share = np.where(added > 0, added / (within + added), 0.0)
            df = _degrees_of_freedom(share, self.m, self.df_complete)
            statistic = estimate / error
        margin = np.where(df > 0, stdtrit(df, (1 + level) / 2) * error, np.inf)
        columns = {
            "estimate": estimate,
            "std_error": error,
            "statistic": statistic,
            "df": df,
            "p_value": np.where(df > 0, 2 * stdtr(df, -np.abs(statistic)), 1.0),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
            "riv": riv,
            "lambda": share,
            "fmi": share + (1 - share) * 2 / (df + 3),
        }
        return pd.DataFrame(columns, index=self.within.index)

    def __repr__(self) -> str:
        shown = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "df", "fmi"]
        table = self.summary()[shown].to_string(float_format="{:.4g}".format, index_names=False)
        return f"Pooled over {self.m} imputations, with 95% intervals\n{table}"


def _degrees_of_freedom(share: np.ndarray, m: int, complete: float) -> np.ndarray:
    inverse = share**2 / (m - 1)
    if np.isfinite(complete):
        inverse = inverse + (complete + 3) / ((complete + 1) * complete * (1 - share))
    return 1 / inverse


def pool_estimates(
    estimates: Any,
    variances: Any,
    df_complete: float = np.inf,
    *,
    terms: Sequence[Any] | None = None,
) -> Pooled:
    """Pool plain numbers.

    `estimates` has one entry, or one row of terms, for each imputation. `variances` holds squared
    standard errors in the same shape, or one covariance matrix for each imputation. `df_complete`
    is the degrees of freedom that the analysis would have on complete data.
    """
    estimates, variances = _labelled(estimates), _labelled(variances)
    if isinstance(estimates, pd.DataFrame):
        terms = list(estimates.columns) if terms is None else terms
        variances = _aligned(variances, estimates.columns)
    try:
        q, u = np.array(estimates, dtype=float), np.array(variances, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"estimates and variances must be arrays of numbers: {error}") from None
    if q.ndim not in (1, 2) or u.shape not in (q.shape, q.shape + q.shape[1:]):
        raise InputError(
            f"estimates has shape {q.shape} and variances {u.shape}. Give one estimate and one "
            "variance, or one row of each, for every imputation."
        )
    if q.ndim == 1:
        q, u = q[:, None], u[:, None]
    if u.ndim == 2:
        u = np.where(np.eye(q.shape[1], dtype=bool), u[:, :, None], np.nan)
    names = tuple(range(q.shape[1]) if terms is None else terms)
    if len(names) != q.shape[1]:
        raise InputError(f"terms has {len(names)} names for {q.shape[1]} estimates.")
    return Pooled(names, q, u, df_complete)


def _aligned(variances: Any, terms: pd.Index) -> Any:
    """Labelled variances, or covariance matrices, in the order of the estimates' terms."""
    if isinstance(variances, list | tuple):
        return [
            _aligned(_aligned(one, terms).T, terms) if isinstance(one, pd.DataFrame) else one
            for one in variances
        ]
    if not isinstance(variances, pd.DataFrame):
        return variances
    if differing := set(terms).symmetric_difference(variances.columns):
        raise InputError(
            f"estimates and variances differ in the terms {listing(sorted(differing, key=str))}. "
            "Label them alike, or pass the variances as a plain array."
        )
    return variances[terms]


def _labelled(rows: Any) -> Any:
    """A list of series becomes a frame, so that terms are matched by name."""
    listed = isinstance(rows, list | tuple) and rows and isinstance(rows[0], pd.Series)
    return pd.DataFrame(list(rows)) if listed else rows
