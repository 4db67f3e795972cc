"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesimp.analysis.combinations import read_combinations
from bayesimp.analysis.display import Section, as_html, as_text
from bayesimp.analysis.joint_tests import JointTest, d1, d2
from bayesimp.analysis.monte_carlo import jackknife_error, percent_incomplete_rule, von_hippel_rule
from bayesimp.analysis.result_frame import ResultFrame
from bayesimp.errors import InputError, listing, require_choice, unknown

LIMITED = ["estimate", "conf_low", "conf_high"]


class Explained(NamedTuple):
    """For each imputation."""

    r_squared: np.ndarray
    adjusted: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """One analysis of each of m completed tables, combined."""

    _linear: ClassVar[bool] = True  # the estimates are pooled as they are

    terms: tuple[Any, ...]
    estimates: np.ndarray  # (m, terms)
    covariances: np.ndarray  # (m, terms, terms); NaN off the diagonal where it is not known
    df_complete: float
    _: KW_ONLY
    formula: str | None = None
    _df_by_term: np.ndarray | None = None  # if they differ, `df_complete` is the smallest
    _variance_terms: tuple[Any, ...] = ()  # their intervals are formed on the log scale
    _owners: tuple[str, ...] = ()  # the formula's term that each coefficient belongs to
    _event: str = ""  # which of the response's two levels counts as 1
    _explained: Explained | None = None
    _incomplete: float | None = None  # the share of rows with an imputed cell
    _untested: tuple[Any, ...] = ()  # nobody asks whether these are 0, and they have no ratio
    _ratio: str = ""  # what the exponentiated terms are
    _regression: Any = None  # what predictions are made from

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the numbers, and not the tables."""
        return vars(self) | {"_regression": None}

    def __post_init__(self) -> None:
        if self.m < 2:
            raise InputError(f"Pooling needs at least 2 imputations, not {self.m}. Raise m.")
        if not (isinstance(self.df_complete, Real) and self.df_complete > 0):
            raise InputError(f"df_complete must be a positive number, not {self.df_complete!r}.")
        variances = self._variances
        bad = ~(np.isfinite(self.estimates) & np.isfinite(variances) & (variances >= 0))
        if bad.any():
            terms = listing(term for term, b in zip(self.terms, bad.any(axis=0), strict=True) if b)
            of = "" if self.terms == (0,) else f" of the term {terms}"
            raise InputError(
                f"The estimate or variance{of} is missing, infinite or negative in "
                f"imputation {bad.any(axis=1).argmax() + 1}. Check that fit, or drop the term."
            )

    @property
    def m(self) -> int:
        return len(self.estimates)

    @property
    def _variances(self) -> np.ndarray:
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    @property
    def _term_df(self) -> np.ndarray:
        if self._df_by_term is None:
            return np.full(len(self.terms), float(self.df_complete))
        return self._df_by_term

    @property
    def _each(self) -> np.ndarray:
        """Each imputation's estimates, on the scale of the summary."""
        return self.estimates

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

    def summary(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row for each term, with a confidence interval at `level`."""
        from scipy.special import stdtr, stdtrit

        _require_level(level)
        estimate, within = self.estimates.mean(axis=0), self.within.to_numpy()
        added = (1 + 1 / self.m) * self.between.to_numpy()
        error = np.sqrt(within + added)
        with np.errstate(divide="ignore", invalid="ignore"):
            riv = np.where(added > 0, added / within, 0.0)
            share = np.where(added > 0, added / (within + added), 0.0)
            df = _degrees_of_freedom(share, self.m, self._term_df)
            statistic = estimate / error
        margin = np.where(df > 0, stdtrit(df, (1 + level) / 2) * error, np.inf)
        low, high = estimate - margin, estimate + margin
        logged = np.array([term in self._variance_terms for term in self.terms], bool)
        low[logged] = 0.0
        logged &= estimate > 0
        with np.errstate(over="ignore"):
            factor = np.exp(margin[logged] / estimate[logged])
            low[logged], high[logged] = estimate[logged] / factor, estimate[logged] * factor
        columns = {
            "estimate": estimate,
            "std_error": error,
            "statistic": statistic,
            "df": df,
            "p_value": np.where(df > 0, 2 * stdtr(df, -np.abs(statistic)), 1.0),
            "conf_low": low,
            "conf_high": high,
            "riv": riv,
            "lambda": share,
            "fmi": share + (1 - share) * 2 / (df + 3),
        }
        frame = self._on_own_scale(pd.DataFrame(columns, index=self.within.index), level)
        untested = np.array([term in self._untested for term in self.terms], bool)
        frame.loc[untested, ["statistic", "p_value"]] = np.nan
        if exponentiate:
            slopes = ~untested & np.array(
                [term not in self._variance_terms for term in self.terms], bool
            )
            if not slopes.any() or type(self) is not Pooled:
                raise InputError(
                    "These estimates are no logarithms, so they have no ratios. Drop exponentiate."
                )
            with np.errstate(over="ignore"):
                frame.loc[slopes, LIMITED] = np.exp(frame.loc[slopes, LIMITED])
        return ResultFrame(frame)

    def _on_own_scale(self, summary: pd.DataFrame, level: float) -> pd.DataFrame:
        return summary

    def predict(self, rows: Any, level: float = 0.95) -> pd.DataFrame:
        return ResultFrame(self._fitted.predict(self, rows, level))

    def margins(
        self,
        column: Hashable,
        by: Any = None,
        *,
        at: Iterable[Any] | None = None,
        kind: str = "difference",
    ) -> Pooled:
        return self._fitted.margins(self, column, by, at, kind)

    def contrast(self, *combinations: Any, versus: Any = None) -> Pooled:
        if versus is None:
            names, weights = read_combinations(self.terms, combinations)
        else:
            names, weights = self._fitted.differences(self, combinations, versus)
        if not self._linear:
            raise InputError(
                "These estimates are pooled on another scale, so they have no linear combinations."
            )
        used = (weights != 0).any(axis=0)
        kept = self.covariances[:, used][..., used]
        if np.isnan(kept).any():
            raise InputError(
                "A combination of terms needs their covariances. Give pool_estimates a matrix "
                "for each imputation."
            )
        df = np.where(weights != 0, self._term_df, np.inf).min(axis=1)
        covariances = weights[:, used] @ kept @ weights[:, used].T
        return Pooled(
            names,
            self.estimates @ weights.T,
            covariances,
            float(df.min()),
            _df_by_term=df,
            _ratio=self._ratio,
            _incomplete=self._incomplete,
        )

    @property
    def _fitted(self) -> Any:
        if self._regression is None:
            raise InputError(
                "This needs the result of imp.fit itself, and not one that was pickled or pooled "
                "by hand."
            )
        return self._regression

    def test(self, terms: Hashable | Iterable[Hashable], method: str = "D1") -> JointTest:
        """The Wald test, "D1" or "D2", that all these terms are 0.

        A categorical term's name stands for all its coefficients.
        """
        if method == "D3":
            raise InputError("D3 needs the likelihoods. Use imp.compare(formula, reduced).")
        require_choice("method", method, ("D1", "D2"), "test")
        chosen = self._places(terms)
        estimates, covariances = self.estimates[:, chosen], self.covariances[:, chosen][..., chosen]
        if np.isnan(covariances).any():
            raise InputError(
                "A test of several terms needs their covariances, and only variances are known. "
                "Give pool_estimates a covariance matrix for each imputation."
            )
        if method == "D2":
            return d2(estimates, covariances)
        return d1(estimates, covariances, self._term_df[chosen].min())

    def _places(self, terms: Any) -> list[int]:
        owners = self._owners or [re.sub(r"\[[^]]*\]", "", str(term)) for term in self.terms]
        single = isinstance(terms, str) or not isinstance(terms, Iterable)
        single = single or (isinstance(terms, tuple) and terms in self.terms)
        places = set()
        for name in [terms] if single else terms:
            found = {place for place, term in enumerate(self.terms) if term == name}
            found = found or {p for p, owner in enumerate(owners) if _parts(owner) == _parts(name)}
            if not found:
                raise unknown("term", name, dict.fromkeys([*owners, *self.terms]))
            places |= found
        if not places:
            raise InputError("Name at least one term to test.")
        return sorted(places)

    def r_squared(self, adjusted: bool = False, level: float = 0.95) -> pd.Series:
        """R², pooled as Fisher's z of its root (Harel, 2009), with an interval and its `fmi`."""
        if self._explained is None or self._explained.rows.min() <= 3:
            raise InputError(
                "R² is pooled only for ordinary least squares on at least 4 rows, with a response "
                "that varies and without weights, cluster or robust."
            )
        shares = self._explained.adjusted if adjusted else self._explained.r_squared
        z = np.arctanh(np.sqrt(np.clip(shares, 0, 1 - 1e-15)))
        row = pool_estimates(z, 1 / (self._explained.rows - 3)).summary(level).iloc[0]
        result = np.tanh(row[["estimate", "conf_low", "conf_high"]].clip(lower=0)) ** 2
        return pd.concat([result, row[["fmi"]]]).rename("r_squared")

    def monte_carlo_error(self, level: float = 0.95) -> pd.DataFrame:
        """The standard deviation of the summary's numbers from seed to seed, by the jackknife."""
        if self.m < 3:
            raise InputError(f"The Monte Carlo error needs 3 imputations, not {self.m}. Raise m.")
        shown = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "fmi"]
        fewer = (
            replace(self, estimates=self.estimates[kept], covariances=self.covariances[kept])
            for kept in ~np.eye(self.m, dtype=bool)
        )
        summaries = np.array([pooled.summary(level)[shown] for pooled in fewer])
        return pd.DataFrame(jackknife_error(summaries), self.within.index, shown)

    def suggested_m(self, cv: float = 0.05) -> dict[str, int]:
        """How many imputations two rules ask for.

        With "von_hippel" of them, each standard error varies from seed to seed by about the
        share `cv` or less. "percent_incomplete" is there if the incomplete rows are known.
        """
        if not (isinstance(cv, Real) and 0 < cv < 1):
            raise InputError(f"cv must lie between 0 and 1, such as 0.05, not {cv!r}.")
        rules = {"von_hippel": von_hippel_rule(self.summary()["fmi"].max(), self.m, cv)}
        if self._incomplete is not None:
            rules["percent_incomplete"] = percent_incomplete_rule(self._incomplete)
        return rules

    def _sections(self) -> list[Section]:
        shown = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "df", "fmi"]
        opening = f"{self.formula}, pooled" if self.formula else "Pooled"
        title = f"{opening} over {self.m} imputations, with 95% intervals"
        title += f". It models {self._event}" if self._event else ""
        sections: list[Section] = [(title, self.summary()[shown].dropna(axis=1, how="all"))]
        if self._ratio and len(ratios := self._ratios()):
            sections.append((self._ratio, ratios))
        return sections

    def _ratios(self) -> pd.DataFrame:
        slopes = [
            term not in self._untested and not str(term).endswith("Intercept")
            for term in self.terms
        ]
        return self.summary(exponentiate=True).loc[slopes, [*LIMITED, "p_value"]]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def _parts(term: object) -> set[str]:
    """Neither spaces nor the order within an interaction tell terms apart."""
    return set(str(term).replace(" ", "").split(":"))


def _degrees_of_freedom(share: np.ndarray, m: int, complete: np.ndarray) -> np.ndarray:
    observed = (complete + 1) * complete * (1 - share) / (complete + 3)
    return 1 / (share**2 / (m - 1) + np.where(np.isfinite(complete), 1 / observed, 0.0))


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


def rubin_limits(
    estimates: np.ndarray, variances: np.ndarray, df_complete: float, level: float
) -> np.ndarray:
    """(3, quantities) estimates and limits from (m, quantities), too many for their covariances."""
    from scipy.special import stdtrit

    _require_level(level)
    added = (1 + 1 / len(estimates)) * (estimates - estimates[0]).var(axis=0, ddof=1)
    total = variances.mean(axis=0) + added
    with np.errstate(divide="ignore", invalid="ignore"):
        df = _degrees_of_freedom(added / (total + 1e-300), len(estimates), np.array(df_complete))
    margin = stdtrit(np.maximum(df, 0.5), (1 + level) / 2) * np.sqrt(total)
    return estimates.mean(axis=0) + np.array([[0], [-1], [1]]) * margin


def _require_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
