"""Means, proportions, quantiles, totals, deviations, correlations or the user's own, pooled."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimp.analysis.model_data import ModelData
from bayesimp.analysis.pooled_regression import residual_df
from bayesimp.analysis.pooling import LIMITED, Pooled, pool_estimates
from bayesimp.analysis.survey import Survey
from bayesimp.errors import InputError, require_choice
from bayesimp.formula.recipes import Piece, Term
from bayesimp.table.column import Column

# From a column's values, their weights and the standard error of a weighted sum over those rows, to
# the estimate and each row's share of its error.
Statistic = Callable[..., tuple[float, np.ndarray]]
_NAMES = ("mean", "proportion", "median", "quantile", "total", "sd", "correlation")


class PooledCorrelation(Pooled):
    """Pooled as Fisher's z, and summarised as a correlation."""

    _linear = False

    @property
    def _each(self) -> np.ndarray:
        return np.tanh(self.estimates)

    def _on_own_scale(self, summary: pd.DataFrame, level: float) -> pd.DataFrame:
        summary[LIMITED] = np.tanh(summary[LIMITED])
        summary["std_error"] *= 1 - summary["estimate"] ** 2
        return summary


class PooledLogarithms(Pooled):
    """Of positive quantities, which are summarised as they are."""

    _linear = False

    @property
    def _each(self) -> np.ndarray:
        return np.exp(self.estimates)

    def _on_own_scale(self, summary: pd.DataFrame, level: float) -> pd.DataFrame:
        summary[LIMITED] = np.exp(summary[LIMITED])
        summary["std_error"] *= summary["estimate"]
        return summary


class PooledProportions(Pooled):
    """With Wilson's interval at the effective sample size, which stays between 0 and 1."""

    def _on_own_scale(self, summary: pd.DataFrame, level: float) -> pd.DataFrame:
        from scipy.special import stdtrit

        p, variance = summary["estimate"], summary["std_error"] ** 2
        rows = (p * (1 - p) / variance).where(p * (1 - p) > 1e-12, self._term_df + 1)
        pull = stdtrit(summary["df"], (1 + level) / 2) ** 2 / rows
        margin = np.sqrt(pull * (p * (1 - p)).clip(lower=0) + pull**2 / 4)
        for name, sign in (("conf_low", -1), ("conf_high", 1)):
            summary[name] = ((p + pull / 2 + sign * margin) / (1 + pull)).clip(0, 1)
        return summary


class _Quantity(NamedTuple):
    name: Any
    model: ModelData
    statistic: Statistic


def _mean(y: np.ndarray, weight: np.ndarray, *_: Any) -> tuple[float, np.ndarray]:
    mean = np.average(y, weights=weight)
    return mean, (y - mean) * weight / weight.sum()


def _share(value: float, y: np.ndarray, weight: np.ndarray, *_: Any) -> tuple[float, np.ndarray]:
    return _mean(1.0 * (y == value), weight)


def _total(y: np.ndarray, weight: np.ndarray, *_: Any) -> tuple[float, np.ndarray]:
    return weight @ y, weight * y


def _log_sd(y: np.ndarray, weight: np.ndarray, *_: Any) -> tuple[float, np.ndarray]:
    variance, influence = _mean((y - _mean(y, weight)[0]) ** 2 * len(y) / (len(y) - 1), weight)
    if not variance > 0:
        raise InputError(
            "A column that is constant in some group has no standard deviation to pool."
        )
    return np.log(variance) / 2, influence / (2 * variance)


def quantiles(y: np.ndarray, weight: np.ndarray, shares: Any) -> np.ndarray:
    """With equal weights, interpolated as pandas and R do."""
    if not np.ptp(weight):
        return np.quantile(y, shares)
    return np.quantile(y, shares, weights=weight, method="inverted_cdf")


def _quantile(
    share: float, y: np.ndarray, weight: np.ndarray, error: Callable, df: float
) -> tuple[float, np.ndarray]:
    """Woodruff's (1952) standard error, from the 95% interval of the share below it."""
    from scipy.special import stdtrit

    value = float(quantiles(y, weight, share))
    below, influence = _mean(1.0 * (y <= value), weight)
    if not (reach := stdtrit(df, 0.975) * error(influence)):
        return value, 0 * influence
    ends = np.clip([below - reach, below + reach], 0, 1)
    low, high = np.quantile(y, ends, weights=weight, method="inverted_cdf")
    return value, -influence * (high - low) / np.ptp(ends)


