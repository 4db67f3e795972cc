"""A pooled analysis: its summary, its tests, and how one is made from estimates."""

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
from bayesimp.analysis.rubin import degrees_of_freedom, require_level
from bayesimp.errors import InputError, listing, require_choice, unknown

LIMITED = ["estimate", "conf_low", "conf_high"]


class Explained(NamedTuple):
    """For each imputation."""

    r_squared: np.ndarray
    adjusted: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """One analysis of each of m completed tables, combined by Rubin's rules.

    Attributes:
        terms: The names of the estimates.
        estimates: Each table's, as an (m, terms) array.
        covariances: An (m, terms, terms) array, NaN off the diagonal where that is not known.
        df_complete: The degrees of freedom with no cell missing; the smallest, where terms differ.
        formula: That of `imp.fit`, or None.
    """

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
        """The number of imputations."""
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
        """The pooled estimates, with their intervals and tests.

        Args:
            level: Of the intervals, between 0 and 1.
            exponentiate: Give the estimates and limits as odds, rate or hazard ratios. `std_error`
                stays that of the logarithm, and thresholds and variances stay as they are.

        Returns:
            A frame by term: `estimate`, `std_error`, `statistic`, `df`, `p_value`, `conf_low`,
            `conf_high`, `riv`, `lambda` and `fmi`. It holds exact numbers, and rounds them in print
            and in `to_markdown`, `to_latex` and `to_html`. `to_excel` keeps text as text.

        Raises:
            InputError: The level is out of range.

        Notes:
            The estimate is the mean of the m tables' estimates. Ū is the mean of their variances
            (`within`), B the variance between them (`between`), and ν₀ the degrees of freedom with
            no cell missing.

            - `total`, the square of `std_error`: T = Ū + (1 + 1/m) B.
            - `riv`, the relative increase in variance from the missing cells: (T − Ū) / Ū.
            - `lambda`, their share of the variance: λ = (T − Ū) / T.
            - `df`, Barnard and Rubin's: 1 / ν = λ² / (m − 1) + (ν₀ + 3) / ((1 − λ) ν₀ (ν₀ + 1)).
            - `fmi`, the fraction of missing information: λ + 2 (1 − λ) / (ν + 3).
        """
        from scipy.special import stdtr, stdtrit

        require_level(level)
        estimate, within = self.estimates.mean(axis=0), self.within.to_numpy()
        added = (1 + 1 / self.m) * self.between.to_numpy()
        error = np.sqrt(within + added)
        with np.errstate(divide="ignore", invalid="ignore"):
            riv = np.where(added > 0, added / within, 0.0)
            share = np.where(added > 0, added / (within + added), 0.0)
            df = degrees_of_freedom(share, self.m, self._term_df)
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
        """The mean response of new rows, pooled on the scale of the link.

        Args:
            rows: A table with the formula's columns, and no missing cell in them.
            level: Of the intervals.

        Returns:
            A frame of `estimate`, `conf_low` and `conf_high`. An ordinal or multinomial model gives
            each level's chance, a Cox model the hazard ratio against the average row, and a mixed
            model the mean in a cluster whose random effects are 0.

        Raises:
            InputError: A term has no value in some row, or this is no result of `imp.fit`.

        Examples:
            >>> imp.fit("Ozone ~ bs(Wind, df=4)").predict(data.head(2)).shape
            (2, 3)
        """
        return ResultFrame(self._fitted.predict(self, rows, level))

    def margins(
        self,
        column: Hashable,
        by: Any = None,
        *,
        at: Iterable[Any] | None = None,
        kind: str = "difference",
    ) -> Pooled:
        """Set a column to each of its values in every row, and average the predictions.

        Args:
            column: A predictor.
            by: The column or columns within whose groups to average.
            at: The values. By default a category's levels; for a number, its mean slope is given.
            kind: "difference" from the first value, "ratio" to it, or the adjusted "mean" itself.

        Returns:
            The pooled margins, with errors by the delta method, given the other columns' values.

        Raises:
            InputError: The column is no predictor or needs `at`, or the model is Cox's.

        Examples:
            >>> imp.fit("Ozone ~ Wind * Temp").margins("Temp", at=[70, 80]).terms
            ('Temp = 80 vs 70',)
        """
        return self._fitted.margins(self, column, by, at, kind)

    def contrast(self, *combinations: Any, versus: Any = None) -> Pooled:
        """Linear combinations of the terms.

        Args:
            *combinations: Each is text such as "a - 2 * b", or a mapping from terms to weights.
                With `versus`, each maps columns to values.
            versus: The values to compare with, on the scale of the linear predictor and averaged
                over the other columns. This passes through splines and interactions.

        Returns:
            The pooled combinations.

        Raises:
            InputError: A term is unknown, or the covariances are.

        Examples:
            >>> fit = imp.fit("Ozone ~ bs(Wind, df=4) + Temp")
            >>> bool(fit.contrast({"Wind": 15}, versus={"Wind": 5}).summary().conf_high.iloc[0] < 0)
            True
        """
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
        self._regression.data.require_predictions()
        return self._regression

    def test(self, terms: Hashable | Iterable[Hashable], method: str = "D1") -> JointTest:
        """The Wald test that all these terms are 0.

        Args:
            terms: One or several. A categorical term's name stands for all its coefficients.
            method: "D1" pools estimates and covariances. "D2" pools each table's statistic, and is
                rougher.

        Returns:
            The test: `method`, `statistic`, `df1`, `df2`, `p_value` and `riv`.

        Raises:
            InputError: A term is unknown, or the covariances are.

        Notes:
            D1's degrees of freedom are Reiter's, as in mice. His formula is undefined when k(m − 1)
            ≤ 4 for k terms, and in very small samples. There the large-sample and observed-data
            degrees of freedom are combined as Barnard and Rubin do. When the imputations agree
            exactly, D1 is the complete-data statistic. A negative statistic or `riv` is set to 0.

        Examples:
            >>> imp.fit("Ozone ~ Wind + C(Month)").test("C(Month)").df1
            4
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
        """R², pooled as Fisher's z of its root (Harel, 2009).

        Args:
            adjusted: Allow for the number of terms.
            level: Of the interval, which uses Student's t where mice uses the normal, and stops at
                0.

        Returns:
            The estimate, its limits and its `fmi`.

        Raises:
            InputError: This is not an ordinary least-squares fit, or it has a survey design.
        """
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
        """The standard deviation of the summary's numbers from seed to seed, by the jackknife.

        Args:
            level: Of the intervals.

        Returns:
            A frame by term.

        Raises:
            InputError: There are fewer than 3 imputations.
        """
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

        Args:
            cv: How much a standard error may vary from seed to seed, as a share of itself.

        Returns:
            "von_hippel", which gives that precision and errs high when m is small; and, if the
            incomplete rows are known, "percent_incomplete": their percentage, and at least 10.

        Raises:
            InputError: `cv` is not between 0 and 1.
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


def pool_estimates(
    estimates: Any,
    variances: Any,
    df_complete: float = np.inf,
    *,
    terms: Sequence[Any] | None = None,
) -> Pooled:
    """Pool plain numbers.

    Args:
        estimates: One number, or one row of terms, for each imputation.
        variances: Squared standard errors in the same shape, or a covariance matrix for each.
        df_complete: The degrees of freedom that the analysis would have on complete data.
        terms: The terms' names.

    Returns:
        The pooled result.

    Raises:
        InputError: The shapes differ, a value is not finite, a variance is negative, or there is
            only one imputation.

    Examples:
        >>> float(bi.pool_estimates([13, 14, 15], [3, 4, 5]).summary().estimate.iloc[0])
        14.0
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
