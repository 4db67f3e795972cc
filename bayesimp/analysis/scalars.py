"""A mean, proportions, a correlation or the user's own statistic, pooled."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.completed import Completed, Survey
from bayesimp.analysis.glm import cluster_covariance
from bayesimp.analysis.model_data import ModelData
from bayesimp.analysis.pooled_regression import residual_df
from bayesimp.analysis.pooling import Pooled, pool_estimates
from bayesimp.errors import InputError, require_choice
from bayesimp.formula.recipes import Piece, Term

_COLUMNS = {"mean": 1, "proportion": 1, "correlation": 2}


class PooledCorrelation(Pooled):
    """Pooled as Fisher's z, and summarised as a correlation."""

    @property
    def _each(self) -> np.ndarray:
        return np.tanh(self.estimates)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        summary = super().summary(level)
        back = ["estimate", "conf_low", "conf_high"]
        summary[back] = np.tanh(summary[back])
        summary["std_error"] *= 1 - summary["estimate"] ** 2
        return summary


class PooledProportions(Pooled):
    """With Wilson's interval at the effective sample size, which stays between 0 and 1."""

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        from scipy.special import stdtrit

        summary = super().summary(level)
        p, variance = summary["estimate"], summary["std_error"] ** 2
        rows = (p * (1 - p) / variance).where(p * (1 - p) > 1e-12, self.df_complete + 1)
        pull = stdtrit(summary["df"], (1 + level) / 2) ** 2 / rows
        margin = np.sqrt(pull * (p * (1 - p)).clip(lower=0) + pull**2 / 4)
        for name, sign in (("conf_low", -1), ("conf_high", 1)):
            summary[name] = ((p + pull / 2 + sign * margin) / (1 + pull)).clip(0, 1)
        summary[["statistic", "p_value"]] = np.nan  # nobody asks whether a proportion is 0
        return summary


def named_statistic(
    data: Completed, name: str, labels: Sequence[Hashable], survey: Survey
) -> Pooled:
    require_choice("statistic", name, _COLUMNS)
    if len(labels) != _COLUMNS[name]:
        raise InputError(f"A {name} takes {_COLUMNS[name]} column name(s), not {len(labels)}.")
    columns = [data.table.column(data.table.position(label, name)) for label in labels]
    if name != "proportion" and (text := [c.label for c in columns if c.categorical]):
        raise InputError(f"{text[0]!r} holds categories, which have no {name}. Use 'proportion'.")
    pieces = [Piece(str(column.label), True) for column in columns]
    if name == "proportion":
        return _proportions(data, pieces[0], survey)
    terms: list[Term] = [(), *((piece,) for piece in pieces[1:])]
    model = ModelData(data, pieces[0], terms, survey)
    model.warn_of_rows_left_out()
    if name == "correlation":
        return _correlation(model)
    means = _means(model, lambda imputation: model.one(imputation)[1][:, None])
    return Pooled((columns[0].label,), *means, residual_df(model), _incomplete=model.incomplete)


def _means(model: ModelData, values: Callable[[int], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of (rows, quantities) in each imputation, with their covariance."""
    residual_df(model)  # refuses a single cluster
    estimates, covariances = [], []
    for imputation, rows in enumerate(model.rows):
        y, weight = values(imputation), model.survey.weight(imputation)[rows]
        estimates.append(np.average(y, axis=0, weights=weight))
        influence = (y - estimates[-1]) * (weight / weight.sum())[:, None]
        covariances.append(cluster_covariance(influence, model.survey.groups(imputation)[rows], 1))
    return np.array(estimates), np.array(covariances)


def _proportions(data: Completed, piece: Piece, survey: Survey) -> Pooled:
    position = data.table.position(piece.text, "proportion")
    column = data.table.column(position)
    model = ModelData(data, piece, [()], survey, any_response=True)
    model.warn_of_rows_left_out()
    codes = data.distinct(position, model.rows).tolist()
    if column.categorical:
        codes = [code for code in column.listed if code in codes]
        names = tuple(column.levels[code] for code in codes)
    else:
        names = tuple(pd.Series(column.origin + column.unit * np.array(codes)).convert_dtypes())
    if len(codes) > max(20, min(1000, model.counts.min() / 2)):
        raise InputError(
            f"{column.label!r} takes {len(codes):,} values, too many for proportions. Group them."
        )
    means = _means(model, lambda i: 1.0 * (data.lookup(i)(position)[model.rows[i], None] == codes))
    return PooledProportions(names, *means, residual_df(model), _incomplete=model.incomplete)


def _correlation(model: ModelData) -> Pooled:
    if model.survey.positions:
        raise InputError("A correlation takes no weights or cluster. Fit a regression instead.")
    pairs = map(model.one, range(model.m))
    with np.errstate(all="ignore"):
        z = np.arctanh([np.corrcoef(x[:, 1], y)[0, 1] for x, y in pairs])
    if model.counts.min() <= 3 or not np.isfinite(z).all():
        raise InputError(
            "A correlation needs at least 4 rows, and two columns that vary and are not exactly "
            "on one line."
        )
    name = f"{model.response_name}, {model.design.names[1]}"
    variances = 1 / (model.counts - 3.0)
    return PooledCorrelation(
        (name,), z[:, None], variances[:, None, None], np.inf, _incomplete=model.incomplete
    )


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