def named_statistic(
    name: str, labels: Sequence[Hashable], survey: Survey, by: Any = None, q: Any = None
) -> Pooled:
    require_choice("statistic", name, _NAMES)
    data, pair = survey.data, name == "correlation"
    if len(labels) < 1 + pair:
        raise InputError(f"A {name} takes at least {1 + pair} column name(s), not {len(labels)}.")
    if (q is not None) != (name == "quantile"):
        raise InputError(
            "q gives the shares of a 'quantile', as in q=[0.25, 0.75], and that needs it."
        )
    columns = [data.table.column(data.table.position(label, name)) for label in labels]
    if name != "proportion" and (text := [c.label for c in columns if c.categorical]):
        raise InputError(f"{text[0]!r} holds categories, which have no {name}. Use 'proportion'.")
    groups, found = (
        {
            group: condition
            for group, condition in data.subgroups(by).items()
            if not group or (survey.within(condition).weight(0) > 0).any()
        },
        [],
    )
    for chosen in itertools.combinations(columns, 1 + pair):
        response, *others = (Piece(str(column.label), True) for column in chosen)
        terms: list[Term] = [(), *((piece,) for piece in others)]
        whole = ModelData(data, response, terms, survey, any_response=True)
        whole.warn_of_rows_left_out()
        own = _statistics(name, whole, chosen, q, alone=len(columns) == 1 and by is None)
        for group, condition in groups.items():
            if group and min(
                (survey.within(condition).weight(i) > 0).sum() for i in range(data.m)
            ) <= len(terms):
                raise InputError(
                    f"The group {group} has too few rows for an estimate with an error. Merge it "
                    "with another, or leave it out with where."
                )
            model = (
                ModelData(data, response, terms, survey.within(condition), True) if group else whole
            )
            found += [
                _Quantity(f"{term} [{group}]" if group else term, model, f)
                for term, f in own.items()
            ]
    names, incomplete = tuple(one.name for one in found), max(one.model.incomplete for one in found)
    if pair:
        z, variances = np.transpose([_correlation(one.model) for one in found], (1, 2, 0))
        covariances = np.where(
            np.eye(len(names), dtype=bool),
            variances[:, :, None],
            np.nan if len(columns) > 2 else 0.0,
        )
        return PooledCorrelation(names, z, covariances, np.inf, _incomplete=incomplete)
    df = np.array([residual_df(one.model) for one in found])
    estimates, covariances = zip(
        *(_jointly(found, survey, df, name == "total", i) for i in range(data.m)), strict=True
    )
    kind = {"proportion": PooledProportions, "sd": PooledLogarithms}.get(name, Pooled)
    return kind(
        names,
        np.array(estimates),
        np.array(covariances),
        float(df.min()),
        _df_by_term=df,
        _untested=names,
        _incomplete=incomplete,
    )


def _statistics(
    name: str, model: ModelData, columns: Sequence[Column], q: Any, alone: bool
) -> dict[Any, Statistic]:
    """By the names of their terms."""
    label = columns[0].label
    if name == "correlation":
        return {f"{label}, {columns[1].label}": _mean}
    if name == "quantile":
        shares = list(q) if isinstance(q, Iterable) else [q]
        if not shares or not all(
            isinstance(share, Real) and 0 < float(share) < 1 for share in shares
        ):
            raise InputError(f"q must lie between 0 and 1, such as 0.9 or [0.25, 0.75], not {q!r}.")
        return {f"{label}, {100 * share:g}%": partial(_quantile, share) for share in shares}
    if name != "proportion":
        functions: dict[str, Statistic] = {
            "mean": _mean,
            "median": partial(_quantile, 0.5),
            "total": _total,
            "sd": _log_sd,
        }
        return {label: functions[name]}
    levels = model.data.levels(model.data.table.position(label, name), model.rows)
    if len(levels) > max(20, min(1000, model.counts.min() / 2)):
        raise InputError(
            f"{label!r} takes {len(levels):,} values, too many for proportions. Group them."
        )
    return {
        level if alone else f"{label} = {level}": partial(_share, code)
        for code, level in levels.items()
    }


def _jointly(
    found: list[_Quantity], survey: Survey, df: np.ndarray, totals: bool, imputation: int
) -> tuple[np.ndarray, np.ndarray]:
    """One table's estimates, and their covariance."""
    data, by_design = survey.data, totals or bool(survey.design)
    estimates, influence = np.zeros(len(found)), np.zeros((len(data.table), len(found)))
    for place, (_, model, statistic) in enumerate(found):
        rows, position = (
            model.rows[imputation],
            data.table.position(model.response_name, "estimate"),
        )
        y = data.lookup(imputation)(position)[rows]
        if getattr(statistic, "func", None) is not _share:
            y = model.one(imputation)[1]
        # Without a design each group is a sample of its own, whose size is fixed.
        factor = 1.0 if by_design else np.sqrt(len(y) / (len(y) - 1))

        def error(own: np.ndarray, rows: np.ndarray = rows, factor: float = factor) -> float:
            spread = np.zeros((len(rows), 1))
            spread[rows, 0] = own
            return float(
                np.sqrt(survey.covariance(spread, imputation)[0, 0])
                if by_design
                else factor * np.linalg.norm(own)
            )

        estimates[place], own = statistic(y, survey.weight(imputation)[rows], error, df[place])
        influence[rows, place] = own * factor
    return estimates, survey.covariance(
        influence, imputation
    ) if by_design else influence.T @ influence


def _correlation(model: ModelData) -> tuple[np.ndarray, np.ndarray]:
    if model.survey.design:
        raise InputError(
            "A correlation takes no weights, cluster or strata. Fit a regression instead."
        )
    pairs = map(model.one, range(model.m))
    with np.errstate(all="ignore"):
        z = np.arctanh([np.corrcoef(x[:, 1], y)[0, 1] for x, y in pairs])
    if model.counts.min() <= 3 or not np.isfinite(z).all():
        raise InputError(
            "A correlation needs at least 4 rows, and two columns that vary and are not exactly "
            "on one line."
        )
    return z, 1 / (model.counts - 3.0)


def own_statistic(function: Callable[[Any], Any], tables: Iterable[Any]) -> Pooled:
    results = [function(table) for table in tables]
    if not all(isinstance(result, tuple | list) and len(result) in (2, 3) for result in results):
        raise InputError(
            "The function has to return (estimate, variance) or (estimate, variance, df), where "
            "the variance is the squared standard error."
        )
    df = min(result[2] if len(result) == 3 else np.inf for result in results)
    estimates, variances = ([result[part] for result in results] for part in (0, 1))
    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "statistic")
    return pool_estimates(estimates, variances, df, terms=None if np.ndim(estimates[0]) else [name])
